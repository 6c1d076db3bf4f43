package mcptools

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/tooluse/tooluse"
)

// A Set is the connections to some servers. It is safe for concurrent use.
type Set struct {
	upstreams []*upstream // by name
	changed   chan struct{}
	cancel    context.CancelFunc
	closing   sync.Once
}

// Connect starts the servers, all at once, and lists their tools. The caller
// must close the Set, which outlives ctx.
//
// The error is for a Server that is filled in wrongly, or a cancelled ctx. A
// server that fails to start is left to [Set.Err]. If ctx reaches a deadline,
// Connect returns the servers that are up, and [Set.Changed] tells of the rest.
func Connect(ctx context.Context, servers ...Server) (*Set, error) {
	if err := checkAll(servers); err != nil {
		return nil, err
	}
	life, cancel := context.WithCancel(context.Background())
	s := &Set{changed: make(chan struct{}, 1), cancel: cancel}
	prefixes := prefixesOf(servers)
	for _, server := range servers {
		s.upstreams = append(s.upstreams, newUpstream(life, server.clone(), prefixes[server.Name], s.announce))
	}
	slices.SortFunc(s.upstreams, func(a, b *upstream) int { return strings.Compare(a.server.Name, b.server.Name) })

	_ = s.Refresh(ctx) // each server keeps its error
	if errors.Is(ctx.Err(), context.Canceled) {
		s.Close()
		return nil, fmt.Errorf("mcptools: %w", ctx.Err())
	}
	select {
	case <-s.changed: // the first lists are no change
	default:
	}
	return s, nil
}

func checkAll(servers []Server) error {
	var faults []error
	seen := map[string]bool{}
	for _, server := range servers {
		err := server.check()
		if err == nil && seen[server.Name] {
			err = errors.New("another server has the same name")
		}
		seen[server.Name] = true
		faults = append(faults, about(server, err))
	}
	return errors.Join(faults...)
}

// about names the server in an error for the host.
func about(server Server, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("mcptools: server %q: %w", server.Name, err)
}

// Tools returns the tools as last listed, in an order that does not depend on
// the servers'. Those of a server that has died are still among them.
func (s *Set) Tools() []tooluse.Tool {
	var tools []tooluse.Tool
	for _, u := range s.upstreams {
		tools = append(tools, u.lastListed().tools...)
	}
	return tools
}

// Instructions returns what the servers say about how to use their tools, each
// under a heading, or "" if none says anything. A server with no tool in the Set
// is left out. The text is the servers' own, so the model sees it only if you add
// it to the system prompt.
func (s *Set) Instructions() string {
	var sections []string
	for _, u := range s.upstreams {
		if c := u.lastListed(); c.instructions != "" && len(c.tools) > 0 {
			sections = append(sections, fmt.Sprintf("## The tools whose names begin with %s__\n\n%s", u.prefix, c.instructions))
		}
	}
	return strings.Join(sections, "\n\n")
}

// Findings returns what [tooluse.Import] changed in the tools, and why any tool
// was left out.
func (s *Set) Findings() []tooluse.Finding {
	var findings []tooluse.Finding
	for _, u := range s.upstreams {
		findings = append(findings, u.lastListed().findings...)
	}
	return findings
}

// Err names each server that is down, or failed to list its tools, and says
// why. It is nil if all is well.
func (s *Set) Err() error {
	var faults []error
	for _, u := range s.upstreams {
		faults = append(faults, about(u.server, u.lastError()))
	}
	return errors.Join(faults...)
}

// Changed returns a channel that gets a value when [Set.Tools] or
// [Set.Instructions] has changed. Changes that pile up give one value, so it
// serves one receiver. [Set.Close] closes it.
func (s *Set) Changed() <-chan struct{} { return s.changed }

func (s *Set) announce() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// Refresh starts the servers that are down, and lists every server's tools
// again. Use it for a server that never came up, or that does not announce its
// changes. The error names each server that failed.
func (s *Set) Refresh(ctx context.Context) error {
	faults := make([]error, len(s.upstreams))
	var all sync.WaitGroup
	for i, u := range s.upstreams {
		all.Go(func() { faults[i] = about(u.server, u.refresh(ctx)) })
	}
	all.Wait()
	return errors.Join(faults...)
}

// Close ends the connections, and the child processes with those that they
// started, and waits for that. Calls in flight and later calls get error
// results. It always returns nil.
func (s *Set) Close() error {
	s.closing.Do(func() {
		s.cancel()
		for _, u := range s.upstreams {
			u.wait()
		}
		close(s.changed)
	})
	return nil
}

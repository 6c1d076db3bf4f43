// Package check tries the library's assumptions on an endpoint.
//
// Each scenario is a short conversation through an ordinary Runner, so what is tried is what
// the library really sends. The Runner hides much by recovering from it, so a scenario also
// looks at the traffic, where any refusal that it did not provoke counts against it.
package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/tooluse/tooluse"
)

// A Scenario tries one assumption.
type Scenario struct {
	Name, Assumption string
	// Slow says that it may take hours, and so is run only when it is asked for.
	Slow bool

	// needs says whether a model has the feature. If it is nil, all have.
	needs func(tooluse.Capabilities) bool
	// run returns nil if the assumption holds, and an [unshown] error if it cannot tell.
	run func(*trial) error
}

// Select returns the scenarios with these names, or with no names all that are not slow.
func Select(names ...string) ([]Scenario, error) {
	for _, name := range names {
		if !slices.ContainsFunc(All(), func(s Scenario) bool { return s.Name == name }) {
			return nil, fmt.Errorf("there is no scenario %q", name)
		}
	}
	return slices.DeleteFunc(All(), func(s Scenario) bool {
		return !slices.Contains(names, s.Name) && (len(names) > 0 || s.Slow)
	}), nil
}

// A Verdict is what a scenario found.
type Verdict string

// The verdicts.
const (
	Holds Verdict = "holds"
	Fails Verdict = "FAILS"
	// Unknown means that the case did not arise, as when the model did not do as it was asked.
	Unknown Verdict = "unknown"
	// Skipped means that the library does not use the feature with this model.
	Skipped Verdict = "skipped"
	// Capped means that the scenario's next request could have passed the cap on tokens.
	Capped Verdict = "capped"
)

// A Finding is a scenario's verdict. Its Detail is one line, and safe to print.
type Finding struct {
	Scenario Scenario
	Verdict  Verdict
	Detail   string
}

// A Checker runs scenarios, one at a time. They share a Client, so what that learns of the
// endpoint, such as a header that it refuses, counts against the first scenario alone.
type Checker struct {
	model  string
	api    tooluse.ClientConfig
	client *tooluse.Client
	wire   *wire
}

// New returns a Checker that uses at most so many tokens. It makes no request.
func New(api tooluse.ClientConfig, model string, tokens int) (*Checker, error) {
	if _, err := tooluse.NewClient(api); err != nil { // with our HTTPClient, a missing key would pass
		return nil, err
	}
	c := &Checker{model: model, api: api, wire: &wire{next: http.DefaultTransport, budget: budget{limit: tokens}}}
	if api.HTTPClient != nil {
		c.wire.next = api.HTTPClient.Transport
	}
	c.api.HTTPClient = &http.Client{Transport: c.wire}
	var err error
	if c.client, err = tooluse.NewClient(c.api); err == nil {
		_, err = tooluse.NewRunner(c.client, nil, tooluse.Config{Model: model})
	}
	return c, err
}

// Tokens returns the tokens used so far. A request with no report of its usage counts at its worst.
func (c *Checker) Tokens() int { return c.wire.budget.spent() }

// patience bounds a scenario that is not slow.
const patience = 4 * time.Minute

// Run tries a scenario. An error means that there is no use in trying others.
func (c *Checker) Run(ctx context.Context, s Scenario) (Finding, error) {
	if s.needs != nil && !s.needs(tooluse.CapabilitiesOf(c.model)) {
		return Finding{s, Skipped, "the library does not use this with " + printable(c.model)}, nil
	}
	t := &trial{Checker: *c, name: s.Name, conv: new(tooluse.Conversation)}
	t.ctx, t.stop = context.WithCancelCause(ctx)
	defer t.stop(nil)
	if !s.Slow {
		defer time.AfterFunc(patience, func() { t.stop(unshown("it took over %v", patience)) }).Stop()
	}
	c.wire.begin(t)
	err := s.run(t)
	if ctx.Err() != nil {
		return Finding{}, errors.New("interrupted")
	}
	if c.unreachable(s, err) {
		return Finding{}, errors.New(c.describe(err))
	}
	verdict, reason := t.judge(err)
	return Finding{s, verdict, c.describe(reason)}, nil
}

// unreachable reports whether err is one that every scenario would get.
func (c *Checker) unreachable(s Scenario, err error) bool {
	if err == nil || slices.ContainsFunc(c.wire.all(), (*exchange).succeeded) {
		return false
	}
	if e, ok := errors.AsType[*tooluse.APIError](err); ok {
		return e.StatusCode != http.StatusBadRequest || s.Name == plainest
	}
	return errors.Is(err, tooluse.ErrConnection)
}

func (t *trial) judge(err error) (Verdict, error) {
	err = cmp.Or(context.Cause(t.ctx), err)
	_, cannotTell := errors.AsType[unshownError](err)
	failure, isAPI := errors.AsType[*tooluse.APIError](err)
	switch refused := t.unprovoked(); {
	case errors.Is(err, errCapped):
		return Capped, err
	case refused != nil && !isAPI && t.finished:
		return Fails, fmt.Errorf("the Runner works around it%s: %s", t.remedies(), refused.complaint())
	case refused != nil && !isAPI:
		return Fails, errors.New(refused.complaint())
	case cannotTell, errors.Is(err, tooluse.ErrTruncated), errors.Is(err, tooluse.ErrRefused), errors.Is(err, tooluse.ErrMaxTurns),
		isAPI && failure.Retryable && failure.StatusCode != http.StatusInternalServerError:
		return Unknown, err
	case err != nil:
		return Fails, err
	}
	return Holds, nil
}

// describe makes a line for the terminal of an error, which may quote the endpoint.
func (c *Checker) describe(err error) string {
	if err == nil {
		return ""
	}
	return fmt.Sprintf("%.400s", printable(c.wire.scrub(strings.TrimPrefix(err.Error(), "tooluse: "))))
}

func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, s)
}

type unshownError struct{ error }

// unshown returns the error of a scenario that cannot tell whether its assumption holds.
func unshown(format string, args ...any) error { return unshownError{fmt.Errorf(format, args...)} }

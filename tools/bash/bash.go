// Package bash is Anthropic's bash tool: a shell for each conversation, whose
// directory, variables and functions last from one command to the next.
//
//	shell, err := bash.New(bash.Config{Dir: dir})
//	defer shell.Close()
//	tools, err := tooluse.NewRegistry(shell)
//
// By default a command can do whatever the host's user can, in any directory.
// Confine it with [Config.Sandbox], or have a person approve commands with
// [tooluse.NeedsApproval].
package bash

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/bash/internal/shell"
)

var errClosed = errors.New("bash: the tool is closed")

// A Tool runs the model's commands. It is safe for concurrent use: calls of one
// conversation take turns, and those of different ones overlap.
type Tool struct {
	cfg   Config
	shell shell.Config

	open  context.Context // ends with Close
	close context.CancelFunc
	busy  sync.WaitGroup // counts the uses of all sessions

	mu       sync.Mutex
	sessions map[string]*session // by conversation
}

// New checks cfg and returns a Tool, which the caller must close. A shell starts
// with its conversation's first call. The error is [errors.ErrUnsupported] on a
// system other than Unix, and if Config.Sandbox is set but does not work here.
func New(cfg Config) (*Tool, error) {
	if err := shell.Supported(); err != nil {
		return nil, fmt.Errorf("bash: %w", err)
	}
	launch, err := cfg.launch()
	if err = errors.Join(err, cfg.checkLimits()); err != nil {
		return nil, err
	}
	t := &Tool{cfg: cfg.withDefaults(), shell: launch, sessions: map[string]*session{}}
	t.open, t.close = context.WithCancel(context.Background())
	return t, nil
}

// Definition declares the tool as bash_20250124.
func (t *Tool) Definition() tooluse.Definition {
	return tooluse.Definition{
		Type:        "bash_20250124",
		Name:        "bash",
		Description: "Runs a command in a persistent bash shell, or restarts the shell.",
		InputSchema: json.RawMessage(`{"type":"object","properties":{"command":{"type":"string"},"restart":{"type":"boolean"}}}`),
		Serial:      true,
		// Ours fires first: it has the output so far. A restart may come before it.
		Timeout: max(t.cfg.Timeout, t.cfg.Timeout+2*shell.Overtime),
	}
}

// Execute runs a command in the shell of call.ConversationID, or restarts it.
// Bad input, a non-zero exit status, a timeout and a cancel are error results.
// Execute returns an error only if the command was not run, as after Close.
//
// While a command runs, the end of its output so far is reported with
// [tooluse.Progress], at most ten times a second and only when it has changed.
func (t *Tool) Execute(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
	in, err := parse(call.Input)
	if err != nil {
		return result(true, "", fmt.Sprintf(`Nothing was run: %v. Send {"command": "…"} or {"restart": true}.`, err)), nil
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(t.open, func() { cancel(shell.ErrClosing) })()

	s, err := t.acquire(ctx, call.ConversationID)
	if err != nil {
		return tooluse.Result{}, err
	}
	return t.serve(ctx, s, in)
}

// cancelGrace is within the second that a Registry allows after a cancel.
const cancelGrace = 800 * time.Millisecond

// Each report of progress replaces the last, so it has the end of all the output.
const (
	progressEvery = 100 * time.Millisecond
	progressBytes = 4000
)

// serve runs a call and releases its session. If a cancelled command is slow to
// end, that goes on behind the result.
func (t *Tool) serve(ctx context.Context, s *session, in Input) (tooluse.Result, error) {
	outcomes, left := make(chan outcome), make(chan struct{})
	defer close(left)
	go func() {
		defer t.release(s)
		out := s.serve(ctx, in)
		select {
		case outcomes <- out:
			<-left // The output is the caller's until then.
		case <-left:
			if out.shellLost {
				s.news = noteEndedEarlier
			}
		}
	}()

	ticks := time.NewTicker(progressEvery)
	defer ticks.Stop()
	for ctx.Err() == nil {
		select {
		case out := <-outcomes:
			return out.report(s.output)
		case <-ticks.C:
			if latest := s.output.Latest(progressBytes); latest != "" {
				tooluse.Progress(ctx, latest)
			}
		case <-ctx.Done():
		}
	}
	select {
	case out := <-outcomes:
		return out.report(s.output)
	case <-time.After(cancelGrace):
		return result(true, s.output.Take(), noteStillStopping), nil
	}
}

// Close cancels the running commands, and ends every shell and the processes
// that it started. Later calls fail. Close can be called again, and its error is
// always nil.
func (t *Tool) Close() error {
	t.mu.Lock()
	t.close()
	for _, s := range t.sessions {
		if s.users == 0 {
			t.retire(s)
		}
	}
	t.mu.Unlock()
	t.busy.Wait()
	return nil
}

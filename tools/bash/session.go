package bash

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tooluse/tooluse/tools/bash/internal/shell"
)

// A session is a conversation's line of shells: when one ends, the next call
// starts another.
type session struct {
	id      string
	launch  shell.Config
	timeout time.Duration
	output  *shell.Output

	// Guarded by Tool.mu.
	users int
	timer *time.Timer

	// Whoever has put a token in turn owns the fields below it.
	turn  chan struct{}
	shell *shell.Shell
	news  string // what the model has yet to hear about its last shell
}

func newSession(id string, cfg Config, launch shell.Config) *session {
	return &session{
		id: id, launch: launch, timeout: cfg.Timeout,
		output: shell.NewOutput(cfg.MaxOutputBytes),
		turn:   make(chan struct{}, 1),
	}
}

func (s *session) serve(ctx context.Context, in Input) outcome {
	if err := ctx.Err(); err != nil {
		return outcome{err: notRun(err)}
	}
	switch {
	case in.Restart:
		s.closeShell()
		s.output.Take()
		s.news = noteRestarted
	case s.shell != nil && !s.shell.Alive():
		s.closeShell()
		s.news = noteEndedEarlier
	}

	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := s.openShell(limited); err != nil {
		return outcome{err: notRun(err)}
	}
	var out outcome
	if s.news != "" {
		out.notes, out.shellLost, s.news = []string{s.news}, true, ""
	}
	if !in.hasCommand() {
		return out
	}

	ran := s.shell.Run(limited, in.Command)
	switch {
	case ran.Stopped && ctx.Err() != nil:
		out.fail(noteCancelled)
	case ran.Stopped:
		out.fail(noteTimeout(s.timeout))
	case ran.Status != 0:
		out.fail(fmt.Sprintf("Exit status %d.", ran.Status))
	}
	if !s.shell.Alive() && !errors.Is(context.Cause(ctx), shell.ErrClosing) {
		s.closeShell()
		out.notes, out.shellLost = append(out.notes, noteEnded), true
	}
	return out
}

func (s *session) openShell(ctx context.Context) (err error) {
	if s.shell != nil {
		return nil
	}
	if s.shell, err = shell.Start(ctx, s.launch, s.output); err != nil {
		return fmt.Errorf("the shell did not start: %w", err)
	}
	return nil
}

func (s *session) closeShell() {
	if s.shell != nil {
		s.shell.Close()
		s.shell = nil
	}
}

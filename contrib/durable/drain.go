package durable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/tooluse/tooluse"
)

// A worker that shuts down hands each step over at a moment when none of its calls is
// running. Until then it holds new calls back, in one of three ways:
//
//   - The run's own calls pass the gate, a middleware that parks them.
//   - The calls of child agents do not pass the gate. While no call is running, the store
//     refuses to record their start, which ends the step.
//   - While a call is running, each child is cancelled once it has no open call.

func (w *worker) draining() bool { return w.serving.Err() != nil }

// drain takes a step as far towards its handover as it can go now. It needs s.writing.
func (s *step) drain() {
	switch {
	case !s.draining():
	case s.calls.busy():
		for id, cancel := range s.inGate {
			if s.calls.betweenCalls(id) {
				cancel(errShutdown)
			}
		}
	case s.parked || s.patient.Err() != nil:
		s.abandon(errShutdown)
	}
}

// thenDrain makes a change, which may be nil, under s.writing.
func (s *step) thenDrain(change func()) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if change != nil {
		change()
	}
	s.drain()
}

// gated returns tools whose calls pass the gate.
func (s *step) gated(tools *tooluse.Registry) *tooluse.Registry {
	return tools.Configure(func(cfg *tooluse.ExecConfig) {
		cfg.Middleware = slices.Insert(cfg.Middleware, 0, func(next tooluse.Handler) tooluse.Handler {
			return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
				return s.gate(ctx, tools, call, next)
			}
		})
	})
}

func (s *step) gate(ctx context.Context, tools *tooluse.Registry, call tooluse.Call, next tooluse.Handler) (tooluse.Result, error) {
	if s.draining() {
		return tooluse.Result{}, s.park(call)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.patient, func() { cancel(errShutdown) })()
	s.thenDrain(func() { s.inGate[call.ID] = cancel })
	result, err := next(ctx, call)
	switch {
	case err == nil:
	case isFatal(err) && ctx.Err() == nil:
		s.fatal.CompareAndSwap(nil, new(fmt.Errorf("%w: %s: %w", tooluse.ErrToolFatal, call.Name, err)))
	case !errors.Is(context.Cause(ctx), errShutdown):
	case errors.Is(err, tooluse.ErrResultNeeded) && s.loaded.conv.Child(call.ID) == nil: // it has returned Later
	case s.canRepeat(tools, call):
		return tooluse.Result{}, s.park(call)
	default:
		// The cancel is ours, so it must not end the run, even if the tool takes it as fatal.
		err = fmt.Errorf("the call was cancelled while it ran, as its worker shut down (outcome unknown): %s", err.Error())
	}
	return result, err
}

// canRepeat reports whether the next worker would run a call that is left without a result.
func (s *step) canRepeat(tools *tooluse.Registry, call tooluse.Call) bool {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.calls[call.ID] != running || s.loaded.conv.Child(call.ID) != nil ||
		slices.ContainsFunc(tools.Definitions(), func(def tooluse.Definition) bool {
			return def.Name == cmp.Or(call.Toolset, call.Name) && (def.Idempotent || def.ReadOnly)
		})
}

// park leaves a call to the next worker. It returns once the step is over, or was cancelled.
func (s *step) park(call tooluse.Call) error {
	s.thenDrain(func() { s.parked, s.calls[call.ID] = true, notRunning })
	<-s.ctx.Done()
	return errors.New("not executed: the run was stopped")
}

// isFatal reports whether err has the mark of [tooluse.Fatal], whose type is not exported.
func isFatal(err error) bool {
	return errors.As(err, reflect.New(reflect.TypeOf(tooluse.Fatal(err))).Interface())
}

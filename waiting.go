package tooluse

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Later is the error that a handler returns to leave its call open. The result comes from
// outside, through [Conversation.Resolve], and the handler is not run again. Meanwhile the
// run returns [ErrResultNeeded], unless the tool is [Async]: then the model is told the
// note, and goes on. [Middleware] can tell it from a failure, as it matches ErrResultNeeded.
//
// The mark does not survive a run, so the error of a run inside a tool never pauses the
// run around it.
func Later(note string) error { return &laterError{strings.ToValidUTF8(note, "\uFFFD")} }

type laterError struct{ note string }

func (e *laterError) Error() string { return "the result will come later: " + e.note }

// Is lets middleware tell a call that waits from one that has failed.
func (e *laterError) Is(target error) bool { return target == ErrResultNeeded }

// A runError is the error of a run that has a [Later] in it, and hides that.
type runError struct{ error }

func (e runError) Unwrap() error { return e.error }

func endOfRun(err error) error {
	if laterIn(err) != nil {
		return runError{err}
	}
	return err
}

func laterIn(err error) *laterError {
	if err == nil {
		return nil
	}
	if _, spent := errors.AsType[runError](err); spent {
		return nil
	}
	later, _ := errors.AsType[*laterError](err)
	return later
}

// Async lets the model go on while a call to the tool is open. A call that takes over a
// second, or returns [Later], is answered that it is running. Its result follows when it
// is there, and the run does not finish before the model has had it.
//
// Where the model or the platform lacks the feature, the call blocks as any other does. So
// does a slow handler that is [Serial], or under [Runner.Step], which leaves nothing running.
// A run that ends in an error, or by [Result.EndRun], cancels the handlers that are still running.
func Async() ToolOption { return func(def *Definition) { def.Async = true } }

// Progress tells the host, as a [CallProgress], how the call that ctx belongs to is getting
// on. The model is not told. It never blocks: a text that the host has not had yet is
// replaced by the next, so each should make sense by itself.
func Progress(ctx context.Context, text string) {
	e := executionFrom(ctx)
	if e == nil || e.group.host == nil || !e.group.host.watched || e.progress.Swap(&text) != nil {
		return
	}
	r := e.group.host
	r.calls.inbox.Post(func() {
		if text := e.progress.Swap(nil); e.task.Running() {
			r.emit(CallProgress{e.call, *text})
		}
	})
}

// Pending returns the calls that wait for a decision, each with the input
// exactly as its tool would get it. Those of child agents are among them.
func (c *Conversation) Pending() []Call {
	pending, _ := c.state().Blocked()
	return c.calls(pending)
}

// Waiting returns the calls that wait for [Conversation.Resolve], each with the input that
// its handler had. Those of child agents are among them.
func (c *Conversation) Waiting() []Call {
	_, waiting := c.state().Blocked()
	return c.calls(waiting)
}

func (c *Conversation) calls(calls []history.Call) []Call {
	return convert(calls, func(call history.Call) Call { return newCall(call, c.ID()) })
}

// Approve allows a pending call, which the run under way, or else the next, then makes.
// The decision holds for the id, name and input that [Conversation.Pending] gave: if one
// of them differs by then, the call is pending again. For a call that is not pending, the
// error is [ErrNotPending].
func (c *Conversation) Approve(callID string) error { return c.state().Approve(callID, "") }

// ApproveWith is [Conversation.Approve] with input of the person's own, a JSON object. That
// takes the path of any input, so it is validated, and is pending again if middleware changes
// it. The model's call stays as it was sent, and its result tells the model of the change.
func (c *Conversation) ApproveWith(callID string, input json.RawMessage) error {
	edited, err := rawjson.Canonical(string(input))
	if err == nil && !rawjson.IsObject(edited) {
		err = fmt.Errorf("it is %.40s", edited)
	}
	if err != nil {
		return fmt.Errorf("tooluse: the edited input must be a JSON object: %w", err)
	}
	return c.state().Approve(callID, edited)
}

// Deny refuses a pending call. The model is told, with the reason.
func (c *Conversation) Deny(callID, reason string) error { return c.state().Deny(callID, reason) }

// Resolve gives the result of a call whose handler has returned [Later], or is about to. The
// run under way, or else the next, makes it fit to send like any other. If the handler
// returns a result of its own after all, that one counts. For a call that has its result,
// or waits for approval, the error is [ErrNotPending].
func (c *Conversation) Resolve(callID string, result Result) error {
	data, err := rawjson.Canonical(string(result.Data))
	if err != nil && len(result.Data) > 0 {
		return fmt.Errorf("tooluse: the result's Data is not JSON: %w", err)
	}
	return c.state().Resolve(callID, block.Result{Content: sendable(result.Content), IsError: result.IsError}, result.EndRun, data)
}

// waitingFor returns the error of a run that pauses.
func waitingFor(approval, result bool) error {
	switch {
	case approval && result:
		return errors.Join(ErrApprovalNeeded, ErrResultNeeded)
	case approval:
		return ErrApprovalNeeded
	case result:
		return ErrResultNeeded
	}
	return nil
}

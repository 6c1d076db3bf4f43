package tooluse

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
)

// Later is the error that a handler returns to leave its call open. The result then comes from
// outside, through [Conversation.Resolve], and the handler is not run again.
//
// Until then the run pauses with [ErrResultNeeded], and the note is only for the host, in
// [CallWaiting]. If the tool is [Async], the model is told the note and goes on.
//
// [Middleware] sees an error that matches ErrResultNeeded. If a handler starts a run of its
// own and returns that run's error, the outer run never pauses because of it.
func Later(note string) error { return &laterError{strings.ToValidUTF8(note, "\uFFFD")} }

type laterError struct{ note string }

func (e *laterError) Error() string { return "the result will come later: " + e.note }

// Is lets middleware tell a call that waits from one that has failed.
func (e *laterError) Is(target error) bool { return target == ErrResultNeeded }

// A runError wraps the error of a run so that a [Later] inside it does not pause an outer run.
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

// Async lets the model go on while a call to the tool is open. If the call takes over a
// second, or returns [Later], the model is told that it is running. The result follows when it
// is ready, and the run does not finish before the model has had it. A run that ends in an
// error, or by [Result.EndRun], cancels the handlers that are still running.
//
// The model waits, as for any other call, if it or the platform lacks the feature. It also
// waits for a slow handler if the tool is [Serial], or under [Runner.Step], which leaves
// nothing running.
func Async() ToolOption { return func(def *Definition) { def.Async = true } }

// Progress reports on the call that ctx belongs to. The host gets the text as a [CallProgress]
// event, and the model does not see it.
//
// Progress never blocks. If the host has not yet had the previous text, the new one replaces
// it, so each should make sense by itself.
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

// Approve allows a pending call. The run that is under way makes the call; if the run has
// paused, call [Runner.Run] again with no input. Like [Conversation.Resolve], Approve does not
// write to a store by itself.
//
// The decision holds for the id, name and input that [Conversation.Pending] gave. If one of
// them differs when the call is about to run, the call is pending again. For a call that is
// not pending, the error is [ErrNotPending].
func (c *Conversation) Approve(callID string) error { return c.state().Approve(callID, "") }

// ApproveWith is [Conversation.Approve] with edited input, which must be a JSON object. The
// input is validated like any other, and the call is pending again if middleware changes it.
// The model's call stays in the conversation as it was sent, and the result tells the model
// what was changed.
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

// Deny refuses a pending call, and the model is told the reason. In other ways it is like
// [Conversation.Approve].
func (c *Conversation) Deny(callID, reason string) error { return c.state().Deny(callID, reason) }

// Resolve gives the result of a call whose handler has returned [Later]. The result is
// corrected and capped like any other. The run that is under way sends it; if the run has
// paused, call [Runner.Run] again with no input. For a call that has its result already, or
// waits for approval, the error is [ErrNotPending].
//
// Resolve may come before the handler has returned. If the handler then returns a result of
// its own after all, that one counts.
//
// Resolve does not write to a store. In another process than the run's, [Load] the
// conversation, resolve the call and [Conversation.Save]: a run that is still under way takes
// the result in at its next write. Start a new run only when no other is under way, as it
// would take over the other's calls. Packages chat and durable see to that for you.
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

// leave takes over the calls of a closed turn that are still open.
func (o *openCalls) leave(g *callGroup) {
	for _, e := range g.calls {
		if e.open() {
			if o.background == nil {
				o.background = map[string]*execution{}
			}
			o.background[e.id()] = e
		}
	}
}

// tend starts those calls of earlier turns that need attention: the ones that an earlier run
// left open, and the ones that the host has answered since they were last looked at.
func (o *openCalls) tend() {
	r := o.run
	due := slices.DeleteFunc(r.state.Background(), func(c state.Call) bool {
		e := o.background[c.ID]
		return !c.Progress.Result.Missing() || e != nil && (e.task.Running() || e.prior.Answers == c.Answers)
	})
	if len(due) == 0 || o.err() != nil {
		return
	}
	g := o.newGroup(r.runner.tools, len(due))
	g.kept = true
	for _, c := range due {
		e := g.newExecution(r.publicCall(c.Call), c)
		e.task.Barrier = false // they are of different turns
		g.calls = append(g.calls, e)
	}
	g.run()
	o.leave(g)
}

func (o *openCalls) inBackground() bool { return len(o.run.state.Background()) > 0 }

// await waits until there is news for the model, or done says so, or the run has reached
// a limit. If only the host can bring news, it returns the error that pauses the run.
func (o *openCalls) await(done func() bool) (err error) {
	r := o.run
	o.inbox.Until(r.ctx.Done(), func() bool {
		answers := o.answers.Load()
		o.tend()
		if err = o.err(); err != nil || done() || r.state.HasNews() || r.limitReached() {
			return true
		}
		err = o.blockedError()
		return !o.busy() && answers == o.answers.Load()
	})
	return err
}

// isWait reports whether a call is to the API's own wait tool.
func isWait(call history.Call, p prompt.State) bool {
	return call.Name == prompt.WaitName && call.Toolset == "" && p.Sent.Tools.HasWait()
}

// splitWaits takes the unanswered calls to the wait tool out of a turn's calls.
func splitWaits(calls []state.Call, p prompt.State) (others, waits []state.Call) {
	others = slices.DeleteFunc(calls, func(c state.Call) bool {
		if isWait(c.Call, p) && c.Progress.Result.Missing() {
			waits = append(waits, c)
		}
		return isWait(c.Call, p)
	})
	return others, waits
}

// serveWaits answers the model's calls to the wait tool, when there is news or the time is up.
func (o *openCalls) serveWaits(g *callGroup) error {
	limit := prompt.MaxWait
	for _, c := range g.waits {
		if input, err := rawjson.Canonical(c.Input); err == nil {
			if seconds, err := strconv.ParseFloat(strings.Trim(string(rawjson.Get(input, "timeout_seconds")), `"`), 64); err == nil && seconds < limit.Seconds() {
				limit = time.Duration(max(seconds, 0) * float64(time.Second))
			}
		}
	}
	var timeIsUp atomic.Bool
	defer time.AfterFunc(limit, func() { timeIsUp.Store(true); o.inbox.Post(nil) }).Stop()
	ownNews := func() bool {
		return slices.ContainsFunc(g.calls, func(e *execution) bool { return e.async && !e.open() })
	}
	if err := o.await(func() bool { g.run(); return ownNews() || timeIsUp.Load() }); err != nil {
		return err
	}
	r, text := o.run, "Nothing is running."
	switch {
	case ownNews() || r.state.HasNews():
		text = "There is news."
	case o.busy() || o.inBackground():
		text = "No result has come yet."
	}
	for _, c := range g.waits {
		result := TextResult(text)
		r.state.CallAnswered(c.ID, state.Ending{Result: block.Result{CallID: c.ID, Content: sendable(result.Content)}.Block()})
		r.callEnded(CallResult{r.publicCall(c.Call), result})
	}
	return nil
}

// interruptWaits fails the calls to the wait tool that serveWaits has not answered.
func (o *openCalls) interruptWaits(g *callGroup) {
	for _, c := range g.waits {
		o.run.state.CallAnswered(c.ID, state.Ending{Result: block.Failed(c.ID, "", "The wait was interrupted.")})
	}
}

package tooluse

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tooluse/tooluse/internal/dispatch"
	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
)

// A callGroup runs the calls of one reply, as tasks of package dispatch.
type callGroup struct {
	ctx   context.Context
	reg   *Registry
	tasks *dispatch.Group
	calls []*execution
	waits []state.Call // the calls to the wait tool, which the run answers itself
	host  *run         // nil under Registry.Execute

	takesAsync bool // the model can go on while a call is open
	kept       bool // the reply is in the conversation

	answers int64 // the host's count of answers when the calls were last compared with the conversation's
	stale   bool  // a call that waits has had its answer

	asking     chan struct{} // see approving
	makeAsking sync.Once
}

// newCallGroup makes room for n calls at once, within the registry's limit.
func newCallGroup(ctx context.Context, inbox *dispatch.Inbox, reg *Registry, n int) *callGroup {
	return &callGroup{ctx: ctx, reg: reg, tasks: dispatch.NewGroup(ctx, inbox, max(1, min(n, reg.exec.MaxParallel)))}
}

// run starts the calls in order, and starts again any that the host answers meanwhile. A call
// that is still open afterwards either waits for the host or is running in the background.
func (g *callGroup) run() {
	for again := true; again; again = g.err() == nil && g.revised() && g.takeUpAnswered() {
		g.tasks.Run(convert(g.calls, func(e *execution) *dispatch.Task { return &e.task }), g.revised)
	}
}

// err returns why the group starts nothing more, or nil.
func (g *callGroup) err() error { return cmp.Or(g.tasks.Err(), exchange.Interrupted(g.ctx)) }

// revised reports whether the host has answered one of the calls that wait.
func (g *callGroup) revised() bool {
	if g.host != nil && !g.stale && g.answers != g.host.calls.answers.Load() {
		g.answers = g.host.calls.answers.Load()
		g.stale = slices.ContainsFunc(g.calls, (*execution).answered)
	}
	return g.stale && g.err() == nil
}

func (e *execution) answered() bool {
	return e.open() && !e.task.Running() && e.group.host.state.Call(e.id()).Answers != e.prior.Answers
}

// takeUpAnswered gives a fresh execution to each call that the host has answered, and to each
// that was held behind a serial call.
func (g *callGroup) takeUpAnswered() bool {
	for slices.ContainsFunc(g.calls, func(e *execution) bool { return e.task.Running() && e.task.Held() }) && g.ctx.Err() == nil {
		g.host.calls.inbox.Wait(g.ctx.Done())
	}
	for i, e := range g.calls {
		if e.answered() || e.open() && !e.task.Running() && e.task.Held() && e.report.asked == "" {
			g.calls[i] = g.newExecution(e.call, g.host.state.Call(e.id()))
		}
	}
	g.stale = false
	return true
}

// goesOn reports whether a call that is open lets the model go on.
func (e *execution) goesOn() bool {
	return e.async && (e.task.Running() || e.report.later != nil || e.report.childWaits)
}

// blocked reports whether the model must wait for one of the calls.
func (g *callGroup) blocked() bool {
	return slices.ContainsFunc(g.calls, func(e *execution) bool { return e.open() && !e.goesOn() })
}

// answerRest gives an error result to each call that the model would have to wait for.
func (g *callGroup) answerRest(why string) {
	for _, e := range g.calls {
		if p := e.prior.Progress; e.open() && !e.goesOn() {
			p.Later = p.Later || e.report.later != nil
			_ = e.settle(e.reportOf(failure(p.Unanswered(why)))) // the group has its error already
		}
	}
}

// approver returns the hook that decides on calls. A child agent without one has its parent's.
func (g *callGroup) approver() func(context.Context, Call) error {
	if g.reg.exec.Approve == nil && g.host != nil && g.host.lineage.caller != nil {
		return g.host.lineage.caller.group.approver()
	}
	return g.reg.exec.Approve
}

// approving returns a semaphore for the whole tree of agents, so that a person is asked about
// one call at a time.
func (g *callGroup) approving() chan struct{} {
	if g.host != nil && g.host.lineage.caller != nil {
		return g.host.lineage.caller.group.approving()
	}
	g.makeAsking.Do(func() { g.asking = make(chan struct{}, 1) })
	return g.asking
}

// openCalls looks after a run's open calls, which may outlast their turn. It records what
// happens to each in the conversation and the store.
type openCalls struct {
	run     *run
	inbox   *dispatch.Inbox
	answers atomic.Int64 // counts the times that the host has given input or an answer

	groups     []*callGroup          // those that may have calls running
	background map[string]*execution // the latest of each call of an earlier turn
}

func (o *openCalls) wake() {
	o.answers.Add(1)
	o.inbox.Post(nil)
}

func (o *openCalls) newGroup(reg *Registry, n int) *callGroup {
	g := newCallGroup(o.run.ctx, o.inbox, reg, n)
	g.host = o.run
	o.groups = append(slices.DeleteFunc(o.groups, func(g *callGroup) bool { return g.kept && !g.blocked() && g.tasks.Idle() && g.tasks.Err() == nil }), g)
	return g
}

// starting is called on a call's own goroutine, just before its tool runs.
func (o *openCalls) starting(e *execution, call Call) error {
	r := o.run
	if !e.early && r.state.CallStarted(e.id(), e.async) {
		if err := r.save(); err != nil {
			return err
		}
	}
	if r.watched && !e.prior.HasChild {
		// The tool may change its own copy while the host reads this one.
		if bytes.Equal(call.Input, e.call.Input) {
			call.Input = e.call.Input
		} else {
			call.Input = slices.Clone(call.Input)
		}
		o.inbox.Post(func() { r.emit(CallRunning{call}) })
	}
	return nil
}

// record gives the conversation a call's result. The first one stands.
func (o *openCalls) record(e *execution, rep *report) error {
	// The host's result may have come before the handler failed, or the run was stopped.
	if rep.result.IsError {
		if p := o.run.state.Call(e.id()).Progress; p.Given != "" {
			given := e.reportOfGiven(p)
			rep.result, rep.block = given.result, given.block
		}
	}
	o.run.state.CallAnswered(e.id(), state.Ending{
		Result: rep.block, EndsRun: rep.result.EndRun, Data: rawjson.Value(rep.result.Data), Began: e.task.Launched(),
	})
	return o.run.save()
}

// settled is told when a call has its result, or is left waiting.
func (o *openCalls) settled(e *execution) error {
	r, rep := o.run, &e.report
	if !e.open() {
		err := o.record(e, rep)
		r.callEnded(CallResult{e.call, rep.result})
		return err
	}
	waiting := CallWaiting{Call: e.call, ForApproval: rep.asked != ""}
	if isNew := e.task.Known == 0; isNew && rep.later != nil {
		r.state.CallLeft(e.id(), rep.served, rep.later.note, e.async)
		waiting.Note = rep.later.note
	} else if isNew && rep.asked != "" {
		r.state.CallAsked(e.id(), rep.asked, e.prior.Answers)
	}
	err := r.save()
	if input := cmp.Or(rep.asked, rep.served); input != "" {
		waiting.Call.Input = json.RawMessage(input)
	}
	if e.task.Known == 0 && (rep.later != nil || rep.asked != "") {
		live := r.ctx.Err() == nil
		r.emit(waiting)
		e.stoppedAt = live && r.ctx.Err() != nil
	}
	e.group.stale = e.group.stale || e.answered()
	return err
}

// settle runs a turn's calls until the model can go on, and reports whether the run must
// pause instead.
func (o *openCalls) settle(g *callGroup) (paused bool, err error) {
	if paused, err = o.runUntilUnblocked(g); err != nil || len(g.waits) == 0 {
		return paused, err
	}
	if err = o.serveWaits(g); o.err() != nil {
		return o.runUntilUnblocked(g) // which now only ends the calls
	}
	return err != nil, err
}

// runUntilUnblocked is settle for all but the wait tool. It does not pause while anything is running.
func (o *openCalls) runUntilUnblocked(g *callGroup) (paused bool, err error) {
	o.inbox.Until(o.run.ctx.Done(), func() bool {
		if g.run(); o.err() != nil || !g.blocked() {
			return true
		}
		if o.tend(); o.run.state.InputOvertakes(o.busy()) {
			o.wake()
		}
		err = o.blockedError()
		paused = !o.busy() && !g.revised()
		return paused
	})
	switch {
	case o.err() != nil:
		err = o.err()
	case paused:
		return true, cmp.Or(err, ErrResultNeeded)
	default:
		return false, nil
	}
	o.stop()
	// What a person or another system already has stays open through a cancel or a failed write.
	if !errors.Is(err, ErrToolFatal) && slices.ContainsFunc(g.calls, func(e *execution) bool {
		justAsked := e.report.asked != "" && !e.prior.Progress.Pending() && !e.stoppedAt
		return e.open() && !e.goesOn() && !justAsked && (e.report.childWaits || o.run.state.IsBlocked(e.id()))
	}) {
		return true, errors.Join(err, o.blockedError())
	}
	g.answerRest(state.NeverStarted)
	return false, err
}

func (o *openCalls) busy() bool {
	return slices.ContainsFunc(o.groups, func(g *callGroup) bool { return !g.tasks.Idle() })
}

func (o *openCalls) err() error {
	for _, g := range o.groups {
		if err := g.tasks.Err(); err != nil {
			return err
		}
	}
	return exchange.Interrupted(o.run.ctx)
}

func (o *openCalls) blockedError() error {
	pending, waiting := o.run.state.Blocked()
	return waitingFor(len(pending) > 0, len(waiting) > 0)
}

// stop ends the calls that are running in this process.
func (o *openCalls) stop() {
	for _, g := range o.groups {
		g.tasks.Cancel()
	}
	for _, g := range o.groups {
		g.tasks.Close()
	}
}

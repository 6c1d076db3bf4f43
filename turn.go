package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/dispatch"
	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
)

// A Turn is the settings of one request, as [Config.BeforeTurn] may change them.
// A change holds for this turn alone.
type Turn struct {
	// Number counts the run's turns from 1, across steps and pauses.
	Number       int
	Conversation *Conversation

	Choice Choice
	Effort Effort
	// Tools are on offer, and serve the reply's calls: see [Registry.Only].
	Tools *Registry
}

// A turn is one reply and its calls.
type turn struct {
	run      *run
	chosen   Turn // what the host may change
	exchange exchange.Exchange
	sumsUp   bool       // it is the model's last word, after a limit
	calls    *callGroup // nil until there is a call to run
}

func (r *run) newTurn() *turn {
	r.turn = turn{run: r, chosen: Turn{Tools: r.runner.tools}, exchange: exchange.Exchange{
		Client: &r.runner.client.api, State: r.state, Thread: r.thread, Host: &r.turn, Settings: r.runner.settings(),
	}}
	if r.compactionFailed {
		r.turn.exchange.Settings.CompactAt = math.MaxInt
	}
	return &r.turn
}

// plan settles the settings of the turn with that number.
func (t *turn) plan(number int) error {
	r, cfg := t.run, &t.run.runner.cfg
	t.chosen = Turn{Number: number, Conversation: r.conv, Choice: cfg.Choice, Effort: cfg.Effort, Tools: r.runner.tools}
	if r.owed.wire.Forced() {
		t.chosen.Choice = r.owed
	} else if cfg.Choice.wire.Forced() && r.state.Status().Progress.Forced {
		t.chosen.Choice = ChooseAuto()
	}
	if cfg.BeforeTurn != nil {
		if err := cfg.BeforeTurn(r.ctx, &t.chosen); err != nil {
			return err
		}
		t.chosen.Tools = t.chosen.Tools.orEmpty()
		if err := r.runner.checkTurn(t.chosen); err != nil {
			return fmt.Errorf("tooluse: after BeforeTurn: %w", err)
		}
	}
	defer t.applyChosen()
	return r.goal.plan(t)
}

// applyChosen puts the turn's choices into the settings of its request.
func (t *turn) applyChosen() {
	s := &t.exchange.Settings
	s.Prompt.Tools, s.Choice, s.Effort = t.chosen.Tools.params, t.chosen.Choice.wire, string(t.chosen.Effort)
	if t.sumsUp {
		s.Choice, s.Preferred, s.Format = ChooseNone().wire, exchange.Choice{}, ""
		s.Note = "A limit is reached, so you can call no more tools. Sum up what you have done and what is left to do."
	}
}

// keep puts a reply into the conversation, and returns the error that it means.
func (t *turn) keep(rep *exchange.Reply) error {
	r := t.run
	var skipped []CallResult
	var err error
	if rep.Raw.StopReason == "refusal" {
		err = t.refused(rep.Raw)
	} else {
		v, progress := t.weigh(rep)
		kept := state.Effect{Calls: make([]state.Call, len(rep.Calls)), Progress: progress, Skips: v.skip != "", Finishes: v.finishes}
		for i, call := range rep.Calls {
			kept.Calls[i].Call = call
			why := v.skip
			if why == "" {
				why = r.runner.cfg.Budget.spend(&kept.Progress, call)
			}
			if why != "" {
				kept.Calls[i].Progress.Result = block.Failed(call.ID, call.Toolset, why)
				skipped = append(skipped, CallResult{newCall(call, r.state.ID()), failure(why)})
			}
		}
		if r.state.ReplyKept(rep.Kept, kept); kept.Skips && len(rep.Calls) > 0 {
			r.out.ToolTurns++
		}
		err = v.err
	}
	err = cmp.Or(r.save(), err)
	if r.listening() {
		r.emit(r.out.Reply)
	}
	for _, c := range skipped {
		r.callEnded(c)
	}
	return err
}

func (t *turn) refused(rep *reply.Reply) error {
	err := ErrRefused
	if why := cmp.Or(rawjson.String(rep.StopDetails, "explanation"), rawjson.String(rep.StopDetails, "category")); why != "" {
		err = fmt.Errorf("%w: %s", ErrRefused, why)
	}
	t.exchange.Refused(err)
	return err
}

// A verdict is what a reply means for the loop.
type verdict struct {
	skip     string // if set, the result of each call in place of running it
	finishes bool
	err      error
}

// judge is the table of stop reasons.
func judge(stop string, hasCalls bool) verdict {
	const cut = "Not executed: the reply was cut off at the output token limit (max_tokens), so its calls may be " +
		"incomplete. Make them again with less input, in several steps if need be."
	switch stop {
	case "tool_use", "pause_turn", "compaction":
		return verdict{}
	case "end_turn", "stop_sequence":
		return verdict{skip: "Not executed: the reply ended the turn.", finishes: true}
	case "max_tokens":
		if hasCalls {
			return verdict{skip: cut}
		}
		return verdict{err: ErrTruncated}
	case "model_context_window_exceeded":
		return verdict{skip: "Not executed: the reply was cut off because the context window is full.", err: ErrContextFull}
	}
	return verdict{skip: "Not executed: the reply stopped unexpectedly.", err: fmt.Errorf("%w %q", ErrUnknownStop, stop)}
}

// weigh judges a reply by its stop reason and by what the turn asked for, and
// returns the run's counts after it.
func (t *turn) weigh(rep *exchange.Reply) (verdict, state.Progress) {
	r, stop := t.run, rep.Kept.Stop
	v, progress := judge(stop, len(rep.Calls) > 0), r.state.Status().Progress
	progress.Pauses = countInARow(progress.Pauses, reply.Pauses(stop))
	progress.Cuts = countInARow(progress.Cuts, stop == "max_tokens" && v.err == nil)
	r.owed = ChooseAuto()
	switch choice := t.chosen.Choice; {
	case t.sumsUp:
		v = verdict{skip: "Not executed: a limit is reached."}
	case rep.Choice != exchange.InWords || choice.wire.MetBy(rep.Kept.Blocks):
		progress.Forced, progress.Misses = progress.Forced || rep.Choice != exchange.Deferred, 0
	case v.err != nil || reply.Pauses(stop):
		r.owed = choice
	default:
		r.owed, v = choice, verdict{skip: "Not executed. " + choice.wire.Words()}
		if progress.Misses++; progress.Misses >= maxMisses {
			progress.Misses, v.err = 0, fmt.Errorf("%w in %d replies", ErrChoiceIgnored, maxMisses)
		}
	}
	if v.finishes {
		v.finishes, v.err = r.goal.afterReply(t, r.out.Reply.Message)
	}
	return v, progress
}

func countInARow(count int, again bool) int {
	if again {
		return count + 1
	}
	return 0
}

// runCalls runs the calls that are open, if any, and closes the turn unless they pause.
func (t *turn) runCalls() error {
	r, open := t.run, t.run.state.Calls()
	if len(open) == 0 {
		return nil
	}
	defer t.dropCalls() // which keeps the results even if the consumer of an event panics
	g := t.groupOf(open)
	paused, err := g.run()
	if paused {
		r.state.CallsPaused()
		return err
	}
	r.out.ToolTurns++
	finishes := slices.ContainsFunc(g.calls, func(e *execution) bool { return e.result.EndRun })
	if err == nil {
		var met bool
		met, err = r.goal.afterCalls(t, g.calls)
		finishes = finishes || met
	}
	r.state.TurnClosed(finishes && (err == nil || errors.Is(err, context.Canceled)))
	return err
}

// groupOf returns a group of the open calls that keeps the conversation, and the
// store, up to date with each. Calls that started early go on, if all are to run.
func (t *turn) groupOf(open []state.Call) *callGroup {
	r, early := t.run, map[string]*execution{}
	if t.calls != nil {
		for _, e := range t.calls.calls {
			early[e.call.ID] = e
		}
	}
	adopted := 0
	for _, c := range open {
		if e := early[c.ID]; e != nil && c.Name == e.call.Name && c.Input == string(e.call.Input) && c.Progress.Result.Missing() {
			adopted++
		}
	}
	if adopted == 0 || adopted < len(early) {
		t.dropCalls()
		t.calls, early = newCallGroup(r.ctx, t.chosen.Tools, len(open)), nil
	}
	g, id := t.calls, r.state.ID()
	g.calls, g.settled = make([]*execution, 0, len(open)), r.callSettled
	for i, c := range open {
		if e := early[c.ID]; e != nil {
			g.calls, e.index = append(g.calls, e), i
		} else {
			g.add(newCall(c.Call, id), c.Progress).starting = r.callStarting
		}
	}
	return g
}

// dropCalls cancels the calls that are still running, and waits for them.
func (t *turn) dropCalls() {
	if t.calls != nil {
		t.calls.tasks.Close()
		t.calls = nil
	}
}

// startEarly follows a reply as it streams, and starts the calls that can do no harm.
func (t *turn) startEarly(d reply.Delta, call history.Call) {
	r := t.run
	if t.calls == nil {
		const widest = 1024 // bounds the memory of a group whose size is not known yet
		t.calls = newCallGroup(r.ctx, t.chosen.Tools, widest)
	}
	g := t.calls
	if d.Kind == reply.CallEnd {
		g.tasks.StartEarly(call.ID, func() *dispatch.Task { return &g.add(newCall(call, r.state.ID()), state.CallProgress{}).task })
		return
	}
	tool, budget := g.reg.find(Call{Name: call.Name, Toolset: call.Toolset}), r.runner.cfg.Budget.Calls
	// An id that must be changed may take a later call's.
	barrier := tool != nil && tool.def.Serial || !legalName.MatchString(call.ID) || r.state.Log().HasCall(call.ID)
	affordable := budget == 0 || r.state.Status().Progress.Calls+g.tasks.Expected() < budget
	g.tasks.Expect(call.ID, barrier, affordable && call.Caller == "" && tool != nil && tool.def.ReadOnly && tool.def.NeedsApproval == nil)
}

func (r *run) callStarting(e *execution) error {
	if !r.state.CallStarted(e.index, e.call.ID) {
		return nil
	}
	return r.save()
}

func (r *run) callSettled(e *execution) error {
	if e.open() {
		if e.asked != "" {
			r.state.CallAsked(e.index, e.asked)
		}
		return r.save()
	}
	r.state.CallAnswered(e.index, e.block, e.result.EndRun)
	err := r.save()
	r.callEnded(CallResult{e.call, e.result})
	return err
}

package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/dispatch"
	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
)

// A Turn holds the settings of the coming turn, for [Config.BeforeTurn] to change. A change
// holds for that turn alone.
type Turn struct {
	// Number counts the run's turns from 1, across steps and pauses.
	Number       int
	Conversation *Conversation

	// Choice and Effort start as in [Config].
	Choice Choice
	Effort Effort
	// Tools are offered to the model, and serve the reply's calls. To offer fewer, use
	// [Registry.Only].
	Tools *Registry
	// Model may be any that the Runner's [Client] serves, or one of [Config.Fallbacks]. The
	// other settings follow it as they do a [Fallback].
	Model string
	// Context is as in [Config].
	Context string
}

// A turn is one reply and its calls.
type turn struct {
	run      *run
	chosen   Turn // what the host may change
	exchange exchange.Exchange
	sumsUp   bool       // it is the model's last word, after a limit
	calls    *callGroup // those that have started early, until the reply is kept

	wanted *Runner // the model that the turn is for
	model  *Runner // the one being tried: that, or a fallback

	record  state.Turn
	stopped string // the text of a reply that broke off
}

func (r *run) newTurn() *turn {
	t, cfg := &r.turn, &r.runner.cfg
	*t = turn{run: r, wanted: r.runner, exchange: exchange.Exchange{State: r.state, Thread: r.thread, Host: t}}
	t.chosen = Turn{Conversation: r.conv, Choice: cfg.Choice, Effort: cfg.Effort, Tools: r.runner.tools, Model: cfg.Model, Context: cfg.Context}
	t.use(r.runner, false)
	return t
}

// use points the turn's request at a model. othersFollow says whether another can take over if
// it fails.
func (t *turn) use(model *Runner, othersFollow bool) {
	x := &t.exchange
	if model != t.model {
		s := model.settings()
		s.Format, s.Note, s.Preferred = x.Settings.Format, x.Settings.Note, x.Settings.Preferred
		if t.run.compactionFailed {
			s.CompactAt = math.MaxInt
		}
		t.model, *x = model, exchange.Exchange{Client: &model.client.api, State: x.State, Thread: x.Thread, Host: t, Settings: s}
		t.applyChosen()
	}
	x.Settings.Impatient, x.Settings.StandsIn, x.Settings.Elsewhere = othersFollow, model != t.wanted, model.client != t.run.runner.client
}

// plan settles the settings of the turn with that number.
func (t *turn) plan(number int) error {
	r, cfg := t.run, &t.run.runner.cfg
	if t.chosen.Number = number; r.owed.wire.Forced() {
		t.chosen.Choice = r.owed
	} else if cfg.Choice.wire.Forced() && r.state.Status().Progress.Forced {
		t.chosen.Choice = ChooseAuto()
	}
	if cfg.BeforeTurn != nil {
		if err := cfg.BeforeTurn(r.ctx, &t.chosen); err != nil {
			return err
		}
		t.chosen.Tools = t.chosen.Tools.orEmpty()
		err := r.runner.checkTurn(t.chosen)
		if err == nil && t.chosen.Model != cfg.Model {
			t.wanted, err = r.runner.forModel(t.chosen.Model)
		}
		if err != nil {
			return fmt.Errorf("tooluse: after BeforeTurn: %w", err)
		}
	}
	defer t.applyChosen()
	return r.goal.plan(t)
}

// applyChosen puts the turn's choices into the settings of its request.
func (t *turn) applyChosen() {
	s := &t.exchange.Settings
	s.Prompt.Tools, s.AsyncTools = t.chosen.Tools.params, t.chosen.Tools.withWait
	s.Choice, s.Effort, s.Context = t.chosen.Choice.wire, string(t.chosen.Effort), t.chosen.Context
	if t.model != t.run.runner {
		s.Effort = string(t.model.cfg.nearestEffort(t.chosen.Effort))
	}
	if t.sumsUp {
		s.Choice, s.Preferred, s.Format = ChooseNone().wire, exchange.Choice{}, ""
		s.Note = history.NoteLimitReached
	}
}

// ask gets the turn's reply.
func (t *turn) ask() (rep *exchange.Reply, err error) {
	r := t.run
	done, err := r.lineage.reserveBudget(r.ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	t.record.Began = time.Now()
	err = t.onAnyModel(func() error {
		rep, err = t.exchange.Ask(r.ctx)
		return err
	})
	return rep, err
}

// putOnRecord adds the turn to the conversation's turn records, once, if it has made a
// request.
func (t *turn) putOnRecord() {
	if t.record.Attempts > 0 {
		t.record.Model = t.model.cfg.Model
		t.run.state.TurnEnded(&t.record, t.stopped)
		t.record.Attempts = 0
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
		if rep.Renamed { // the host must be able to pair each call with its result
			r.out.Reply.Message.Content = wrapBlocks(rep.Kept.Blocks)
		}
		v, progress := t.weigh(rep)
		kept := state.Effect{Calls: make([]state.Call, len(rep.Calls)), Progress: progress, Skips: v.skip != "", Finishes: v.finishes}
		for i, call := range rep.Calls {
			kept.Calls[i].Call = call
			why := v.skip
			if why == "" && !isWait(call, rep.Kept.Prompt) {
				why = r.spend(&kept.Progress, call)
			}
			if why != "" {
				kept.Calls[i].Progress.Result = block.Failed(call.ID, call.Toolset, why)
				skipped = append(skipped, CallResult{r.publicCall(call), failure(why)})
			}
		}
		if r.state.ReplyKept(rep.Kept, kept); kept.Skips && len(rep.Calls) > 0 {
			r.out.ToolTurns++
		}
		err = v.err
	}
	t.record.Stop, t.record.RequestID, t.record.Settings = rep.Raw.StopReason, rep.Raw.RequestID, rep.Settings
	t.putOnRecord()
	if saveErr := r.save(); saveErr != nil {
		err = errors.Join(saveErr, err)
	}
	if r.watched {
		r.emit(r.out.Reply)
	}
	for _, c := range skipped {
		r.callEnded(c)
	}
	return err
}

// spend counts a call, and returns why it may not run, or "".
func (r *run) spend(p *state.Progress, call history.Call) (why string) {
	if r.runner.cfg.Budget.repeats(p, call) {
		return "Not executed: the same call was made too many times in a row."
	}
	for ; r != nil; r = r.lineage.parent {
		if limit := r.runner.cfg.Budget.Calls; r.state.CallCounted() > limit && limit > 0 {
			why = "Not executed: the limit on tool calls is reached."
		}
	}
	return why
}

func (r *run) publicCall(c history.Call) Call {
	c.ID = r.state.Prefix() + c.ID
	return newCall(c, r.state.ID())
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
	if v.finishes && !r.calls.inBackground() { // an answer that is given before a result may not be the last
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

// runCalls runs the turn's calls, if it has any, and closes it unless they pause the run.
func (t *turn) runCalls() error {
	r, open := t.run, t.run.state.Calls()
	if len(open) == 0 {
		return nil
	}
	g := t.groupOf(open)
	paused, err := r.calls.settle(g)
	if r.paused = paused; paused {
		r.state.CallsPaused()
		return err
	}
	r.out.ToolTurns++
	finishes := slices.ContainsFunc(g.calls, func(e *execution) bool { return e.report.result.EndRun })
	if err == nil {
		var met bool
		met, err = r.goal.afterCalls(t, g.calls)
		finishes = finishes || met
	}
	if finishes {
		r.calls.stop()
	}
	r.calls.interruptWaits(g)
	r.state.TurnClosed(finishes && (err == nil || errors.Is(err, context.Canceled)))
	r.calls.leave(g)
	return err
}

// groupOf returns a group that runs the open calls. The calls that started early carry on in
// it, provided that the kept reply has every one of them.
func (t *turn) groupOf(open []state.Call) *callGroup {
	r, sent := t.run, t.run.state.View().Prompt
	open, waits := splitWaits(open, sent)
	var early map[string]*execution
	if t.calls != nil {
		early = map[string]*execution{}
		for _, e := range t.calls.calls {
			early[e.id()] = e
		}
	}
	adopted := 0
	for _, c := range open {
		if e := early[c.ID]; e != nil && c.Name == e.call.Name && c.Input == string(e.call.Input) && c.Progress.Result.Missing() {
			adopted++
		}
	}
	g := t.calls
	if adopted == 0 || adopted < len(early) {
		t.dropCalls()
		g, early = r.calls.newGroup(t.chosen.Tools, len(open)), nil
	}
	t.calls, g.calls, g.kept = nil, make([]*execution, len(open)), true
	g.waits, g.takesAsync = waits, sent.Sent.Tools.HasWait()
	for i, c := range open {
		if g.calls[i] = early[c.ID]; g.calls[i] == nil {
			g.calls[i] = g.newExecution(r.publicCall(c.Call), c)
		}
	}
	return g
}

// dropCalls cancels the calls that have started early, and waits for them.
func (t *turn) dropCalls() {
	if t.calls != nil {
		t.calls.tasks.Close()
		t.run.calls.groups, t.calls = slices.DeleteFunc(t.run.calls.groups, func(g *callGroup) bool { return g == t.calls }), nil
	}
}

// startEarly follows a reply as it streams, and starts the calls that can do no harm.
func (t *turn) startEarly(d reply.Delta, call history.Call) {
	r := t.run
	if t.calls == nil {
		const widest = 1024 // bounds the memory of a group whose size is not known yet
		t.calls = r.calls.newGroup(t.chosen.Tools, widest)
	}
	g := t.calls
	if d.Kind == reply.CallEnd {
		g.tasks.StartEarly(call.ID, func() *dispatch.Task {
			e := g.newExecution(r.publicCall(call), state.Call{Call: call})
			e.early, g.calls = true, append(g.calls, e)
			return &e.task
		})
		return
	}
	tool, budget := g.reg.find(Call{Name: call.Name, Toolset: call.Toolset}), r.runner.cfg.Budget.Calls
	// An id that must be changed may take a later call's.
	barrier := tool != nil && tool.def.Serial || !legalName.MatchString(call.ID) || r.state.Log().HasCall(call.ID)
	affordable := budget == 0 || r.state.Status().Progress.Calls+g.tasks.Expected() < budget
	harmless := tool != nil && tool.def.ReadOnly && tool.def.NeedsApproval == nil && !tool.def.Async && !tool.def.agent
	g.tasks.Expect(call.ID, barrier, affordable && call.Caller == "" && harmless)
}

package tooluse

import (
	"cmp"
	"fmt"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
)

// A turn is the asking for one reply, through its retries and recoveries.
type turn struct {
	last      bool // it is the model's chance to sum up
	maxTokens int
	doublings int
	cut       *reply.Reply // the last reply that maxTokens cut inside a call
	tried     recovery
	undo      func() // takes back the rewrite that the latest request is trying

	// What the latest request held beyond the log, to be kept with its reply.
	tail   []history.Entry
	prompt prompt.State
	effort Effort
	// A forced choice is asked for inWords, or deferred while a server call is open.
	inWords, deferredChoice bool
}

// takeTurn gets a reply, keeps it and acts on its stop reason.
func (r *run) takeTurn(last bool) error {
	r.update(r.Flush)
	if err := r.prepareTurn(r.Progress.Turns + 1); err != nil {
		return err
	}
	if last {
		r.turn.Choice, r.note = ChooseNone(), "A limit is reached, so you can call no more tools. Sum up what you have done and what is left to do."
	}
	r.compactIfDue()
	t := &turn{last: last, maxTokens: r.maxTokens()}
	rep, err := r.ask(t)
	if err != nil {
		return err
	}
	if rep.StopReason == "refusal" {
		err = r.refused(rep)
	} else {
		err = r.keep(t, rep)
	}
	err = cmp.Or(r.persist(), err)
	if r.listening() {
		r.emit(r.out.Reply)
	}
	r.reportUnrun()
	return err
}

// prepareTurn settles the settings of the turn with that number.
func (r *run) prepareTurn(number int) error {
	t := Turn{Number: number, Conversation: r.conv, Choice: r.cfg.Choice, Effort: r.cfg.Effort, Tools: r.tools}
	if r.owed.forced() {
		t.Choice = r.owed
	} else if t.Choice.forced() && r.Progress.Forced {
		t.Choice = ChooseAuto()
	}
	r.turn = t
	if r.cfg.BeforeTurn != nil {
		if err := r.cfg.BeforeTurn(r.ctx, &r.turn); err != nil {
			return err
		}
		r.turn.Tools = r.turn.Tools.orEmpty()
		if err := r.checkTurn(r.turn); err != nil {
			return fmt.Errorf("tooluse: after BeforeTurn: %w", err)
		}
	}
	return r.answer.amend(&r.turn)
}

// refused discards the reply, and what brought it about where that can be told.
func (r *run) refused(rep *reply.Reply) error {
	r.thread.forget()
	r.withdraw()
	r.update(r.AbandonServerCalls)
	if why := cmp.Or(rawjson.String(rep.StopDetails, "explanation"), rawjson.String(rep.StopDetails, "category")); why != "" {
		return fmt.Errorf("%w: %s", ErrRefused, why)
	}
	return ErrRefused
}

func (r *run) withdraw() {
	r.update(func() { r.out.Withdrawn = wrapBlocks(r.Withdraw()) })
}

// A verdict is what a reply means for the loop.
type verdict struct {
	skip     string // if set, the answer to each call in place of running it
	finishes bool
	err      error
}

// judge is the table of stop reasons.
func judge(stop string, hasCalls bool) verdict {
	const cut = "Not executed: the reply was cut off at the output token limit (max_tokens), so its calls may be " +
		"incomplete. Make them again with less input, in several steps if need be."
	switch stop {
	case "tool_use":
		return verdict{finishes: !hasCalls}
	case "pause_turn", "compaction":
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

// keep puts a reply into the log and opens the turn of its calls.
func (r *run) keep(t *turn, rep *reply.Reply) error {
	resumes := pauses(rep) || rep.StopReason == "tool_use" && hasCalls(rep)
	admitted := r.Log.Admit(rep.Blocks, rep.BadInputs, resumes)
	v, progress := r.weigh(t, rep, admitted)
	r.update(func() {
		r.Progress, r.Container = progress, cmp.Or(rep.Container, r.Container)
		r.appendReply(t, rep, admitted)
		r.openCalls(admitted.Calls, v.skip)
		if !resumes {
			r.AbandonServerCalls()
		}
		if v.skip != "" && len(r.Calls) > 0 {
			v.finishes = v.finishes && len(r.Queue) == 0
			r.out.ToolTurns++
			r.CloseTurn()
		}
		// Input that has come meanwhile keeps the run going.
		if v.finishes && len(r.Queue) == 0 {
			r.Finished, r.Progress = true, state.Progress{}
		}
	})
	r.ownsCalls = len(r.Calls) > 0
	return v.err
}

// weigh judges a reply by its stop reason and by what this turn asked for, and
// returns the progress after it.
func (r *run) weigh(t *turn, rep *reply.Reply, admitted history.Admitted) (verdict, state.Progress) {
	v, progress := judge(rep.StopReason, len(admitted.Calls) > 0), r.Progress
	progress.Pauses = countInARow(progress.Pauses, pauses(rep))
	progress.Cuts = countInARow(progress.Cuts, rep.StopReason == "max_tokens" && v.err == nil)
	r.note, r.owed = "", ChooseAuto()
	switch {
	case t.last:
		v = verdict{skip: "Not executed: a limit is reached."}
	case t.inWords && !r.turn.Choice.metBy(admitted.Blocks):
		v = r.missed(v, &progress, pauses(rep))
	default:
		progress.Forced, progress.Misses = progress.Forced || !t.deferredChoice, 0
	}
	if v.finishes && r.answer != nil {
		v.finishes, v.err = r.answer.afterReply(r)
	}
	return v, progress
}

func pauses(rep *reply.Reply) bool {
	return rep.StopReason == "pause_turn" || rep.StopReason == "compaction"
}

func countInARow(count int, again bool) int {
	if again {
		return count + 1
	}
	return 0
}

func hasCalls(rep *reply.Reply) bool {
	calls := false
	for _, b := range rep.Blocks {
		// Calls before a handover to a fallback model are void.
		typ := block.Type(b)
		calls = typ == "tool_use" || calls && typ != "fallback"
	}
	return calls
}

// missed handles a reply that lacks the call that was asked for in words.
func (r *run) missed(v verdict, progress *state.Progress, paused bool) verdict {
	r.owed = r.turn.Choice
	if v.err != nil || paused {
		return v
	}
	v = verdict{skip: "Not executed. " + r.owed.inWords()}
	progress.Misses++
	if progress.Misses >= maxMisses {
		progress.Misses, v.err = 0, fmt.Errorf("%w in %d replies", ErrChoiceIgnored, maxMisses)
	}
	return v
}

// appendReply needs the lock. An empty reply cannot be sent back, so it is left
// out, and with it the messages of ours that it answered.
func (r *run) appendReply(t *turn, rep *reply.Reply, admitted history.Admitted) {
	if len(admitted.Blocks) > 0 {
		for _, e := range t.tail {
			r.Log.Append(e)
		}
		r.Log.Append(history.Encode(history.Message{Role: history.Assistant, Blocks: admitted.Blocks}))
		r.Prompt, r.Effort, r.LastStop = t.prompt, string(t.effort), rep.StopReason
	}
	r.Seen = r.Log.Len()
	if tokens := rep.Context(); tokens > 0 {
		r.Measure(tokens)
	}
	if admitted.Altered || len(admitted.Blocks) == 0 || rep.FellBack {
		r.thread.forget()
	} else {
		r.thread.advance(rep.ID, r.Log.Len(), r.Rewrites)
	}
}

// openCalls needs the lock. Calls that are not to run get their result at once.
func (r *run) openCalls(calls []history.Call, skip string) {
	r.Calls = make([]state.Call, len(calls))
	for i, call := range calls {
		r.Calls[i].Call = call
		why := skip
		if why == "" {
			why = r.cfg.Budget.spend(&r.Progress, r.Calls[i])
		}
		if why != "" {
			r.Calls[i].Progress.Result = block.Failed(call.ID, call.Toolset, why)
			r.unrun = append(r.unrun, CallResult{newCall(call, r.ID), failure(why)})
		}
	}
}

// reportUnrun counts and announces the calls that openCalls answered.
func (r *run) reportUnrun() {
	for _, c := range r.unrun {
		r.countResult(c.Call, c.Result)
	}
	r.unrun = nil
}

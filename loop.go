package tooluse

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/tooluse/tooluse/internal/dispatch"
	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// A run is one pass of a Runner over a conversation. Run, Stream, Step and
// Extract are all this one loop. Its fields are for the caller's goroutine.
type run struct {
	runner    *Runner
	conv      *Conversation
	state     *state.State
	thread    *exchange.Thread
	saver     *saver // nil without a store
	goal      goal
	saveError atomic.Pointer[error] // of the last write that failed
	calls     openCalls
	spent     ledger
	routes    routeLog
	lineage   lineage

	ctx    context.Context
	cancel context.CancelFunc
	yield  func(Event, error) bool // nil if nobody ranges, or no longer
	out    Outcome
	turn   turn // the one under way

	oneStep, onlyCompacts bool
	watched               bool // someone wants events; set before the run begins
	paused                bool // the run ends because calls wait for the host

	owed             Choice // a forced choice that the last reply ignored
	compactionFailed bool
}

// A goal says what a run needs in order to finish. It is the seam through which Extract
// attaches to the loop.
type goal interface {
	// metBefore reports whether the answer of an earlier run will do.
	metBefore() bool
	// plan may change the coming turn, and replan one whose request was refused.
	plan(*turn) error
	replan(*turn, *transport.Rejection) bool
	// afterReply is asked about a reply that ends the model's turn, and afterCalls about
	// each turn's results. They say whether the run finishes, or why it fails.
	afterReply(*turn, Message) (finishes bool, err error)
	afterCalls(*turn, []*execution) (finishes bool, err error)
}

// anyAnswer is the goal of a plain run.
type anyAnswer struct{}

func (anyAnswer) metBefore() bool                              { return true }
func (anyAnswer) plan(*turn) error                             { return nil }
func (anyAnswer) replan(*turn, *transport.Rejection) bool      { return false }
func (anyAnswer) afterReply(*turn, Message) (bool, error)      { return true, nil }
func (anyAnswer) afterCalls(*turn, []*execution) (bool, error) { return false, nil }

func (r *Runner) newRun(conv *Conversation) *run {
	if conv == nil {
		conv = new(Conversation)
	}
	shared := conv.get()
	run := &run{runner: r, conv: conv, state: shared.state, thread: &shared.thread, goal: anyAnswer{}, watched: len(r.cfg.Observers) > 0}
	run.calls.run, run.calls.inbox = run, dispatch.NewInbox()
	return run
}

func (r *run) loop() error {
	if !r.state.Reopen(!r.goal.metBefore(), !r.oneStep) {
		r.repeatAnswer()
		return nil
	}
	if err := r.resumeCalls(); err != nil {
		return err
	}
	for asked := false; ; asked = true {
		if err := r.gatherNews(); err != nil || r.state.Status().Finished || asked && r.oneStep {
			return err
		}
		if err := r.checkLimits(); err != nil {
			return err
		}
		if err := r.takeTurn(r.newTurn()); err != nil {
			return err
		}
	}
}

// gatherNews puts late results and new input into the log. If the model has ended its turn
// while calls are open, it waits for some.
func (r *run) gatherNews() error {
	status := r.state.Status()
	if status.Finished {
		return nil
	}
	if r.calls.inBackground() {
		if err := r.calls.await(func() bool { return !status.Idle }); err != nil {
			r.paused = r.calls.err() == nil
			return err
		}
	}
	r.state.Flush()
	return nil
}

// takeTurn asks for a reply, keeps it, and runs its calls.
func (r *run) takeTurn(t *turn) error {
	defer t.dropCalls()
	defer t.putOnRecord()
	if err := t.plan(r.state.Status().Progress.Turns + 1); err != nil {
		return err
	}
	reply, err := t.ask()
	if err != nil {
		return err
	}
	if err := t.keep(reply); err != nil {
		return err
	}
	return t.runCalls()
}

// resumeCalls runs the calls that an earlier run left open. If it cannot begin to,
// they stay open, so that no decision is lost.
func (r *run) resumeCalls() error {
	if len(r.state.Calls()) == 0 {
		return nil
	}
	if err := exchange.Interrupted(r.ctx); err != nil {
		return err
	}
	t := r.newTurn()
	if err := t.plan(max(1, r.state.Status().Progress.Turns)); err != nil {
		return err
	}
	if err := r.save(); err != nil {
		return err
	}
	r.state.CallsResumed()
	return t.runCalls()
}

func (r *run) checkLimits() error {
	if err := r.calls.err(); err != nil {
		return err
	}
	restarted, err := r.runner.reached(r.state.Status().Progress)
	if err == nil {
		return nil
	}
	if r.calls.stop(); r.runner.cfg.Budget.SumUp {
		r.state.Flush()
		t := r.newTurn()
		t.sumsUp = true
		err = errors.Join(err, r.takeTurn(t))
	}
	r.state.LimitReached(restarted)
	return err
}

func (r *run) limitReached() bool {
	_, err := r.runner.reached(r.state.Status().Progress)
	return err != nil
}

// repeatAnswer gives the last answer again, which makes it safe to repeat a run
// whose end was missed.
func (r *run) repeatAnswer() {
	answer, stop := r.state.Answer()
	r.out.StopReason, r.out.Reply = stop, Reply{Message: wrapMessage(answer), StopReason: stop}
}

// errPanicked is what observers are told of a run that does not return.
var errPanicked = errors.New("tooluse: the run was ended by a panic")

// do takes the conversation, adds the input and calls body. However that ends,
// it leaves a conversation that can be run again.
func (r *run) do(ctx context.Context, input []Block, body func() error) (out *Outcome, err error) {
	out = &r.out
	blocks, err := admitInput(input)
	if err != nil {
		return out, err
	}
	if err := r.state.RunBegan(blocks, !r.onlyCompacts, r.calls.wake); err != nil {
		return out, err
	}
	end := func(*Outcome, error) {}
	r.ctx, r.cancel, err = ctx, func() {}, errPanicked
	defer func() {
		err = endOfRun(r.release(err))
		end(out, err)
	}()
	ctx, end = observe(ctx, r.runner.cfg.Observers, runSpan, r.runner.info(r.conv, r.runner.maxTokens()))
	r.ctx, r.cancel = context.WithCancel(ctx)
	r.saver = r.lineage.saver(r.ctx, r.runner.cfg.Store)
	return out, body()
}

// release ends the calls that are still running, saves the conversation, and frees it for the
// next run.
func (r *run) release(err error) (final error) {
	// This goes ahead even if the consumer of the last events panics.
	defer func() {
		if r.state.RunStopped(); err != nil && !r.paused {
			r.state.RunFailed(err.Error())
		}
		if final = err; !errors.Is(err, ErrStale) {
			if saveErr := r.save(); saveErr != nil && !errors.Is(err, errors.Unwrap(saveErr)) {
				final = errors.Join(err, saveErr)
			}
		}
		r.lineage.releaseSaver(r.saver)
		r.spent.close(&r.out)
		r.state.RunEnded()
	}()
	defer r.cancel()
	r.calls.stop()
	return err
}

// save writes to the store, if there is one. Calls may use it too.
func (r *run) save() error {
	if r.saver == nil {
		return nil
	}
	err := r.saver.save(r.state)
	if err != nil {
		r.saveError.Store(new(err))
	}
	return err
}

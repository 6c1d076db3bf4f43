package tooluse

import (
	"context"
	"errors"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// A run is one pass of a Runner over a conversation. Run, Stream, Step and
// Extract are all this one loop. Its fields are for the caller's goroutine.
type run struct {
	runner *Runner
	conv   *Conversation
	state  *state.State
	thread *exchange.Thread
	saver  *saver // nil without a store
	goal   goal

	ctx    context.Context
	cancel context.CancelFunc
	yield  func(Event, error) bool // nil if nobody ranges, or no longer
	out    Outcome
	turn   turn // the one under way

	oneStep, onlyCompacts bool

	owed             Choice // a forced choice that the last reply ignored
	compactionFailed bool
}

// A goal says what a run needs in order to finish.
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
	return &run{runner: r, conv: conv, state: shared.state, thread: &shared.thread, goal: anyAnswer{}}
}

func (r *run) loop() error {
	if !r.state.Reopen(!r.goal.metBefore(), !r.oneStep) {
		r.repeatAnswer()
		return nil
	}
	if err := r.resumeCalls(); err != nil {
		return err
	}
	for !r.state.Status().Finished {
		if err := r.checkLimits(); err != nil {
			return err
		}
		if err := r.takeTurn(r.newTurn()); err != nil || r.oneStep {
			return err
		}
	}
	return nil
}

// takeTurn asks for a reply, keeps it, and runs its calls.
func (r *run) takeTurn(t *turn) error {
	defer t.dropCalls()
	r.state.Flush()
	if err := t.plan(r.state.Status().Progress.Turns + 1); err != nil {
		return err
	}
	reply, err := t.exchange.Ask(r.ctx)
	if err != nil {
		return publicError(err)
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
	if err := exchange.Interrupted(r.ctx); err != nil {
		return err
	}
	restarted, err := r.runner.reached(r.state.Status().Progress)
	if err == nil {
		return nil
	}
	if r.runner.cfg.Budget.SumUp {
		t := r.newTurn()
		t.sumsUp = true
		err = errors.Join(err, r.takeTurn(t))
	}
	r.state.LimitReached(restarted)
	return err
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
	if err := r.state.RunBegan(blocks, !r.onlyCompacts); err != nil {
		return out, err
	}
	end := func(*Outcome, error) {}
	r.ctx, r.cancel, err = ctx, func() {}, errPanicked
	defer func() {
		r.cancel()
		err = r.release(err)
		end(out, err)
	}()
	ctx, end = observe(ctx, r.runner.cfg.Observers, runSpan, r.info(r.runner.maxTokens()))
	r.ctx, r.cancel = context.WithCancel(ctx)
	r.saver = newSaver(r.ctx, r.runner.cfg.Store)
	return out, body()
}

func (r *run) release(err error) error {
	r.state.RunStopped()
	if !errors.Is(err, ErrStale) {
		if saveErr := r.save(); saveErr != nil && !errors.Is(err, errors.Unwrap(saveErr)) {
			err = errors.Join(err, saveErr)
		}
	}
	r.saver.close()
	r.state.RunEnded()
	return err
}

// save writes to the store, if there is one. Calls may use it too.
func (r *run) save() error {
	if r.saver == nil {
		return nil
	}
	return r.saver.save(r.state)
}

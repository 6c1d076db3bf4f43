package tooluse

import (
	"context"
	"errors"
	"time"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
)

// A run is one pass of a Runner over a conversation. Run, Stream, Step and
// Extract are all this one loop.
type run struct {
	*Runner
	*shared
	conv   *Conversation
	ctx    context.Context
	cancel context.CancelFunc
	out    Outcome

	yield               func(Event, error) bool // nil if nobody ranges, or no longer
	oneStep, compacting bool
	answer              *extraction // nil unless the run is for a typed answer

	turn  Turn   // the settings of the turn under way
	owed  Choice // a forced choice that the last reply ignored
	note  string // words of ours for the model, to follow the log
	early *earlyCalls
	unrun []CallResult // answered without running, and not yet announced

	// ownsCalls is set while the open turn is this run's to close. It is not for
	// a pause, or for a turn that an earlier run left open until this one takes it up.
	ownsCalls        bool
	compactionFailed bool
}

func (r *Runner) newRun(conv *Conversation) *run {
	if conv == nil {
		conv = new(Conversation)
	}
	return &run{Runner: r, conv: conv, shared: conv.get()}
}

// do takes the conversation, adds the input and calls body. However that ends,
// it leaves a conversation that can be run again.
func (r *run) do(ctx context.Context, input []Block, body func() error) (out *Outcome, err error) {
	out = &r.out
	blocks, err := admitInput(input)
	if err != nil {
		return out, err
	}
	if err := r.acquire(blocks); err != nil {
		return out, err
	}
	end := func(*Outcome, error) {}
	r.ctx, r.cancel = ctx, func() {}
	defer func() {
		r.cancel()
		err = r.release(err)
		end(out, err)
	}()
	ctx, end = observe(ctx, r.cfg.Observers, runSpan, r.info(r.maxTokens()))
	r.ctx, r.cancel = context.WithCancel(ctx)
	return out, body()
}

func (r *run) acquire(input []string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.running:
		return ErrBusy
	case len(input) > 0:
		r.begin(input)
	case r.Log.Len() == 0:
		return errors.New("tooluse: the conversation is empty and there is no input")
	case r.Withdrew && !r.compacting:
		return errors.New("tooluse: the last input was withdrawn, so there is nothing to retry without new input")
	}
	r.running = true
	return nil
}

func (r *run) release(err error) error {
	r.early.drop()
	r.thread.sent = noThread // the next Runner may use none
	r.update(func() {
		if r.ownsCalls {
			r.AnswerRest(neverStarted)
		}
		r.Flush()
	})
	if !errors.Is(err, ErrStale) {
		if saveErr := r.persist(); saveErr != nil && !errors.Is(err, errors.Unwrap(saveErr)) {
			err = errors.Join(err, saveErr)
		}
	}
	r.update(func() {
		r.Flush()
		r.running = false
	})
	return err
}

// persist writes to the store, if there is one. It goes ahead after a cancel, as
// what has happened must be recorded all the same.
func (r *run) persist() error {
	if r.cfg.Store == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.ctx), 30*time.Second)
	defer cancel()
	return r.save(ctx, r.cfg.Store)
}

func (r *run) loop() error {
	if r.alreadyFinished() {
		return nil
	}
	for asked := false; ; asked = true {
		if err := r.answerCalls(); err != nil || r.Finished || asked && r.oneStep {
			return err
		}
		if err := r.checkLimits(); err != nil {
			return err
		}
		if err := r.takeTurn(false); err != nil || r.Finished {
			return err
		}
	}
}

// alreadyFinished reports whether there is nothing to do but give the last answer
// again. That makes it safe to repeat a run whose end was missed.
func (r *run) alreadyFinished() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Flush()
	last := r.Log.Last()
	r.Finished = r.Finished && r.answer == nil && (r.oneStep || last.Role == history.Assistant || r.LastStop == state.Summarized)
	if r.Finished {
		r.out.StopReason, r.out.Reply.StopReason = r.LastStop, r.LastStop
		if last.Role == history.Assistant {
			r.out.Reply.Message = wrapMessage(last.Message())
		}
	}
	return r.Finished
}

func (r *run) checkLimits() error {
	if r.ctx.Err() != nil {
		return interrupted(r.ctx)
	}
	restarted, err := r.reached(r.Progress)
	if err == nil {
		return nil
	}
	if r.cfg.Budget.SumUp {
		err = errors.Join(err, r.takeTurn(true))
	}
	r.update(func() { r.Progress = restarted })
	return err
}

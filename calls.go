package tooluse

import (
	"context"
	"errors"
	"slices"

	"github.com/tooluse/tooluse/internal/state"
)

// answerCalls runs the calls of the open turn, if there is one, and closes it.
func (r *run) answerCalls() error {
	if len(r.Calls) == 0 {
		return nil
	}
	if err := r.takeUpCalls(); err != nil {
		return err
	}
	b := r.newTurnBatch()
	defer b.close() // keeps the results even if the consumer of an event panics
	err := b.run()
	r.ownsCalls = false
	if b.paused {
		return err
	}
	r.out.ToolTurns++
	ends := slices.ContainsFunc(b.jobs, func(j *job) bool { return j.result.EndRun })
	if r.answer != nil && err == nil {
		ends, err = r.answer.afterCalls(r, b.jobs, ends)
	}
	r.update(func() {
		if !ends || err != nil && !errors.Is(err, context.Canceled) {
			r.CloseTurn()
			return
		}
		// Queued input is for the next run.
		queue := r.Queue
		r.Queue = nil
		r.CloseTurn()
		r.Queue, r.Finished, r.Progress = queue, true, state.Progress{}
	})
	return err
}

// takeUpCalls prepares to go on with a turn that an earlier run left open. If it
// fails, the turn stays open, so that no decision is lost.
func (r *run) takeUpCalls() error {
	if r.ownsCalls {
		return nil
	}
	if r.ctx.Err() != nil {
		return interrupted(r.ctx)
	}
	if err := r.prepareTurn(max(1, r.Progress.Turns)); err != nil {
		return err
	}
	err := r.persist()
	r.ownsCalls = err == nil
	return err
}

// newTurnBatch returns a batch of the open turn's calls that keeps the
// conversation, and the store, up to date with each.
func (r *run) newTurnBatch() *batch {
	b, started := r.early.adopt(r.Calls)
	r.early = nil
	if b == nil {
		b = newBatch(r.ctx, r.turn.Tools, len(r.Calls))
	}
	b.jobs = make([]*job, len(r.Calls))
	for i, c := range r.Calls {
		j := started[c.ID]
		if j == nil {
			j = b.newJob(newCall(c.Call, r.ID))
			j.prior, j.starting = c.Progress, func() error { return r.callStarting(i, j) }
		}
		b.jobs[i], j.index = j, i
		if !c.Progress.Result.Missing() {
			j.block = c.Progress.Result
			j.result, _ = Block{json: j.block.Join()}.Result()
			j.result.EndRun = c.Progress.EndsRun
		}
	}
	b.settled = r.callSettled
	return b
}

func (r *run) callStarting(i int, j *job) error {
	r.update(func() {
		// A job that has been answered for may outlive its turn.
		if !j.reported.Load() {
			r.Calls[i].Progress.Started = true
		}
	})
	if j.reported.Load() {
		return nil
	}
	return r.persist()
}

func (r *run) callSettled(j *job) error {
	r.update(func() {
		p := &r.Calls[j.index].Progress
		p.Result, p.EndsRun = j.block, j.result.EndRun
		if j.asked != "" {
			p.Asked, p.Approved = j.asked, ""
		}
	})
	err := r.persist()
	if !j.block.Missing() {
		r.countResult(j.call, j.result)
	}
	return err
}

func (r *run) countResult(call Call, result Result) {
	r.out.Calls++
	if result.IsError {
		r.out.FailedCalls++
	}
	if r.listening() {
		r.emit(CallResult{call, result})
	}
}

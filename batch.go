package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tooluse/tooluse/internal/history"
)

// grace is how long a call gets to return once it is cancelled or has timed out.
const grace = time.Second

// codeTimeout bounds a turn's calls from code together, as their results go back
// together and the container gives up after about four minutes.
const codeTimeout = 3 * time.Minute

const neverStarted = "Not executed: the run was stopped, and this call was never started."

// A batch runs the calls of one turn. Each call has a goroutine; everything
// else, the settled callback included, happens on the caller's.
type batch struct {
	ctx    context.Context
	cancel context.CancelFunc
	reg    *Registry
	jobs   []*job

	codeDeadline time.Time

	// settled, if set, is called when a call has a result or is left waiting. An
	// error stops the batch.
	settled func(*job) error

	// A Serial call takes all the slots, which makes it a barrier.
	slots     *semaphore.Weighted
	width     int64
	reports   chan report
	running   int
	approving sync.Mutex

	err     error             // the first reason to start nothing more
	paused  bool              // the batch has ended with calls that have no result
	waiting bool              // a call waits for approval
	barred  bool              // a Serial call has yet to run
	stuck   bool              // a Serial call has timed out and not returned
	halted  map[*entry]string // tools whose later calls are skipped, and why
}

// newBatch makes room for n calls at once, within the registry's limit.
func newBatch(ctx context.Context, reg *Registry, n int) *batch {
	width := max(1, min(n, reg.exec.MaxParallel))
	b := &batch{reg: reg, slots: semaphore.NewWeighted(int64(width)), width: int64(width), reports: make(chan report, width)}
	b.codeDeadline = time.Now().Add(codeTimeout)
	b.ctx, b.cancel = context.WithCancel(ctx)
	return b
}

// run goes through the calls in order. Unless the batch is then paused,
// every call has a result afterwards.
func (b *batch) run() error {
	for _, j := range b.jobs {
		if !j.block.Missing() {
			b.noteFailure(j)
		} else if !j.launched {
			b.dispatch(j)
		}
	}
	for b.running > 0 {
		b.collect()
	}
	if !b.stopped() {
		b.paused = b.waiting
		if b.paused {
			return ErrApprovalNeeded
		}
		return nil
	}
	err := cmp.Or(b.err, interrupted(b.ctx))
	// A question that a person already has stays open through a cancel or a failed write.
	b.paused = !errors.Is(err, ErrToolFatal) && slices.ContainsFunc(b.jobs, func(j *job) bool { return j.block.Missing() && j.pending() })
	if b.paused {
		return errors.Join(err, ErrApprovalNeeded)
	}
	b.answerRest(neverStarted)
	return err
}

// close cancels the calls that are still running, and collects them.
func (b *batch) close() {
	b.cancel()
	for b.running > 0 {
		b.collect()
	}
}

func (b *batch) stopped() bool { return b.err != nil || b.ctx.Err() != nil }

// interrupted returns ctx's error, with its cause if it has one.
func interrupted(ctx context.Context) error {
	if err, cause := ctx.Err(), context.Cause(ctx); cause != err { //nolint:errorlint // a cause that wraps err still says more
		return fmt.Errorf("%w: %w", err, cause)
	}
	return ctx.Err()
}

func (b *batch) weight(j *job) int64 {
	if j.serial() {
		return b.width
	}
	return 1
}

func (b *batch) dispatch(j *job) {
	for !b.stopped() && !b.slots.TryAcquire(b.weight(j)) {
		b.collect()
	}
	if b.stopped() {
		return
	}
	j.held = b.barred || j.serial() && b.waiting
	b.barred = b.barred || j.held
	switch why := b.refusal(j); {
	case why != "":
		b.settle(j.report(failure(why)))
	case j.tool != nil && j.pending() && b.reg.exec.Approve == nil:
		b.settle(report{job: j, asked: j.prior.Asked})
	case !j.held || j.mayNeedApproval():
		// A held call still goes as far as asking, so that a person sees all
		// of the turn's questions at once.
		b.launch(j)
		return
	}
	b.slots.Release(b.weight(j))
}

// refusal returns what to answer in place of running a call, or "".
func (b *batch) refusal(j *job) string {
	switch {
	case j.prior.Denied != "":
		return j.prior.Denied
	case j.prior.Started && (j.tool == nil || !j.tool.def.ReadOnly && !j.tool.def.Idempotent):
		return history.OutcomeUnknown
	case j.timeLeft() <= 0:
		return "Not executed: the calls from code in this turn have used up their time."
	case b.stuck:
		return "Not executed: an earlier call in this turn timed out and is still running."
	}
	return b.halted[j.tool]
}

// launch starts a call whose slots are acquired.
func (b *batch) launch(j *job) {
	j.launched = true
	b.running++
	j.start()
}

// collect waits for one running call, or after a cancel for all of them.
func (b *batch) collect() {
	select {
	case rep := <-b.reports:
		b.receive(rep)
		return
	case <-b.ctx.Done():
	}
	deadline := time.NewTimer(grace)
	defer deadline.Stop()
	for b.running > 0 {
		select {
		case rep := <-b.reports:
			b.receive(rep)
		case <-deadline.C:
			for _, j := range b.jobs {
				if j.launched {
					j.abandon("the run was cancelled")
				}
			}
		}
	}
}

func (b *batch) receive(rep report) {
	b.running--
	b.slots.Release(b.weight(rep.job))
	b.settle(rep)
}

func (b *batch) settle(rep report) {
	j := rep.job
	j.answer, j.asked = rep.answer, rep.asked
	b.err = cmp.Or(b.err, rep.fatal)
	b.stuck = b.stuck || rep.abandoned && j.serial()
	if j.block.Missing() {
		b.waiting = true
		b.barred = b.barred || j.serial()
	} else {
		b.noteFailure(j)
		b.reg.exec.auditResult(b.ctx, j)
	}
	if b.settled != nil {
		b.err = cmp.Or(b.err, b.settled(j))
	}
}

// noteFailure applies the rule of the computer and browser tools: a turn's
// actions build on each other, so they stop at the first that fails.
func (b *batch) noteFailure(j *job) {
	if !j.result.IsError || j.tool == nil {
		return
	}
	why := "Not executed: an earlier action in this turn failed."
	if strings.HasPrefix(j.tool.def.Type, "computer_") {
		why = "Not executed: an earlier computer action in this turn failed."
	} else if !j.tool.toolset {
		return
	}
	if b.halted == nil {
		b.halted = map[*entry]string{}
	}
	b.halted[j.tool] = why
}

// answerRest gives an error result to each call that has no result.
func (b *batch) answerRest(why string) {
	for _, j := range b.jobs {
		if j.block.Missing() {
			b.settle(j.report(failure(j.prior.Unanswered(why))))
		}
	}
}

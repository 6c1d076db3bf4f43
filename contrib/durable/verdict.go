package durable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/tooluse/tooluse"
)

// A verdict is what the end of a step means for its run.
type verdict int

const (
	advanced    verdict = iota // the next step is due
	stopped                    // it has paused, finished or failed
	interrupted                // by a cancel, a shutdown or an outage of the database
	throttled                  // by a rate limit
	faulted                    // for a reason that may pass
	held                       // by a fault of the worker or the account
)

// A result is how a step ended. Its State is set only if the run stopped.
type result struct {
	verdict verdict
	Status
	holdFor time.Duration // if it is held
}

func judge(conv *tooluse.Conversation, out *tooluse.Outcome, err error) result {
	res := result{verdict: stopped, Status: Status{
		Reply: out.Reply.Message, StopReason: out.StopReason, Usage: conv.Usage(), Withdrawn: out.Withdrawn, Err: err,
	}}
	abandoned, isAbandoned := errors.AsType[*abandonment](err)
	apiErr, isAPI := errors.AsType[*tooluse.APIError](err)
	switch {
	case err == nil && conv.Finished():
		res.State = Finished
		res.recallReply(conv)
	case err == nil, errors.Is(err, errYield):
		res.verdict = advanced
	case isAbandoned && isAny(abandoned, errShutdown, errStalled):
		res.verdict, res.Err = interrupted, abandoned.error
	case isAbandoned:
		res.verdict, res.Err = faulted, abandoned
	// These end the run whatever else they wrap, and another step would not repeat them.
	case isAny(err, tooluse.ErrToolFatal, tooluse.ErrMaxTurns, tooluse.ErrTokenBudget, tooluse.ErrCostBudget,
		tooluse.ErrCallBudget, tooluse.ErrRepeating, tooluse.ErrTruncated):
		res.State = Failed
	case errors.Is(err, context.Canceled) && errors.Is(err, ErrCancelled):
		res.verdict, res.Err = interrupted, ErrCancelled
	case errors.Is(err, tooluse.ErrApprovalNeeded) && len(conv.Pending()) > 0,
		errors.Is(err, tooluse.ErrResultNeeded) && len(conv.Waiting()) > 0:
		res.State, res.Pending, res.Waiting = Paused, conv.Pending(), conv.Waiting()
		res.recallReply(conv)
	case errors.Is(err, errQueued):
		res.verdict, res.Err = throttled, errQueued
	case rateLimited(err):
		res.verdict, res.Err = throttled, apiErr
	case blamesWorker(err):
		res.verdict = held
	case isAPI && apiErr.Retryable, isAny(err, tooluse.ErrConnection, tooluse.ErrIncomplete, tooluse.ErrMalformed, errUnprepared):
		res.verdict = faulted
	default:
		res.State = Failed
	}
	return res
}

// recallReply finds the last reply for a step that only ran the calls of an earlier one.
func (res *result) recallReply(conv *tooluse.Conversation) {
	if len(res.Reply.Content) > 0 {
		return
	}
	for _, m := range slices.Backward(conv.Messages()) {
		if m.Role == tooluse.RoleAssistant {
			res.Reply = m
			break
		}
	}
	for _, turn := range slices.Backward(conv.TurnRecords()) {
		res.StopReason = cmp.Or(res.StopReason, turn.StopReason)
	}
	res.StopReason = cmp.Or(res.StopReason, "tool_use") // the first release kept no record of turns
}

func rateLimited(err error) bool {
	e, ok := errors.AsType[*tooluse.APIError](err)
	return ok && e.Retryable && e.StatusCode == http.StatusTooManyRequests
}

// conclude moves the run on from a step, in the light of what has come into the
// inbox meanwhile. If it returns a wait, the step's job is to try again after it.
func (r *lockedRun) conclude(ctx context.Context, res result, maxAttempts int) (time.Duration, error) {
	box, err := r.inbox(ctx)
	if err != nil {
		return 0, err
	}
	if r.ending != nil && res.verdict != stopped {
		conv, err := r.preview(ctx, nil)
		if err != nil {
			return 0, err
		}
		res = result{verdict: stopped, Status: Status{State: Failed, Usage: conv.Usage(), Err: r.ending}}
		res.recallReply(conv)
	}
	r.held = nil
	switch res.verdict {
	case advanced, stopped:
		r.faults = 0
	case faulted:
		r.faults++
	case held:
		r.held = res.Err
	case interrupted, throttled:
	}
	switch {
	case res.verdict == stopped && len(box) == 0:
		return 0, r.stop(ctx, res.Status)
	case res.verdict == stopped && res.State != Paused && !box.has(addCommand):
		return 0, r.stopAfterAll(ctx, res.Status, box)
	case box.cancels():
		return 0, r.abort(ctx, Cancelled, ErrCancelled)
	case res.verdict == stopped && res.State == Failed:
		return 0, r.requeue(ctx, res.Err) // new input gives it another chance
	case res.verdict == advanced, res.verdict == stopped:
		return 0, r.queue(ctx)
	case r.faults >= maxAttempts && box.has(addCommand):
		r.faults = 0 // as if the input had come just after the failure
		return 0, r.requeue(ctx, res.Err)
	case r.faults >= maxAttempts:
		return 0, r.abort(ctx, Failed, fmt.Errorf("durable: gave up on attempt %d: %w", r.faults, res.Err))
	// A job that was cancelled or has lost its worker cannot snooze.
	case res.verdict == interrupted, box.has(cancelCommand), errors.Is(res.Err, ErrWorkerLost):
		return 0, r.requeue(ctx, res.Err)
	}
	wait := res.wait(r.faults)
	if err := r.announceRetry(ctx, res.Err, wait); err != nil {
		return 0, err
	}
	return wait, r.release(ctx)
}

// stopAfterAll ends a run for which decisions and cancels have come too late. Results are
// kept, and one that is news to the model takes a finished run up again.
func (r *lockedRun) stopAfterAll(ctx context.Context, status Status, box inbox) error {
	if err := r.clearInbox(ctx); err != nil {
		return err
	}
	if box.has(resolveCommand) {
		conv, err := r.deliver(ctx, box.without(approveCommand, editCommand, denyCommand))
		if err != nil {
			return err
		}
		if status.State == Finished && !conv.Finished() && !box.cancels() {
			return r.queue(ctx)
		}
	}
	return r.stop(ctx, status)
}

// wait is at least what the API asked for, and varies so that runs spread out.
func (res result) wait(faults int) time.Duration {
	if res.verdict == held {
		return res.holdFor
	}
	var asked time.Duration
	if e, ok := errors.AsType[*tooluse.APIError](res.Err); ok && e.RetryAfter > 0 {
		asked = min(e.RetryAfter, stepTimeout)
		asked += rand.N(asked/10 + 1)
	}
	if res.verdict == throttled {
		return cmp.Or(asked, backoff(15*time.Second, 15*time.Second, 0))
	}
	return max(asked, backoff(time.Second, 4*time.Minute, faults-1))
}

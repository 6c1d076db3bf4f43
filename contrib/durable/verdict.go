package durable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/tooluse/tooluse"
)

// A verdict is what the end of a step means for its run.
type verdict int

const (
	advanced    verdict = iota // the next step is due
	stopped                    // it has paused, finished or failed
	interrupted                // by a cancel or a shutdown
	throttled                  // by a rate limit
	faulted                    // for a reason that may pass
)

// A result is how a step ended. Its State is set only if the run stopped.
type result struct {
	verdict verdict
	Status
}

func judge(conv *tooluse.Conversation, out *tooluse.Outcome, err error) result {
	res := result{stopped, Status{
		Reply: out.Reply.Message, StopReason: out.StopReason, Usage: conv.Usage(), Withdrawn: out.Withdrawn, Err: err,
	}}
	abandoned, isAbandoned := errors.AsType[*abandonment](err)
	apiErr, isAPI := errors.AsType[*tooluse.APIError](err)
	switch {
	case err == nil && conv.Finished():
		res.State = Finished
	case err == nil:
		res.verdict = advanced
	case isAbandoned && errors.Is(abandoned, errShutdown):
		res.verdict, res.Err = interrupted, errShutdown
	case isAbandoned:
		res.verdict, res.Err = faulted, abandoned
	// These end the run whatever else they wrap, and another step would not repeat them.
	case isAny(err, tooluse.ErrToolFatal, tooluse.ErrMaxTurns, tooluse.ErrTokenBudget, tooluse.ErrCostBudget,
		tooluse.ErrCallBudget, tooluse.ErrRepeating, tooluse.ErrTruncated):
		res.State = Failed
	case errors.Is(err, context.Canceled) && errors.Is(err, ErrCancelled):
		res.verdict, res.Err = interrupted, ErrCancelled
	case errors.Is(err, tooluse.ErrApprovalNeeded) && len(conv.Pending()) > 0:
		res.State, res.Pending = Paused, conv.Pending()
	case rateLimited(err):
		res.verdict, res.Err = throttled, apiErr
	case isAPI && apiErr.Retryable, isAny(err, tooluse.ErrConnection, tooluse.ErrIncomplete):
		res.verdict = faulted
	default:
		res.State = Failed
	}
	return res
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
	switch res.verdict {
	case advanced, stopped:
		r.faults = 0
	case faulted:
		r.faults++
	case interrupted, throttled:
	}
	switch {
	case res.verdict == stopped && len(box) == 0:
		return 0, r.stop(ctx, res.Status)
	case res.verdict == stopped && res.State != Paused && !box.has(addCommand):
		// Decisions and cancels have come too late.
		if err := r.clearInbox(ctx); err != nil {
			return 0, err
		}
		return 0, r.stop(ctx, res.Status)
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

// wait is at least what the API asked for, and varies so that runs spread out.
func (res result) wait(faults int) time.Duration {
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

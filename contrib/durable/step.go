package durable

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"github.com/tooluse/tooluse"
)

var (
	errSuperseded = errors.New("durable: the run was taken over or deleted")
	errShutdown   = errors.New("durable: the worker shut down")
)

// longWait is the wait after a rate limit from which snoozing is worth its cost.
const longWait = 2 * time.Second

// A step is one attempt at a job: claim, take, finish.
type step struct {
	*worker
	job *river.Job[stepArgs]
	// token is in the run's row for as long as this attempt may write. The number
	// of records could not tell: a takeover need not change it.
	token string

	jobCtx    context.Context
	ctx       context.Context // the Runner's
	interrupt context.CancelCauseFunc
	abandoned atomic.Pointer[abandonment]

	conv    *tooluse.Conversation // nil if the run was cancelled before the step began
	journal journal

	writing sync.Mutex
	renewed time.Time
}

func newStep(ctx context.Context, w *worker, job *river.Job[stepArgs]) *step {
	s := &step{worker: w, job: job, token: rand.Text(), jobCtx: ctx}
	s.ctx, s.interrupt = context.WithCancelCause(context.WithoutCancel(ctx))
	return s
}

// claim takes the lease, and loads the conversation with what is in its inbox.
func (s *step) claim() error {
	var damage error
	err := s.withRun(s.jobCtx, s.job.Args.Key, func(ctx context.Context, r *lockedRun) (err error) {
		if r.job != s.job.ID {
			return errSuperseded
		}
		if s.serving.Err() != nil {
			return errShutdown
		}
		if err = s.load(ctx, r); unreadable(err) {
			damage = err
			return r.stop(ctx, Status{State: Failed, Err: err})
		} else if err != nil {
			return err
		}
		if s.journal.written, err = r.lastEvent(ctx); err != nil {
			return err
		}
		return s.renew(ctx, r)
	})
	if err == nil && damage != nil {
		return river.JobCancel(damage)
	}
	s.renewed = time.Now()
	return err
}

func (s *step) load(ctx context.Context, r *lockedRun) error {
	s.conv = nil
	box, err := r.inbox(ctx)
	if err == nil && !box.cancels() {
		s.conv, err = r.deliver(ctx, box)
	}
	return err
}

// take has the Runner take its step, and keeps the lease meanwhile.
func (s *step) take() (res result) {
	if s.conv == nil {
		return result{verdict: interrupted, Status: Status{Err: ErrCancelled}}
	}
	defer context.AfterFunc(s.alive, func() { s.abandon(errShutdown) })()
	defer context.AfterFunc(s.jobCtx, s.jobEnded)()
	defer s.keepBeating()()
	defer func() {
		if p := recover(); p != nil {
			s.cfg.Logger.Error("durable: a step panicked", "run", s.conv.ID(), "panic", p, "stack", string(debug.Stack()))
			res = judge(s.conv, new(tooluse.Outcome), fmt.Errorf("durable: the step panicked: %v", p))
		}
	}()
	out := new(tooluse.Outcome)
	runner, err := s.cfg.Runners[s.job.Queue].With(func(cfg *tooluse.Config) {
		cfg.Store = fencedStore{NewStore(s.pool), s}
		cfg.Observers = append(cfg.Observers, tooluse.Observer{Event: s.observe})
	})
	if err == nil {
		out, err = runner.Step(s.ctx, s.conv)
	}
	return judge(s.conv, out, err)
}

func (s *step) jobEnded() {
	if cause := context.Cause(s.jobCtx); errors.Is(cause, river.ErrJobCancelledRemotely) {
		s.interrupt(ErrCancelled)
	} else {
		s.abandon(cause)
	}
}

func (s *step) observe(_ context.Context, event tooluse.Event) {
	// The Runner's client would sit out the wait, and keep the worker from other runs.
	if retry, ok := event.(tooluse.Retry); ok && retry.Wait >= longWait && rateLimited(retry.Cause) {
		s.interrupt(retry.Cause)
		return
	}
	s.journal.add(event)
}

// An abandonment ends a step as a crash would. Were the Runner to write on, it
// would answer the open calls with errors, and the next worker would not run them.
type abandonment struct{ error }

func (a *abandonment) Unwrap() error { return a.error }

func (s *step) abandon(cause error) {
	s.abandoned.CompareAndSwap(nil, &abandonment{cause})
	s.interrupt(s.abandoned.Load())
}

// finish ends the step and queues the next in one transaction. It returns what
// River is to do with the job.
func (s *step) finish(res result) error {
	if res.verdict == faulted && !errors.Is(res.Err, errSuperseded) {
		s.cfg.Logger.Warn("durable: an attempt at a step failed", "run", s.conv.ID(), "error", res.Err)
	}
	var snooze time.Duration
	err := s.write(func(ctx context.Context, r *lockedRun) (err error) {
		if snooze, err = r.conclude(ctx, res, s.cfg.MaxAttempts); err != nil || snooze > 0 {
			return err
		}
		if _, err = river.JobCompleteTx[*riverpgxv5.Driver](ctx, r.tx, s.job); errors.Is(err, river.ErrNotFound) {
			return nil
		}
		return err
	})
	// Snoozing a void job is harmless, and the commit may have gone through unseen.
	if snooze > 0 && (err == nil || errors.Is(err, errSuperseded)) {
		return river.JobSnooze(snooze)
	}
	return err
}

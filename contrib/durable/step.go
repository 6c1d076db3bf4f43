package durable

import (
	"cmp"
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
	errQueued     = errors.New("durable: the request waited for a rate limit while the worker was needed")
	errStalled    = errors.New("durable: the database was away for too long to go on with the step")
	errYield      = errors.New("durable: the run goes on in another step")
	errUnprepared = errors.New("durable: WorkerConfig.Prepare failed")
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
	run   Run

	jobCtx    context.Context
	ctx       context.Context // the Runner's
	interrupt context.CancelCauseFunc
	abandoned atomic.Pointer[abandonment]

	loaded  *loaded // nil if the run was cancelled before the step began
	journal journal

	fallsBack bool // for the Runner's goroutine

	replied atomic.Bool               // a request has got through
	fatal   atomic.Pointer[error]     // what a tool has ended the run with
	queued  atomic.Pointer[time.Time] // since when the request waits its turn, if it does
	hasMail atomic.Bool               // the inbox was not empty at the last write
	mayEnd  atomic.Bool               // the backlog is to wait for the step's end
	offered atomic.Int64              // the index of the Runner's latest record, which is never 0
	stalled atomic.Bool               // the Runner has given up on a write

	writing sync.Mutex // held through each write, and guards the fields below
	renewed time.Time
	// published is when events were last written by themselves, and followed whether the run then had a follower.
	published time.Time
	followed  bool
	backlog   []unwritten
	calls     ledger
	inGate    map[string]context.CancelCauseFunc // by call
	parked    bool                               // a call is left for the next worker
}

func newStep(ctx context.Context, w *worker, job *river.Job[stepArgs]) *step {
	s := &step{worker: w, job: job, token: rand.Text(), jobCtx: ctx, calls: ledger{}, inGate: map[string]context.CancelCauseFunc{}}
	s.ctx, s.interrupt = context.WithCancelCause(context.WithoutCancel(ctx))
	return s
}

func (s *step) account() account { return account{s.run.Runner, s.run.Tenant} }

// claim takes the lease, and loads the conversation with what is in its inbox.
func (s *step) claim() error {
	var refusal error // what River is to do with a job that is not taken
	err := s.withRun(s.jobCtx, s.job.Args.Key, func(ctx context.Context, r *lockedRun) (err error) {
		if r.job != s.job.ID {
			return errSuperseded
		}
		if s.draining() {
			return errShutdown
		}
		s.run, refusal = Run{ID: r.id, Runner: r.runner, Tenant: r.tenant, Trace: r.trace}, nil
		if fault := s.holds.admit(s.account()); fault != nil && r.holder == "" {
			if refusal = river.JobSnooze(holdFor(s.job.CreatedAt, 100*time.Millisecond)); r.held != nil {
				return nil
			}
			r.held = fault
			return r.release(ctx)
		}
		if err = s.load(ctx, r); unreadable(err) {
			refusal = river.JobCancel(err)
			return r.stop(ctx, Status{State: Failed, Err: err})
		} else if err != nil {
			return err
		}
		if s.journal.written, err = r.lastEvent(ctx); err != nil {
			return err
		}
		return s.renew(ctx, r)
	})
	s.renewed = time.Now()
	return cmp.Or(err, refusal)
}

func (s *step) load(ctx context.Context, r *lockedRun) error {
	s.loaded = nil
	box, err := r.inbox(ctx)
	if err != nil || box.cancels() {
		return err
	}
	if s.loaded, err = s.cache.take(r.id).catchUp(ctx, records{r.tx}, r.id); err != nil {
		return err
	}
	return r.deliverTo(ctx, s.loaded.conv, tally{records{r.tx}, s.loaded}, box)
}

// take has the Runner take its step, and keeps the lease meanwhile.
func (s *step) take() (res result) {
	if s.loaded == nil {
		return result{verdict: interrupted, Status: Status{Err: ErrCancelled}}
	}
	conv := s.loaded.conv
	defer context.AfterFunc(s.serving, func() { s.thenDrain(nil) })()
	defer context.AfterFunc(s.patient, func() { s.thenDrain(nil) })()
	defer context.AfterFunc(s.alive, func() { s.abandon(errShutdown) })()
	defer context.AfterFunc(s.jobCtx, s.jobEnded)()
	defer s.keepBeating()()
	defer func() {
		if p := recover(); p != nil {
			s.cfg.Logger.Error("durable: a step panicked", "run", s.run.ID, "panic", p, "stack", string(debug.Stack()))
			res = judge(conv, new(tooluse.Outcome), fmt.Errorf("durable: the step panicked: %v", p))
		}
	}()
	ctx, runner, err := s.prepare()
	if err != nil {
		return judge(conv, new(tooluse.Outcome), errors.Join(err, s.ctx.Err(), context.Cause(s.ctx)))
	}
	if answerType, typed := s.cfg.Answers[s.run.Runner]; typed {
		answer, out, err := answerType.extract(ctx, runner, conv)
		res = judge(conv, out, s.outlastOutage(err))
		res.Answer = answer
		return res
	}
	out, err := runner.Step(ctx, conv)
	return judge(conv, out, s.outlastOutage(err))
}

// prepare returns the context and the Runner for the step.
func (s *step) prepare() (ctx context.Context, runner *tooluse.Runner, err error) {
	ctx, runner = s.ctx, s.cfg.Runners[s.run.Runner]
	if s.cfg.Prepare != nil {
		if ctx, runner, err = s.cfg.Prepare(ctx, s.run, runner); err == nil && (ctx == nil || ctx.Done() == nil || runner == nil) {
			err = errors.New("it must return a Runner, and a context that derives from the one that it got")
		}
		if err != nil {
			return nil, nil, fmt.Errorf("%w: %w", errUnprepared, err)
		}
	}
	runner, err = runner.With(func(cfg *tooluse.Config) {
		s.fallsBack = len(cfg.Fallbacks) > 0
		cfg.Store = s.store()
		cfg.Observers = append(cfg.Observers, tooluse.Observer{Request: s.requesting, Event: s.observe})
		hosts := cfg.BeforeTurn
		cfg.BeforeTurn = func(ctx context.Context, turn *tooluse.Turn) (err error) {
			if err := s.yield(); err != nil {
				return err
			}
			if hosts != nil {
				err = hosts(ctx, turn)
			}
			turn.Tools = s.gated(turn.Tools)
			return err
		}
	})
	return ctx, runner, err
}

// yield ends a step before its next turn, if the inbox has something or the worker shuts down.
// Only a step with a typed answer has such a turn. It is abandoned, so that the conversation
// records no failure, and the next step takes up the child agents that run in the background.
func (s *step) yield() error {
	if !s.replied.Load() || !s.hasMail.Load() && !s.draining() {
		return nil
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.calls.busy() {
		return nil
	}
	s.abandon(errYield)
	return s.abandoned.Load()
}

// idle reports whether the step can be interrupted without cutting off a call or a child agent.
func (s *step) idle() bool {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.calls.idle()
}

func (s *step) jobEnded() {
	if cause := context.Cause(s.jobCtx); errors.Is(cause, river.ErrJobCancelledRemotely) {
		s.interrupt(ErrCancelled)
	} else {
		s.abandon(cause)
	}
}

func (s *step) requesting(ctx context.Context, _ tooluse.RequestInfo) (context.Context, func(*tooluse.Reply, error)) {
	s.queued.Store(nil)
	s.mayEnd.Store(false)
	return ctx, nil
}

func (s *step) observe(_ context.Context, event tooluse.Event) {
	switch e := event.(type) {
	case tooluse.Retry:
		// The Runner's client would sit out the wait, and keep the worker from other runs.
		// With a fallback it must go on, or it would never come to that.
		if e.Wait >= longWait && rateLimited(e.Cause) && !s.fallsBack && s.idle() {
			s.interrupt(e.Cause)
			return
		}
		s.mayEnd.Store(false)
	case tooluse.TextDelta, tooluse.ThinkingDelta, tooluse.CallStart:
		s.mayEnd.Store(false)
	case tooluse.Queued:
		s.queued.CompareAndSwap(nil, new(time.Now()))
		s.mayEnd.Store(false)
	case tooluse.Reply:
		if s.replied.Store(true); s.holds.succeeded(s.account()) {
			s.cfg.Logger.Info("durable: requests get through again", "runner", s.run.Runner, "tenant", s.run.Tenant)
		}
	}
	if s.abandoned.Load() == nil || s.stands(event) {
		s.journal.add(event)
	}
}

// stands reports whether an event of an abandoned step agrees with what is stored. The Runner answers the
// open calls as it stops, but those answers are not stored.
func (s *step) stands(event tooluse.Event) bool {
	switch e := event.(type) {
	case tooluse.ChildEvent:
		return s.stands(e.Event)
	case tooluse.CallResult:
		s.writing.Lock()
		defer s.writing.Unlock()
		return s.calls[e.Call.ID] == answered
	}
	return true
}

// leaveLongQueue gives up a request's place in its client's queue if the worker is
// shutting down, or has no room for other runs. It needs s.writing.
func (s *step) leaveLongQueue() {
	switch since := s.queued.Load(); {
	case since == nil || s.calls.busy():
	case s.draining():
		s.abandon(errShutdown)
	case s.calls.idle() && time.Since(*since) >= longWait && int(s.steps[s.job.Queue].Load()) >= s.cfg.Concurrency:
		s.interrupt(errQueued)
	}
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
	switch {
	case res.verdict == faulted && !errors.Is(res.Err, errSuperseded):
		s.cfg.Logger.Warn("durable: an attempt at a step failed", "run", s.run.ID, "error", res.Err)
	case res.verdict == held:
		s.holds.failed(s.account(), s.run.ID, res.Err)
		res.holdFor = holdFor(s.job.CreatedAt, time.Second)
		s.cfg.Logger.Error("durable: runs are held, as this worker's key, settings or account are at fault",
			"runner", s.run.Runner, "tenant", s.run.Tenant, "run", s.run.ID, "error", res.Err)
	}
	var snooze time.Duration
	conclude := func(ctx context.Context, r *lockedRun) (err error) {
		if _, typed := s.cfg.Answers[r.runner]; typed && s.replied.Load() {
			r.faults = 0 // it has got further
		}
		if snooze, err = r.conclude(ctx, res, s.cfg.MaxAttempts); err != nil || snooze > 0 {
			return err
		}
		if _, err = river.JobCompleteTx[*riverpgxv5.Driver](ctx, r.tx, s.job); errors.Is(err, river.ErrNotFound) {
			return nil
		}
		return err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.write(conclude)
	if errors.Is(err, tooluse.ErrStale) { // someone has written to the conversation directly
		s.backlog, res = nil, result{verdict: faulted, Status: Status{Err: err}}
		err = s.write(conclude)
	} else if err == nil && s.loaded != nil && s.abandoned.Load() == nil {
		s.cache.put(s.loaded)
	}
	// Snoozing a void job is harmless, and the commit may have gone through unseen.
	if snooze > 0 && (err == nil || errors.Is(err, errSuperseded)) {
		return river.JobSnooze(snooze)
	}
	return err
}

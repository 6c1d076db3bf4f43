package durable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"github.com/tooluse/tooluse"
)

// WorkerConfig configures [Work]. Only Runners is required.
type WorkerConfig struct {
	// Runners serve the runs that name them. Each name is a queue, so workers may
	// have different ones. A name is up to 64 lower-case letters and digits, with
	// single - or _ between them. Their [tooluse.Config.Store] is replaced.
	Runners map[string]*tooluse.Runner

	// Prepare, if set, picks or adjusts the Runner before each step, usually by [Run.Tenant].
	// It gets the run, without Input and Key, and the Runner that the run names. It returns the
	// Runner to use, and a context for tools and observers, which must derive from ctx. If it
	// returns an error, the step is tried again, up to MaxAttempts times.
	Prepare func(ctx context.Context, run Run, runner *tooluse.Runner) (context.Context, *tooluse.Runner, error)

	// Answers gives Runners a typed answer. Each key is a name in Runners, and each value
	// comes from [AnswerOf].
	Answers map[string]AnswerType

	// Concurrency is how many steps of each Runner are in flight at once. The
	// default is 100. A step uses a connection only while it writes.
	Concurrency int

	// Lease is how long a worker may be silent before its steps are taken over.
	// It does not limit a step. The default is 30 seconds, and the least is one.
	// Workers renew their leases, and look for expired ones, six times in each Lease.
	// If it is too short, a stall costs the results of the calls in flight. A worker
	// takes over only once it has itself been in touch with the database that long.
	Lease time.Duration

	// MaxAttempts is how often in a row a step may fail for a passing reason, such
	// as an overloaded API or a lost worker, before the run fails. Rate limits,
	// shutdowns and holds ([Status.Held]) do not count. The wait between attempts doubles
	// from a second to four minutes. The default is 12, which spans about 15 minutes.
	MaxAttempts int

	// ShutdownTimeout is how long the calls and requests in flight get to end once the
	// context of [Work] is done. The default is 20 seconds. After that the calls are
	// cancelled, and what they return within three more seconds is kept. A call that is
	// [tooluse.Idempotent] or [tooluse.ReadOnly] and then returns an error is run again by
	// the next worker. If the database is away, Work takes longer to return.
	ShutdownTimeout time.Duration

	// ProgressInterval is the longest that an event waits to be written for [Client.Follow].
	// A step that streams text makes a write this often. The default is one second, which
	// drops to a tenth of that once somebody has followed the run.
	ProgressInterval time.Duration

	// Logger gets failed attempts, holds and takeovers, and River's own log. The default
	// is [slog.Default].
	Logger *slog.Logger
}

const (
	// stepTimeout replaces River's minute. The Runner's own timeouts come long
	// before it, and a dead worker is noticed by its lease.
	stepTimeout = 24 * time.Hour
	// River's defaults for these would add up to a second to each step.
	fetchCooldown = 10 * time.Millisecond
	fetchInterval = 250 * time.Millisecond
	// transactionTimeout gives up on a connection that has gone silent.
	transactionTimeout = 15 * time.Second
	// beatsPerLease is how often a lease is renewed, and expired ones looked for.
	beatsPerLease = 6
	// lastWords is how long the calls that a shutdown cancels get to return.
	lastWords = 3 * time.Second
)

func (cfg WorkerConfig) withDefaults() WorkerConfig {
	cfg.Runners, cfg.Answers = maps.Clone(cfg.Runners), maps.Clone(cfg.Answers)
	cfg.Concurrency = cmp.Or(cfg.Concurrency, 100)
	cfg.Lease = cmp.Or(cfg.Lease, 30*time.Second)
	cfg.MaxAttempts = cmp.Or(cfg.MaxAttempts, 12)
	cfg.ShutdownTimeout = cmp.Or(cfg.ShutdownTimeout, 20*time.Second)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	return cfg
}

func (cfg WorkerConfig) check() error {
	var errs []error
	require := func(ok bool, fault string) {
		if !ok {
			errs = append(errs, errors.New("WorkerConfig."+fault))
		}
	}
	require(len(cfg.Runners) > 0, "Runners is empty")
	for _, name := range slices.Sorted(maps.Keys(cfg.Runners)) {
		errs = append(errs, checkRunnerName(name))
		require(cfg.Runners[name] != nil, fmt.Sprintf("Runners[%q] is nil", name))
	}
	for _, name := range slices.Sorted(maps.Keys(cfg.Answers)) {
		require(cfg.Runners[name] != nil, fmt.Sprintf("Answers[%q] has no Runner", name))
		require(cfg.Answers[name].extract != nil, fmt.Sprintf("Answers[%q] is not from AnswerOf", name))
	}
	require(cfg.Concurrency > 0 && cfg.Concurrency <= river.QueueNumWorkersMax, "Concurrency must be from 1 to 10,000")
	require(cfg.Lease >= time.Second, "Lease is under a second")
	require(cfg.MaxAttempts > 0, "MaxAttempts is negative")
	require(cfg.ShutdownTimeout > 0, "ShutdownTimeout is negative")
	require(cfg.ProgressInterval >= 0, "ProgressInterval is negative")
	return errors.Join(errs...)
}

type worker struct {
	river.WorkerDefaults[stepArgs]
	cfg  WorkerConfig
	pool *pgxpool.Pool
	jobs *river.Client[pgx.Tx]
	// serving ends when a shutdown begins, patient when it has run out of time, and
	// alive when the calls that were then cancelled have too.
	serving, patient, alive context.Context

	steps map[string]*atomic.Int32 // how many are in flight, by Runner
	holds holds
	cache cache
}

// Work takes steps of runs until ctx is done, and then shuts down and returns nil.
// It fails only if it cannot start; later it waits out an outage of the database.
//
// Each step is a job of River's. Its timeout is raised from River's minute to 24 hours.
func Work(ctx context.Context, pool *pgxpool.Pool, cfg WorkerConfig) error {
	lasting := context.WithoutCancel(ctx)
	alive, halt := context.WithCancelCause(lasting)
	defer halt(nil)
	patient, cutOff := context.WithCancel(alive)
	defer cutOff()
	w := &worker{cfg: cfg.withDefaults(), pool: pool, serving: ctx, patient: patient, alive: alive, steps: map[string]*atomic.Int32{}}
	if err := w.start(ctx); err != nil {
		if ctx.Err() != nil && isAny(err, ctx.Err(), context.Cause(ctx)) {
			return nil
		}
		return explain("starting a worker", err)
	}
	var rescuer sync.WaitGroup
	defer rescuer.Wait()
	rescuer.Go(func() { w.keepRescuing(ctx) })

	<-ctx.Done()
	defer time.AfterFunc(w.cfg.ShutdownTimeout, cutOff).Stop()
	go func() {
		<-patient.Done()
		sleep(alive, lastWords)
		halt(errShutdown)
	}()
	return explain("stopping a worker", w.jobs.Stop(lasting))
}

func (w *worker) start(ctx context.Context) (err error) {
	if w.pool == nil {
		return errors.New("the pool is nil")
	}
	if err := w.cfg.check(); err != nil {
		return err
	}
	if err := checkSchema(ctx, w.pool); err != nil {
		return err
	}
	config := &river.Config{
		Schema: schema, Logger: w.cfg.Logger, Workers: river.NewWorkers(), Queues: map[string]river.QueueConfig{},
		FetchCooldown: fetchCooldown, FetchPollInterval: fetchInterval,
		CompletedJobRetentionPeriod: time.Hour, CancelledJobRetentionPeriod: time.Hour,
	}
	river.AddWorker(config.Workers, w)
	for name := range w.cfg.Runners {
		config.Queues[name] = river.QueueConfig{MaxWorkers: w.cfg.Concurrency}
		w.steps[name] = new(atomic.Int32)
	}
	if w.jobs, err = river.NewClient(riverpgxv5.New(w.pool), config); err != nil {
		return err
	}
	return w.jobs.Start(context.WithoutCancel(ctx))
}

func (w *worker) Timeout(*river.Job[stepArgs]) time.Duration { return stepTimeout }

// Work takes one step.
func (w *worker) Work(ctx context.Context, job *river.Job[stepArgs]) error {
	w.steps[job.Queue].Add(1)
	defer w.steps[job.Queue].Add(-1)
	s := newStep(ctx, w, job)
	defer s.interrupt(nil)
	err := s.claim()
	if errors.Is(err, errShutdown) {
		return river.JobSnooze(0)
	}
	if errors.Is(err, tooluse.ErrNewerFormat) { // River's own retries would soon be minutes apart
		w.cfg.Logger.Error("durable: a run is left to workers of a later release", "run", s.run.ID, "error", err)
		return river.JobSnooze(holdFor(job.CreatedAt, time.Second))
	}
	if err == nil {
		err = s.finish(s.take())
	}
	if errors.Is(err, errSuperseded) {
		return nil
	}
	return err
}

// withRun calls f with the run locked, in a transaction that outlives ctx. It
// keeps trying while the database is away, as a call's result may depend on it.
func (w *worker) withRun(ctx context.Context, key []byte, f func(context.Context, *lockedRun) error) error {
	return retry(w.alive, func() error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), transactionTimeout)
		defer cancel()
		return transact(ctx, w.pool, func(tx pgx.Tx) error {
			r, err := lockRun(ctx, tx, w.jobs, key)
			if errors.Is(err, tooluse.ErrNotFound) {
				return errSuperseded
			} else if err != nil {
				return err
			}
			return f(ctx, r)
		})
	})
}

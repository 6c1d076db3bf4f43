package durable

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// keepRescuing hands the runs of lost workers to others, until ctx is done. River
// cannot: it goes by a job's age, and a sound step may take hours.
func (w *worker) keepRescuing(ctx context.Context) {
	database := contact{lease: w.cfg.Lease}
	for {
		rescued, err := w.rescueOne(ctx, &database)
		if err != nil && ctx.Err() == nil {
			w.cfg.Logger.Warn("durable: looking for lost workers failed", "error", err)
		}
		if !rescued && !sleep(ctx, w.cfg.Lease/beatsPerLease) {
			return
		}
	}
}

// A contact is a worker's unbroken run of answers from the database. An expired
// lease proves nothing until that has lasted a lease: in an outage or a stall,
// which a new worker may just have missed, no one could renew.
type contact struct {
	lease        time.Duration
	since, heard time.Time
}

// answered notes an answer, and reports whether the contact has lasted a lease.
func (c *contact) answered() (steady bool) {
	now := time.Now()
	if now.Sub(c.heard) > c.lease/2 { // a shorter gap lets no sound lease run out
		c.since = now
	}
	c.heard = now
	return now.Sub(c.since) >= c.lease
}

// orphan finds a run whose lease has expired in mid-step, or whose job will never
// claim it: that is gone, or was fetched by a worker that died at once. It keeps to
// the worker's own Runners, as other workers may have other limits.
const orphan = `
	SELECT key FROM tooluse.run
	WHERE state = 'running' AND runner = ANY($2) AND lease_until < now()
		AND pg_postmaster_start_time() < now() - make_interval(secs => $1)
		AND (holder IS NOT NULL OR NOT EXISTS (
			SELECT FROM tooluse.river_job j
			WHERE j.id = run.job AND j.finalized_at IS NULL
				AND (j.state <> 'running' OR j.attempted_at > now() - make_interval(secs => $1))))
	LIMIT 1 FOR UPDATE SKIP LOCKED`

func (w *worker) rescueOne(ctx context.Context, database *contact) (rescued bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, transactionTimeout)
	defer cancel()
	err = transact(ctx, w.pool, func(tx pgx.Tx) error {
		var key []byte
		err := tx.QueryRow(ctx, orphan, w.cfg.Lease.Seconds(), slices.Collect(maps.Keys(w.cfg.Runners))).Scan(&key)
		if err != nil && !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		if rescued = database.answered() && key != nil; !rescued {
			return nil
		}
		return w.takeOver(ctx, tx, key)
	})
	return rescued && err == nil, err
}

func (w *worker) takeOver(ctx context.Context, tx pgx.Tx, key []byte) error {
	r, err := lockRun(ctx, tx, w.jobs, key)
	if err != nil {
		return err
	}
	w.cfg.Logger.Warn("durable: taking over from a lost worker", "run", r.id, "job", r.job)
	if err := r.cancelJob(ctx); err != nil {
		return err
	}
	res := result{verdict: faulted, Status: Status{Err: ErrWorkerLost}}
	if r.holder == "" {
		res.verdict = interrupted // the step never began, so it is not to blame
	}
	_, err = r.conclude(ctx, res, w.cfg.MaxAttempts)
	return err
}

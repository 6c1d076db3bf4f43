package durable

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

// keepRescuing hands the runs of lost workers to others, until ctx is done. River
// cannot: it goes by a job's age, and a sound step may take hours.
func (w *worker) keepRescuing(ctx context.Context) {
	for sleep(ctx, w.cfg.Lease/beatsPerLease) {
		var err error
		for found := true; found && err == nil; {
			found, err = w.rescueOne(ctx)
		}
		if err != nil && ctx.Err() == nil {
			w.cfg.Logger.Warn("durable: looking for lost workers failed", "error", err)
			// No worker could renew its lease during an outage. Let them go first.
			sleep(ctx, w.cfg.Lease)
		}
	}
}

// orphan finds a run whose lease has expired in mid-step, or whose job will never
// claim it: that is gone, or was fetched by a worker that died at once.
const orphan = `
	SELECT key FROM tooluse.run
	WHERE state = 'running' AND lease_until < now()
		AND pg_postmaster_start_time() < now() - make_interval(secs => $1)
		AND (holder IS NOT NULL OR NOT EXISTS (
			SELECT FROM tooluse.river_job j
			WHERE j.id = run.job AND j.finalized_at IS NULL
				AND (j.state <> 'running' OR j.attempted_at > now() - make_interval(secs => $1))))
	LIMIT 1 FOR UPDATE SKIP LOCKED`

func (w *worker) rescueOne(ctx context.Context) (found bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, transactionTimeout)
	defer cancel()
	err = transact(ctx, w.pool, func(tx pgx.Tx) error {
		var key []byte
		if err := tx.QueryRow(ctx, orphan, w.cfg.Lease.Seconds()).Scan(&key); err != nil {
			return err
		}
		r, err := lockRun(ctx, tx, w.jobs, key)
		if err != nil {
			return err
		}
		w.cfg.Logger.Warn("durable: taking over from a lost worker", "run", r.id, "job", r.job)
		if err := r.cancelJob(ctx); err != nil {
			return err
		}
		res := result{faulted, Status{Err: ErrWorkerLost}}
		if r.holder == "" {
			res.verdict = interrupted // the step never began, so it is not to blame
		}
		_, err = r.conclude(ctx, res, w.cfg.MaxAttempts)
		return err
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return false, nil
	}
	return err == nil, err
}

package durable

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river"

	"github.com/tooluse/tooluse"
)

// stepArgs is all that a job holds.
type stepArgs struct {
	Key []byte `json:"key"`
}

func (stepArgs) Kind() string { return "tooluse_step" }

// A lockedRun is a run's row, within the transaction that has locked it.
type lockedRun struct {
	tx   pgx.Tx
	jobs *river.Client[pgx.Tx]

	key          []byte
	id, runner   string
	state        State
	job          int64  // 0 unless it is Running
	holder       string // "" unless a step is in flight
	faults       int
	tenant       string
	trace        map[string]string
	held, ending error
}

func lockRun(ctx context.Context, tx pgx.Tx, jobs *river.Client[pgx.Tx], key []byte) (*lockedRun, error) {
	r := &lockedRun{tx: tx, jobs: jobs, key: key}
	var id, tenant, trace, held, ending []byte
	err := tx.QueryRow(ctx, `
		SELECT id, runner, state, coalesce(job, 0), coalesce(holder, ''), faults, tenant, trace, held, ending
		FROM tooluse.run WHERE key = $1 FOR UPDATE`,
		key).Scan(&id, &r.runner, &r.state, &r.job, &r.holder, &r.faults, &tenant, &trace, &held, &ending)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, tooluse.ErrNotFound
	}
	if err == nil && trace != nil {
		err = json.Unmarshal(trace, &r.trace)
	}
	r.id, r.tenant, r.held, r.ending = string(id), string(tenant), decodeError(held), decodeError(ending)
	return r, err
}

// setTrace keeps the trace context that the run has if trace is empty.
func (r *lockedRun) setTrace(ctx context.Context, trace map[string]string) error {
	if len(trace) == 0 {
		return nil
	}
	data, _ := json.Marshal(trace) // strings always have a JSON form
	_, err := r.tx.Exec(ctx, `UPDATE tooluse.run SET trace = $2 WHERE key = $1`, r.key, data)
	return err
}

// queue gives the next step to a new job, which makes any earlier job void.
func (r *lockedRun) queue(ctx context.Context) error {
	inserted, err := r.jobs.InsertTx(ctx, r.tx, stepArgs{r.key}, &river.InsertOpts{Queue: r.runner})
	if err != nil {
		return err
	}
	_, err = r.tx.Exec(ctx, `
		UPDATE tooluse.run SET state = 'running', job = $2, holder = NULL, faults = $3, outcome = NULL, held = NULL, ending = NULL,
			queued_record = (SELECT records FROM tooluse.conversation WHERE key = $1), queued_event = (`+lastEvent+`)
		WHERE key = $1`,
		r.key, inserted.Job.ID, r.faults)
	return err
}

// requeue is queue after a step that did not go well.
func (r *lockedRun) requeue(ctx context.Context, cause error) error {
	if err := r.announceRetry(ctx, cause, 0); err != nil {
		return err
	}
	return r.queue(ctx)
}

// release leaves the step to the job that has it, for another attempt.
func (r *lockedRun) release(ctx context.Context) error {
	_, err := r.tx.Exec(ctx, `UPDATE tooluse.run SET holder = NULL, faults = $2, held = $3 WHERE key = $1`,
		r.key, r.faults, encodeError(r.held))
	return err
}

// stop records the outcome, and leaves the run with no job.
func (r *lockedRun) stop(ctx context.Context, status Status) error {
	outcome, err := encodeOutcome(status)
	if err != nil {
		return err
	}
	_, err = r.tx.Exec(ctx, `
		WITH noted AS (INSERT INTO tooluse.stop (key, last_event, error) VALUES ($1, (`+lastEvent+`), $4))
		UPDATE tooluse.run SET state = $2, job = NULL, holder = NULL, faults = 0, outcome = $3, held = NULL, ending = NULL WHERE key = $1`,
		r.key, string(status.State), outcome, encodeError(status.Err))
	return err
}

// abort stops the run between steps. Input that has come goes into the conversation.
func (r *lockedRun) abort(ctx context.Context, state State, cause error) error {
	status := Status{State: state, Err: cause}
	box, err := r.inbox(ctx)
	if err != nil {
		return err
	}
	switch conv, err := r.deliver(ctx, box); {
	case err == nil:
		status.Usage = conv.Usage()
	case !unreadable(err) && !errors.Is(err, tooluse.ErrNewerFormat):
		return err
	}
	return r.stop(ctx, status)
}

// cancelJob takes the run's job off the queue, or has River tell its worker to stop.
func (r *lockedRun) cancelJob(ctx context.Context) error {
	if r.job == 0 {
		return nil
	}
	if _, err := r.jobs.JobCancelTx(ctx, r.tx, r.job); !errors.Is(err, river.ErrNotFound) {
		return err
	}
	return nil
}

// open reports whether the run has yet to end.
func (r *lockedRun) open() bool { return r.state == Running || r.state == Paused }

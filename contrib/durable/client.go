package durable

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"github.com/tooluse/tooluse"
)

// A Client starts runs, steers them and watches them. It needs no Runner, and is
// safe for concurrent use. An id that has no run gives [tooluse.ErrNotFound].
type Client struct {
	pool *pgxpool.Pool
	jobs *river.Client[pgx.Tx]
}

// NewClient returns a Client for a database that has had [Migrate]. It makes no query.
func NewClient(pool *pgxpool.Pool) (*Client, error) {
	if pool == nil {
		return nil, errors.New("durable: NewClient needs a pool")
	}
	jobs, err := river.NewClient(riverpgxv5.New(pool), &river.Config{Schema: schema, FetchCooldown: fetchCooldown})
	if err != nil {
		return nil, explain("making a client", err)
	}
	return &Client{pool, jobs}, nil
}

// A Run is what [Client.Start] starts.
type Run struct {
	// ID is the conversation's id, in UTF-8. If the [Store] has that conversation
	// already, the run goes on from it.
	ID string
	// Runner is a name in [WorkerConfig.Runners]. The run waits until some worker has it.
	Runner string
	Input  []tooluse.Block
}

// runnerName is what River takes as the name of a queue.
var runnerName = regexp.MustCompile(`^[a-z0-9]+([_-][a-z0-9]+)*$`)

func checkRunnerName(name string) error {
	if len(name) > 64 || !runnerName.MatchString(name) {
		return fmt.Errorf("the Runner name %q must be 1 to 64 lower-case letters and digits, with single - or _ between them", name)
	}
	return nil
}

// Start queues a run's first step. If the id has a run already, in any state, it
// does nothing, so it is safe to repeat.
func (c *Client) Start(ctx context.Context, run Run) error {
	return explainRun("starting", run.ID, transact(ctx, c.pool, func(tx pgx.Tx) error { return c.start(ctx, tx, run) }))
}

// StartTx is [Client.Start] inside tx: the run exists if and when that commits.
// After an error, tx is as it was.
func (c *Client) StartTx(ctx context.Context, tx pgx.Tx, run Run) error {
	return explainRun("starting", run.ID, pgx.BeginFunc(ctx, tx, func(tx pgx.Tx) error { return c.start(ctx, tx, run) }))
}

func (c *Client) start(ctx context.Context, tx pgx.Tx, run Run) error {
	fresh := new(tooluse.Conversation)
	if err := errors.Join(checkRunnerName(run.Runner), fresh.SetID(run.ID)); err != nil {
		return err
	}
	r := &lockedRun{tx: tx, jobs: c.jobs, key: keyOf(run.ID), id: run.ID, runner: run.Runner}
	tag, err := tx.Exec(ctx, `INSERT INTO tooluse.run (key, id, runner) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
		r.key, []byte(r.id), r.runner)
	if err != nil || tag.RowsAffected() == 0 {
		return err
	}
	conv, err := tooluse.Load(ctx, records{tx}, run.ID)
	switch {
	case errors.Is(err, tooluse.ErrNotFound) && len(run.Input) == 0:
		return errors.New("a new conversation needs input")
	case errors.Is(err, tooluse.ErrNotFound):
		conv = fresh
	case err != nil:
		return err
	}
	if err := conv.Add(run.Input...); err != nil {
		return err
	}
	if err := conv.Save(ctx, records{tx}); err != nil {
		return err
	}
	return r.queue(ctx)
}

// Add gives a run more input, which the model sees after the step in flight. It
// denies the calls that are pending by then, and a run that has stopped goes on.
// With no input, it takes up a run that has failed or was cancelled.
func (c *Client) Add(ctx context.Context, id string, input ...tooluse.Block) error {
	return c.change(ctx, "adding to", id, func(r *lockedRun, box inbox) error {
		if err := new(tooluse.Conversation).Add(input...); err != nil {
			return err
		}
		if len(input) == 0 && r.state != Failed && r.state != Cancelled && !box.cancels() {
			return nil
		}
		return r.post(ctx, command{Kind: addCommand, Input: input})
	})
}

// Approve allows a pending call, and the run goes on. The first decision on a
// call stands; a later one gets [ErrNotPending].
func (c *Client) Approve(ctx context.Context, id, callID string) error {
	return c.decide(ctx, id, command{Kind: approveCommand, CallID: callID})
}

// Deny is [Client.Approve] for a call that is not to run. The model gets the reason.
func (c *Client) Deny(ctx context.Context, id, callID, reason string) error {
	return c.decide(ctx, id, command{Kind: denyCommand, CallID: callID, Reason: reason})
}

func (c *Client) decide(ctx context.Context, id string, decision command) error {
	return c.change(ctx, "deciding in", id, func(r *lockedRun, box inbox) error {
		conv, err := r.preview(ctx, box)
		if err != nil {
			return err
		}
		call, pending := pendingCall(conv, decision.CallID)
		if !pending || !r.open() || box.cancels() {
			return fmt.Errorf("%w: %q", ErrNotPending, decision.CallID)
		}
		decision.CallInput = string(call.Input)
		return r.post(ctx, decision)
	})
}

// Cancel stops a run that is running or paused, and does nothing to any other. A
// step in flight has its context cancelled and keeps the results that it has;
// [Client.Wait] tells when it is over.
func (c *Client) Cancel(ctx context.Context, id string) error {
	return c.change(ctx, "cancelling", id, func(r *lockedRun, box inbox) error {
		if !r.open() || box.cancels() {
			return nil
		}
		if err := r.dropApprovals(ctx); err != nil {
			return err
		}
		if err := r.cancelJob(ctx); err != nil {
			return err
		}
		if r.holder != "" {
			return r.post(ctx, command{Kind: cancelCommand})
		}
		return r.abort(ctx, Cancelled, ErrCancelled)
	})
}

// change calls f with the run locked.
func (c *Client) change(ctx context.Context, doing, id string, f func(*lockedRun, inbox) error) error {
	return explainRun(doing, id, transact(ctx, c.pool, func(tx pgx.Tx) error {
		r, err := lockRun(ctx, tx, c.jobs, keyOf(id))
		if err != nil {
			return err
		}
		box, err := r.inbox(ctx)
		if err != nil {
			return err
		}
		return f(r, box)
	}))
}

// Status returns where a run stands now.
func (c *Client) Status(ctx context.Context, id string) (Status, error) {
	var (
		state   State
		outcome []byte
		status  Status
	)
	err := c.pool.QueryRow(ctx, `SELECT state, outcome FROM tooluse.run WHERE key = $1`, keyOf(id)).Scan(&state, &outcome)
	if errors.Is(err, pgx.ErrNoRows) {
		err = tooluse.ErrNotFound
	} else if err == nil {
		status, err = decodeStatus(state, outcome)
	}
	return status, explainRun("reading", id, err)
}

// Wait blocks while a run is [Running], through any outage of the database. As
// with [tooluse.Runner.Run], the error is nil only if the run finished: it is
// [Status.Err], or else why the wait failed, and then the Status is empty.
func (c *Client) Wait(ctx context.Context, id string) (Status, error) {
	for polls := 0; ; polls++ {
		var status Status
		err := retry(ctx, func() (err error) {
			status, err = c.Status(ctx, id)
			return err
		})
		if err != nil {
			return Status{}, err
		}
		if status.State != Running {
			return status, status.Err
		}
		if !pause(ctx, polls) {
			return Status{}, explainRun("waiting for", id, ctx.Err())
		}
	}
}

// pause waits before the next look at a run, the longer the more have found nothing.
func pause(ctx context.Context, polls int) bool {
	return sleep(ctx, backoff(20*time.Millisecond, 500*time.Millisecond, polls))
}

func explainRun(doing, id string, err error) error {
	if err == nil {
		return nil
	}
	return explain(fmt.Sprintf("%s run %.200q", doing, id), err)
}

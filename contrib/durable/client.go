package durable

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"github.com/tooluse/tooluse"
)

// A Client starts runs, steers them and watches them. It needs no Runner, and is
// safe for concurrent use. An id that has no run gives [tooluse.ErrNotFound].
//
// Input, decisions and results that come during a step are stored at once, and reach the
// conversation when that step is over.
//
// While any [Client.Wait] or [Client.Follow] is under way, the Client has one connection
// beyond its pool's size, on which it does LISTEN. Where notifications do not arrive, as
// through a pooler in transaction mode, each of them polls about twice a second.
type Client struct {
	pool *pgxpool.Pool
	jobs *river.Client[pgx.Tx]
	news *listener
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
	return &Client{pool, jobs, newListener(pool)}, nil
}

// A Run names a run and carries input for it, in [Client.Start] and [Client.Send].
type Run struct {
	// ID is the conversation's id, in UTF-8. If the [Store] has that conversation
	// already, the run goes on from it.
	ID string
	// Runner is a name in [WorkerConfig.Runners]. The run waits until some worker has it.
	Runner string
	Input  []tooluse.Block
	// Key is an optional idempotency key for this Input, such as a request's id. The run takes
	// the input once, however often it is sent. Other input under that key gets [ErrKeyReused].
	Key string
	// Tenant is an optional value of the host's, such as a customer's id, for
	// [WorkerConfig.Prepare] and [Filter]. It is set when the run starts.
	Tenant string
	// Trace is an optional trace context for [WorkerConfig.Prepare], in the form of
	// OpenTelemetry's MapCarrier. One that comes with later input replaces it.
	Trace map[string]string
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
// does nothing, so it is safe to repeat. To give that run the input, use [Client.Send].
func (c *Client) Start(ctx context.Context, run Run) error {
	return explainRun("starting", run.ID, transact(ctx, c.pool, func(tx pgx.Tx) error { return c.start(ctx, tx, run) }))
}

// StartTx is [Client.Start] inside tx: the run exists if and when that commits.
// After an error, tx is as it was.
func (c *Client) StartTx(ctx context.Context, tx pgx.Tx, run Run) error {
	return explainRun("starting", run.ID, pgx.BeginFunc(ctx, tx, func(tx pgx.Tx) error { return c.start(ctx, tx, run) }))
}

func (c *Client) start(ctx context.Context, tx pgx.Tx, run Run) error {
	r, err := c.create(ctx, tx, run)
	if r == nil {
		return err
	}
	return r.begin(ctx, run)
}

// create inserts a run's row. It returns nil if there is one.
func (c *Client) create(ctx context.Context, tx pgx.Tx, run Run) (*lockedRun, error) {
	if err := errors.Join(checkRunnerName(run.Runner), new(tooluse.Conversation).SetID(run.ID)); err != nil {
		return nil, err
	}
	r := &lockedRun{tx: tx, jobs: c.jobs, key: keyOf(run.ID), id: run.ID, runner: run.Runner, tenant: run.Tenant}
	tag, err := tx.Exec(ctx, `
		INSERT INTO tooluse.run (key, id, runner, tenant, created_at, changed_at)
		VALUES ($1, $2, $3, $4, statement_timestamp(), statement_timestamp()) ON CONFLICT DO NOTHING`,
		r.key, []byte(r.id), r.runner, []byte(r.tenant))
	if err != nil || tag.RowsAffected() == 0 {
		return nil, err
	}
	return r, nil
}

// begin gives a new run its input and its first job.
func (r *lockedRun) begin(ctx context.Context, run Run) error {
	err := r.edit(ctx, func(conv *tooluse.Conversation, isNew bool) error {
		if isNew && len(run.Input) == 0 {
			return errors.New("a new conversation needs input")
		}
		return conv.Add(run.Input...)
	})
	if err != nil {
		return err
	}
	if _, err := r.receive(ctx, run); err != nil {
		return err
	}
	return r.queue(ctx)
}

// edit changes the conversation of a run that has no step, or makes it.
func (r *lockedRun) edit(ctx context.Context, change func(conv *tooluse.Conversation, isNew bool) error) error {
	conv, err := tooluse.Load(ctx, records{r.tx}, r.id)
	isNew := errors.Is(err, tooluse.ErrNotFound)
	if isNew {
		conv = new(tooluse.Conversation)
		err = conv.SetID(r.id)
	}
	if err != nil {
		return err
	}
	if err := change(conv, isNew); err != nil {
		return err
	}
	return conv.Save(ctx, records{r.tx})
}

// receive notes the key and the trace that come with input, and reports whether the input is new.
func (r *lockedRun) receive(ctx context.Context, run Run) (isNew bool, err error) {
	if run.Key != "" {
		input, err := json.Marshal(append([]tooluse.Block{}, run.Input...))
		if err != nil {
			return false, err
		}
		var same *bool // the query does not see its own insert
		err = r.tx.QueryRow(ctx, `
			WITH added AS (INSERT INTO tooluse.receipt (key, input_key, input) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING)
			SELECT (SELECT input = $3 FROM tooluse.receipt WHERE key = $1 AND input_key = $2)`,
			r.key, keyOf(run.Key), keyOf(string(input))).Scan(&same)
		switch {
		case err != nil, same != nil && *same:
			return false, err
		case same != nil:
			return false, fmt.Errorf("%w: %.200q", ErrKeyReused, run.Key)
		}
	}
	return true, r.setTrace(ctx, run.Trace)
}

// Send is [Client.Start] for an id that has no run, and [Client.Add] for one that has.
// With a [Run.Key] it is safe to repeat.
//
// If [Run.Runner] is empty, Send starts no run. For a run that exists, a Runner or a Tenant
// that is set must be the one that the run has.
func (c *Client) Send(ctx context.Context, run Run) error {
	return explainRun("adding to", run.ID, transact(ctx, c.pool, func(tx pgx.Tx) error { return c.send(ctx, tx, run) }))
}

// SendTx is [Client.Send] inside tx: the run has the input if and when that commits. The run is
// locked until then, and its step waits, so commit soon. After an error, tx is as it was.
func (c *Client) SendTx(ctx context.Context, tx pgx.Tx, run Run) error {
	return explainRun("adding to", run.ID, pgx.BeginFunc(ctx, tx, func(tx pgx.Tx) error { return c.send(ctx, tx, run) }))
}

func (c *Client) send(ctx context.Context, tx pgx.Tx, run Run) error {
	if run.Runner != "" {
		if r, err := c.create(ctx, tx, run); err != nil {
			return err
		} else if r != nil {
			return r.begin(ctx, run)
		}
	}
	return c.locked(ctx, tx, run.ID, func(r *lockedRun, box inbox) error {
		switch {
		case cmp.Or(run.Runner, r.runner) != r.runner:
			return fmt.Errorf("its Runner is %q, not %q", r.runner, run.Runner)
		case cmp.Or(run.Tenant, r.tenant) != r.tenant:
			return fmt.Errorf("its Tenant is not %.200q", run.Tenant)
		}
		if err := new(tooluse.Conversation).Add(run.Input...); err != nil {
			return err
		}
		if isNew, err := r.receive(ctx, run); !isNew {
			return err
		}
		if len(run.Input) == 0 && r.state != Failed && r.state != Cancelled && !box.cancels() {
			return nil
		}
		return r.post(ctx, command{Kind: addCommand, Input: run.Input})
	})
}

// Add gives a run more input, which the model sees after the step in flight. A run that has
// stopped goes on. As with [tooluse.Conversation.Add], the calls that wait for approval are
// denied, and those that wait for a result are given up unless they are [tooluse.Async].
// With no input, Add takes up a run that has failed or was cancelled.
//
// If the step in flight fails, the input gives the run another try. The step's error is then
// only in a [tooluse.Retry] event.
//
// Add is not safe to repeat, as it adds the input again. [Client.Send] takes a key for that.
func (c *Client) Add(ctx context.Context, id string, input ...tooluse.Block) error {
	return c.Send(ctx, Run{ID: id, Input: input})
}

// Approve allows a call in [Status.Pending], and the run goes on. The first decision on a
// call stands; a later one gets [ErrNotPending].
func (c *Client) Approve(ctx context.Context, id, callID string) error {
	return c.decide(ctx, id, command{Kind: approveCommand, CallID: callID})
}

// ApproveWith is [Client.Approve] with input of the person's own: see [tooluse.Conversation.ApproveWith].
func (c *Client) ApproveWith(ctx context.Context, id, callID string, input json.RawMessage) error {
	return c.decide(ctx, id, command{Kind: editCommand, CallID: callID, Edited: input})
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
		if err := decision.apply(conv); err != nil {
			return err
		}
		return r.post(ctx, decision)
	})
}

// Resolve gives the result of a call whose handler returns [tooluse.Later], and the run goes
// on. The result may come before the handler has returned. The first result stands; a later
// one gets [ErrNotPending]. A run that has failed or was cancelled keeps the result, and
// stays stopped.
func (c *Client) Resolve(ctx context.Context, id, callID string, result tooluse.Result) error {
	return c.change(ctx, "resolving a call of", id, func(r *lockedRun, box inbox) error {
		resolution, err := r.resolution(ctx, box, callID, result)
		if err != nil {
			return err
		}
		if r.state == Failed || r.state == Cancelled {
			_, err = r.deliver(ctx, append(box, resolution))
			return err
		}
		return r.post(ctx, resolution)
	})
}

// resolution returns the command for a result, if the call will take it.
func (r *lockedRun) resolution(ctx context.Context, box inbox, callID string, result tooluse.Result) (command, error) {
	c := command{Kind: resolveCommand, CallID: callID, Result: saveResult(result)}
	conv, err := r.preview(ctx, box.without(addCommand))
	if err == nil {
		err = c.apply(conv)
	}
	if errors.Is(err, tooluse.ErrNotPending) {
		err = fmt.Errorf("%w: %q", ErrNotPending, callID)
	}
	return c, err
}

// Cancel stops a run that is running or paused, and does nothing to any other. A
// step in flight has its context cancelled and keeps the results that it has;
// [Client.Wait] tells when it is over. Input is kept, and approvals that no step has
// picked up are dropped.
func (c *Client) Cancel(ctx context.Context, id string) error {
	return c.change(ctx, "cancelling", id, func(r *lockedRun, box inbox) error { return r.cancel(ctx, box) })
}

func (r *lockedRun) cancel(ctx context.Context, box inbox) error {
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
}

// change calls f with the run locked, in a transaction of its own.
func (c *Client) change(ctx context.Context, doing, id string, f func(*lockedRun, inbox) error) error {
	return explainRun(doing, id, transact(ctx, c.pool, func(tx pgx.Tx) error { return c.locked(ctx, tx, id, f) }))
}

func (c *Client) locked(ctx context.Context, tx pgx.Tx, id string, f func(*lockedRun, inbox) error) error {
	r, err := lockRun(ctx, tx, c.jobs, keyOf(id))
	if err != nil {
		return err
	}
	box, err := r.inbox(ctx)
	if err != nil {
		return err
	}
	return f(r, box)
}

// Status returns where a run stands now.
func (c *Client) Status(ctx context.Context, id string) (Status, error) {
	var (
		state         State
		outcome, held []byte
		status        Status
	)
	err := c.pool.QueryRow(ctx, `SELECT state, outcome, held FROM tooluse.run WHERE key = $1`, keyOf(id)).Scan(&state, &outcome, &held)
	if errors.Is(err, pgx.ErrNoRows) {
		err = tooluse.ErrNotFound
	} else if err == nil {
		status, err = decodeStatus(state, outcome, held)
	}
	return status, explainRun("reading", id, err)
}

// Wait blocks while a run is [Running], through any outage of the database. As
// with [tooluse.Runner.Run], the error is nil only if the run finished: it is
// [Status.Err], or else why the wait failed, and then the Status is empty.
func (c *Client) Wait(ctx context.Context, id string) (Status, error) {
	watch := c.news.watch(id, stateNews)
	defer watch.close()
	for {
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
		if !watch.wait(ctx) {
			return Status{}, explainRun("waiting for", id, ctx.Err())
		}
	}
}

func explainRun(doing, id string, err error) error {
	if err == nil {
		return nil
	}
	return explain(fmt.Sprintf("%s run %.200q", doing, id), err)
}

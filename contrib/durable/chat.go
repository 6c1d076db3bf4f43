package durable

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/chat"
)

// Chats returns a [chat.Backend] that makes each chat a run, so that any process can serve
// any of its requests. [chat.Config.Store] must be a [Store] of the same database.
//
// route is called whenever a chat is to run, and says which of the workers' Runners answers.
// Only the Runner, the Tenant and the Trace of its Run are used. They replace the chat's
// earlier ones.
func (c *Client) Chats(route func(context.Context, chat.Job) Run) chat.Backend {
	return chats{c, route}
}

type chats struct {
	client *Client
	route  func(context.Context, chat.Job) Run
}

func (b chats) Start(ctx context.Context, job chat.Job, prepare func(*tooluse.Conversation) error) (chat.Events, error) {
	var from position
	var refusal error
	err := b.withChat(ctx, job, func(r *lockedRun, box inbox, route Run) (err error) {
		if r.state == Running {
			return tooluse.ErrBusy
		}
		if err := r.checkRunsOf(ctx, job); err != nil {
			return err
		}
		err = r.edit(ctx, func(conv *tooluse.Conversation, _ bool) error {
			if err := box.apply(conv); err != nil {
				return err
			}
			refusal = prepare(conv)
			return refusal
		})
		if err != nil {
			return err
		}
		if err := r.reroute(ctx, job, route); err != nil {
			return err
		}
		if err := r.clearInbox(ctx); err != nil {
			return err
		}
		if err := r.queue(ctx); err != nil {
			return err
		}
		return r.tx.QueryRow(ctx, `SELECT (`+lastEvent+`), (`+lastStop+`)`, r.key).Scan(&from.event, &from.stop)
	})
	if refusal != nil {
		return nil, refusal
	} else if err != nil {
		return nil, explainRun("starting", job.ID, err)
	}
	return b.events(ctx, job.ID, from), nil
}

const lastStop = `SELECT coalesce(max(number), 0) FROM tooluse.stop WHERE key = $1`

// withChat calls f with the chat's run locked. If there is none, it makes one that has no state yet.
func (b chats) withChat(ctx context.Context, job chat.Job, f func(r *lockedRun, box inbox, route Run) error) error {
	if b.route == nil {
		return errors.New("Client.Chats needs a function that names the Runner")
	}
	route := b.route(ctx, job)
	route.ID = job.ID
	return transact(ctx, b.client.pool, func(tx pgx.Tx) error {
		if r, err := b.client.create(ctx, tx, route); err != nil {
			return err
		} else if r != nil {
			return f(r, nil, route)
		}
		return b.client.locked(ctx, tx, job.ID, func(r *lockedRun, box inbox) error { return f(r, box, route) })
	})
}

// checkRunsOf applies the limit on a user's runs. Its lock makes starts in other processes wait their turn.
func (r *lockedRun) checkRunsOf(ctx context.Context, job chat.Job) error {
	if job.MaxRuns <= 0 {
		return nil
	}
	user := keyOf(job.User)
	if _, err := r.tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('tooluse.chat'), hashtext(encode($1, 'hex')))`, user); err != nil {
		return err
	}
	var runs int
	err := r.tx.QueryRow(ctx, `SELECT count(*) FROM tooluse.run WHERE state = 'running' AND chat_user = $1`, user).Scan(&runs)
	if err == nil && runs >= job.MaxRuns {
		return chat.ErrTooManyRuns
	}
	return err
}

// reroute sets where the next step of a chat that has none will go.
func (r *lockedRun) reroute(ctx context.Context, job chat.Job, route Run) error {
	r.runner = route.Runner
	_, err := r.tx.Exec(ctx, `UPDATE tooluse.run SET runner = $2, tenant = $3, chat_user = $4, trace = NULL WHERE key = $1`,
		r.key, route.Runner, []byte(route.Tenant), keyOf(job.User))
	if err != nil {
		return err
	}
	return r.setTrace(ctx, route.Trace)
}

func (b chats) Resolve(ctx context.Context, job chat.Job, callID string, result tooluse.Result) error {
	return explainRun("resolving a call of", job.ID, b.withChat(ctx, job, func(r *lockedRun, box inbox, route Run) error {
		resolution, err := r.resolution(ctx, box, callID, result)
		if err == nil && r.state != Running {
			err = r.reroute(ctx, job, route)
		}
		if err == nil && r.state == Running && !box.cancels() {
			err = r.post(ctx, command{Kind: addCommand}) // so that it goes on even if its step fails
		}
		if err != nil {
			return err
		}
		return r.post(ctx, resolution)
	}))
}

// Follow starts from the moment at which the present step was queued.
func (b chats) Follow(ctx context.Context, id string) (*tooluse.Conversation, chat.Events, error) {
	var (
		from position
		conv *tooluse.Conversation
	)
	snapshot := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	err := pgx.BeginTxFunc(ctx, b.client.pool, snapshot, func(tx pgx.Tx) error {
		start := firstRecords{records: records{tx}}
		err := tx.QueryRow(ctx, `
			SELECT coalesce(queued_record, records), coalesce(queued_event, (`+lastEvent+`)), (`+lastStop+`)
			FROM tooluse.run JOIN tooluse.conversation USING (key) WHERE key = $1 AND state = 'running'`,
			keyOf(id)).Scan(&start.count, &from.event, &from.stop)
		if err == nil {
			conv, err = tooluse.Load(ctx, start, id)
		}
		return err
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil, chat.ErrIdle
	} else if err != nil {
		return nil, nil, explainRun("following", id, err)
	}
	return conv, b.events(ctx, id, from), nil
}

// firstRecords is a store as it was when a conversation had count records.
type firstRecords struct {
	records
	count int
}

func (f firstRecords) Load(ctx context.Context, id string) ([][]byte, error) {
	all, err := f.records.Load(ctx, id)
	return all[:min(f.count, len(all))], err
}

// events ends at the run's next stop, even if the chat has gone on since.
func (b chats) events(ctx context.Context, id string, from position) chat.Events {
	return func(yield func(tooluse.Event, error) bool) {
		last, err := b.client.follow(ctx, id, from, func(p Progress) bool { return yield(p.Event, nil) })
		done := tooluse.Done{Outcome: new(tooluse.Outcome)}
		switch {
		case errors.Is(err, tooluse.ErrNotFound): // it was deleted
			yield(done, context.Canceled)
		case err != nil:
			yield(nil, err)
		case last == nil:
		case errors.Is(last.ending, ErrCancelled):
			yield(done, fmt.Errorf("%w: %w", context.Canceled, last.ending))
		default:
			yield(done, last.ending)
		}
	}
}

func (b chats) Stop(ctx context.Context, id string) error {
	var from *position
	err := b.client.change(ctx, "stopping", id, func(r *lockedRun, box inbox) error {
		if r.state != Running {
			return nil
		}
		from = &position{event: math.MaxInt64}
		if err := r.tx.QueryRow(ctx, lastStop, r.key).Scan(&from.stop); err != nil {
			return err
		}
		return r.cancel(ctx, box)
	})
	if err == nil && from != nil {
		_, err = b.client.follow(ctx, id, *from, nil)
	}
	if errors.Is(err, tooluse.ErrNotFound) {
		return nil
	}
	return err
}

func (b chats) Delete(ctx context.Context, id string) error {
	if err := b.Stop(ctx, id); err != nil {
		return err
	}
	return NewStore(b.client.pool).Delete(ctx, id)
}

package durable

import (
	"context"
	"errors"
	"iter"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tooluse/tooluse"
)

// Progress is one event of a run.
type Progress struct {
	// Seq counts the run's events from 1.
	Seq int64
	// Event may be of any kind but [tooluse.Done]. Deltas that follow each other closely are
	// joined. A [tooluse.Retry] voids the deltas since the last [tooluse.Reply].
	Event tooluse.Event
}

// Follow gives a run's events with a Seq above after, and then new ones until the
// run is no longer [Running]. An error is the last item, and is never the run's
// own: [Client.Wait] has that. Follow lasts through an outage of the database.
//
// A worker that dies may take its latest events with it. The conversation
// is the full record.
func (c *Client) Follow(ctx context.Context, id string, after int64) iter.Seq2[Progress, error] {
	return func(yield func(Progress, error) bool) {
		_, err := c.follow(ctx, id, position{event: after, stop: math.MaxInt64}, func(p Progress) bool { return yield(p, nil) })
		if err != nil {
			yield(Progress{}, err)
		}
	}
}

// A position is the Seq of the last event that a follower has had, and the number of
// the last stop of the run that it is to read past.
type position struct{ event, stop int64 }

const pageSize = 100

// A page is some events, and what follows them.
type page struct {
	events []Progress
	ended  bool  // the run has stopped after them
	ending error // why
}

// follow returns the last page, or nil if yield wanted no more.
func (c *Client) follow(ctx context.Context, id string, at position, yield func(Progress) bool) (*page, error) {
	watch := c.news.watch(id, eventNews)
	defer watch.close()
	// This only has the workers write events sooner, so a failure, as for a role that cannot write, is no matter.
	_, _ = c.pool.Exec(ctx, `UPDATE tooluse.run SET followed = true WHERE key = $1 AND NOT followed`, keyOf(id))
	for {
		var next page
		err := retry(ctx, func() (err error) {
			next, err = c.readPage(ctx, id, at)
			return err
		})
		if err != nil {
			return nil, explainRun("following", id, err)
		}
		for _, p := range next.events {
			if p.Event != nil && !yield(p) {
				return nil, nil
			}
			at.event, watch.polls = p.Seq, 0
		}
		switch {
		case len(next.events) == pageSize:
		case next.ended:
			return &next, nil
		case !watch.wait(ctx):
			return nil, explainRun("following", id, ctx.Err())
		}
	}
}

// readPage is one query, so that the state and the events are of one moment.
func (c *Client) readPage(ctx context.Context, id string, at position) (p page, err error) {
	var (
		seq          *int64
		ending, data []byte
	)
	rows, _ := c.pool.Query(ctx, `
		SELECT r.state <> 'running' OR s.last_event IS NOT NULL, s.error, e.seq, e.data
		FROM tooluse.run r
		LEFT JOIN LATERAL (
			SELECT last_event, error FROM tooluse.stop WHERE key = $1 AND number > $3 ORDER BY number LIMIT 1) s ON true
		LEFT JOIN LATERAL (
			SELECT seq, data FROM tooluse.event
			WHERE key = $1 AND seq > $2 AND seq <= coalesce(s.last_event, seq) ORDER BY seq LIMIT $4) e ON true
		WHERE r.key = $1 ORDER BY e.seq`, keyOf(id), at.event, at.stop, pageSize)
	tag, err := pgx.ForEachRow(rows, []any{&p.ended, &ending, &seq, &data}, func() error {
		if seq == nil {
			return nil
		}
		event, err := decodeEvent(data)
		p.events = append(p.events, Progress{*seq, event})
		return err
	})
	if err == nil && tag.RowsAffected() == 0 {
		err = tooluse.ErrNotFound
	}
	p.ending = decodeError(ending)
	return p, err
}

// lastEvent is the query for the highest Seq of the run whose key is $1.
const lastEvent = `SELECT coalesce(max(seq), 0) FROM tooluse.event WHERE key = $1`

func (r *lockedRun) lastEvent(ctx context.Context) (seq int64, err error) {
	err = r.tx.QueryRow(ctx, lastEvent, r.key).Scan(&seq)
	return seq, err
}

// addEvents writes for the step whose token is holder, and needs no transaction. It is safe to repeat.
// If it has written, it reports whether the run is followed.
func addEvents(ctx context.Context, db querier, key []byte, holder string, after int64, events ...tooluse.Event) (followed bool, err error) {
	if len(events) == 0 {
		return false, nil
	}
	encoded := make([][]byte, len(events))
	for i, e := range events {
		if encoded[i], err = encodeEvent(e); err != nil {
			return false, err
		}
	}
	err = db.QueryRow(ctx, `
		WITH held AS (SELECT key, followed FROM tooluse.run WHERE key = $1 AND coalesce(holder, '') = $2 FOR SHARE),
		added AS (
			INSERT INTO tooluse.event (key, seq, data)
			SELECT key, $3::bigint + n, data FROM held, unnest($4::bytea[]) WITH ORDINALITY AS e (data, n) ON CONFLICT DO NOTHING)
		SELECT followed FROM held`, key, holder, after, encoded).Scan(&followed)
	if errors.Is(err, pgx.ErrNoRows) {
		return false, errSuperseded
	}
	return followed, err
}

// announceRetry tells followers that the step's text so far is void.
func (r *lockedRun) announceRetry(ctx context.Context, cause error, wait time.Duration) error {
	after, err := r.lastEvent(ctx)
	if err != nil {
		return err
	}
	_, err = addEvents(ctx, r.tx, r.key, r.holder, after, tooluse.Retry{Cause: cause, Wait: wait})
	return err
}

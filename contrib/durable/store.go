package durable

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tooluse/tooluse"
)

// A Store is a [tooluse.Store] in PostgreSQL. The conversations of runs are in
// it, for [tooluse.Load]; change those through a [Client] only.
type Store struct{ pool *pgxpool.Pool }

// NewStore returns the store of a database that has had [Migrate].
func NewStore(pool *pgxpool.Pool) *Store { return &Store{pool} }

// Append implements [tooluse.Store]. While a conversation's run is [Running] or [Paused], it
// refuses to save a decision or a result, with [tooluse.ErrBusy]: the run would not learn of it.
func (s *Store) Append(ctx context.Context, id string, index int, record []byte) error {
	return explain("appending", transact(ctx, s.pool, func(tx pgx.Tx) error {
		if err := refuseAnswers(ctx, tx, id, record); err != nil {
			return err
		}
		return records{tx}.Append(ctx, id, index, record)
	}))
}

func refuseAnswers(ctx context.Context, db querier, id string, record []byte) error {
	// The search spares most records from being parsed.
	if !bytes.Contains(record, []byte(`"only_answers"`)) || !readRecord(record).OnlyAnswers {
		return nil
	}
	var open bool
	err := db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM tooluse.run WHERE key = $1 AND state IN ('running', 'paused'))`, keyOf(id)).Scan(&open)
	if err == nil && open {
		return fmt.Errorf("%w: answer its calls through a durable.Client", tooluse.ErrBusy)
	}
	return err
}

// Load implements [tooluse.Store].
func (s *Store) Load(ctx context.Context, id string) ([][]byte, error) {
	loaded, err := records{s.pool}.Load(ctx, id)
	return loaded, explain("loading", err)
}

// LoadFrom implements [tooluse.TailLoader].
func (s *Store) LoadFrom(ctx context.Context, id string, index int) ([][]byte, error) {
	loaded, err := records{s.pool}.LoadFrom(ctx, id, index)
	return loaded, explain("loading", err)
}

// List implements [tooluse.Lister].
func (s *Store) List(ctx context.Context, q tooluse.ListQuery) (page []tooluse.Listing, next string, err error) {
	if q.Limit < 0 {
		return nil, "", errors.New("durable: listing: the limit is negative")
	}
	limit := min(cmp.Or(q.Limit, 100), math.MaxInt32-1)
	where, args := "id IS NOT NULL", pgx.NamedArgs{"limit": limit + 1}
	if q.Prefix != "" {
		// The index has the start of each id.
		const indexed = 512
		low := []byte(q.Prefix[:min(len(q.Prefix), indexed)])
		args["prefix"], args["low"], args["high"] = []byte(q.Prefix), low, slices.Concat(low, bytes.Repeat([]byte{0xff}, indexed))
		where += " AND substr(id, 1, 512) BETWEEN @low AND @high AND substr(id, 1, length(@prefix::bytea)) = @prefix"
	}
	if q.After != "" {
		var (
			micros int64
			key    []byte
		)
		if _, err := fmt.Sscanf(q.After, "%d.%x", &micros, &key); err != nil || len(key) != sha256.Size {
			return nil, "", fmt.Errorf("durable: listing: After is %.80q, which List did not return", q.After)
		}
		args["updated"], args["key"] = time.UnixMicro(micros), key
		where += " AND (updated_at, key) < (@updated, @key)"
	}
	rows, _ := s.pool.Query(ctx, `
		SELECT id, label, updated_at FROM tooluse.conversation WHERE `+where+` ORDER BY updated_at DESC, key DESC LIMIT @limit`, args)
	page, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (l tooluse.Listing, err error) {
		var id, label []byte
		err = row.Scan(&id, &label, &l.Updated)
		l.ID, l.Label = string(id), string(label)
		return l, err
	})
	if len(page) > limit {
		last := page[limit-1]
		page, next = page[:limit], fmt.Sprintf("%d.%x", last.Updated.UnixMicro(), keyOf(last.ID))
	}
	return page, next, explain("listing", err)
}

// SetLabel implements [tooluse.Lister].
func (s *Store) SetLabel(ctx context.Context, id, label string) error {
	if len(label) > tooluse.MaxLabelBytes || !utf8.ValidString(label) {
		return fmt.Errorf("durable: a label must be UTF-8 of at most %d bytes", tooluse.MaxLabelBytes)
	}
	tag, err := s.pool.Exec(ctx, `UPDATE tooluse.conversation SET label = $2 WHERE key = $1`, keyOf(id), []byte(label))
	if err == nil && tag.RowsAffected() == 0 {
		err = tooluse.ErrNotFound
	}
	return explain("labelling", err)
}

// Delete implements [tooluse.Store]. It removes the conversation's run too, with
// its progress. A step in flight stops at its next write or heartbeat.
func (s *Store) Delete(ctx context.Context, id string) error {
	return explain("deleting", transact(ctx, s.pool, func(tx pgx.Tx) error { return records{tx}.Delete(ctx, id) }))
}

// records is the store as one transaction sees it.
type records struct{ db querier }

func (r records) Append(ctx context.Context, id string, index int, record []byte) error {
	count := `UPDATE tooluse.conversation SET records = records + 1, updated_at = clock_timestamp(), id = coalesce(id, $4)
		WHERE key = $1 AND records = $2::bigint`
	if index == 0 {
		count = `INSERT INTO tooluse.conversation (key, records, updated_at, id) VALUES ($1, 1, clock_timestamp(), $4) ON CONFLICT DO NOTHING`
	}
	tag, err := r.db.Exec(ctx, `
		WITH counted AS (`+count+` RETURNING key)
		INSERT INTO tooluse.record (key, index, data) SELECT key, $2::bigint, coalesce($3::bytea, '') FROM counted`,
		keyOf(id), index, record, []byte(id))
	if err == nil && tag.RowsAffected() == 0 {
		return tooluse.ErrStale
	}
	return err
}

func (r records) Load(ctx context.Context, id string) ([][]byte, error) {
	return r.LoadFrom(ctx, id, 0)
}

func (r records) LoadFrom(ctx context.Context, id string, index int) (loaded [][]byte, err error) {
	if index < 0 {
		return nil, fmt.Errorf("the index %d is negative", index)
	}
	count, data := 0, []byte(nil)
	rows, _ := r.db.Query(ctx, `
		SELECT c.records, r.data FROM tooluse.conversation c LEFT JOIN tooluse.record r ON r.key = $1 AND r.index >= $2::bigint
		WHERE c.key = $1 ORDER BY r.index`, keyOf(id), index)
	_, err = pgx.ForEachRow(rows, []any{&count, &data}, func() error {
		if data != nil {
			loaded = append(loaded, data)
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, err
	case count == 0:
		return nil, tooluse.ErrNotFound
	case count < index:
		return nil, tooluse.ErrStale
	}
	return loaded, nil
}

func (r records) Delete(ctx context.Context, id string) error {
	// The run goes first, as that is the order in which workers lock.
	if _, err := r.db.Exec(ctx, `DELETE FROM tooluse.run WHERE key = $1`, keyOf(id)); err != nil {
		return err
	}
	_, err := r.db.Exec(ctx, `DELETE FROM tooluse.conversation WHERE key = $1`, keyOf(id))
	return err
}

// has reports whether record is there as number index.
func (r records) has(ctx context.Context, id string, index int, record []byte) (found bool, err error) {
	err = r.db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM tooluse.record WHERE key = $1 AND index = $2 AND data = $3)`,
		keyOf(id), index, record).Scan(&found)
	return found, err
}

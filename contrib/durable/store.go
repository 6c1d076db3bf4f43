package durable

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tooluse/tooluse"
)

// A Store is a [tooluse.Store] in PostgreSQL. The conversations of runs are in
// it, for [tooluse.Load]; change those through a [Client] only.
type Store struct{ pool *pgxpool.Pool }

// NewStore returns the store of a database that has had [Migrate].
func NewStore(pool *pgxpool.Pool) *Store { return &Store{pool} }

// Append implements [tooluse.Store].
func (s *Store) Append(ctx context.Context, id string, index int, record []byte) error {
	return explain("appending", transact(ctx, s.pool, func(tx pgx.Tx) error {
		return records{tx}.Append(ctx, id, index, record)
	}))
}

// Load implements [tooluse.Store].
func (s *Store) Load(ctx context.Context, id string) ([][]byte, error) {
	loaded, err := records{s.pool}.Load(ctx, id)
	return loaded, explain("loading", err)
}

// Delete implements [tooluse.Store]. It removes the conversation's run too, with
// its progress. A step in flight stops at its next write or heartbeat.
func (s *Store) Delete(ctx context.Context, id string) error {
	return explain("deleting", transact(ctx, s.pool, func(tx pgx.Tx) error { return records{tx}.Delete(ctx, id) }))
}

// records is the store as one transaction sees it.
type records struct{ db querier }

func (r records) Append(ctx context.Context, id string, index int, record []byte) error {
	count := `UPDATE tooluse.conversation SET records = records + 1 WHERE key = $1 AND records = $2::bigint`
	if index == 0 {
		count = `INSERT INTO tooluse.conversation (key, records) VALUES ($1, 1) ON CONFLICT DO NOTHING`
	}
	tag, err := r.db.Exec(ctx, `
		WITH counted AS (`+count+` RETURNING key)
		INSERT INTO tooluse.record (key, index, data) SELECT key, $2::bigint, coalesce($3::bytea, '') FROM counted`,
		keyOf(id), index, record)
	if err == nil && tag.RowsAffected() == 0 {
		return tooluse.ErrStale
	}
	return err
}

func (r records) Load(ctx context.Context, id string) ([][]byte, error) {
	rows, _ := r.db.Query(ctx, `SELECT data FROM tooluse.record WHERE key = $1 ORDER BY index`, keyOf(id))
	loaded, err := pgx.CollectRows(rows, pgx.RowTo[[]byte])
	if err == nil && len(loaded) == 0 {
		return nil, tooluse.ErrNotFound
	}
	return loaded, err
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

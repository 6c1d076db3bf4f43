package durable

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/jackc/pgerrcode"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// A querier is a pool or a transaction.
type querier interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

func keyOf(id string) []byte {
	sum := sha256.Sum256([]byte(id))
	return sum[:]
}

// transact runs f in a transaction. The server ends it if the process freezes,
// or else its lock on a run would bar a takeover for good.
func transact(ctx context.Context, pool *pgxpool.Pool, f func(pgx.Tx) error) error {
	const begin = `BEGIN ISOLATION LEVEL READ COMMITTED;
		SET LOCAL idle_in_transaction_session_timeout = '15s'; SET LOCAL tcp_user_timeout = '15s'`
	return pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{BeginQuery: begin}, f)
}

// retry calls f, and again while it fails for a passing reason and ctx lasts. A
// commit that is reported to have failed may have gone through: f must allow for that.
func retry(ctx context.Context, f func() error) error {
	for failures := 0; ; failures++ {
		err := f()
		if !transient(err) {
			return err
		}
		if !sleep(ctx, backoff(20*time.Millisecond, 500*time.Millisecond, failures)) {
			return errors.Join(context.Cause(ctx), err)
		}
	}
}

// transient reports whether err is a lost connection, or the database's way to say "not now".
func transient(err error) bool {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return pgerrcode.IsConnectionException(e.Code) || pgerrcode.IsTransactionRollback(e.Code) ||
			pgerrcode.IsInsufficientResources(e.Code) || pgerrcode.IsOperatorIntervention(e.Code) ||
			e.Code == pgerrcode.LockNotAvailable || e.Code == pgerrcode.IdleInTransactionSessionTimeout ||
			e.Code == pgerrcode.ReadOnlySQLTransaction // during a failover
	}
	_, network := errors.AsType[net.Error](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	return network || connecting || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, pgconn.ErrConnClosed) || pgconn.SafeToRetry(err)
}

// backoff doubles first n times, up to limit, and takes up to a quarter off at random.
func backoff(first, limit time.Duration, n int) time.Duration {
	d := min(first<<min(n, 20), limit)
	return d - rand.N(d/4)
}

// sleep reports whether ctx lasted for d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

var outdated = []string{pgerrcode.InvalidSchemaName, pgerrcode.UndefinedTable, pgerrcode.UndefinedColumn}

// explain says what was being done when err, which may be nil, came about.
func explain(doing string, err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && slices.Contains(outdated, e.Code) {
		return fmt.Errorf("durable: %s: call Migrate first: %w", doing, err)
	}
	return fmt.Errorf("durable: %s: %w", doing, err)
}

// marshal leaves <, > and & alone, so that JSON inside v comes back byte for byte.
func marshal[T any](v T) ([]byte, error) {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	err := enc.Encode(&v)
	return bytes.TrimSuffix(buf.Bytes(), []byte("\n")), err
}

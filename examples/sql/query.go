package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/tooluse/tooluse"
)

const (
	maxRows       = 50
	maxCellRunes  = 500     // what the model is shown of a value
	maxValueBytes = 1 << 20 // what SQLite may load or build
)

// A database answers queries that it need not trust.
type database struct {
	*sql.DB
	timeout time.Duration
}

func openReadOnly(path string, timeout time.Duration) (database, error) {
	db, err := sql.Open("sqlite", fileURI(path, "ro"))
	return database{db, timeout}, err
}

// fileURI takes an absolute path. The driver ignores a mode on a plain one.
func fileURI(path, mode string) string {
	path = "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")
	return (&url.URL{Scheme: "file", Path: path, RawQuery: "mode=" + mode}).String()
}

func (d database) tool() tooluse.Tool {
	description := fmt.Sprintf("Runs one SELECT statement on the shop's SQLite database, which is read-only. "+
		"Returns at most %d rows, so filter and aggregate in SQL. "+
		"To learn the tables, run SELECT sql FROM sqlite_schema.", maxRows)
	return tooluse.Func("query", description, d.query, tooluse.ReadOnly())
}

type queryInput struct {
	SQL string `json:"sql" jsonschema:"One SELECT statement in SQLite's dialect"`
}

type table struct {
	Columns []string `json:"columns"`
	// A NULL is nil.
	Rows [][]*string `json:"rows"`
	Note string      `json:"note,omitempty"`
}

func (d database) query(ctx context.Context, in queryInput) (table, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	result, err := d.selectRows(ctx, in.SQL)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("the query was stopped after %v; narrow it", d.timeout)
	}
	return result, err
}

func (d database) selectRows(ctx context.Context, query string) (table, error) {
	conn, err := d.Conn(ctx)
	if err != nil {
		return table{}, err
	}
	defer conn.Close()
	if err := restrict(conn); err != nil {
		return table{}, err
	}
	stmt, err := prepare(ctx, conn, query)
	if err != nil {
		return table{}, fmt.Errorf("only one valid SELECT statement is allowed: %w", err)
	}
	defer stmt.Close()
	rows, err := stmt.QueryContext(ctx)
	if err != nil {
		return table{}, err
	}
	defer rows.Close()
	return read(rows)
}

// restrict closes what a read-only file leaves open: ATTACH and VACUUM INTO,
// which make other files, PRAGMA, temporary tables, and values of a gigabyte.
func restrict(conn *sql.Conn) error {
	if _, err := sqlite.Limit(conn, sqlite3.SQLITE_LIMIT_LENGTH, maxValueBytes); err != nil {
		return err
	}
	return conn.Raw(func(driverConn any) error {
		return driverConn.(sqlite.AuthorizerRegisterer).RegisterAuthorizer(allowReading)
	})
}

// allowReading is asked by SQLite about each thing that a statement would do.
func allowReading(action sqlite.AuthorizerActionCode, _, _, _, _ string) sqlite.AuthorizerReturnCode {
	switch action {
	case sqlite.AuthSelect, sqlite.AuthRead, sqlite.AuthFunction, sqlite.AuthRecursive:
		return sqlite.AuthorizerOK
	default:
		return sqlite.AuthorizerDeny
	}
}

// prepare compiles query as a subquery, where a second statement is a syntax
// error. It is materialized because the driver can interrupt only the work
// before the first row.
func prepare(ctx context.Context, conn *sql.Conn, query string) (*sql.Stmt, error) {
	query = strings.TrimRight(query, "; \t\r\n")
	// What compiles alone cannot close the parentheses around it.
	alone, err := conn.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	alone.Close()
	return conn.PrepareContext(ctx, fmt.Sprintf(
		"WITH capped_rows AS MATERIALIZED (SELECT * FROM (\n%s\n) LIMIT %d) SELECT * FROM capped_rows", query, maxRows+1))
}

func read(rows *sql.Rows) (table, error) {
	columns, err := rows.Columns()
	if err != nil {
		return table{}, err
	}
	result := table{Columns: columns, Rows: [][]*string{}}
	for rows.Next() {
		if len(result.Rows) == maxRows {
			result.Note = fmt.Sprintf("Only the first %d rows are shown.", maxRows)
			break
		}
		row, targets := make([]*string, len(columns)), make([]any, len(columns))
		for i := range row {
			targets[i] = &row[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return table{}, err
		}
		for _, cell := range row {
			shorten(cell)
		}
		result.Rows = append(result.Rows, row)
	}
	return result, rows.Err()
}

func shorten(cell *string) {
	if cell == nil {
		return
	}
	if start := fmt.Sprintf("%.*s", maxCellRunes, *cell); start != *cell {
		*cell = fmt.Sprintf("%s… (%d bytes in all)", start, len(*cell))
	}
}

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest"
)

const endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "

func openShop(t *testing.T, timeout time.Duration) (db database, path string) {
	path = filepath.Join(t.TempDir(), "shop #1 100%.db")
	require.NoError(t, createShop(t.Context(), path))
	db, err := openReadOnly(path, timeout)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	return db, path
}

func TestExampleRunsOffline(t *testing.T) {
	server := toolusetest.Start(t)
	server.Respond(script)
	var output strings.Builder
	require.NoError(t, run(t.Context(), server.Client(), &output))

	want, err := os.ReadFile("want.txt")
	require.NoError(t, err)
	require.NotEmpty(t, want)
	for line := range strings.Lines(string(want)) {
		assert.Contains(t, output.String(), line)
	}
}

func TestOnlyOneSelectIsAllowed(t *testing.T) {
	db, path := openShop(t, time.Minute)
	before, err := os.ReadFile(path)
	require.NoError(t, err)
	other := filepath.Join(filepath.Dir(path), "other.db")

	for _, query := range []string{
		"DELETE FROM orders",
		"WITH x AS (SELECT 1) UPDATE products SET price = 0 RETURNING id",
		"CREATE TEMP TABLE t (x)",
		fmt.Sprintf("ATTACH '%s' AS other", other),
		fmt.Sprintf("VACUUM INTO '%s'", other),
		"PRAGMA query_only = OFF",
		"PRAGMA writable_schema = ON",
		"BEGIN EXCLUSIVE",
		"SELECT 1; SELECT 2",
		"SELECT 1; DELETE FROM orders",
		"; SELECT 1",
		"SELECT 1)) SELECT 2; SELECT * FROM (SELECT * FROM (SELECT 3",
		"SELECT 1\x00)) SELECT 2",
		"",
	} {
		_, err := db.query(t.Context(), queryInput{query})
		assert.ErrorContains(t, err, "only one valid SELECT", query)
	}
	after, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, before, after)
	assert.NoFileExists(t, other)
}

func TestEachGuardHoldsAlone(t *testing.T) {
	db, path := openShop(t, time.Minute)
	conn, err := db.Conn(t.Context())
	require.NoError(t, err)
	defer conn.Close()
	_, err = conn.ExecContext(t.Context(), "DELETE FROM orders")
	assert.ErrorContains(t, err, "readonly")

	require.NoError(t, restrict(conn))
	for _, statement := range []string{"ATTACH ?1 AS other", "VACUUM INTO ?1", "PRAGMA query_only = OFF"} {
		_, err = conn.ExecContext(t.Context(), statement, path+".other")
		assert.ErrorContains(t, err, "authoriz", statement)
	}
	assert.NoFileExists(t, path+".other")
}

func TestOrdinaryQueriesWork(t *testing.T) {
	db, _ := openShop(t, time.Minute)
	for query, want := range map[string]string{
		"SELECT 'a;b';\n": "a;b",
		"/* ; */ SELECT count(*) FROM orders -- all":             "5",
		"SELECT name FROM products ORDER BY price":               "mug",
		"SELECT max(value) FROM json_each('[1,7,3]')":            "7",
		"SELECT p.id, o.id FROM products p, orders o LIMIT 1":    "1",
		"WITH x AS (SELECT 'DELETE' AS word) SELECT word FROM x": "DELETE",
	} {
		got, err := db.query(t.Context(), queryInput{query})
		require.NoError(t, err, query)
		assert.Equal(t, want, *got.Rows[0][0], query)
	}
}

func TestRowsAndCellsAreCapped(t *testing.T) {
	db, _ := openShop(t, time.Minute)
	got, err := db.query(t.Context(), queryInput{endless + "SELECT printf('%.1000c', 'é'), NULL FROM n"})
	require.NoError(t, err)
	require.Len(t, got.Rows, maxRows)
	assert.NotEmpty(t, got.Note)
	assert.Equal(t, strings.Repeat("é", maxCellRunes)+"… (2000 bytes in all)", *got.Rows[0][0])
	assert.Nil(t, got.Rows[0][1])

	_, err = db.query(t.Context(), queryInput{"SELECT zeroblob(500000000)"})
	assert.ErrorContains(t, err, "too big")
}

func TestTimeIsCappedBeforeAndAfterTheFirstRow(t *testing.T) {
	db, _ := openShop(t, 100*time.Millisecond)
	for _, query := range []string{endless + "SELECT count(*) FROM n", endless + "SELECT i FROM n WHERE i = 1"} {
		_, err := db.query(t.Context(), queryInput{query})
		assert.ErrorContains(t, err, "stopped after 100ms", query)
	}
}

func TestTimeIsCappedWhenItEndsAsTheQueryStarts(t *testing.T) {
	db, _ := openShop(t, time.Minute)
	for db.timeout = time.Microsecond; db.timeout < 2*time.Millisecond; db.timeout += 5 * time.Microsecond {
		_, err := db.query(t.Context(), queryInput{endless + "SELECT count(*) FROM n"})
		require.ErrorContains(t, err, "stopped after")
	}
}

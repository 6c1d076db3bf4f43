package durable

import (
	"bytes"
	"context"
	"embed"
	"fmt"
	"io/fs"
	"log/slog"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

// schema holds River's tables too. In a schema shared with the host's own River
// client, one leader would maintain both queues and know the jobs of only one.
const schema = "tooluse"

// A migration's version is its place in the folder. Released ones never change.
//
//go:embed migrations/*.sql
var migrations embed.FS

func migrationFiles() []string {
	files, _ := fs.Glob(migrations, "migrations/*.sql") // the pattern is valid
	return files
}

// Migrate creates or updates the tables, River's among them, in the schema
// "tooluse". Call it with each release, before that release's workers and clients start.
// Any number of processes may call it at once, also through a pooler.
func Migrate(ctx context.Context, pool *pgxpool.Pool) error {
	return explain("migrating", migrate(ctx, pool))
}

// migrate leaves nothing on a session, and needs only one connection at a time.
func migrate(ctx context.Context, pool *pgxpool.Pool) error {
	migrator, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Schema: schema, Logger: slog.New(slog.DiscardHandler)})
	for done := false; !done && err == nil; {
		err = transact(ctx, pool, func(tx pgx.Tx) (err error) {
			done, err = migrateOnce(ctx, tx, migrator)
			return err
		})
	}
	if err != nil {
		return err
	}
	return fillInIDs(ctx, pool)
}

// migrateOnce applies the next of River's migrations, which cannot share a transaction, or else all of ours.
func migrateOnce(ctx context.Context, tx pgx.Tx, migrator *rivermigrate.Migrator[pgx.Tx]) (done bool, err error) {
	// The lock is not that of the first release, which a pooler's session may still hold.
	// IF NOT EXISTS would need the right to create schemas even where it exists.
	_, err = tx.Exec(ctx, `
		SELECT pg_advisory_xact_lock(hashtext('tooluse.migrate'));
		DO $$ BEGIN IF to_regnamespace('tooluse') IS NULL THEN CREATE SCHEMA tooluse; END IF; END $$;
		CREATE TABLE IF NOT EXISTS tooluse.migration (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())`)
	if err != nil {
		return false, err
	}
	//nolint:staticcheck // it is deprecated for applying several migrations at once
	applied, err := migrator.MigrateTx(ctx, tx, rivermigrate.DirectionUp, &rivermigrate.MigrateOpts{MaxSteps: 1})
	if err != nil || len(applied.Versions) > 0 {
		return false, err
	}
	return true, applyMigrations(ctx, tx)
}

// fillInIDs makes the conversations of the first release fit to list. It kept only their keys.
func fillInIDs(ctx context.Context, db querier) error {
	for after := []byte{}; ; {
		var (
			key, first []byte
			keys, ids  [][]byte
		)
		rows, _ := db.Query(ctx, `
			SELECT key, data FROM tooluse.conversation JOIN tooluse.record USING (key)
			WHERE substr(id, 1, 512) IS NULL AND index = 0 AND key > $1 ORDER BY key LIMIT 200`, after)
		tag, err := pgx.ForEachRow(rows, []any{&key, &first}, func() error {
			if id := readRecord(first).ID; bytes.Equal(keyOf(id), key) {
				keys, ids = append(keys, keyOf(id)), append(ids, []byte(id))
			}
			return nil
		})
		if err != nil || tag.RowsAffected() == 0 {
			return err
		}
		_, err = db.Exec(ctx, `
			UPDATE tooluse.conversation c SET id = n.id FROM unnest($1::bytea[], $2::bytea[]) AS n (key, id) WHERE c.key = n.key`, keys, ids)
		if err != nil {
			return err
		}
		after = key
	}
}

func applyMigrations(ctx context.Context, tx pgx.Tx) error {
	version, err := schemaVersion(ctx, tx)
	if err != nil {
		return err
	}
	for files := migrationFiles(); version < len(files); version++ {
		script, err := migrations.ReadFile(files[version])
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, string(script)); err != nil {
			return fmt.Errorf("%s: %w", files[version], err)
		}
		if _, err := tx.Exec(ctx, `INSERT INTO tooluse.migration (version) VALUES ($1)`, version+1); err != nil {
			return err
		}
	}
	return nil
}

func schemaVersion(ctx context.Context, db querier) (version int, err error) {
	err = db.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM tooluse.migration`).Scan(&version)
	return version, err
}

// checkSchema accepts a newer schema, which old workers meet during a deploy.
func checkSchema(ctx context.Context, db querier) error {
	version, err := schemaVersion(ctx, db)
	if want := len(migrationFiles()); err == nil && version < want {
		return fmt.Errorf("the tables are at version %d of %d: call Migrate", version, want)
	}
	return err
}

package durable

import (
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
// "tooluse". Any number of processes may call it at once.
func Migrate(ctx context.Context, pool *pgxpool.Pool) error {
	return explain("migrating", migrate(ctx, pool))
}

func migrate(ctx context.Context, pool *pgxpool.Pool) error {
	pooled, err := pool.Acquire(ctx)
	if err != nil {
		return err
	}
	// Out of the pool, it leaves room for River's migrator, and closing it ends the lock.
	conn := pooled.Hijack()
	defer conn.Close(context.WithoutCancel(ctx))
	if _, err := conn.Exec(ctx, `SELECT pg_advisory_lock(hashtext('tooluse.migration'))`); err != nil {
		return err
	}
	// IF NOT EXISTS would need the right to create schemas even where it exists.
	_, err = conn.Exec(ctx, `
		DO $$ BEGIN IF to_regnamespace('tooluse') IS NULL THEN CREATE SCHEMA tooluse; END IF; END $$;
		CREATE TABLE IF NOT EXISTS tooluse.migration (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())`)
	if err != nil {
		return err
	}
	migrator, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Schema: schema, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return err
	}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return applyMigrations(ctx, tx) })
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

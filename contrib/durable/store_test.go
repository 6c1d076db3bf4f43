//go:build unix

package durable_test

import (
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/store/storetest"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestStoreKeepsTheContract(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	storetest.Run(t, func(t *testing.T) tooluse.Store {
		_, err := r.pool.Exec(t.Context(), `TRUNCATE tooluse.conversation CASCADE`)
		require.NoError(t, err)
		return durable.NewStore(r.pool)
	})
}

func TestMigrateRunsConcurrentlyOnOneConnection(t *testing.T) {
	t.Parallel()
	r := &rig{TB: t, ctx: t.Context(), url: postgres.Database(t)}
	r.pool = r.connect(func(c *pgxpool.Config) { c.MaxConns = 1 })
	var migrators sync.WaitGroup
	for range 4 {
		migrators.Go(func() { assert.NoError(t, durable.Migrate(r.ctx, r.pool)) })
	}
	migrators.Wait()
	assert.Equal(t, 2, r.count(`SELECT count(*) FROM tooluse.migration`))
	assert.Zero(t, r.count(`SELECT count(*) FROM pg_tables WHERE schemaname = 'public'`))
}

func TestOldTablesAskForMigrateAndKeepTheirData(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Hello."))
	store := durable.NewStore(r.pool)
	require.NoError(t, store.Append(r.ctx, "old", 0, []byte("kept")))
	r.exec(`DROP TABLE tooluse.event, tooluse.inbox, tooluse.run; DELETE FROM tooluse.migration WHERE version = 2`)

	assert.ErrorContains(t, r.runs.Start(r.ctx, newRun("a", "Go.")), "call Migrate")
	assert.ErrorContains(t, durable.Work(r.ctx, r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}))}), "call Migrate")

	require.NoError(t, durable.Migrate(r.ctx, r.pool))
	records, err := store.Load(r.ctx, "old")
	require.NoError(t, err)
	assert.Equal(t, [][]byte{[]byte("kept")}, records)
	r.work()
	r.start("a")
	assert.Equal(t, "Hello.", r.answer("a"))
}

//go:build unix

package durable_test

import (
	"context"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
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
	assert.Equal(t, 4, r.count(`SELECT count(*) FROM tooluse.migration`))
	assert.Zero(t, r.count(`SELECT count(*) FROM pg_tables WHERE schemaname = 'public'`))
}

// The fixture is a dump of a database that the first release's own code has filled. It is never to be changed.
func TestRunsOfTheFirstReleaseMigrateAndFinish(t *testing.T) {
	t.Parallel()
	r := &rig{TB: t, ctx: t.Context(), url: postgres.Database(t), api: toolusetest.Start(t)}
	r.pool = r.connect(func(*pgxpool.Config) {})
	r.exec(string(must(os.ReadFile("testdata/first_release.sql"))))
	r.runs = must(durable.NewClient(r.pool))
	r.api.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Say("Done.") })
	look, pay, slow := instant("look"), instant("pay", tooluse.NeedsApproval()), instant("slow", tooluse.Idempotent())

	assert.ErrorContains(t, r.runs.Start(r.ctx, newRun("new", "Go.")), "call Migrate")
	assert.ErrorContains(t, durable.Work(r.ctx, r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}))}), "call Migrate")
	require.NoError(t, durable.Migrate(r.ctx, r.pool))

	page, _, err := durable.NewStore(r.pool).List(r.ctx, tooluse.ListQuery{})
	require.NoError(t, err)
	assert.Len(t, page, 8)
	assert.True(t, slices.ContainsFunc(page, func(l tooluse.Listing) bool { return l.ID == "stored\x00é" }))
	assert.ElementsMatch(t, []string{"approved", "cut", "queued"}, r.list(durable.Filter{States: []durable.State{durable.Running}}))
	assert.Equal(t, "Done.", r.answer("finished"))
	assert.IsType(t, tooluse.Reply{}, r.events("finished", 0)[1])

	r.work(look, pay, slow)
	pending := r.stops("paused", durable.Paused, tooluse.ErrApprovalNeeded).Pending
	require.NoError(t, r.runs.Approve(r.ctx, "paused", pending[0].ID))
	require.NoError(t, r.runs.Add(r.ctx, "cancelled", tooluse.Text("Leave it.")))
	assert.Equal(t, 1, must(r.runs.RetryAll(r.ctx, durable.Filter{})))
	for _, id := range []string{"paused", "approved", "cut", "queued", "failed", "cancelled"} {
		assert.Equal(t, "Done.", r.answer(id), id)
	}
	assert.Equal(t, "queuedMore.", userText(r.load("queued").Messages()))
	assert.Equal(t, "slow done", r.results("cut")["toolu_slow"])
	assert.EqualValues(t, 2, pay.calls.Load())
	assert.False(t, look.called(), "its results were stored")
}

func TestAllWorksThroughAPoolerInTransactionMode(t *testing.T) {
	t.Parallel()
	r := &rig{TB: t, url: postgres.Pooled(t, postgres.Database(t)), api: toolusetest.Start(t)}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	r.ctx = ctx
	r.pool = r.connect(func(c *pgxpool.Config) { c.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeExec })
	var migrators sync.WaitGroup
	for range 4 {
		migrators.Go(func() { assert.NoError(t, durable.Migrate(r.ctx, r.pool)) })
	}
	migrators.Wait()
	require.NoError(t, durable.Migrate(r.ctx, r.pool))
	assert.Zero(t, r.count(`SELECT count(*) FROM pg_locks
		WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`))

	r.runs = must(durable.NewClient(r.pool))
	r.api.Add(toolusetest.Turn(call("pay")), toolusetest.Say("Done."))
	r.work(instant("pay", tooluse.NeedsApproval()))
	run := newRun("a", "Go.")
	run.Key, run.Trace = "k", map[string]string{"traceparent": "t"}
	require.NoError(t, r.runs.Send(r.ctx, run))
	r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded)
	require.NoError(t, r.runs.Approve(r.ctx, "a", "toolu_pay"))
	assert.Contains(t, r.events("a", 0), tooluse.TextDelta{Text: "Done."})
	assert.Equal(t, []string{"a"}, r.list(durable.Filter{States: []durable.State{durable.Finished}, Runner: "agent", OlderThan: 1}))
	page, _, err := durable.NewStore(r.pool).List(r.ctx, tooluse.ListQuery{Prefix: "a"})
	require.NoError(t, err)
	assert.Len(t, page, 1)
}

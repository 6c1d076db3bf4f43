//go:build unix

package durable_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

// loseWorker leaves a run as a worker does that dies in its step.
func (r *rig) loseWorker(id string) {
	r.Helper()
	_, err := r.pool.Exec(r.ctx, `
		WITH lost AS (UPDATE tooluse.run SET holder = 'lost', lease_until = now() WHERE id = $1 RETURNING job)
		UPDATE tooluse.river_job SET state = 'running', attempt = 1, attempted_at = now() FROM lost WHERE id = job`, []byte(id))
	require.NoError(r, err)
}

func TestTakeoverWaitsALeaseAfterAnOutage(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Up."), toolusetest.Say("Done."))
	l, pool := r.link()
	r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{})), Lease: shortLease})
	r.start("first")
	r.answer("first")
	l.down.Store(true)
	r.start("a")
	r.loseWorker("a")
	time.Sleep(shortLease)

	back := time.Now()
	l.down.Store(false)
	assert.Equal(t, "Done.", r.answer("a"))
	assert.GreaterOrEqual(t, time.Since(back), shortLease)
}

// It cannot know that the database was there a moment ago.
func TestNewWorkerWaitsALeaseBeforeATakeover(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	r.start("a")
	r.loseWorker("a")
	began := time.Now()
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{})), Lease: shortLease})
	assert.Equal(t, "Done.", r.answer("a"))
	assert.GreaterOrEqual(t, time.Since(began), shortLease)
}

func TestWorkerJudgesOnlyTheRunsOfItsOwnRunners(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	runner := r.runner(tooluse.Config{})
	require.NoError(t, r.runs.Start(r.ctx, durable.Run{ID: "theirs", Runner: "other", Input: []tooluse.Block{tooluse.Text("Go.")}}))
	r.loseWorker("theirs")
	r.start("ours")
	r.loseWorker("ours")
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(runner), Lease: shortLease, MaxAttempts: 1})
	r.stops("ours", durable.Failed, durable.ErrWorkerLost)

	r.workWith(r.pool, durable.WorkerConfig{Runners: map[string]*tooluse.Runner{"other": runner}, Lease: shortLease})
	assert.Equal(t, "Done.", r.answer("theirs"))
}

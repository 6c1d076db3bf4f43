//go:build unix

package durable_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

const shortLease = 3 * time.Second

// A link is a worker's way to the database, with faults.
type link struct {
	down atomic.Bool
	// While lossy, every other commit of a step goes through and its answer is lost.
	lossy   atomic.Bool
	commits atomic.Int32
	// beforeCommit, if set, is called with a step's transaction open.
	beforeCommit func()
}

func (r *rig) link() (*link, *pgxpool.Pool) {
	l := new(link)
	return l, r.connect(func(c *pgxpool.Config) {
		dial := c.ConnConfig.DialFunc
		c.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dial(ctx, network, address)
			return &linkConn{Conn: conn, link: l}, err
		}
	})
}

type linkConn struct {
	net.Conn
	link         *link
	inStep, deaf atomic.Bool
}

func (c *linkConn) Write(p []byte) (int, error) {
	switch {
	case c.link.down.Load():
		c.Close()
	case bytes.Contains(p, keyOfA[:]):
		c.inStep.Store(true)
	case bytes.Contains(p, []byte("commit\x00")) && c.inStep.Swap(false):
		if c.link.beforeCommit != nil {
			c.link.beforeCommit()
		}
		c.deaf.Store(c.link.lossy.Load() && c.link.commits.Add(1)%2 == 1)
	}
	return c.Conn.Write(p)
}

func (c *linkConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.deaf.Load() {
		c.Close()
		return 0, io.ErrUnexpectedEOF
	}
	return n, err
}

// keyOfA marks the statements about the run "a".
var keyOfA = sha256.Sum256([]byte("a"))

func TestCommitsWhoseAnswerIsLostCountOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("pay")), toolusetest.Say("Done."))
	pay := instant("pay")
	l, pool := r.link()
	l.lossy.Store(true)
	r.start("a")
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("More.")))
	r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, pay)), Lease: time.Hour, MaxAttempts: 1})

	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "pay done", r.results("a")["toolu_pay"])
	assert.Equal(t, "Go.More.", userText(r.load("a").Messages()))
	assert.EqualValues(t, 1, pay.calls.Load())
	assert.Len(t, r.api.Requests(), 2)
	assert.Len(t, slices.DeleteFunc(r.events("a", 0), isDelta), 5)
	assert.Greater(t, l.commits.Load(), int32(10))
}

func isDelta(e tooluse.Event) bool {
	_, text := e.(tooluse.TextDelta)
	_, input := e.(tooluse.InputDelta)
	return text || input
}

func TestResultOutlastsAnOutageLongerThanTheLease(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("pay")), toolusetest.Say("Done."))
	pay := gated("pay")
	l, pool := r.link()
	r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, pay)), Lease: shortLease, MaxAttempts: 1})
	r.start("a")
	r.until("the call runs", pay.called)
	l.down.Store(true)
	pay.open()
	r.until("the lease is over", func() bool { return r.count(`SELECT count(*) FROM tooluse.run WHERE lease_until < now()`) == 1 })
	l.down.Store(false)
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "pay done", r.results("a")["toolu_pay"])
}

func TestStepMayOutlastItsLease(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow")), toolusetest.Say("Done."))
	slow := gated("slow")
	cfg := durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, slow)), Lease: shortLease, MaxAttempts: 1}
	r.workWith(r.pool, cfg)
	r.workWith(r.pool, cfg)
	r.start("a")
	r.until("the call runs", slow.called)
	time.AfterFunc(2*shortLease, slow.open)
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "slow done", r.results("a")["toolu_slow"])
}

// The first worker has a reply in hand, and the second has written nothing yet, so
// the number of records is the one that the first expects.
func TestSlowWorkerCannotWrite(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(*rig){
		"after a takeover": func(*rig) {},
		"to an id that was deleted and started again": func(r *rig) {
			require.NoError(r, durable.NewStore(r.pool).Delete(r.ctx, "a"))
			r.start("a")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			l, pool := r.link()
			var slowEnded atomic.Bool
			r.api.Respond(func(toolusetest.Request) toolusetest.Reply {
				if len(r.api.Requests()) == 1 {
					l.down.Store(true)
					return toolusetest.Turn(call("pay"))
				}
				l.down.Store(false)
				r.until("the slow step has ended", slowEnded.Load)
				return toolusetest.Say("Done.")
			})
			pay := instant("pay")
			watched := tooluse.Config{Observers: []tooluse.Observer{{
				Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
					return ctx, func(*tooluse.Outcome, error) { slowEnded.Store(true) }
				},
			}}}
			r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(watched, pay)), Lease: shortLease})
			r.start("a")
			r.until("the link is down", l.down.Load)
			meanwhile(r)
			r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, pay)), Lease: shortLease})

			assert.Equal(t, "Done.", r.answer("a"))
			assert.Len(t, r.load("a").Messages(), 2)
			assert.False(t, pay.called())
			assert.NotContains(t, r.events("a", 0), tooluse.CallStart{ID: "toolu_pay", Name: "pay"})
		})
	}
}

func TestWorkerFrozenInATransactionIsTakenOver(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	l, pool := r.link()
	var frozen atomic.Bool
	l.beforeCommit = func() {
		frozen.Store(true)
		<-r.ctx.Done()
	}
	cfg := durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{})), Lease: shortLease, Concurrency: 1}
	r.workWith(pool, cfg)
	r.start("a")
	r.until("the worker has the run locked", frozen.Load)
	l.down.Store(true)
	r.workWith(r.pool, cfg)
	assert.Equal(t, "Done.", r.answer("a"))
	l.down.Store(false)
}

func TestLostWorkerIsNotWaitedForForever(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow")), toolusetest.Turn(call("slow")))
	slow := gated("slow")
	l, pool := r.link()
	cfg := durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, slow)), Lease: shortLease, MaxAttempts: 1}
	r.workWith(pool, cfg)
	r.start("poison")
	r.start("cancelled")
	r.until("the calls run", func() bool { return slow.calls.Load() == 2 })
	l.down.Store(true)
	defer l.down.Store(false)
	require.NoError(t, r.runs.Cancel(r.ctx, "cancelled"))
	r.workWith(r.pool, cfg)
	r.stops("poison", durable.Failed, durable.ErrWorkerLost)
	r.stops("cancelled", durable.Cancelled, durable.ErrCancelled)
}

func TestRunWhoseJobNeverClaimsItIsQueuedAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."), toolusetest.Say("Done."))
	r.start("deleted")
	r.exec(`DELETE FROM tooluse.river_job`)
	r.start("fetched")
	r.exec(`UPDATE tooluse.river_job SET state = 'running', attempt = 1, attempted_at = now()`)
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{})), Lease: shortLease, MaxAttempts: 1})
	assert.Equal(t, "Done.", r.answer("deleted"))
	assert.Equal(t, "Done.", r.answer("fetched"))
}

// A Runner gives up on a write after 30 seconds, and on its last writes after 20 more.
func TestRunsOutlastAnOutageInWhichTheirRunnerGivesUp(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	l, pool := r.link()
	defer l.down.Store(false)
	var asking, gaveUp atomic.Int32
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		task := req.Messages[0].Text()
		switch {
		case len(req.Messages) > 1:
			return toolusetest.Say("Done.")
		case task == "in calls":
			return toolusetest.Turn(call("pay"), call("move"), errand("clerk"))
		case task == "An errand.":
			return toolusetest.Turn(call("pay"))
		}
		asking.Add(1)
		r.until("the outage", l.down.Load)
		if task == "before a call" {
			return toolusetest.Turn(call("look"))
		}
		return toolusetest.Say("Done.")
	})
	pay, move, look := gated("pay"), gated("move"), instant("look")
	watched := tooluse.Config{Observers: []tooluse.Observer{{
		Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
			return ctx, func(*tooluse.Outcome, error) { gaveUp.Add(1) }
		},
	}}}
	clerk := tooluse.Agent("clerk", "Pays.", r.runner(tooluse.Config{}, pay))
	r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(watched, pay, move, look, clerk)), Lease: time.Hour, MaxAttempts: 1})
	ids := []string{"in calls", "before a call", "before the answer"}
	for _, id := range ids {
		require.NoError(t, r.runs.Start(r.ctx, newRun(id, id)))
	}
	r.until("all are under way", func() bool { return pay.calls.Load() == 2 && move.called() && asking.Load() == 2 })
	l.down.Store(true)
	pay.open()
	move.open()
	r.until("the Runners have given up", func() bool { return gaveUp.Load() == 3 })
	l.down.Store(false)

	for _, id := range ids {
		assert.Equal(t, "Done.", r.answer(id), id)
	}
	assert.Equal(t, map[string]string{
		"toolu_pay": "pay done", "toolu_move": "move done", "toolu_clerk": "Done.", "toolu_clerk.toolu_pay": "pay done",
	}, r.results("in calls"))
	assert.Equal(t, map[string]string{"toolu_look": "look done"}, r.results("before a call"))
	assert.EqualValues(t, 2, asking.Load(), "no reply is asked for twice")
}

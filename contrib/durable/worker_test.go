//go:build unix

package durable_test

import (
	"context"
	"errors"
	"fmt"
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

func TestEachRunnerHasItsOwnQueue(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply { return toolusetest.Say(fmt.Sprint(req.MaxTokens)) })
	for _, name := range []string{"a", "b", "c"} {
		require.NoError(t, r.runs.Start(r.ctx, durable.Run{ID: name, Runner: name, Input: []tooluse.Block{tooluse.Text("Go.")}}))
	}
	limited := func(n int) *tooluse.Runner { return r.runner(tooluse.Config{MaxTokens: n}) }
	r.workWith(r.pool, durable.WorkerConfig{Runners: map[string]*tooluse.Runner{"a": limited(100), "b": limited(200)}})
	assert.Equal(t, "100", r.answer("a"))
	assert.Equal(t, "200", r.answer("b"))
	assert.Equal(t, 1, r.count(`SELECT count(*) FROM tooluse.river_job WHERE attempt = 0`))
	r.workWith(r.pool, durable.WorkerConfig{Runners: map[string]*tooluse.Runner{"c": limited(300)}})
	assert.Equal(t, "300", r.answer("c"))
}

func TestStepsInFlightHoldNoConnection(t *testing.T) {
	t.Parallel()
	const runs = 10
	r := newRig(t)
	var asked atomic.Int32
	slow := gated("slow")
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		if len(req.Results()) > 0 {
			return toolusetest.Say("Done.")
		}
		asked.Add(1)
		r.until("all runs ask the model", func() bool { return asked.Load() == runs })
		return toolusetest.Turn(call("slow"))
	})
	pool := r.connect(func(c *pgxpool.Config) { c.MaxConns = 2 })
	r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, slow))})
	for i := range runs {
		r.start(fmt.Sprint(i))
	}
	r.until("all runs are in their call", func() bool { return slow.calls.Load() == runs })
	slow.open()
	for i := range runs {
		assert.Equal(t, "Done.", r.answer(fmt.Sprint(i)))
	}
}

func TestErrorsThatEndARunKeepTheirIdentity(t *testing.T) {
	t.Parallel()
	fatal := tooluse.Func("fatal", "Fails.", func(context.Context, struct{}) (string, error) {
		return "", tooluse.Fatal(fmt.Errorf("a\x00b: %w", tooluse.ErrConnection))
	})
	for name, c := range map[string]struct {
		reply toolusetest.Reply
		want  error
		text  string
	}{
		"refusal":    {toolusetest.Say("No.").Stop("refusal"), tooluse.ErrRefused, "refused"},
		"cut off":    {toolusetest.Say("Half").Stop("max_tokens"), tooluse.ErrTruncated, "cut off"},
		"turn limit": {toolusetest.Turn(call("look")), tooluse.ErrMaxTurns, "MaxTurns is 1"},
		"fatal tool": {toolusetest.Turn(call("fatal")), tooluse.ErrToolFatal, "a\x00b"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, c.reply, toolusetest.Say("Done."))
			r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{MaxTurns: 1}, fatal, instant("look")))})
			r.start("a")
			status := r.stops("a", durable.Failed, c.want)
			assert.ErrorContains(t, status.Err, c.text)
			assert.NotErrorIs(t, status.Err, durable.ErrCancelled)
			assert.Equal(t, name == "refusal", len(status.Withdrawn) == 1)
			assert.Len(t, r.api.Requests(), 1)

			require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("Again.")))
			assert.Equal(t, "Done.", r.answer("a"))
		})
	}
}

func TestPassingErrorsAreRetriedUpToTheLimit(t *testing.T) {
	t.Parallel()
	overloaded := toolusetest.Error(529, "overloaded_error", "Busy.")
	r := newRig(t,
		toolusetest.Say("Lost.").DropAfter(2), toolusetest.Turn(call("look")), overloaded, overloaded,
		toolusetest.Error(400, "invalid_request_error", "Bad\x00value.").WithErrorPaths("temperature"), toolusetest.Say("Done."))
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, instant("look"))), MaxAttempts: 2})
	failure := func() *tooluse.APIError {
		status, err := r.runs.Wait(r.ctx, "a")
		require.Equal(t, durable.Failed, status.State)
		apiErr, ok := errors.AsType[*tooluse.APIError](err)
		require.True(t, ok, err)
		return apiErr
	}
	r.start("a")
	assert.Equal(t, 529, failure().StatusCode)
	assert.Len(t, r.api.Requests(), 4, "a good step starts the count again")

	require.NoError(t, r.runs.Add(r.ctx, "a"))
	assert.Equal(t, "Bad\x00value.", failure().Message)
	assert.Equal(t, []string{"temperature"}, failure().Paths())
	require.NoError(t, r.runs.Add(r.ctx, "a"))
	assert.Equal(t, "Done.", r.answer("a"))
}

func TestRateLimitSnoozesTheJobAndFreesTheWorker(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Error(429, "rate_limit_error", "Slow down.").WithHeader("Retry-After", "50"))
	r.api.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Say("Done.") })
	retrying := r.runnerWith(r.api.ClientConfig(), tooluse.Config{})
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(retrying), Concurrency: 1, MaxAttempts: 1})
	r.start("limited")
	r.start("other")
	assert.Equal(t, "Done.", r.answer("other"))
	r.until("the job is snoozed", func() bool {
		return r.count(`SELECT count(*) FROM tooluse.river_job
			WHERE state = 'scheduled' AND metadata->>'snoozes' = '1' AND scheduled_at >= attempted_at + interval '50s'`) == 1
	})

	r.exec(`UPDATE tooluse.river_job SET state = 'available', scheduled_at = now() WHERE state = 'scheduled'`)
	assert.Equal(t, "Done.", r.answer("limited"))
	assert.GreaterOrEqual(t, r.events("limited", 0)[0].(tooluse.Retry).Wait, 50*time.Second)
}

func TestPanicFailsOnlyItsRun(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{
		BeforeTurn: func(_ context.Context, turn *tooluse.Turn) error {
			if turn.Conversation.ID() == "bad" {
				panic("a bug")
			}
			return nil
		},
	}))})
	r.start("bad")
	r.start("good")
	_, err := r.runs.Wait(r.ctx, "bad")
	assert.ErrorContains(t, err, "a bug")
	assert.Equal(t, "Done.", r.answer("good"))
}

func TestDamagedConversationFailsItsRun(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.start("a")
	r.exec(`UPDATE tooluse.record SET data = '{'`)
	r.work()
	r.stops("a", durable.Failed, tooluse.ErrDamaged)
}

func TestShutdownLetsTheStepEndAndTakesNoOther(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow")), toolusetest.Say("Done."))
	slow := gated("slow")
	ctx, shutDown := context.WithCancel(r.ctx)
	wait := r.workUntil(ctx, r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, slow)), ShutdownTimeout: time.Hour})
	r.start("a")
	r.until("the call runs", slow.called)
	shutDown()
	slow.open()
	wait()
	assert.Equal(t, "slow done", r.results("a")["toolu_slow"])
	assert.Len(t, r.api.Requests(), 1)
	r.work(slow)
	assert.Equal(t, "Done.", r.answer("a"))
}

func TestShutdownOutOfTimeHandsOverAtOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("read"), call("pay"), call("later")), toolusetest.Say("Done."))
	read, pay, later := gated("read", tooluse.Idempotent()), gated("pay"), instant("later", tooluse.Serial())
	cfg := durable.WorkerConfig{
		Runners: serving(r.runner(tooluse.Config{}, read, pay, later)), Lease: time.Hour, ShutdownTimeout: time.Millisecond, MaxAttempts: 1,
	}
	stop := r.workWith(r.pool, cfg)
	r.start("a")
	r.until("the calls run", func() bool { return read.called() && pay.called() })
	stop()

	read.open()
	r.workWith(r.pool, cfg)
	assert.Equal(t, "Done.", r.answer("a"))
	results := r.results("a")
	assert.Equal(t, "read done", results["toolu_read"])
	assert.Equal(t, "later done", results["toolu_later"])
	assert.Contains(t, results["toolu_pay"], "unknown")
	assert.EqualValues(t, 1, pay.calls.Load())
}

func TestStepThatHasNotBegunAtShutdownIsLeftToOthers(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	r.start("a")
	tx, err := r.pool.Begin(r.ctx)
	require.NoError(t, err)
	defer tx.Rollback(r.ctx) //nolint:errcheck // only if the test fails
	_, err = tx.Exec(r.ctx, `SELECT FROM tooluse.run FOR UPDATE`)
	require.NoError(t, err)
	ctx, shutDown := context.WithCancel(r.ctx)
	wait := r.workUntil(ctx, r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}))})
	r.until("the job is fetched", func() bool { return r.count(liveJobs+` AND state = 'running'`) == 1 })
	shutDown()
	require.NoError(t, tx.Rollback(r.ctx))
	wait()
	assert.Empty(t, r.api.Requests())

	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{})), Lease: time.Hour})
	assert.Equal(t, "Done.", r.answer("a"))
}

func TestShutdownDuringStartIsNoError(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	ctx, shutDown := context.WithCancel(r.ctx)
	shutDown()
	assert.NoError(t, durable.Work(ctx, r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}))}))
	assert.ErrorContains(t, durable.Work(ctx, r.pool, durable.WorkerConfig{}), "Runners is empty")
}

func TestInputDuringTheLastAttemptIsAnswered(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		if userText(req.Messages) == "Go." {
			assert.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("More.")))
			return toolusetest.Error(529, "overloaded_error", "Busy.")
		}
		return toolusetest.Say(userText(req.Messages))
	})
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{})), MaxAttempts: 1})
	r.start("a")
	assert.Equal(t, "Go.More.", r.answer("a"))
}

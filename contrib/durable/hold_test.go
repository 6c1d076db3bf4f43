//go:build unix

package durable_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

// An alarm is a log that counts its errors.
type alarm struct{ errors atomic.Int32 }

func (a *alarm) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "level=ERROR") && strings.Contains(string(line), "runs are held") {
		a.errors.Add(1)
	}
	return len(line), nil
}

func (r *rig) heldBy(id string) (held error) {
	r.until("the run is held", func() bool {
		status := must(r.runs.Status(r.ctx, id))
		require.Equal(r, durable.Running, status.State, status.Err)
		held = status.Held
		return held != nil
	})
	return held
}

func TestWorkerWithABadKeyFailsNoRun(t *testing.T) {
	t.Parallel()
	const runs = 60
	r := newRig(t)
	r.api.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Say("Done.") })
	bad, log := toolusetest.Start(t), new(alarm)
	bad.Respond(func(toolusetest.Request) toolusetest.Reply {
		return toolusetest.Error(401, "authentication_error", "invalid x-api-key")
	})
	r.workWith(r.pool, durable.WorkerConfig{
		Runners: serving(r.runnerWith(bad.ClientConfig(), tooluse.Config{})), MaxAttempts: 1, Concurrency: 4, Logger: slog.New(slog.NewTextHandler(log, nil)),
	})
	for i := range runs {
		r.start(fmt.Sprint(i))
	}
	for i := range runs {
		assert.ErrorContains(t, r.heldBy(fmt.Sprint(i)), "invalid x-api-key")
	}
	r.work()
	for i := range runs {
		assert.Equal(t, "Done.", r.answer(fmt.Sprint(i)))
	}
	assert.Less(t, len(bad.Requests()), runs/2, "it only probes")
	assert.Positive(t, log.errors.Load())
}

func TestFaultsOfTheAccountHoldARunUntilTheyPass(t *testing.T) {
	t.Parallel()
	for name, reply := range map[string]toolusetest.Reply{
		"billing":       toolusetest.Error(402, "billing_error", "Pay up."),
		"no credit":     toolusetest.Error(400, "invalid_request_error", "Your credit balance is too low to access the API."),
		"usage limit":   toolusetest.Error(400, "invalid_request_error", "You have reached your specified API usage limits."),
		"spend cap":     toolusetest.Error(429, "rate_limit_error", "No more.").WithErrorCode("enforced_spend_limit_reached"),
		"on hold":       toolusetest.Error(400, "invalid_request_error", "Not now.").WithErrorCode("organization_on_hold"),
		"permission":    toolusetest.Error(403, "permission_error", "Not allowed."),
		"unknown model": toolusetest.Error(404, "not_found_error", "model: "+model),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			var mended atomic.Bool
			r.api.Respond(func(toolusetest.Request) toolusetest.Reply {
				if mended.Load() {
					return toolusetest.Say("Done.")
				}
				return reply
			})
			r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{})), MaxAttempts: 1})
			r.start("a")
			var apiErr *tooluse.APIError
			require.ErrorAs(t, r.heldBy("a"), &apiErr)
			mended.Store(true)
			assert.Equal(t, "Done.", r.answer("a"))
			assert.Equal(t, "Go.", userText(r.load("a").Messages()))
		})
	}
}

func TestHoldEndsWithTheFirstReply(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Error(402, "billing_error", "Pay up."), toolusetest.Turn(call("slow")), toolusetest.Say("Done."))
	slow := gated("slow")
	r.work(slow)
	r.start("a")
	r.until("the call runs", slow.called)
	assert.NoError(t, must(r.runs.Status(r.ctx, "a")).Held)
	slow.open()
	assert.Equal(t, "Done.", r.answer("a"))
}

func TestResponseThatIsNotTheAPIsIsTriedAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.HTTP(200, "text/html", "<h1>Sign in</h1>"), toolusetest.Say("Done."))
	r.work()
	r.start("a")
	assert.Equal(t, "Done.", r.answer("a"))
	assert.ErrorIs(t, only[tooluse.Retry](r.events("a", 0))[0].Cause, tooluse.ErrMalformed)
}

func TestRunOfALaterReleaseIsLeftAsItIs(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	r.start("a")
	r.exec(`INSERT INTO tooluse.inbox (key, kind, data) SELECT key, 'later', '{"kind":"later"}' FROM tooluse.run`)
	r.work()
	r.until("the job is snoozed", func() bool { return r.count(liveJobs+` AND metadata ? 'snoozes'`) == 1 })
	assert.Equal(t, 1, r.count(`WITH gone AS (DELETE FROM tooluse.inbox RETURNING key) SELECT count(*) FROM gone`))
	assert.Equal(t, "Done.", r.answer("a"))
}

type tenantKey struct{}

func TestTenantsShareAQueueButNotTheirFaults(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		switch {
		case req.MaxTokens == 13:
			return toolusetest.Error(401, "authentication_error", "Bad key.")
		case len(req.Results()) == 0:
			return toolusetest.Turn(call("who"))
		}
		return toolusetest.Say(fmt.Sprint(req.MaxTokens, " ", req.Results()[0].Text))
	})
	who := tooluse.Func("who", "Tells.", func(ctx context.Context, _ struct{}) (string, error) { return ctx.Value(tenantKey{}).(string), nil })
	limits := map[string]int{"a\x00": 100, "broke": 13}
	r.workWith(r.pool, durable.WorkerConfig{
		Runners: serving(r.runner(tooluse.Config{}, who)), MaxAttempts: 2,
		Prepare: func(ctx context.Context, run durable.Run, runner *tooluse.Runner) (context.Context, *tooluse.Runner, error) {
			if limits[run.Tenant] == 0 {
				return nil, nil, fmt.Errorf("no tenant %q", run.Tenant)
			}
			runner, err := runner.With(func(cfg *tooluse.Config) { cfg.MaxTokens = limits[run.Tenant] })
			return context.WithValue(ctx, tenantKey{}, run.Trace["traceparent"]), runner, err
		},
	})
	send := func(id, tenant, trace string) error {
		run := newRun(id, "Go.")
		run.Tenant, run.Trace = tenant, map[string]string{"traceparent": trace}
		return r.runs.Send(r.ctx, run)
	}
	for i := range 5 {
		require.NoError(t, send(fmt.Sprint(i), "broke", ""))
		require.Error(t, r.heldBy(fmt.Sprint(i)))
	}
	require.NoError(t, send("a", "a\x00", "first"))
	assert.Equal(t, "100 first", r.answer("a"))
	require.NoError(t, send("a", "", "second"))
	assert.Equal(t, "100 second", r.answer("a"))
	assert.Empty(t, only[tooluse.Retry](r.events("a", 0)))
	assert.ErrorContains(t, send("a", "broke", ""), "Tenant")
	assert.Equal(t, []string{"a"}, r.list(durable.Filter{Tenant: "a\x00"}))

	require.NoError(t, send("b", "gone", ""))
	_, err := r.runs.Wait(r.ctx, "b")
	assert.ErrorContains(t, err, `attempt 2: durable: WorkerConfig.Prepare failed: no tenant "gone"`)
}

func TestRequestsThatWaitTheirTurnMakeRoomForOtherRuns(t *testing.T) {
	t.Parallel()
	const crowd = 8
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		if req.Model == model {
			r.until("there is a crowd", func() bool { return len(r.api.Requests()) >= crowd })
			return toolusetest.Error(429, "rate_limit_error", "Slow down.").WithHeader("Retry-After", "3000")
		}
		return toolusetest.Say("Done.")
	})
	client := r.api.ClientConfig()
	client.RetryFor = 2 * time.Hour
	var refused atomic.Int32
	runner := r.runnerWith(client, tooluse.Config{Observers: []tooluse.Observer{{Event: func(context.Context, tooluse.Event) { refused.Add(1) }}}})
	for range crowd { // these close the line for the model
		go runner.Run(r.ctx, nil, tooluse.Text("Go.")) //nolint:errcheck // it ends with the test
	}
	r.until("the limit is known", func() bool { return refused.Load() >= crowd })
	r.workWith(r.pool, durable.WorkerConfig{
		Runners: serving(runner), Concurrency: 1, MaxAttempts: 1,
		Prepare: func(ctx context.Context, run durable.Run, runner *tooluse.Runner) (context.Context, *tooluse.Runner, error) {
			if run.ID == "other" {
				runner = must(runner.With(func(cfg *tooluse.Config) { cfg.Model = "claude-haiku-5-5" }))
			}
			return ctx, runner, nil
		},
	})
	r.start("limited")
	for p, err := range r.runs.Follow(r.ctx, "limited", 0) {
		require.NoError(t, err)
		require.IsType(t, tooluse.Queued{}, p.Event)
		break
	}
	r.start("other")
	assert.Equal(t, "Done.", r.answer("other"))
	require.NoError(t, r.runs.Cancel(r.ctx, "limited"))
	r.stops("limited", durable.Cancelled, durable.ErrCancelled)
}

func TestFallbackTakesOverWithinAStep(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		if req.Model == model {
			return toolusetest.Error(429, "rate_limit_error", "Slow down.").WithHeader("Retry-After", "2")
		}
		return toolusetest.Say(req.Model)
	})
	client := r.api.ClientConfig()
	client.MaxAttempts = 2
	runner := r.runnerWith(client, tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: "claude-haiku-5-5"}}})
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(runner)})
	r.start("a")
	assert.Equal(t, "claude-haiku-5-5", r.answer("a"))
	assert.Len(t, only[tooluse.ModelSwitch](r.events("a", 0)), 1)
}

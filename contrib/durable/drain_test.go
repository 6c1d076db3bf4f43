//go:build unix

package durable_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

// deploy starts a worker that has an hour to shut down.
func (r *rig) deploy(runner *tooluse.Runner) (shutDown, wait func()) {
	ctx, shutDown := context.WithCancel(r.ctx)
	wait = r.workUntil(ctx, r.pool, durable.WorkerConfig{Runners: serving(runner), ShutdownTimeout: time.Hour, Lease: time.Hour, MaxAttempts: 1})
	r.Cleanup(shutDown)
	return shutDown, wait
}

func errand(name string) toolusetest.Block {
	return toolusetest.Call(name, `{"task":"An errand."}`).WithID("toolu_" + name)
}

func TestDrainingWorkerKeepsItsReplyAndStartsNoCall(t *testing.T) {
	t.Parallel()
	for want, script := range map[string][]toolusetest.Reply{
		"toolu_pay":                          {toolusetest.Turn(call("pay"))},
		"toolu_clerk.toolu_pay":              {toolusetest.Turn(errand("clerk")), toolusetest.Turn(call("pay"))},
		"toolu_office.toolu_clerk.toolu_pay": {toolusetest.Turn(errand("office")), toolusetest.Turn(errand("clerk")), toolusetest.Turn(call("pay"))},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			pay := instant("pay")
			clerk := tooluse.Agent("clerk", "Pays.", r.runner(tooluse.Config{}, pay))
			tools := []tooluse.Tool{pay, clerk, tooluse.Agent("office", "Has a clerk.", r.runner(tooluse.Config{}, clerk))}
			shutDown, wait := r.deploy(r.runner(tooluse.Config{}, tools...))
			r.api.Respond(func(toolusetest.Request) toolusetest.Reply {
				n := len(r.api.Requests())
				if n > len(script) {
					return toolusetest.Say("Done.")
				} else if n == len(script) {
					shutDown()
				}
				return script[n-1]
			})
			r.start("a")
			wait()
			assert.False(t, pay.called())

			r.work(tools...)
			assert.Equal(t, "Done.", r.answer("a"))
			assert.Equal(t, "pay done", r.results("a")[want])
			assert.Len(t, r.api.Requests(), 2*len(script), "no reply is asked for twice")
			assert.Len(t, only[tooluse.CallResult](r.events("a", 0)), 1, "followers get no result that was not stored")
		})
	}
}

func TestDrainingWorkerLeavesTheApprovedCallOfAResumedChild(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(errand("clerk")), toolusetest.Turn(call("pay")), toolusetest.Say("Paid."), toolusetest.Say("Done."))
	pay := instant("pay", tooluse.NeedsApproval())
	var shutDown func()
	var approved atomic.Bool
	clerk := tooluse.Agent("clerk", "Pays.", r.runner(tooluse.Config{BeforeTurn: func(context.Context, *tooluse.Turn) error {
		if approved.Load() {
			shutDown()
		}
		return nil
	}}, pay))
	shutDown, wait := r.deploy(r.runner(tooluse.Config{}, clerk))
	r.start("a")
	r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded)
	approved.Store(true)
	require.NoError(t, r.runs.Approve(r.ctx, "a", "toolu_clerk.toolu_pay"))
	wait()
	assert.False(t, pay.called())
	r.work(clerk)
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "pay done", r.results("a")["toolu_clerk.toolu_pay"])
}

func TestDrainingWorkerFinishesItsCallsAndLeavesTheRest(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow"), call("quick"), call("pay")), toolusetest.Say("Done."))
	slow, quick, pay := gated("slow"), gated("quick"), instant("pay")
	tools := must(tooluse.NewRegistry(slow, quick, pay)).With(tooluse.ExecConfig{MaxParallel: 2})
	shutDown, wait := r.deploy(must(tooluse.NewRunner(r.api.Client(), tools, tooluse.Config{Model: model})))
	r.start("a")
	r.until("two calls run", func() bool { return slow.called() && quick.called() })
	shutDown()
	quick.open()
	for p, err := range r.runs.Follow(r.ctx, "a", 0) {
		require.NoError(t, err)
		if _, ok := p.Event.(tooluse.CallResult); ok {
			break
		}
	}
	slow.open()
	wait()
	assert.False(t, pay.called())

	r.work(slow, quick, pay)
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, map[string]string{"toolu_slow": "slow done", "toolu_quick": "quick done", "toolu_pay": "pay done"}, r.results("a"))
	assert.Len(t, only[tooluse.CallResult](r.events("a", 0)), 3)
}

func TestDrainingWorkerStopsAChildWhileAnothersCallRuns(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	slow, pay := gated("slow"), instant("pay")
	var asked, stopped atomic.Bool
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		switch {
		case len(req.Messages) > 1:
			return toolusetest.Say("Done.")
		case req.Messages[0].Text() == "Go.":
			return toolusetest.Turn(call("slow"), errand("clerk"))
		case !asked.Swap(true):
			return toolusetest.Turn(call("pay")).StallAfter(1)
		}
		return toolusetest.Turn(call("pay"))
	})
	clerk := tooluse.Agent("clerk", "Pays.", r.runner(tooluse.Config{Observers: []tooluse.Observer{{
		Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
			return ctx, func(*tooluse.Outcome, error) { stopped.Store(true) }
		},
	}}}, pay))
	shutDown, wait := r.deploy(r.runner(tooluse.Config{}, slow, clerk))
	r.start("a")
	r.until("the call runs and the child asks", func() bool { return slow.called() && asked.Load() })
	shutDown()
	r.until("the child has stopped", stopped.Load)
	slow.open()
	wait()

	r.work(slow, clerk)
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, map[string]string{"toolu_slow": "slow done", "toolu_clerk": "Done.", "toolu_clerk.toolu_pay": "pay done"}, r.results("a"))
}

func TestShutdownKeepsWhatCancelledCallsReturn(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("pay"), call("move"), call("ship"), errand("clerk")), toolusetest.Turn(call("pay")))
	r.api.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Say("Done.") })
	running := make(chan struct{}, 8)
	onCancel := func(name, text string, err error) tooluse.Tool {
		return tooluse.Func(name, "Lasts.", func(ctx context.Context, _ struct{}) (string, error) {
			running <- struct{}{}
			<-ctx.Done()
			return text, err
		})
	}
	pay := onCancel("pay", "Paid after all.", nil)
	cfg := durable.WorkerConfig{ShutdownTimeout: time.Millisecond, Lease: time.Hour, Runners: serving(r.runner(tooluse.Config{},
		pay, onCancel("move", "", tooluse.Fatal(errors.New("moved 3 of 5"))), onCancel("ship", "", tooluse.Later("Shipping.")),
		tooluse.Agent("clerk", "Pays.", r.runner(tooluse.Config{}, pay))))}
	stop := r.workWith(r.pool, cfg)
	r.start("a")
	for range 4 {
		<-running
	}
	stop()

	r.workWith(r.pool, cfg)
	require.NoError(t, seeThrough(r.ctx, r.runs, "a"))
	results := r.results("a")
	assert.Equal(t, "Paid after all.", results["toolu_pay"])
	assert.Contains(t, results["toolu_move"], "moved 3 of 5")
	assert.Equal(t, webhookResult, results["toolu_ship"])
	assert.Equal(t, "Paid after all.", results["toolu_clerk.toolu_pay"])
	assert.Equal(t, "Done.", results["toolu_clerk"])
	assert.Empty(t, running)
}

func TestShutdownDoesNotWaitForACallThatIgnoresIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("deaf")), toolusetest.Say("Done."))
	running := make(chan struct{})
	cfg := durable.WorkerConfig{ShutdownTimeout: time.Millisecond, Lease: time.Hour, Runners: serving(r.runner(tooluse.Config{},
		tooluse.Func("deaf", "Lasts.", func(context.Context, struct{}) (string, error) {
			close(running)
			<-r.ctx.Done()
			return "", nil
		})))}
	stop := r.workWith(r.pool, cfg)
	r.start("a")
	<-running
	stop()
	r.workWith(r.pool, cfg)
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Contains(t, r.results("a")["toolu_deaf"], "unknown")
}

// The first worker is lost after the Runner's last write, and before it can end the step.
func TestEndingErrorOutlivesItsWorker(t *testing.T) {
	t.Parallel()
	fatal := tooluse.Func("fatal", "Fails.", func(context.Context, struct{}) (string, error) { return "", tooluse.Fatal(errors.New("fraud")) })
	for name, c := range map[string]struct {
		reply toolusetest.Reply
		want  error
	}{
		"refusal":    {toolusetest.Say("No.").Stop("refusal"), tooluse.ErrRefused},
		"cut off":    {toolusetest.Say("Half").Stop("max_tokens"), tooluse.ErrTruncated},
		"turn limit": {toolusetest.Turn(call("look")), tooluse.ErrMaxTurns},
		"fatal tool": {toolusetest.Turn(call("fatal")), tooluse.ErrToolFatal},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
				if len(req.Messages) > 1 {
					return toolusetest.Say("It went on.")
				}
				return c.reply
			})
			l, pool := r.link()
			defer l.down.Store(false)
			dying := tooluse.Config{MaxTurns: 1, Observers: []tooluse.Observer{{
				Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
					return ctx, func(_ *tooluse.Outcome, err error) { l.down.Store(err != nil) }
				},
			}}}
			r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(dying, fatal, instant("look"))), Lease: shortLease})
			r.start("a")
			r.until("the worker is lost", l.down.Load)
			r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{MaxTurns: 1}, fatal, instant("look"))), Lease: shortLease})
			status := r.stops("a", durable.Failed, c.want)
			assert.Equal(t, name == "refusal", len(status.Withdrawn) == 1)
		})
	}
}

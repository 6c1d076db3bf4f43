//go:build unix

package durable_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestStartingTwiceGivesOneRun(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("look")), toolusetest.Say("Done."))
	r.work(instant("look"))
	var starters sync.WaitGroup
	for range 8 {
		starters.Go(func() { assert.NoError(t, r.runs.Start(r.ctx, newRun("a", "Go."))) })
	}
	starters.Wait()
	assert.Equal(t, "Done.", r.answer("a"))
	r.start("a")

	status, err := r.runs.Status(r.ctx, "a")
	require.NoError(t, err)
	assert.Equal(t, "end_turn", status.StopReason)
	assert.Equal(t, r.load("a").Usage(), status.Usage)
	assert.Len(t, r.load("a").Messages(), 4)
	assert.Equal(t, 2, r.count(`SELECT count(*) FROM tooluse.river_job`), "one job a step")
	assert.Zero(t, r.count(`SELECT count(*) FROM tooluse.river_job WHERE args - 'key' <> '{}'`))
}

func TestStartTxGoesWithItsTransaction(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	r.work()
	tx, err := r.pool.Begin(r.ctx)
	require.NoError(t, err)
	require.NoError(t, r.runs.StartTx(r.ctx, tx, newRun("undone", "Go.")))
	require.NoError(t, tx.Rollback(r.ctx))

	tx, err = r.pool.Begin(r.ctx)
	require.NoError(t, err)
	require.ErrorContains(t, r.runs.StartTx(r.ctx, tx, newRun("blank", " ")), "blank")
	require.NoError(t, r.runs.StartTx(r.ctx, tx, newRun("a", "Go.")))
	assert.Zero(t, r.count(liveJobs))
	require.NoError(t, tx.Commit(r.ctx))

	assert.Equal(t, "Done.", r.answer("a"))
	r.stops("undone", "", tooluse.ErrNotFound)
	r.stops("blank", "", tooluse.ErrNotFound)
}

func TestStartGoesOnFromAStoredConversation(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("First."), toolusetest.Say("Second."))
	var conv tooluse.Conversation
	_, err := r.runner(tooluse.Config{Store: durable.NewStore(r.pool)}).Run(r.ctx, &conv, tooluse.Text("Hello."))
	require.NoError(t, err)
	r.work()
	r.start(conv.ID())
	assert.Equal(t, "Second.", r.answer(conv.ID()))
	assert.Len(t, r.api.Requests()[1].Messages, 3)
}

func TestBadInputNamesItsCause(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	input := []tooluse.Block{tooluse.Text("Go.")}
	for want, run := range map[string]durable.Run{
		"not empty":   {Runner: "agent", Input: input},
		"UTF-8":       {ID: "\xff", Runner: "agent", Input: input},
		"Runner name": {ID: "a", Runner: "No\x00good", Input: input},
		"needs input": {ID: "a", Runner: "agent"},
		"zero value":  {ID: "a", Runner: "agent", Input: make([]tooluse.Block, 1)},
	} {
		assert.ErrorContains(t, r.runs.Start(r.ctx, run), want)
	}
	assert.ErrorIs(t, r.runs.Add(r.ctx, "a", input...), tooluse.ErrNotFound)
	assert.ErrorIs(t, r.runs.Approve(r.ctx, "a", "call"), tooluse.ErrNotFound)
	assert.ErrorIs(t, r.runs.Cancel(r.ctx, "a"), tooluse.ErrNotFound)
	var followErr error
	for _, followErr = range r.runs.Follow(r.ctx, "a", 0) {
		break
	}
	assert.ErrorIs(t, followErr, tooluse.ErrNotFound)

	r.start("a")
	assert.ErrorContains(t, r.runs.Add(r.ctx, "a", tooluse.Text(" ")), "blank")
	assert.ErrorIs(t, r.runs.Deny(r.ctx, "a", "call", ""), durable.ErrNotPending)
	ctx, cancel := context.WithTimeout(r.ctx, 50*time.Millisecond)
	defer cancel()
	_, err := r.runs.Wait(ctx, "a")
	assert.ErrorIs(t, err, context.DeadlineExceeded)

	err = durable.Work(r.ctx, r.pool, durable.WorkerConfig{
		Runners: map[string]*tooluse.Runner{"A b": nil}, Concurrency: -1, Lease: time.Millisecond,
		MaxAttempts: -1, ShutdownTimeout: -1, ProgressInterval: -1,
	})
	for _, want := range []string{"Runner name", "is nil", "Concurrency", "Lease", "MaxAttempts", "ShutdownTimeout", "ProgressInterval"} {
		assert.ErrorContains(t, err, want)
	}
}

func TestPausedRunHoldsNoJobUntilItsDecisions(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("pay"), call("wipe")), toolusetest.Say("Done."))
	pay, wipe := instant("pay", tooluse.NeedsApproval()), instant("wipe", tooluse.NeedsApproval())
	r.work(pay, wipe)
	r.start("a")
	status := r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded)
	require.Len(t, status.Pending, 2)
	assert.Equal(t, r.load("a").Pending(), status.Pending)
	assert.Zero(t, r.count(liveJobs))

	require.NoError(t, r.runs.Approve(r.ctx, "a", "toolu_pay"))
	assert.ErrorIs(t, r.runs.Deny(r.ctx, "a", "toolu_pay", "Too late."), durable.ErrNotPending)
	assert.Len(t, r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded).Pending, 1)
	require.NoError(t, r.runs.Deny(r.ctx, "a", "toolu_wipe", "Not\x00today."))

	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "pay done", r.results("a")["toolu_pay"])
	assert.Contains(t, r.results("a")["toolu_wipe"], "Not\x00today.")
	assert.False(t, wipe.called())
}

func TestDecisionDuringAStepLosesNoResult(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow"), call("pay")), toolusetest.Say("Done."))
	slow := gated("slow")
	r.work(slow, instant("pay", tooluse.NeedsApproval()))
	r.start("a")
	r.until("the call is pending", func() bool { return len(r.load("a").Pending()) == 1 })
	require.NoError(t, r.runs.Approve(r.ctx, "a", "toolu_pay"))
	slow.open()
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, map[string]string{"toolu_slow": "slow done", "toolu_pay": "pay done"}, r.results("a"))
}

func TestInputDuringAStepLosesNoResult(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow")), toolusetest.Say("Done."))
	slow := gated("slow")
	r.work(slow)
	r.start("a")
	r.until("the call runs", slow.called)
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("One <&>.")))
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("Two.")))
	slow.open()
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "slow done", r.results("a")["toolu_slow"])
	assert.Equal(t, "Go.One <&>.Two.", userText(r.api.Requests()[1].Messages))
}

func userText(messages []tooluse.Message) string {
	var text strings.Builder
	for _, m := range messages {
		if m.Role == "user" {
			text.WriteString(m.Text())
		}
	}
	return text.String()
}

func TestInputDuringOrAfterTheLastStepIsAnswered(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		if len(req.Messages) == 1 {
			assert.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("During.")))
		}
		return toolusetest.Say(userText(req.Messages))
	})
	r.work()
	r.start("a")
	assert.Equal(t, "Go.During.", r.answer("a"))
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("After.")))
	assert.Equal(t, "Go.During.After.", r.answer("a"))

	require.NoError(t, r.runs.Cancel(r.ctx, "a"))
	require.NoError(t, r.runs.Add(r.ctx, "a"))
	assert.Equal(t, "Go.During.After.", r.answer("a"))
	assert.Len(t, r.api.Requests(), 3)
}

func TestFailureWithInputWaitingIsAnnouncedAndGoesOn(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		if userText(req.Messages) == "Go." {
			assert.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("Instead.")))
			return toolusetest.Turn().Stop("refusal")
		}
		return toolusetest.Say(userText(req.Messages))
	})
	r.work()
	r.start("a")
	assert.Equal(t, "Instead.", r.answer("a"))
	assert.ErrorIs(t, only[tooluse.Retry](r.events("a", 0))[0].Cause, tooluse.ErrRefused)
}

func TestCancelDuringAStepKeepsResultsAndInput(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("quick"), call("slow"), call("later")), toolusetest.Say("Done."))
	slow, later := gated("slow", tooluse.Serial()), instant("later")
	r.work(instant("quick"), slow, later)
	r.start("a")
	r.until("the call runs", slow.called)
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("More.")))
	require.NoError(t, r.runs.Cancel(r.ctx, "a"))

	r.stops("a", durable.Cancelled, durable.ErrCancelled)
	assert.Equal(t, "quick done", r.results("a")["toolu_quick"])
	assert.Contains(t, r.results("a")["toolu_slow"], "cancelled")
	assert.Equal(t, "Go.More.", userText(r.load("a").Messages()))
	assert.Zero(t, r.count(liveJobs))

	require.NoError(t, r.runs.Add(r.ctx, "a"))
	assert.Equal(t, "Done.", r.answer("a"))
	assert.False(t, later.called())
}

func TestInputRightAfterACancelGoesOn(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Never.").StallAfter(1), toolusetest.Say("Done."))
	r.work()
	r.start("a")
	r.until("the model is asked", func() bool { return len(r.api.Requests()) == 1 })
	require.NoError(t, r.runs.Cancel(r.ctx, "a"))
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("Instead.")))
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "Go.Instead.", userText(r.api.Requests()[1].Messages))
}

func TestCancelNeedsNoWorkerAndVoidsAnApproval(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("pay")), toolusetest.Say("Done."))
	pay := instant("pay", tooluse.NeedsApproval())
	stop := r.work(pay)
	r.start("a")
	r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded)
	stop()
	require.NoError(t, r.runs.Approve(r.ctx, "a", "toolu_pay"))
	require.NoError(t, r.runs.Cancel(r.ctx, "a"))
	r.stops("a", durable.Cancelled, durable.ErrCancelled)
	assert.Zero(t, r.count(liveJobs))
	assert.ErrorIs(t, r.runs.Approve(r.ctx, "a", "toolu_pay"), durable.ErrNotPending)

	r.work(pay)
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("Something else.")))
	assert.Equal(t, "Done.", r.answer("a"))
	assert.False(t, pay.called())
}

func TestFollowGivesEventsAsTheyHappenWhateverTheirText(t *testing.T) {
	t.Parallel()
	const text = "a\x00<b>"
	id := text + strings.Repeat("long", 2000)
	r := newRig(t, toolusetest.Turn(toolusetest.Text(text), call("slow")), toolusetest.Say("Done."))
	slow := gated("slow")
	r.work(slow)
	r.start(id)

	var streamed string
	var others []tooluse.Event
	for p, err := range r.runs.Follow(r.ctx, id, 0) {
		require.NoError(t, err)
		switch e := p.Event.(type) {
		case tooluse.TextDelta:
			streamed += e.Text
			continue
		case tooluse.InputDelta, tooluse.CallRunning:
			continue
		case tooluse.Reply:
			slow.open()
		}
		others = append(others, p.Event)
	}
	assert.Equal(t, text+"Done.", streamed)
	require.Len(t, others, 4)
	assert.Equal(t, tooluse.CallStart{ID: "toolu_slow", Name: "slow"}, others[0])
	assert.Equal(t, text, others[1].(tooluse.Reply).Message.Text())
	assert.Equal(t, id, others[2].(tooluse.CallResult).Call.ConversationID)
	assert.Equal(t, "slow done", others[2].(tooluse.CallResult).Result.Text())
	assert.Equal(t, "end_turn", others[3].(tooluse.Reply).StopReason)
	assert.Equal(t, r.events(id, 0)[2:], r.events(id, 2))
}

func TestFollowPagesThroughALongRunWithBrokenInput(t *testing.T) {
	t.Parallel()
	calls := []toolusetest.Block{toolusetest.Call("look", `{"broken`)}
	for range 109 {
		calls = append(calls, toolusetest.Call("unknown", `{}`))
	}
	r := newRig(t, toolusetest.Turn(calls...), toolusetest.Turn(call("end")))
	r.work(instant("look"), tooluse.Func("end", "Ends the run.", func(context.Context, struct{}) (tooluse.Result, error) {
		return tooluse.Result{EndRun: true}, nil
	}))
	r.start("a")
	r.answer("a")
	assert.Len(t, only[tooluse.CallStart](r.events("a", 0)), len(calls)+1)
	assert.Len(t, only[tooluse.CallResult](r.events("a", 0)), len(calls)+1)
}

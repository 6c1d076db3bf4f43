//go:build unix

package durable_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

func keyed(key, text string) durable.Run {
	run := newRun("a", text)
	run.Key = key
	return run
}

func TestSendTakesEachKeyOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("First."), toolusetest.Turn(call("pay")), toolusetest.Say("Second."))
	r.work(instant("pay", tooluse.NeedsApproval()))
	sendOften := func(run durable.Run) {
		var senders sync.WaitGroup
		for range 4 {
			senders.Go(func() { assert.NoError(t, r.runs.Send(r.ctx, run)) })
		}
		senders.Wait()
	}
	sendOften(keyed("1", "One."))
	assert.Equal(t, "First.", r.answer("a"))
	sendOften(keyed("2", "Two."))
	r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded)
	sendOften(keyed("2", "Two."))
	assert.ErrorIs(t, r.runs.Send(r.ctx, keyed("2", "Other.")), durable.ErrKeyReused)
	assert.ErrorContains(t, r.runs.Send(r.ctx, durable.Run{ID: "a", Runner: "other"}), `its Runner is "agent"`)

	require.NoError(t, r.runs.Approve(r.ctx, "a", "toolu_pay"))
	assert.Equal(t, "Second.", r.answer("a"))
	assert.Equal(t, "One.Two.", userText(r.load("a").Messages()))
}

func TestSendTxGoesWithItsTransaction(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("First."), toolusetest.Say("Second."))
	r.work()
	r.start("a")
	r.answer("a")
	tx := must(r.pool.Begin(r.ctx))
	require.NoError(t, r.runs.SendTx(r.ctx, tx, keyed("k", "Undone.")))
	require.NoError(t, tx.Rollback(r.ctx))

	tx = must(r.pool.Begin(r.ctx))
	require.ErrorContains(t, r.runs.SendTx(r.ctx, tx, keyed("k", " ")), "blank")
	require.NoError(t, r.runs.SendTx(r.ctx, tx, keyed("k", "More.")))
	require.NoError(t, tx.Commit(r.ctx))
	assert.Equal(t, "Second.", r.answer("a"))
	assert.Equal(t, "Go.More.", userText(r.load("a").Messages()))
}

func TestEditedApprovalEndsARunWithItsReply(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(toolusetest.Text("Paying."), toolusetest.Call("pay", `{"to":"<a>"}`).WithID("toolu_pay")))
	r.work(tooluse.Func("pay", "Pays.", func(_ context.Context, in struct {
		To string `json:"to"`
	},
	) (tooluse.Result, error) {
		return tooluse.Result{Content: []tooluse.Block{tooluse.Text("Paid " + in.To)}, EndRun: true}, nil
	}, tooluse.NeedsApproval()))
	r.start("a")
	r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded)
	require.ErrorContains(t, r.runs.ApproveWith(r.ctx, "a", "toolu_pay", json.RawMessage(`[`)), "JSON object")
	require.ErrorContains(t, r.runs.ApproveWith(r.ctx, "a", "toolu_pay", nil), "JSON object")
	require.ErrorIs(t, r.runs.Resolve(r.ctx, "a", "toolu_pay", textResult("Forged.")), tooluse.ErrNotPending)
	require.NoError(t, r.runs.ApproveWith(r.ctx, "a", "toolu_pay", json.RawMessage(`{"to": "<b>"}`)))

	assert.Equal(t, "Paying.", r.answer("a"))
	assert.Equal(t, "tool_use", must(r.runs.Status(r.ctx, "a")).StopReason)
	assert.Contains(t, r.results("a")["toolu_pay"], "Paid <b>")
}

func webhook(before func(tooluse.Call), opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.Func("ship", "Ships.", func(ctx context.Context, _ struct{}) (string, error) {
		call, _ := tooluse.CallFrom(ctx)
		before(call)
		return "", tooluse.Later("Shipping.")
	}, opts...)
}

func TestRunThatWaitsForAWebhookHoldsNoWorker(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("ship")), toolusetest.Say("Done."))
	r.work(webhook(func(tooluse.Call) {}))
	r.start("a")
	status := r.stops("a", durable.Paused, tooluse.ErrResultNeeded)
	assert.Equal(t, r.load("a").Waiting(), status.Waiting)
	assert.Zero(t, r.count(liveJobs))

	result := textResult("Here.")
	result.Data = json.RawMessage(`{`)
	require.ErrorContains(t, r.runs.Resolve(r.ctx, "a", "toolu_ship", result), "not JSON")
	result.Data = json.RawMessage(`{"at":"<door>"}`)
	require.NoError(t, r.runs.Resolve(r.ctx, "a", "toolu_ship", result))
	assert.ErrorIs(t, r.runs.Resolve(r.ctx, "a", "toolu_ship", textResult("Again.")), durable.ErrNotPending)
	assert.Equal(t, "Done.", r.answer("a"))
	events := r.events("a", 0)
	assert.Equal(t, "Shipping.", only[tooluse.CallWaiting](events)[0].Note)
	assert.Equal(t, result, only[tooluse.CallResult](events)[0].Result)
}

func TestResultThatComesBeforeThePauseIsKept(t *testing.T) {
	t.Parallel()
	for name, before := range map[string]func(*rig){
		"alone":          func(*rig) {},
		"after input":    func(r *rig) { assert.NoError(r, r.runs.Add(r.ctx, "a", tooluse.Text("More."))) },
		"after a cancel": func(r *rig) { assert.NoError(r, r.runs.Cancel(r.ctx, "a")) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, toolusetest.Turn(call("ship")), toolusetest.Say("Done."))
			resolved := make(chan struct{})
			r.work(webhook(func(call tooluse.Call) {
				defer close(resolved)
				if name != "after a cancel" {
					before(r)
				}
				assert.NoError(t, r.runs.Resolve(r.ctx, call.ConversationID, call.ID, textResult("Here.")))
				assert.ErrorIs(t, r.runs.Resolve(r.ctx, call.ConversationID, call.ID, textResult("Again.")), durable.ErrNotPending)
				if name == "after a cancel" {
					before(r)
				}
			}))
			r.start("a")
			if <-resolved; name == "after a cancel" {
				r.stops("a", durable.Cancelled, durable.ErrCancelled)
				require.NoError(t, r.runs.Add(r.ctx, "a"))
			}
			assert.Equal(t, "Done.", r.answer("a"))
			assert.Equal(t, "Here.", r.results("a")["toolu_ship"])
		})
	}
}

func TestAnswerThatWouldBypassItsRunIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("ship"), call("slow")), toolusetest.Say("Done."), toolusetest.Turn(call("ship")))
	slow, ship, store := gated("slow"), webhook(func(tooluse.Call) {}), durable.NewStore(r.pool)
	bypass := func(id string) error {
		conv := r.load(id)
		require.NoError(t, conv.Resolve("toolu_ship", textResult("Past the run.")))
		return conv.Save(r.ctx, store)
	}
	r.work(ship, slow)
	r.start("a")
	r.until("one call waits and one runs", func() bool { return slow.called() && len(r.load("a").Waiting()) == 1 })
	assert.ErrorIs(t, bypass("a"), tooluse.ErrBusy)
	slow.open()
	r.stops("a", durable.Paused, tooluse.ErrResultNeeded)
	assert.ErrorContains(t, bypass("a"), "through a durable.Client")
	require.NoError(t, seeThrough(r.ctx, r.runs, "a"))
	assert.Equal(t, map[string]string{"toolu_ship": webhookResult, "toolu_slow": "slow done"}, r.results("a"))

	var plain tooluse.Conversation
	_, err := r.runner(tooluse.Config{Store: store}, ship).Run(r.ctx, &plain, tooluse.Text("Go."))
	require.ErrorIs(t, err, tooluse.ErrResultNeeded)
	assert.NoError(t, bypass(plain.ID()), "it has no durable run")
}

func TestResultForACancelledRunIsKeptAndStartsNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("ship")), toolusetest.Say("Done."))
	r.work(webhook(func(tooluse.Call) {}))
	r.start("a")
	r.stops("a", durable.Paused, tooluse.ErrResultNeeded)
	require.NoError(t, r.runs.Cancel(r.ctx, "a"))
	require.NoError(t, r.runs.Resolve(r.ctx, "a", "toolu_ship", textResult("Here.")))
	r.stops("a", durable.Cancelled, durable.ErrCancelled)
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("Well?")))
	assert.Equal(t, "Done.", r.answer("a"))
	assert.Equal(t, "Here.", r.results("a")["toolu_ship"])
}

func TestAsyncCallStaysOpenThroughNewInput(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("ship")), toolusetest.Say("It ships."), toolusetest.Say("Soon."), toolusetest.Say("It is there."))
	r.work(webhook(func(tooluse.Call) {}, tooluse.Async()))
	r.start("a")
	assert.Equal(t, "It ships.", r.stops("a", durable.Paused, tooluse.ErrResultNeeded).Reply.Text())
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("When?")))
	assert.Equal(t, "Soon.", r.stops("a", durable.Paused, tooluse.ErrResultNeeded).Reply.Text())
	assert.Zero(t, r.count(liveJobs))
	require.NoError(t, r.runs.Resolve(r.ctx, "a", "toolu_ship", textResult("Here.")))
	assert.Equal(t, "It is there.", r.answer("a"))
}

type ticket struct {
	Priority int `json:"priority"`
}

func (t ticket) Validate() error {
	if t.Priority > 3 {
		return errors.New("the highest priority is 3")
	}
	return nil
}

func TestTypedAnswerSurvivesAPauseAndIsChecked(t *testing.T) {
	t.Parallel()
	wrong := toolusetest.Say(`{"priority":9}`)
	r := newRig(t, toolusetest.Turn(call("pay")), wrong, toolusetest.Say(`{"priority":2}`), wrong, wrong, wrong)
	cfg := durable.WorkerConfig{
		Runners: serving(r.runner(tooluse.Config{}, instant("pay", tooluse.NeedsApproval()))),
		Answers: map[string]durable.AnswerType{"agent": durable.AnswerOf[ticket]()},
	}
	r.workWith(r.pool, cfg)
	r.start("a")
	require.NoError(t, seeThrough(r.ctx, r.runs, "a"))
	assert.JSONEq(t, `{"priority":2}`, string(must(r.runs.Status(r.ctx, "a")).Answer))
	r.start("b")
	assert.Nil(t, r.stops("b", durable.Failed, tooluse.ErrNoAnswer).Answer)

	cfg.Answers = map[string]durable.AnswerType{"other": {}}
	err := durable.Work(r.ctx, r.pool, cfg)
	assert.ErrorContains(t, err, `Answers["other"] has no Runner`)
	assert.ErrorContains(t, err, "not from AnswerOf")
}

func TestTypedRunTakesInputBetweenTurns(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow")), toolusetest.Say(`{"priority":1}`))
	slow := gated("slow")
	r.workWith(r.pool, durable.WorkerConfig{
		Runners: serving(r.runner(tooluse.Config{}, slow)), Answers: map[string]durable.AnswerType{"agent": durable.AnswerOf[ticket]()},
	})
	r.start("a")
	r.until("the call runs", slow.called)
	require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("More.")))
	slow.open()
	assert.JSONEq(t, `{"priority":1}`, string(must(r.runs.Wait(r.ctx, "a")).Answer))
	assert.Equal(t, "Go.More.", userText(r.api.Requests()[1].Messages))
	for _, turn := range r.load("a").TurnRecords() {
		assert.Empty(t, turn.Error)
	}
}

func TestInputToATypedRunDoesNotCancelAChildInTheBackground(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var childAsked atomic.Bool
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		switch {
		case req.Messages[0].Text() == "An errand." && !childAsked.Swap(true):
			return toolusetest.Say("Never.").StallAfter(1)
		case req.Messages[0].Text() == "An errand.":
			return toolusetest.Say("Errand done.")
		case len(req.Messages) == 1:
			return toolusetest.Turn(errand("clerk"))
		case len(req.Messages) == 3:
			r.until("the child asks", childAsked.Load)
			assert.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("More.")))
			return toolusetest.Turn(call("look"))
		}
		return toolusetest.Say(`{"priority":1}`)
	})
	clerk := tooluse.Agent("clerk", "Does errands.", r.runner(tooluse.Config{}), tooluse.Async())
	r.workWith(r.pool, durable.WorkerConfig{
		Runners: serving(r.runner(tooluse.Config{}, clerk, instant("look"))), Answers: map[string]durable.AnswerType{"agent": durable.AnswerOf[ticket]()},
	})
	r.start("a")
	assert.JSONEq(t, `{"priority":1}`, r.answer("a"))
	var results []string
	for _, e := range only[tooluse.CallResult](r.events("a", 0)) {
		results = append(results, e.Result.Text())
	}
	assert.Equal(t, []string{"look done", "Errand done."}, results)
}

func TestTypedRunIsHandedOverAndRecordsThroughATool(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(call("slow")), toolusetest.Turn(toolusetest.Call("record_answer", `{"a":1}`)))
	slow := gated("slow")
	cfg := durable.WorkerConfig{
		Runners: serving(r.runner(tooluse.Config{}, slow)), Lease: time.Hour, MaxAttempts: 1,
		Answers: map[string]durable.AnswerType{"agent": durable.AnswerOf[map[string]int]()},
	}
	ctx, shutDown := context.WithCancel(r.ctx)
	wait := r.workUntil(ctx, r.pool, cfg)
	r.start("a")
	r.until("the call runs", slow.called)
	shutDown()
	slow.open()
	wait()
	assert.Len(t, r.api.Requests(), 1)
	r.workWith(r.pool, cfg)
	assert.JSONEq(t, `{"a":1}`, string(must(r.runs.Wait(r.ctx, "a")).Answer))
}

func TestRunsAreListedRetriedAndDeletedInBulk(t *testing.T) {
	t.Parallel()
	const runs = 130
	r := newRig(t)
	r.api.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Say("Done.") })
	var ids []string
	for i := range runs {
		ids = append(ids, fmt.Sprint(i))
		r.start(ids[i])
		require.NoError(t, r.runs.Cancel(r.ctx, ids[i]))
	}
	r.start("running")
	cancelled := durable.Filter{States: []durable.State{durable.Cancelled}}
	assert.Equal(t, ids, r.list(cancelled))
	for run, err := range r.runs.List(r.ctx, cancelled) {
		require.NoError(t, err)
		assert.True(t, run.Changed.After(run.Started))
		assert.ErrorIs(t, run.Status.Err, durable.ErrCancelled)
		break
	}
	assert.Empty(t, r.list(durable.Filter{Runner: "other"}))

	r.exec(`UPDATE tooluse.run SET changed_at = now() - interval '2 hours' WHERE length(id) < 3`)
	old := durable.Filter{States: cancelled.States, OlderThan: time.Hour}
	assert.Equal(t, ids[:100], r.list(old))
	assert.Zero(t, must(r.runs.RetryAll(r.ctx, durable.Filter{})), "none has failed")
	assert.Equal(t, 100, must(r.runs.DeleteAll(r.ctx, old)))
	assert.Equal(t, runs-100, must(r.runs.RetryAll(r.ctx, cancelled)))
	r.work()
	for _, id := range ids[100:] {
		assert.Equal(t, "Done.", r.answer(id))
	}
	assert.Equal(t, runs-100+1, r.count(`SELECT count(*) FROM tooluse.conversation`))

	for want, f := range map[string]durable.Filter{
		"needs Filter.States": {}, `"done" is unknown`: {States: []durable.State{"done"}}, "negative": {States: cancelled.States, OlderThan: -1},
	} {
		_, err := r.runs.DeleteAll(r.ctx, f)
		assert.ErrorContains(t, err, want)
	}
	_, err := r.runs.RetryAll(r.ctx, durable.Filter{States: []durable.State{durable.Paused}})
	assert.ErrorContains(t, err, "only failed and cancelled")
}

package tooluse_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// child returns a Runner whose model calls each tool once, and then repeats their results.
func child(t *testing.T, cfg tooluse.Config, tools ...tooluse.Tool) *rig {
	r := newRig(t, cfg, tools...)
	r.Respond(func(req fake.Request) fake.Reply {
		var blocks []fake.Block
		for _, result := range req.Results() {
			blocks = append(blocks, fake.Text(result.Text))
		}
		for _, tool := range tools {
			if name := tool.Definition().Name; len(req.Results()) == 0 {
				blocks = append(blocks, fake.Call(name, `{"task":"dig"}`).WithID(name))
			}
		}
		return fake.Reply{Content: blocks, Usage: fake.Usage{InputTokens: 90, OutputTokens: 10}}
	})
	return r
}

func tasks(name string, n int) fake.Reply {
	return fake.Reply{Content: slices.Repeat([]fake.Block{fake.Call(name, `{"task":"dig"}`)}, n), Usage: fake.Usage{InputTokens: 100}}
}

func TestChildrenRunSideBySideAndAreChargedToTheParent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := tooluse.With(taking("slow", time.Hour), tooluse.Timeout(2*time.Hour), func(d *tooluse.Definition) { d.InputSchema = nil })
		digger := child(t, tooluse.Config{Model: olderModel, Budget: tooluse.Budget{Prices: tooluse.Prices{Input: 1e4}}}, slow)
		r := newRig(t, tooluse.Config{Budget: tooluse.Budget{Prices: tooluse.Prices{Input: 1e6}}}, tooluse.Agent("digger", "", digger.runner))
		r.Add(tasks("digger", 3), fake.Reply{Content: []fake.Block{fake.Text("k")}, Usage: fake.Usage{InputTokens: 100}})
		start := time.Now()
		events, err := r.stream("go")
		require.NoError(t, err)
		assert.Equal(t, time.Hour, time.Since(start))
		assert.Equal(t, slices.Repeat([]string{"slow is done"}, 3), textsOf(r.results()))
		assert.Equal(t, []tooluse.TextDelta{{Text: "k"}}, eventsOf[tooluse.TextDelta](events))
		assert.NotEmpty(t, eventsOf[tooluse.ChildEvent](events))

		out := eventsOf[tooluse.Done](events)[0].Outcome
		assert.Equal(t, map[string]tooluse.Usage{newestModel: {InputTokens: 200}, olderModel: {InputTokens: 540, OutputTokens: 60}}, out.UsageByModel)
		assert.InDelta(t, 205.4, out.Cost, 1e-9)
		r.reload()
		assert.Equal(t, out.UsageByModel, r.conv.UsageByModel())
		assert.Equal(t, 800, r.conv.Usage().TotalTokens())
	})
}

func TestTheParentsBudgetHoldsForTheWholeTree(t *testing.T) {
	for want, budget := range map[error]tooluse.Budget{
		tooluse.ErrTokenBudget: {Tokens: 1000}, tooluse.ErrCostBudget: {Cost: 1000, Prices: tooluse.Prices{Input: 1e6}}, tooluse.ErrCallBudget: {Calls: 20},
	} {
		synctest.Test(t, func(t *testing.T) {
			tool := counting("t")
			endless := newRig(t, tooluse.Config{MaxTurns: 1000}, tool)
			endless.Respond(func(fake.Request) fake.Reply {
				return fake.Reply{Content: []fake.Block{fake.Text("so far"), fake.Call("t", "{}")}, Usage: fake.Usage{InputTokens: 100}, Pace: time.Second}
			})
			r := newRig(t, tooluse.Config{Budget: budget}, tooluse.Agent("endless", "", endless.runner))
			r.Add(tasks("endless", 16))
			out, err := r.run("go")
			require.ErrorIs(t, err, want)
			if budget.Calls > 0 {
				assert.Equal(t, 4, tool.count())
			} else {
				assert.Equal(t, 1000, out.Usage.TotalTokens())
			}
			assert.Equal(t, 16, out.FailedCalls)
			assert.Contains(t, strings.Join(textsOf(r.results()), ""), "so far")
		})
	}
}

func TestAGrandchildsCallsAreAnsweredAtTheTop(t *testing.T) {
	ask, job, memory := counting("ask", tooluse.NeedsApproval()), leavingJob(), new(store.Memory)
	grandchild := child(t, tooluse.Config{}, ask, tooluse.With(job, func(d *tooluse.Definition) { d.InputSchema = nil }))
	middle := child(t, tooluse.Config{}, tooluse.Agent("low", "", grandchild.runner))
	r := newRig(t, tooluse.Config{Store: memory}, tooluse.Agent("mid", "", middle.runner))
	r.Add(fake.Turn(fake.Call("mid", `{"task":"a"}`).WithID("x"), fake.Call("mid", `{"task":"b"}`).WithID("y")), fake.Say("ok"))
	_, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	require.Equal(t, []string{"x.low.ask", "y.low.ask"}, idsOf(r.conv.Pending()))
	require.Equal(t, []string{"x.low.job", "y.low.job"}, idsOf(r.conv.Waiting()))
	require.ErrorIs(t, r.conv.Resolve("x", text("forged")), tooluse.ErrNotPending)

	for i, answer := range []func() error{
		func() error { return r.conv.Approve("x.low.ask") }, func() error { return r.conv.Deny("y.low.ask", "No.") },
		func() error { return r.conv.Resolve("x.low.job", text(" one")) }, func() error { return r.conv.Resolve("y.low.job", text(" two")) },
	} {
		r.conv, err = tooluse.Load(t.Context(), memory, r.conv.ID())
		require.NoError(t, err)
		require.NoError(t, answer())
		_, err = r.run()
		require.Equal(t, i == 3, err == nil, "%v", err)
	}
	assert.Equal(t, []string{`ask {"task":"dig"} one`, "Not executed: the call was denied. No. two"}, textsOf(r.results()))
	assert.Equal(t, []int{1, 2, 4}, []int{ask.count(), job.count(), len(grandchild.Requests())})
}

func TestTheParentsHookDecidesForAChildAndItsMiddlewareSeesOnlyTheAgent(t *testing.T) {
	var asked, seen []string
	reg := registryOf(t, tooluse.Agent("agent", "", child(t, tooluse.Config{}, counting("ask", tooluse.NeedsApproval())).runner)).With(tooluse.ExecConfig{
		Approve: func(_ context.Context, call tooluse.Call) error { asked = append(asked, call.Name); return nil },
		Middleware: []tooluse.Middleware{func(next tooluse.Handler) tooluse.Handler {
			return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
				seen = append(seen, call.Name)
				return next(ctx, call)
			}
		}},
	})
	result, err := reg.Execute(t.Context(), tooluse.Call{ID: "a", Name: "agent", Input: []byte(`{"task":"dig"}`)})
	require.NoError(t, err)
	assert.False(t, result.IsError)
	assert.Equal(t, [][]string{{"ask"}, {"agent"}}, [][]string{asked, seen})
}

func TestSavingAChildCostsTheSameAtAnyLength(t *testing.T) {
	written := func(turns int) int64 {
		long, s := newRig(t, tooluse.Config{MaxTurns: 1000}, counting("t")), new(unreliable)
		long.Add(append(slices.Repeat([]fake.Reply{calls("t")}, turns), fake.Say("ok"))...)
		r := newRig(t, tooluse.Config{Store: s}, tooluse.Agent("long", "", long.runner))
		r.Add(tasks("long", 1), fake.Say("ok"))
		r.mustRun("go")
		return s.bytes.Load()
	}
	assert.Less(t, written(100), 11*written(10))
}

func TestATaskAndAnAnswerCanBeTyped(t *testing.T) {
	type task struct {
		Below int `json:"below"`
	}
	solver := newRig(t, tooluse.Config{})
	solver.Add(fake.Say(`{"n":3}`), fake.Say(`{"n":4}`))
	r := newRig(t, tooluse.Config{}, tooluse.AgentOf[task, evenAnswer]("solver", "", solver.runner))
	r.Add(fake.Turn(fake.Call("solver", `{"below":5}`)), fake.Say("ok"))
	r.mustRun("go")
	assert.JSONEq(t, `{"below":5}`, solver.last().Messages[0].Text())
	assert.JSONEq(t, `{"n":4}`, r.results()[0].Text())
	assert.ErrorContains(t, registrationError(tooluse.Agent("none", "", nil)), "Runner is nil")
}

// failingOnce loses the write with that index, and the one that repeats it.
type failingOnce struct {
	store.Memory
	at    int
	tries atomic.Int32
}

func (s *failingOnce) Append(ctx context.Context, id string, index int, record []byte) error {
	if index == s.at && s.tries.Add(1) <= 2 {
		return errors.New("the disk is away")
	}
	return s.Memory.Append(ctx, id, index, record)
}

func TestAFailedWriteDoesNotEndAChild(t *testing.T) {
	for at := 3; at < 9; at++ {
		r := newRig(t, tooluse.Config{Store: &failingOnce{at: at}}, tooluse.Agent("digger", "", child(t, tooluse.Config{}, returning("spade", "gold")).runner))
		r.Add(tasks("digger", 1), fake.Say("ok"))
		_, err := r.run("Go.")
		require.ErrorContains(t, err, "the disk is away")
		r.mustRun()
		assert.False(t, r.results()[0].IsError, "write %d: %s", at, r.results()[0].Text())
	}
}

func TestAChildThatIsGivenUpSaysWhatItDid(t *testing.T) {
	anyInput := func(d *tooluse.Definition) { d.InputSchema = nil }
	digger := child(t, tooluse.Config{}, tooluse.With(returning("pay", "paid 5"), anyInput), tooluse.With(returning("send", "sent"), anyInput, tooluse.NeedsApproval()))
	r := newRig(t, tooluse.Config{}, tooluse.Agent("digger", "", digger.runner))
	r.Add(tasks("digger", 1), fake.Say("ok"))
	_, err := r.run("Go.")
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	r.mustRun("Never mind.")
	assert.Regexp(t, "(?s)paid 5.*send was not approved", r.results()[0].Text())
}

func TestAChildsRemediesAreInTheOutcome(t *testing.T) {
	digger := child(t, tooluse.Config{})
	digger.Add(fake.Error(400, "invalid_request_error", "cache_control: Extra inputs are not permitted"))
	r := newRig(t, tooluse.Config{}, tooluse.Agent("digger", "", digger.runner))
	r.Add(fake.Turn(fake.Call("digger", `{"task":"dig"}`).WithID("d")), fake.Say("ok"))
	remedies := r.mustRun("Go.").Remedies
	require.Len(t, remedies, 1)
	assert.Equal(t, "in the agent of call d, put cache markers on blocks", remedies[0].Action)
}

package tooluse_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// callsWithIDs reads "name:id".
func callsWithIDs(specs ...string) fake.Reply {
	var blocks []fake.Block
	for _, spec := range specs {
		name, id, _ := strings.Cut(spec, ":")
		blocks = append(blocks, fake.Call(name, `{"path":"file-`+id+`"}`).WithID(id))
	}
	return fake.Turn(blocks...)
}

// pauses runs until approval is needed, saves and loads, and checks what is pending.
func (r *rig) pauses(input []string, wantIDs ...string) {
	r.t.Helper()
	_, err := r.run(input...)
	require.ErrorIs(r.t, err, tooluse.ErrApprovalNeeded)
	r.reload()
	var ids []string
	for _, call := range r.conv.Pending() {
		ids = append(ids, call.ID)
	}
	require.Equal(r.t, wantIDs, ids)
}

var firstInput = []string{"go"}

func TestDecisionsAreMadeOneAtATimeAcrossSaves(t *testing.T) {
	free, ask := counting("free"), counting("ask", tooluse.NeedsApproval())
	r := newRig(t, tooluse.Config{}, free, ask)
	r.Add(callsWithIDs("ask:a", "free:b", "ask:c"), fake.Say("ok"))
	r.pauses(firstInput, "a", "c")
	require.ErrorContains(t, r.conv.Approve("b"), "pending")
	require.NoError(t, r.conv.Approve("c"))
	r.pauses(nil, "a")
	require.NoError(t, r.conv.Deny("a", "not that file"))
	require.Error(t, r.conv.Approve("a"))
	r.reload()

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := r.runner.Run(cancelled, r.conv)
	require.ErrorIs(t, err, context.Canceled)
	r.mustRun()
	assert.Equal(t, []string{"Not executed: the call was denied. not that file", `free {"path":"file-b"}`, `ask {"path":"file-c"}`}, textsOf(r.results()))
	assert.Equal(t, []int{1, 1}, []int{free.count(), ask.count()})
}

func TestTheSerialBarrierHoldsWhileCallsWait(t *testing.T) {
	free, serial := counting("free"), counting("serial", tooluse.Serial())
	ask, both := counting("ask", tooluse.NeedsApproval()), counting("both", tooluse.NeedsApproval(), tooluse.Serial())
	r := newRig(t, tooluse.Config{}, free, serial, ask, both)
	counts := func() []int { return []int{ask.count(), serial.count(), both.count(), free.count()} }
	r.Add(callsWithIDs("ask:a", "serial:b", "both:c", "free:d", "both:e"), fake.Say("ok"))
	r.pauses(firstInput, "a", "c", "e")
	require.NoError(t, r.conv.Approve("e"))
	r.pauses(nil, "a", "c")
	assert.Equal(t, []int{0, 0, 0, 0}, counts())
	require.NoError(t, r.conv.Approve("a"))
	r.pauses(nil, "c")
	assert.Equal(t, []int{1, 1, 0, 0}, counts())
	require.NoError(t, r.conv.Approve("c"))
	r.mustRun()
	assert.Equal(t, []int{1, 1, 2, 1}, counts())
}

func TestNewInputDeniesWhatIsPending(t *testing.T) {
	ask := counting("ask", tooluse.NeedsApprovalIf(func(call tooluse.Call) bool { return call.ID == "b" }))
	r := newRig(t, tooluse.Config{}, ask)
	r.Add(callsWithIDs("ask:a", "ask:b"), fake.Say("ok"))
	r.pauses(firstInput, "b")
	r.mustRun("never mind")
	assert.Equal(t, 1, ask.count())
	assert.Equal(t, "user[tool_result,tool_result,text]", shape(r.last().Messages[2:]))
}

func TestNewInputAlsoStopsTheCallsHeldBehindAPendingOne(t *testing.T) {
	wipe := counting("wipe")
	r := newRig(t, tooluse.Config{}, wipe, counting("backup", tooluse.NeedsApproval(), tooluse.Serial()))
	r.Add(callsWithIDs("backup:a", "wipe:b"), fake.Say("ok"))
	r.pauses(firstInput, "a")
	r.mustRun("stop")
	assert.Zero(t, wipe.count())
}

func TestACancelKeepsOpenQuestionsAndTheDecisionsBesideThem(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	ask := counting("ask", tooluse.NeedsApproval())
	r := newRig(t, tooluse.Config{}, ask, tooluse.NewTool(tooluse.Definition{Name: "stop"}, func(context.Context, tooluse.Call) (tooluse.Result, error) {
		cancel()
		return tooluse.Result{}, nil
	}, tooluse.NeedsApproval(), tooluse.Serial()))
	r.Add(callsWithIDs("stop:a", "ask:b", "ask:c"))
	r.pauses(firstInput, "a", "b", "c")
	require.NoError(t, errors.Join(r.conv.Approve("a"), r.conv.Approve("b")))
	_, err := r.runner.Run(ctx, r.conv)
	require.ErrorIs(t, err, context.Canceled)
	r.pauses(nil, "c")
	assert.Equal(t, 1, ask.count())
}

func TestExtractKeepsAnAnswerAcrossAPause(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("ask", tooluse.NeedsApproval()))
	r.Add(fake.Turn(fake.Call("record_answer", `{"counts":{"a":"1"}}`), fake.Call("ask", "{}").WithID("a")))
	_, err := extractFrom[tally](r, "go")
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	r.reload()
	require.NoError(t, r.conv.Approve("a"))
	got, err := extractFrom[tally](r)
	require.NoError(t, err)
	assert.Equal(t, 1, got.Counts["a"])
}

func TestADecisionIsTiedToTheCall(t *testing.T) {
	for old, edited := range map[string]string{"file-a": "file-z", `"ask"`: `"free"`, `"id":"a"`: `"id":"z"`} {
		free, ask := counting("free"), counting("ask", tooluse.NeedsApproval())
		r := newRig(t, tooluse.Config{}, free, ask)
		r.Add(callsWithIDs("ask:a"))
		r.pauses(firstInput, "a")
		require.NoError(t, r.conv.Approve("a"))
		require.NoError(t, json.Unmarshal([]byte(strings.ReplaceAll(marshalled(t, r.conv), old, edited)), r.conv))
		_, err := r.run()
		require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
		assert.Zero(t, free.count()+ask.count())
	}
}

func TestAnApprovedCallToAToolThatIsGoneDoesNotRun(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("ask", tooluse.NeedsApproval()))
	r.Add(callsWithIDs("ask:a"), fake.Say("ok"))
	r.pauses(firstInput, "a")
	require.NoError(t, r.conv.Approve("a"))
	r.deploy(tooluse.Config{}, nil)
	r.mustRun()
	assert.Contains(t, r.results()[0].Text(), "unknown tool")
}

func TestAPersonApprovesExactlyWhatRuns(t *testing.T) {
	type input struct {
		N    int    `json:"n"`
		Mode string `json:"mode,omitempty" jsonschema:"default=safe"`
	}
	r := newRig(t, tooluse.Config{}, tooluse.Func("ask", "", func(_ context.Context, in input) (input, error) { return in, nil }, tooluse.NeedsApproval()),
		tooluse.Func("even", "", func(context.Context, evenAnswer) (string, error) { return "", nil }, tooluse.NeedsApproval()))
	r.Add(fake.Turn(fake.Call("ask", `{"n":"7"}`).WithID("a"), fake.Call("ask", `{}`), fake.Call("even", `{"n":1}`)), fake.Say("ok"))
	r.pauses(firstInput, "a")
	shown := string(r.conv.Pending()[0].Input)
	require.NoError(t, r.conv.Approve("a"))
	r.mustRun()
	assert.Equal(t, `{"n":7,"mode":"safe"}`, shown)
	assert.Equal(t, shown, r.results()[0].Text())
}

func TestACallbackDecidesInlineOutsideTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tooluse.Config{})
		r.deploy(tooluse.Config{}, registryOf(t, counting("ask", tooluse.NeedsApproval(), tooluse.Timeout(time.Second), tooluse.Serial())).
			With(tooluse.ExecConfig{Approve: func(_ context.Context, call tooluse.Call) error {
				<-time.After(time.Hour)
				return map[string]error{"b": errors.New("not b"), "c": tooluse.ErrApprovalNeeded}[call.ID]
			}}))
		r.Add(callsWithIDs("ask:a", "ask:b", "ask:c"), fake.Say("ok"))
		r.pauses(firstInput, "c")
		require.NoError(t, r.conv.Approve("c"))
		r.mustRun()
		assert.Equal(t, []string{`ask {"path":"file-a"}`, "Not executed: the call was denied. not b", `ask {"path":"file-c"}`}, textsOf(r.results()))
	})
}

func TestARegistryAloneAnswersACallThatNeedsApproval(t *testing.T) {
	ask := counting("ask", tooluse.NeedsApproval())
	results, err := executeAll(t.Context(), registryOf(t, ask, counting("free")), "ask", "free")
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	assert.Equal(t, []bool{true, false}, []bool{results[0].IsError, results[1].IsError})
	assert.Zero(t, ask.count())
}

func TestASlowDecisionOnACallFromCodeIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reg := registryOf(t, counting("t", tooluse.NeedsApproval(), tooluse.Programmatic())).With(tooluse.ExecConfig{
			Approve: func(context.Context, tooluse.Call) error { time.Sleep(4 * time.Minute); return errors.New("too risky") },
			Middleware: []tooluse.Middleware{func(next tooluse.Handler) tooluse.Handler {
				return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
					defer time.Sleep(time.Millisecond)
					return next(ctx, call)
				}
			}},
		})
		result, err := reg.Execute(t.Context(), tooluse.Call{ID: "a", Name: "t", Caller: "code_execution_20260120"})
		require.NoError(t, err)
		assert.Contains(t, result.Text(), "too risky")
	})
}

package tooluse_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func executeAll(ctx context.Context, reg *tooluse.Registry, names ...string) ([]tooluse.Result, error) {
	var batch []tooluse.Call
	for i, name := range names {
		batch = append(batch, tooluse.Call{ID: fmt.Sprint("id", i), Name: name})
	}
	message, err := reg.ExecuteAll(ctx, batch)
	return resultsIn([]tooluse.Message{message}), err
}

// lasting returns a tool that takes d, and ignores its context. Use it in a bubble.
func lasting(name string, d time.Duration, opts ...tooluse.ToolOption) tooluse.Tool {
	epoch := time.Now()
	return doing(name, func(context.Context) (string, error) {
		began := time.Since(epoch)
		<-time.After(d)
		return fmt.Sprint(name, " from ", began), nil
	}, opts...)
}

func textsOf(results []tooluse.Result) (all []string) {
	for _, r := range results {
		all = append(all, r.Text())
	}
	return all
}

type nilError struct{ text string }

func (e *nilError) Error() string { return e.text }

func TestFailuresBecomeErrorResultsAndTheLoopGoesOn(t *testing.T) {
	var logs bytes.Buffer
	r := newRig(t, tooluse.Config{})
	r.deploy(tooluse.Config{}, registryOf(t,
		doing("errs", func(context.Context) (string, error) { return "", errors.New("disk full") }),
		doing("panics", func(context.Context) (string, error) { panic("boom") }),
		doing("exits", func(context.Context) (string, error) { runtime.Goexit(); return "", nil }),
		doing("nil", func(context.Context) (string, error) { return "", (*nilError)(nil) }),
		counting("works"),
	).With(tooluse.ExecConfig{Logger: slog.New(slog.NewTextHandler(&logs, nil))}))
	r.Add(calls("errs", "panics", "exits", "nil", "absent", "works"), fake.Say("ok"))
	out := r.mustRun("go")

	assert.Equal(t, []int{2, 6, 5}, []int{out.Turns, out.Calls, out.FailedCalls})
	assert.InDelta(t, 6.0, out.CallsPerToolTurn(), 0)
	assert.Equal(t, "disk full", r.results()[0].Text())
	assert.Contains(t, r.results()[4].Text(), "errs, panics")
	assert.NotContains(t, string(r.last().Body), ".go:")
	assert.Contains(t, logs.String(), "call_test.go:")
}

func TestCallsFanOutWithinTheLimitAndSerialOnesAreBarriers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reg := registryOf(t, lasting("slow", 3*time.Second), lasting("quick", time.Second), lasting("serial", time.Second, tooluse.Serial()))
		results, err := executeAll(t.Context(), reg, "slow", "quick", "serial", "serial", "quick", "quick")
		require.NoError(t, err)
		assert.Equal(t, []string{"slow from 0s", "quick from 0s", "serial from 3s", "serial from 4s", "quick from 5s", "quick from 5s"}, textsOf(results))

		for limit, want := range map[int]time.Duration{0: 3 * time.Second, 11: 3 * time.Second, 10: 4 * time.Second, 33: time.Second} {
			began := time.Now()
			_, err = executeAll(t.Context(), reg.With(tooluse.ExecConfig{MaxParallel: limit}), slices.Repeat([]string{"quick"}, 33)...)
			require.NoError(t, err)
			assert.Equal(t, want, time.Since(began), "limit %d", limit)
		}
	})
}

func TestTimeouts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reg := registryOf(t,
			doing("obeys", func(ctx context.Context) (string, error) { <-ctx.Done(); return "", ctx.Err() }),
			lasting("late", 1500*time.Millisecond, tooluse.Timeout(time.Second)),
			lasting("stuck", time.Hour, tooluse.Timeout(time.Second), tooluse.Serial()), counting("after"))
		began := time.Now()
		results, err := executeAll(t.Context(), reg, "obeys", "late", "stuck", "after")
		require.NoError(t, err)
		assert.Equal(t, 10*time.Minute+2*time.Second, time.Since(began))
		assert.Contains(t, results[0].Text(), "timed out after 10m")
		assert.Equal(t, "late from 0s", results[1].Text())
		assert.Contains(t, results[2].Text(), "outcome unknown")
		assert.Contains(t, results[3].Text(), "Not executed")
		<-time.After(time.Hour)
	})
}

func TestACancelKeepsRealResultsAndTellsTheRestApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		never := counting("never", tooluse.Serial())
		r := newRig(t, tooluse.Config{}, counting("done"), lasting("graceful", 5500*time.Millisecond), lasting("deaf", time.Hour), never)
		r.Add(calls("done", "graceful", "deaf", "never"))
		cause := errors.New("shutting down")
		ctx, cancel := context.WithTimeoutCause(t.Context(), 5*time.Second, cause)
		defer cancel()
		began := time.Now()
		_, err := r.runner.Run(ctx, r.conv, tooluse.Text("go"))

		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, err, cause)
		assert.Equal(t, 6*time.Second, time.Since(began))
		got := textsOf(r.results())
		assert.Equal(t, []string{"done {}", "graceful from 0s"}, got[:2])
		assert.Contains(t, got[2], "outcome unknown")
		assert.Contains(t, got[3], "never started")
		r.goesOn()
		<-time.After(time.Hour)
		assert.Zero(t, never.count())
	})
}

func TestAToolCanEndTheRun(t *testing.T) {
	cause, after := errors.New("out of credit"), counting("after")
	r := newRig(t, tooluse.Config{}, after, returning("finish", tooluse.Result{Content: texts("bye"), EndRun: true}),
		doing("abort", func(context.Context) (string, error) { return "", tooluse.Fatal(cause) }, tooluse.Serial()))
	r.Add(calls("abort", "after"), calls("finish", "after"))

	_, err := r.run("go")
	require.ErrorIs(t, err, cause)
	require.ErrorIs(t, err, tooluse.ErrToolFatal)
	assert.Zero(t, after.count())

	r.mustRun()
	assert.Equal(t, 1, after.count())
	assert.Len(t, r.Requests(), 2)
	assert.True(t, r.conv.Finished())
	r.goesOn()
}

func TestMiddlewareWrapsEachCallAndWhatItPassesOnIsValidated(t *testing.T) {
	var mu sync.Mutex
	var order []string
	step := func(name, input string) tooluse.Middleware {
		return func(next tooluse.Handler) tooluse.Handler {
			return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
				mu.Lock()
				order = append(order, name)
				mu.Unlock()
				if call.ID == "bad" {
					copy(call.Input, input)
				}
				return next(ctx, call)
			}
		}
	}
	type input struct{ N int }
	tool := tooluse.Func("t", "", func(ctx context.Context, _ input) (string, error) {
		call, _ := tooluse.CallFrom(ctx)
		return call.ConversationID + "/" + call.ID, nil
	}, tooluse.Serial())
	r := newRig(t, tooluse.Config{})
	r.deploy(tooluse.Config{}, registryOf(t, tool).With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{step("outer", ""), step("inner", `{"M":1}`)}}))
	require.NoError(t, r.conv.SetID("c1"))
	r.Add(fake.Turn(fake.Call("t", `{"N":1}`).WithID("good"), fake.Call("t", `{"N":1}`).WithID("bad")), fake.Say("ok"))
	r.mustRun("go")
	assert.Equal(t, []string{"outer", "inner", "outer", "inner"}, order)
	assert.Equal(t, "c1/good", r.results()[0].Text())
	assert.True(t, r.results()[1].IsError)
	assert.NotContains(t, r.conv.Messages()[1].Content[1].String(), `"M"`)
}

func TestAuditRecordsHoldContentOnlyOnRequest(t *testing.T) {
	for _, content := range []bool{false, true} {
		var logs bytes.Buffer
		reg := registryOf(t, counting("t")).With(tooluse.ExecConfig{Logger: slog.New(slog.NewTextHandler(&logs, nil)), LogContent: content})
		_, err := reg.Execute(t.Context(), tooluse.Call{ID: "id7", Name: "t", Input: json.RawMessage(`{"k":"secret"}`)})
		require.NoError(t, err)
		assert.Equal(t, 2, strings.Count(logs.String(), "call_id=id7"))
		assert.Equal(t, content, strings.Contains(logs.String(), "secret"))
	}
}

func TestExecuteAllAnswersARepeatedIDOnce(t *testing.T) {
	tool := counting("t")
	message, err := registryOf(t, tool).ExecuteAll(t.Context(), []tooluse.Call{{ID: "a", Name: "t"}, {ID: "a", Name: "t"}})
	require.NoError(t, err)
	assert.Equal(t, "user[tool_result]", shape([]tooluse.Message{message}))
	assert.Equal(t, 1, tool.count())
}

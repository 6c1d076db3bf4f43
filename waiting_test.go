package tooluse_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func leavingJob(opts ...tooluse.ToolOption) *counter {
	c := new(counter)
	c.Tool = doing("job", func(context.Context) (string, error) {
		c.runs.Add(1)
		return "", fmt.Errorf("handed out: %w", tooluse.Later("job 7"))
	}, opts...)
	return c
}

func taking(name string, d time.Duration, opts ...tooluse.ToolOption) tooluse.Tool {
	return doing(name, func(ctx context.Context) (string, error) {
		select {
		case <-time.After(d):
			return name + " is done", nil
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}, opts...)
}

func callTo(name, id string) fake.Block { return fake.Call(name, "{}").WithID(id) }
func text(s string) tooluse.Result      { return tooluse.Result{Content: texts(s)} }

func idsOf(calls []tooluse.Call) (ids []string) {
	for _, call := range calls {
		ids = append(ids, call.ID)
	}
	return ids
}

func onEvent[E tooluse.Event](f func(E)) []tooluse.Observer {
	return []tooluse.Observer{{Event: func(_ context.Context, event tooluse.Event) {
		if e, ok := event.(E); ok {
			f(e)
		}
	}}}
}

func TestAResultComesFromOutside(t *testing.T) {
	job, memory := leavingJob(), new(store.Memory)
	r := newRig(t, tooluse.Config{Store: memory}, job, counting("ask", tooluse.NeedsApproval()), counting("t"))
	r.Add(fake.Turn(callTo("job", "j"), callTo("ask", "a"), callTo("t", "t")), fake.Say("ok"))
	_, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrResultNeeded)
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)

	r.conv, err = tooluse.Load(t.Context(), memory, r.conv.ID())
	require.NoError(t, err)
	assert.Equal(t, [][]string{{"a"}, {"j"}}, [][]string{idsOf(r.conv.Pending()), idsOf(r.conv.Waiting())})
	for _, err := range []error{r.conv.Approve("j"), r.conv.Deny("j", ""), r.conv.Resolve("a", text("x")), r.conv.Resolve("t", text("x")), r.conv.Resolve("?", text("x"))} {
		require.ErrorIs(t, err, tooluse.ErrNotPending)
	}
	require.NoError(t, r.conv.Approve("a"))
	_, err = r.run()
	require.Equal(t, tooluse.ErrResultNeeded, err)

	require.ErrorContains(t, r.conv.Resolve("j", tooluse.Result{Data: []byte("{")}), "not JSON")
	require.NoError(t, r.conv.Resolve("j", tooluse.Result{Content: texts(strings.Repeat("x", 200_000), " "), Data: []byte(`{"secret": 1}`)}))
	require.ErrorIs(t, r.conv.Resolve("j", text("again")), tooluse.ErrNotPending)
	r.reload()
	r.mustRun()
	r.reload()
	assert.Equal(t, 1, job.count())
	assert.Contains(t, r.results()[0].Text(), "truncated")
	assert.JSONEq(t, `{"secret":1}`, string(r.results()[0].Data))
	assert.NotContains(t, string(r.last().Body), "secret")
}

func TestAResultThatComesBeforeTheHandlerReturnsIsNotLost(t *testing.T) {
	for returned, want := range map[error]string{tooluse.Later(""): "early", errors.New("timed out"): "early", nil: "own"} {
		var r *rig
		r = newRig(t, tooluse.Config{}, doing("job", func(ctx context.Context) (string, error) {
			call, _ := tooluse.CallFrom(ctx)
			assert.NoError(t, r.conv.Resolve(call.ID, text("early")))
			return "own", returned
		}))
		r.Add(calls("job"), fake.Say("ok"))
		r.mustRun("go")
		assert.Equal(t, want, r.results()[0].Text())
	}
}

func TestNewInputClosesACallThatBlocks(t *testing.T) {
	r := newRig(t, tooluse.Config{}, leavingJob())
	r.Add(fake.Turn(callTo("job", "j")), fake.Say("ok"))
	_, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrResultNeeded)
	r.mustRun("never mind")
	assert.Contains(t, r.results()[0].Text(), "was started")
	require.ErrorIs(t, r.conv.Resolve("j", text("late")), tooluse.ErrNotPending)
}

func TestMiddlewareCannotLoseOrRepeatALater(t *testing.T) {
	job := leavingJob()
	r := newRig(t, tooluse.Config{})
	r.deploy(tooluse.Config{}, registryOf(t, job).With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{func(next tooluse.Handler) tooluse.Handler {
		return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
			_, _ = next(ctx, call)
			_, err := next(ctx, call)
			return text(err.Error()), nil
		}
	}}}))
	r.Add(calls("job"))
	_, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrResultNeeded)
	assert.Equal(t, 1, job.count())
}

func TestTheErrorOfANestedRunPausesNothing(t *testing.T) {
	for _, cfg := range []tooluse.Config{{}, {BeforeTurn: func(context.Context, *tooluse.Turn) error { return tooluse.Later("") }}} {
		inner := newRig(t, cfg, leavingJob())
		inner.Add(calls("job"))
		r := newRig(t, tooluse.Config{}, doing("t", func(ctx context.Context) (string, error) {
			_, err := inner.runner.Run(ctx, nil, tooluse.Text("go"))
			return "", err
		}))
		r.Add(calls("t"), fake.Say("ok"))
		assert.Equal(t, 1, r.mustRun("go").FailedCalls)
	}
}

func TestAnAnswerDuringARunDoesNotWaitForTheSlowestSibling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r *rig
		r = newRig(t, tooluse.Config{Observers: onEvent(func(e tooluse.CallWaiting) {
			time.AfterFunc(time.Second, func() {
				if e.ForApproval {
					assert.NoError(t, r.conv.Approve(e.Call.ID))
				} else {
					assert.NoError(t, r.conv.Resolve(e.Call.ID, text(e.Note)))
				}
			})
		})}, taking("slow", time.Minute), taking("ask", 50*time.Second, tooluse.NeedsApproval()), leavingJob(), taking("last", 0, tooluse.Serial()))
		r.Add(calls("slow", "ask", "job", "last"), fake.Say("ok"))
		start := time.Now()
		events, err := r.stream("go")
		require.NoError(t, err)
		assert.Equal(t, time.Minute, time.Since(start))
		assert.Equal(t, []string{"slow is done", "ask is done", "job 7", "last is done"}, textsOf(r.results()))
		assert.Len(t, eventsOf[tooluse.CallRunning](events), 4)
	})
}

func TestEditedInputRunsAfterItIsValidatedAgain(t *testing.T) {
	type input struct {
		N    int    `json:"n" jsonschema:"maximum=9"`
		Unit string `json:"unit,omitempty" jsonschema:"default=kg"`
	}
	for edit, want := range map[string]string{`{"n": 2}`: "got 2 kg", `{"n":10}`: "did not run"} {
		r := newRig(t, tooluse.Config{}, tooluse.Func("t", "", func(_ context.Context, in input) (string, error) {
			return fmt.Sprint("got ", in.N, " ", in.Unit), nil
		}, tooluse.NeedsApproval()))
		r.Add(fake.Turn(fake.Call("t", `{"n":1}`).WithID("a")), fake.Say("ok"))
		r.pauses(firstInput, "a")
		require.ErrorContains(t, r.conv.ApproveWith("a", []byte(`[]`)), "JSON object")
		require.NoError(t, r.conv.ApproveWith("a", []byte(edit)))
		r.reload()
		r.mustRun()
		assert.Regexp(t, `(?s)changed the input.*"n":\d+.*`+want, r.results()[0].Text())
		assert.Contains(t, string(r.last().Body), `"input":{"n":1}`)
	}
}

func TestMiddlewareCanAskForApprovalAndConfigureKeepsIt(t *testing.T) {
	tool, extra := counting("t"), counting("extra")
	guarded := registryOf(t, tool).With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{func(tooluse.Handler) tooluse.Handler {
		return func(context.Context, tooluse.Call) (tooluse.Result, error) {
			return tooluse.Result{}, tooluse.ErrApprovalNeeded
		}
	}}})
	reg, err := guarded.Configure(func(c *tooluse.ExecConfig) { c.MaxParallel = 4 }).Plus(extra)
	require.NoError(t, err)
	r := newRig(t, tooluse.Config{})
	r.deploy(tooluse.Config{}, reg)
	r.Add(fake.Turn(callTo("t", "a"), callTo("extra", "b")), fake.Say("ok"))
	r.pauses(firstInput, "a", "b")
	require.NoError(t, errors.Join(r.conv.Approve("a"), r.conv.Deny("b", "")))
	r.mustRun()
	assert.Equal(t, []int{1, 0}, []int{tool.count(), extra.count()})
}

func TestProgressNeverBlocksATool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var took time.Duration
		var got []string
		r := newRig(t, tooluse.Config{Observers: onEvent(func(e tooluse.CallProgress) {
			got = append(got, e.Text)
			time.Sleep(time.Minute)
		})}, doing("t", func(ctx context.Context) (string, error) {
			start := time.Now()
			for i := range 1000 {
				tooluse.Progress(ctx, strconv.Itoa(i))
				time.Sleep(time.Millisecond)
			}
			took = time.Since(start)
			return "", nil
		}))
		r.Add(calls("t"), fake.Say("ok"))
		r.mustRun("go")
		assert.Equal(t, time.Second, took)
		assert.Equal(t, []string{"0", "999"}, got)
	})
}

// fiveMinutesOfEach has the model start a deploy, do other work, and then wait.
func fiveMinutesOfEach(t *testing.T, cfg tooluse.Config, opts ...tooluse.ToolOption) (*rig, time.Duration) {
	r := newRig(t, cfg, taking("deploy", 5*time.Minute, opts...), taking("work", time.Minute))
	r.Respond(func(req fake.Request) fake.Reply {
		switch body := string(req.Body); {
		case len(req.Messages) == 1:
			return calls("deploy")
		case strings.Count(body, "work is done") < 4:
			return calls("work")
		case !strings.Contains(body, "deploy is done"):
			return calls("wait")
		}
		return fake.Say("ok")
	})
	start := time.Now()
	r.mustRun("go")
	return r, time.Since(start)
}

func TestAnAsyncCallOverlapsOtherWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, took := fiveMinutesOfEach(t, tooluse.Config{}, tooluse.Async())
		assert.Equal(t, 5*time.Minute, took)
		assert.Contains(t, string(r.last().Body), `"status":"completed"`)
		require.NoError(t, tooluse.Check(r.conv.Messages()))
		_, took = fiveMinutesOfEach(t, tooluse.Config{})
		assert.Equal(t, 9*time.Minute, took)
		r, took = fiveMinutesOfEach(t, tooluse.Config{Model: olderModel}, tooluse.Async())
		assert.Equal(t, 9*time.Minute, took)
		assert.NotContains(t, string(r.last().Body), "wait")
	})
}

func TestAQuickAsyncCallAndOneUnderStepAreOrdinary(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tooluse.Config{}, taking("quick", time.Second/2, tooluse.Async()), taking("slow", time.Minute, tooluse.Async()))
		r.Add(calls("quick"), fake.Say("ok"), calls("slow"))
		r.mustRun("go")
		_, err := r.runner.Step(t.Context(), r.conv, tooluse.Text("more"))
		require.NoError(t, err)
		assert.Equal(t, []string{"quick is done", "slow is done"}, textsOf(r.results()))
	})
}

func TestAWaitEndsWithNewsOrItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tooluse.Config{}, taking("slow", 5*time.Minute, tooluse.Async()))
		var at []time.Duration
		start := time.Now()
		script := []fake.Reply{calls("wait"), fake.Turn(callTo("slow", "s"), fake.Call("wait", `{"timeout_seconds":9}`)), calls("wait"), fake.Say("soon"), fake.Say("ok")}
		r.Respond(func(fake.Request) fake.Reply {
			at = append(at, time.Since(start)/time.Second)
			return script[len(at)-1]
		})
		time.AfterFunc(time.Minute, func() { assert.NoError(t, r.conv.Add(tooluse.Text("well?"))) })
		assert.Equal(t, "ok", r.mustRun("go").Text())
		assert.Equal(t, []time.Duration{0, 0, 10, 60, 300}, at)
	})
}

func TestWhatStopsARunEndsItsAsyncCalls(t *testing.T) {
	for want, cfg := range map[error]tooluse.Config{tooluse.ErrMaxTurns: {MaxTurns: 2}, context.DeadlineExceeded: {}} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, cfg, taking("slow", 5*time.Minute, tooluse.Async()))
			r.Add(calls("slow"), fake.Say("started"))
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			_, err := r.runner.Run(ctx, r.conv, tooluse.Text("go"))
			require.ErrorIs(t, err, want)
			r.goesOn()
			assert.Contains(t, string(r.last().Body), `"status":"failed"`)
		})
	}
}

func TestAnAsyncCallThatIsLeftOpenTakesNewInputAndOutlastsAnyChange(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"nothing":     func(*rig) {},
		"older model": func(r *rig) { r.deploy(tooluse.Config{Model: olderModel}, nil) },
		"no tools":    func(r *rig) { r.deploy(tooluse.Config{}, nil) },
		"a rejection": func(r *rig) { r.Add(invalid("messages.2.content.0: no")) },
		"compaction": func(r *rig) {
			_, err := r.runner.Compact(t.Context(), r.conv)
			require.NoError(t, err)
		},
		"import": func(r *rig) {
			var err error
			r.conv, err = tooluse.NewConversation(r.conv.Messages()...)
			require.NoError(t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tooluse.Config{}, leavingJob(tooluse.Async()))
			r.Add(fake.Turn(callTo("job", "j")), fake.Say("started"))
			r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
			_, err := r.run("go")
			require.ErrorIs(t, err, tooluse.ErrResultNeeded)
			assert.Contains(t, string(r.last().Body), "job 7")

			change(r)
			out, err := r.run("how is it going?")
			require.ErrorIs(t, err, tooluse.ErrResultNeeded)
			assert.Equal(t, "ok", out.Text())
			assert.False(t, r.conv.Finished())
			r.reload()
			require.NoError(t, r.conv.Resolve("j", text("it is built")))
			r.mustRun("and now?")
			assert.Equal(t, 1, strings.Count(string(r.last().Body), "it is built"))
			assert.Equal(t, name == "nothing" || name == "import", strings.Contains(string(r.last().Body), `"status":"completed"`))
			r.goesOn()
		})
	}
}

func TestAfterACrashOnlyASafeAsyncCallRunsAgain(t *testing.T) {
	for safe, want := range map[bool]string{true: "slow is done", false: "Outcome unknown"} {
		synctest.Test(t, func(t *testing.T) {
			var saved string
			r := newRig(t, tooluse.Config{}, taking("slow", time.Minute, tooluse.Async(), func(d *tooluse.Definition) { d.Idempotent = safe }))
			r.Add(calls("slow"))
			r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
			time.AfterFunc(9*time.Second, func() { saved = marshalled(t, r.conv) })
			r.mustRun("go")
			synctest.Wait()
			r.conv = new(parse[tooluse.Conversation](t, saved))
			r.mustRun()
			assert.Contains(t, r.results()[1].Text(), want)
		})
	}
}

func TestWhatCannotBeAsyncFailsAtRegistration(t *testing.T) {
	assert.ErrorContains(t, registrationError(counting("t", tooluse.Async()), counting("wait")), "API's own")
	assert.ErrorContains(t, registrationError(tooluse.With(webSearch, tooluse.Async())), "Async")
}

func TestALateResultInWordsIsNotInput(t *testing.T) {
	paused := func(t *testing.T, result string) *rig {
		r := newRig(t, tooluse.Config{Window: tooluse.WindowConfig{Compact: true}}, leavingJob(tooluse.Async()))
		r.Add(calls("job"), fake.Say("Started."))
		_, err := r.run("Go.")
		require.ErrorIs(t, err, tooluse.ErrResultNeeded)
		_, err = r.runner.Compact(t.Context(), r.conv)
		require.NoError(t, err)
		require.NoError(t, r.conv.Resolve(r.conv.Waiting()[0].ID, tooluse.Result{Content: texts(result)}))
		r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
		return r
	}
	t.Run("it is cut down to fit", func(t *testing.T) {
		r := paused(t, strings.Repeat("log line ", 9000))
		r.SetContextWindow(8000)
		r.refusalsExpected = true
		assert.Empty(t, r.mustRun().Withdrawn)
	})
	t.Run("it is not withdrawn", func(t *testing.T) {
		r := paused(t, "the job is done")
		r.Add(fake.Say("no").Stop("refusal"))
		out, _ := r.run("bad")
		assert.Equal(t, texts("bad"), out.Withdrawn)
		r.mustRun("good")
		assert.Contains(t, string(r.last().Body), "the job is done")
		assert.Equal(t, "assistant: [the job is done]", said(r.conv)[1])
	})
}

func TestAnswersFromAnotherProcessJoinARunUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		records, send := new(store.Memory), counting("send", tooluse.NeedsApproval())
		r := newRig(t, tooluse.Config{Store: records}, taking("slow", time.Minute), leavingJob(), send)
		r.Add(calls("slow", "job", "send"), fake.Say("ok"))
		time.AfterFunc(5*time.Second, func() {
			other, err := tooluse.Load(t.Context(), records, r.conv.ID())
			assert.NoError(t, err)
			assert.NoError(t, errors.Join(other.Resolve(other.Waiting()[0].ID, tooluse.Result{Content: texts("hooked")}), other.Save(t.Context(), records),
				other.Approve(other.Pending()[0].ID), other.Save(t.Context(), records)))
		})
		r.mustRun("Go.")
		assert.Equal(t, []string{"slow is done", "hooked"}, textsOf(r.results())[:2])
		assert.Equal(t, 1, send.count())
		loaded, err := tooluse.Load(t.Context(), records, r.conv.ID())
		require.NoError(t, err)
		assert.Equal(t, marshalled(t, r.conv), marshalled(t, loaded))
	})
}

func TestInputDuringARunClosesWhatWouldBlockIt(t *testing.T) {
	for want, script := range map[string][]fake.Reply{
		"before its result came": {calls("slow", "job"), fake.Say("ok")},
		"denied":                 {calls("deploy"), calls("send"), fake.Say("ok"), fake.Say("ok")},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, tooluse.Config{}, taking("slow", time.Minute), leavingJob(), counting("send", tooluse.NeedsApproval()),
				tooluse.With(taking("deploy", 5*time.Minute), tooluse.Async()))
			r.Add(script...)
			time.AfterFunc(10*time.Second, func() { assert.NoError(t, r.conv.Add(tooluse.Text("Stop."))) })
			r.mustRun("Go.")
			assert.Regexp(t, want+".*Stop", string(r.last().Body))
		})
	}
}

func TestTheModelIsToldOfAnEditThoughNoResultComes(t *testing.T) {
	job := tooluse.Func("job", "", func(context.Context, struct{ N int }) (string, error) { return "", tooluse.Later("") }, tooluse.NeedsApproval())
	for _, tool := range []tooluse.Tool{job, tooluse.With(job, tooluse.Async())} {
		r := newRig(t, tooluse.Config{}, tool)
		r.Add(fake.Turn(fake.Call("job", `{"N":1}`).WithID("j")))
		r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
		_, _ = r.run("Go.")
		assert.ErrorContains(t, r.conv.Resolve("j", tooluse.Result{}), "waits for approval")
		require.NoError(t, r.conv.ApproveWith("j", json.RawMessage(`{"N":5}`)))
		_, _ = r.run()
		_, _ = r.run("And?")
		assert.Contains(t, r.results()[0].Text(), `{"N":5}`)
	}
}

func TestSerialCallsOfDifferentTurnsDoNotOverlap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, start := newRig(t, tooluse.Config{}, tooluse.With(taking("deploy", time.Minute), tooluse.Async(), tooluse.Serial())), time.Now()
		r.Add(calls("deploy"), calls("deploy"), fake.Say("ok"))
		r.mustRun("Go.")
		assert.Equal(t, 2*time.Minute, time.Since(start))
	})
}

func TestBreakingOffAtAQuestionLeavesItOpen(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("send", tooluse.NeedsApproval()))
	r.Add(calls("send"), fake.Say("ok"))
	for e, err := range r.runner.Stream(t.Context(), r.conv, tooluse.Text("Go.")) {
		require.NoError(t, err)
		if _, ok := e.(tooluse.CallWaiting); ok {
			break
		}
	}
	require.Len(t, r.conv.Pending(), 1)
}

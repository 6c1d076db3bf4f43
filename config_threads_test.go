package tooluse_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// inThread runs test in a bubble, on a conversation whose first answer is in a thread.
func inThread(t *testing.T, test func(*testing.T, *rig), tools ...tooluse.Tool) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tooluse.Config{Threads: true, System: "Be brief."}, append(tools, counting("read"), webSearch)...)
		r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
		r.mustRun("hello")
		test(t, r)
	})
}

// threadUse sums the requests up as "create continue whole".
func (r *rig) threadUse() string {
	var uses []string
	for _, req := range r.Requests() {
		use := "whole"
		if thread := field(req, "thread"); thread != "" {
			use = parse[struct{ Type string }](r.t, thread).Type
		}
		uses = append(uses, use)
	}
	return strings.Join(uses, " ")
}

// agreesWithServer checks that the last reply answered the history that the log has.
func (r *rig) agreesWithServer() {
	r.t.Helper()
	log := r.conv.Messages()
	assert.JSONEq(r.t, marshalled(r.t, log[:len(log)-1]), marshalled(r.t, r.last().Messages))
}

func (r *rig) change(change func(*tooluse.Config)) {
	r.t.Helper()
	var err error
	r.runner, err = r.runner.With(change)
	require.NoError(r.t, err)
}

func (r *rig) connect(change func(*tooluse.ClientConfig), cfg tooluse.Config, tools ...tooluse.Tool) {
	r.t.Helper()
	clientConfig := r.ClientConfig()
	change(&clientConfig)
	client, err := tooluse.NewClient(clientConfig)
	require.NoError(r.t, err)
	cfg.Model = newestModel
	r.runner, err = tooluse.NewRunner(client, registryOf(r.t, tools...), cfg)
	require.NoError(r.t, err)
}

func threadError(code string) fake.Reply {
	return fake.Error(400, "invalid_request_error", "no").WithErrorCode(code)
}

func TestAThreadUploadsOnlyNewMessages(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.Add(fake.Turn(fake.Thinking("hm"), fake.Text(" "), fake.Call("read", "{}")), fake.Turn(fake.Thinking("so"), fake.Text("done")))
		r.mustRun("read it")
		assert.Equal(t, "create continue continue", r.threadUse())
		assert.Equal(t, "user[tool_result]", shape(parse[[]tooluse.Message](t, field(r.last(), "messages"))))
		assert.Len(t, r.last().Messages, 5)

		r.goesOn() // thinking from the thread is valid in a replay
		assert.Equal(t, "create continue continue create", r.threadUse())
		r.agreesWithServer()
	})
}

func TestAThreadIsReplayedAfter(t *testing.T) {
	fellBack := calls("read")
	fellBack.Extra = map[string]json.RawMessage{"usage": json.RawMessage(`{"iterations":[{"type":"fallback_message"}]}`)}
	cut := fake.Turn(fake.Call("read", `{"a":`)).Stop("max_tokens")
	script := func(replies ...fake.Reply) func(*rig) { return func(r *rig) { r.Add(replies...) } }
	for name, event := range map[string]func(*rig){
		"expiry":            func(*rig) { time.Sleep(5 * time.Minute) },
		"a loss":            func(r *rig) { r.LoseThreads() },
		"the first image":   func(r *rig) { require.NoError(r.t, r.conv.Add(tooluse.Image(pngOf(r.t, 3, 3)))) },
		"already continued": script(threadError("thread_already_continued")),
		"one in flight":     script(threadError("thread_continue_in_flight")),
		"a mismatch":        script(threadError("thread_fingerprint_mismatch")),
		"an overload":       script(fake.Error(529, "overloaded_error", "busy")),
		"a dropped stream":  script(calls("read").DropAfter(99)),
		"a stalled stream":  script(calls("read").StallAfter(2)),
		"a cut call":        script(cut),
		"a fallback":        script(fellBack),
		"a mended reply":    script(fake.Turn(fake.Call("read", "{}").WithID("not legal"))),
		"hanging thinking":  script(fake.Turn(fake.Call("read", "{}"), fake.Thinking("left hanging"))),
		"another key": func(r *rig) {
			r.connect(func(c *tooluse.ClientConfig) { c.APIKey = "other" }, tooluse.Config{Threads: true, System: "Be brief."}, counting("read"), webSearch)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inThread(t, func(t *testing.T, r *rig) {
				event(r)
				assert.Empty(t, r.mustRun("more").Withdrawn)
				r.mustRun("and more")
				assert.Equal(t, "create continue create continue", r.threadUse())
				r.agreesWithServer()
			})
		})
	}
}

func TestACutReplyThatIsKeptIsNotContinued(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.Add(calls("read").Stop("max_tokens"), fake.Error(400, "invalid_request_error", "too many tokens"))
		r.mustRun("more")
		assert.Equal(t, "create continue create create", r.threadUse())
		r.agreesWithServer()
	})
}

func TestThreadsAreGivenUpOnlyAfterTwoLossesInARow(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		for _, lose := range []bool{true, false, true, true, false} {
			if lose {
				r.LoseThreads()
			}
			r.mustRun("more")
		}
		assert.Equal(t, "create continue create continue continue create continue whole whole", r.threadUse())
		assert.NotContains(t, r.last().Header.Get("Anthropic-Beta"), "threads")
		r.agreesWithServer()
	})
}

func TestUnsupportedThreadsAreGivenUp(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.DisableThreads("hipaa")
		r.mustRun("more")
		r.mustRun("more")
		r.goesOn()
		assert.Equal(t, "create continue whole whole create whole", r.threadUse())
		r.agreesWithServer()
	})
	inThread(t, func(t *testing.T, r *rig) {
		r.Add(fake.Error(400, "invalid_request_error", "Unexpected value(s) `message-threads-2026-08-12` for the `anthropic-beta` header."))
		r.mustRun("more")
		assert.Equal(t, "create continue whole", r.threadUse())
	})
}

func TestThreadErrorsCannotLoop(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.Respond(func(fake.Request) fake.Reply { return threadError("thread_already_continued") })
		_, err := r.run("more")
		require.ErrorAs(t, err, new(*tooluse.APIError))
		assert.Equal(t, "create continue create whole", r.threadUse())
	})
}

func TestARefusalStartsANewThreadWithoutItsTurn(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.Add(fake.Say("I will not").Stop("refusal"))
		_, err := r.run("something bad")
		require.ErrorIs(t, err, tooluse.ErrRefused)
		r.mustRun("something good")
		assert.Equal(t, "create continue create", r.threadUse())
		assert.NotRegexp(t, "something bad|I will not", string(r.last().Body))
	})
}

func TestAPausedTurnResumesItsThreadWithNoMessages(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.Add(fake.Turn(searchCall("s")).Stop("pause_turn"), fake.Turn(searchResult("s"), fake.Text("found")))
		r.mustRun("search")
		assert.Equal(t, "[]", field(r.last(), "messages"))
		r.mustRun("more")
		assert.Equal(t, "create continue continue continue", r.threadUse())
		r.agreesWithServer()
	})
}

func TestThinkingAfterATrimmedPauseSurvivesAReplay(t *testing.T) {
	inThread(t, func(_ *testing.T, r *rig) {
		r.Add(fake.Say("Let me see. ").Stop("pause_turn"), calls("read"), fake.Turn(fake.Thinking("hm"), fake.Text("done")))
		r.mustRun("more")
		r.goesOn()
		r.agreesWithServer()
	})
}

func TestAThreadAcrossAPauseForApproval(t *testing.T) {
	for want, meanwhile := range map[string]func(*rig){
		"continue":        func(*rig) {},
		"continue create": func(*rig) { time.Sleep(time.Hour) },
		"create":          (*rig).reload,
	} {
		pay := counting("pay", tooluse.NeedsApproval())
		inThread(t, func(t *testing.T, r *rig) {
			r.Add(calls("read", "pay"))
			_, err := r.run("pay")
			require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
			meanwhile(r)
			require.NoError(t, r.conv.Approve(r.conv.Pending()[0].ID))
			r.mustRun()
			assert.Equal(t, "create continue "+want, r.threadUse())
			assert.Equal(t, 1, pay.count())
			r.agreesWithServer()
		}, pay)
	}
}

func TestAChangedRunnerContinuesAThreadOnlyWhereItMay(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*tooluse.Config)
		want   string
	}{
		"max tokens":      {func(c *tooluse.Config) { c.MaxTokens = 99 }, "continue continue"},
		"streaming":       {func(c *tooluse.Config) { c.DisableStreaming = true }, "continue continue"},
		"amended prompt":  {func(c *tooluse.Config) { c.System = "Be kind." }, "continue continue"},
		"replaced prompt": {func(c *tooluse.Config) { c.System, c.ReplacePrompt = "Be kind.", true }, "create continue"},
		"model":           {func(c *tooluse.Config) { c.Model = olderModel }, "create continue"},
		"choice":          {func(c *tooluse.Config) { c.Choice = tooluse.ChooseNone() }, "create continue"},
		"effort":          {func(c *tooluse.Config) { c.Effort = tooluse.EffortLow }, "create continue"},
		"thinking":        {func(c *tooluse.Config) { c.Thinking.Type = tooluse.ThinkingAdaptive }, "create continue"},
		"cache":           {func(c *tooluse.Config) { c.Cache = tooluse.CacheOneHour }, "create continue"},
		"betas":           {func(c *tooluse.Config) { c.Betas = []string{"files-api-2025-04-14"} }, "create continue"},
		"clearing":        {func(c *tooluse.Config) { c.Window.ClearResultsAt = 1000 }, "whole whole"},
		"server compacts": {func(c *tooluse.Config) { c.Window.ServerCompactAt = 50_000 }, "whole whole"},
		"no threads":      {func(c *tooluse.Config) { c.Threads = false }, "whole whole"},
	} {
		t.Run(name, func(t *testing.T) {
			inThread(t, func(t *testing.T, r *rig) {
				first := r.runner
				r.change(c.change)
				r.mustRun("more")
				r.mustRun("more")
				assert.Equal(t, "create "+c.want, r.threadUse())
				r.agreesWithServer()
				r.runner = first
				r.mustRun("as before")
				r.agreesWithServer()
			})
		})
	}
}

func TestChangedToolsReachAThread(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		write := counting("write")
		r.deploy(tooluse.Config{Threads: true, System: "Be brief."}, registryOf(t, write))
		r.Add(calls("write"))
		r.mustRun("more")
		assert.Equal(t, "create create continue", r.threadUse())
		assert.Equal(t, 1, write.count())
		r.agreesWithServer()
	})
}

func TestAReplyFromOutsideAThreadIsNotContinued(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		threaded := r.runner
		r.Add(fake.Say("never").StallAfter(1))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := threaded.Run(ctx, r.conv, tooluse.Text("more"))
		require.ErrorIs(t, err, context.DeadlineExceeded)

		r.change(func(c *tooluse.Config) { c.Threads = false })
		r.mustRun()
		r.runner = threaded
		r.mustRun("more")
		assert.Equal(t, "create continue whole create", r.threadUse())
	})
}

func TestARewriteStartsANewThread(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.Add(fake.Turn(searchCall("s")).Stop("pause_turn"), fake.Say("never mind"))
		r.mustRun("search")
		r.mustRun("more")
		assert.Equal(t, "create continue continue create", r.threadUse())
		assert.NotContains(t, string(r.last().Body), "server_tool_use")
		r.agreesWithServer()
	})
}

func TestExtractInAThread(t *testing.T) {
	inThread(t, func(t *testing.T, r *rig) {
		r.Add(fake.Say(`{"n":1}`), fake.Say(`{"n":2}`))
		even, _, err := tooluse.Extract[evenAnswer](t.Context(), r.runner, r.conv, tooluse.Text("a number"))
		require.NoError(t, err)
		assert.Equal(t, 2, even.N)
		assert.Equal(t, "create create continue", r.threadUse())

		r.Add(fake.Turn(fake.Call("record_answer", `{"counts":{"a":1}}`)))
		counted, _, err := tooluse.Extract[tally](t.Context(), r.runner, r.conv, tooluse.Text("count"))
		require.NoError(t, err)
		assert.Equal(t, map[string]int{"a": 1}, counted.Counts)
		r.mustRun("more")
		r.agreesWithServer()
	})
}

func TestCompactionAndCountingStayOutOfThreads(t *testing.T) {
	// The API's signed summary rules a thread out; one in words does not.
	for model, want := range map[string]string{newestModel: "whole whole", olderModel: "create continue"} {
		r := newRig(t, tooluse.Config{Model: model, Threads: true})
		r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
		r.mustRun("hello")
		_, err := r.runner.CountTokens(t.Context(), r.conv, tooluse.Text("more"))
		require.NoError(t, err)
		r.mustRun("more")
		_, err = r.runner.Compact(t.Context(), r.conv)
		require.NoError(t, err)
		r.mustRun("more")
		r.mustRun("more")
		assert.Equal(t, "create whole continue whole "+want, r.threadUse())
		r.agreesWithServer()
	}
}

func TestThreadsAreUsedOnlyOnPlatformsThatHaveThem(t *testing.T) {
	for platform, want := range map[tooluse.Platform]string{
		tooluse.PlatformOtherCloud: "create continue", tooluse.PlatformBedrock: "whole whole", tooluse.PlatformVertex: "whole whole",
	} {
		r := newRig(t, tooluse.Config{})
		r.connect(func(c *tooluse.ClientConfig) { c.Platform = platform }, tooluse.Config{Threads: true}, counting("read"))
		r.Add(calls("read"), fake.Say("done"))
		r.mustRun("go")
		assert.Equal(t, want, r.threadUse())
		assert.Equal(t, platform == tooluse.PlatformOtherCloud, strings.Contains(r.last().Header.Get("Anthropic-Beta"), "threads"))
	}
}

// uploaded counts the bytes that 200 turns send: 30 tools, and three calls a turn
// with 4 KB results. The replies are canned, as the fake would take many seconds
// to check that much.
func uploaded(t *testing.T, threads bool) (total int64) {
	const turns = 200
	var tools []tooluse.Tool
	for i := range 30 {
		tools = append(tools, tooluse.Func(fmt.Sprint("tool_", i), strings.Repeat("Reads a file. ", 40),
			func(context.Context, struct{}) (string, error) { return strings.Repeat("ten bytes ", 410), nil }))
	}
	turn := 0
	client := clientOn(t, func(req *http.Request) (*http.Response, error) {
		n, err := io.Copy(io.Discard, req.Body)
		total += n
		if turn++; turn > turns {
			return jsonResponse([]byte(`{"id":"end","content":[{"type":"text","text":"done"}],"stop_reason":"end_turn"}`)), err
		}
		var uses []string
		for i := range 3 {
			uses = append(uses, fmt.Sprintf(`{"type":"tool_use","id":"toolu_%d_%d","name":"tool_%d","input":{}}`, turn, i, (turn+i)%30))
		}
		return jsonResponse(fmt.Appendf(nil, `{"id":"msg_%d","content":[%s],"stop_reason":"tool_use"}`, turn, strings.Join(uses, ","))), err
	})
	runner, err := tooluse.NewRunner(client, registryOf(t, tools...),
		tooluse.Config{Model: newestModel, MaxTurns: turns + 1, DisableStreaming: true, Threads: threads})
	require.NoError(t, err)
	out, err := runner.Run(t.Context(), nil, tooluse.Text("go"))
	require.NoError(t, err)
	require.Equal(t, []int{3 * turns, 0}, []int{out.Calls, out.FailedCalls})
	return total
}

func TestThreadsUploadFiftyTimesLessOverTwoHundredTurns(t *testing.T) {
	whole, threaded := uploaded(t, false), uploaded(t, true)
	t.Logf("%d bytes without threads, %d with: %.1f times fewer", whole, threaded, float64(whole)/float64(threaded))
	assert.Greater(t, threaded, int64(600*4100), "every result is uploaded")
	assert.GreaterOrEqual(t, whole, 50*threaded)
}

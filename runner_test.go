package tooluse_test

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestConfigReachesTheRequest(t *testing.T) {
	r := newRig(t, tooluse.Config{
		System: tooluse.PromptParallelCalls, Effort: tooluse.EffortLow, StopSequences: []string{"END"}, UserID: "u1", DisableParallelCalls: true,
		Thinking: tooluse.Thinking{Type: tooluse.ThinkingAdaptive, Display: "summarized"}, Betas: []string{"task-budgets-2026-03-13"},
		Extra: map[string]json.RawMessage{"service_tier": []byte(`"auto"`), "output_config": []byte(`{"task_budget":{"type":"tokens","total":20000}}`)},
	}, counting("t"))
	r.goesOn()
	for key, want := range map[string]string{
		"max_tokens": "16384", "stream": "true", "stop_sequences": `["END"]`, "metadata": `{"user_id":"u1"}`, "service_tier": `"auto"`,
		"thinking": `{"type":"adaptive","display":"summarized"}`, "tool_choice": `{"type":"auto","disable_parallel_tool_use":true}`,
		"output_config": `{"effort":"low","task_budget":{"type":"tokens","total":20000}}`,
	} {
		assert.Equal(t, want, field(r.last(), key))
	}
	assert.Equal(t, "task-budgets-2026-03-13", r.last().Header.Get("Anthropic-Beta"))

	quick, err := r.runner.With(func(c *tooluse.Config) { c.MaxTokens, c.StopSequences[0] = 100, "STOP" })
	require.NoError(t, err)
	r.Add(fake.Say("ok"))
	_, err = quick.Run(t.Context(), nil, tooluse.Text("hi"))
	require.NoError(t, err)
	assert.Equal(t, 100, r.last().MaxTokens)
	r.goesOn()
	assert.Equal(t, `["END"]`, field(r.last(), "stop_sequences"))
}

func TestConfigErrorsNameTheField(t *testing.T) {
	enabled := tooluse.Thinking{Type: tooluse.ThinkingEnabled, BudgetTokens: 2000}
	for name, cfg := range map[string]tooluse.Config{
		"Config.Model":              {},
		"Config.MaxTurns":           {Model: newestModel, MaxTurns: -1},
		"Config.MaxTokens":          {Model: olderModel, MaxTokens: 100_000},
		"Config.Thinking: the":      {Model: newestModel, Thinking: enabled},
		"BudgetTokens":              {Model: olderModel, Thinking: enabled, MaxTokens: 2000},
		"Config.Choice: the API":    {Model: olderModel, Thinking: enabled, Choice: tooluse.ChooseAny()},
		`no tool "absent"`:          {Model: olderModel, Choice: tooluse.ChooseTool("absent")},
		"Config.Effort":             {Model: newestModel, Effort: "huge"},
		"Config.Betas":              {Model: newestModel, Betas: []string{"a\nb"}},
		"Config.Budget.Cost":        {Model: newestModel, Budget: tooluse.Budget{Cost: 1}},
		`Config.Extra["messages"]`:  {Model: newestModel, Extra: map[string]json.RawMessage{"messages": []byte("[]")}},
		`Config.Extra["container"]`: {Model: newestModel, Extra: map[string]json.RawMessage{"container": []byte("{")}},
	} {
		_, err := tooluse.NewRunner(fake.Start(t).Client(), registryOf(t, counting("t")), cfg)
		assert.ErrorContains(t, err, name)
	}
}

func TestModelsAreKnownInEverySpelling(t *testing.T) {
	for _, id := range []string{"claude-haiku-4-5", "claude-haiku-4-5-20251001", "claude-haiku-4-5@20251001", "us.anthropic.claude-haiku-4-5-20251001-v1:0"} {
		assert.Equal(t, 64_000, tooluse.CapabilitiesOf(id).MaxOutput, id)
	}
	for id, maxOutput := range map[string]int{
		"anthropic/claude-haiku-4.5": 64_000, "global.anthropic.claude-sonnet-4-5-20250929-v1:0": 64_000, "Claude-4.5-Sonnet": 64_000,
		"claude-sonnet-4-20250514": 64_000, "claude-opus-4-0": 32_000, "claude-opus-4-1@20250805": 32_000, "anthropic/claude-3.7-sonnet:thinking": 64_000,
		"claude-3-5-haiku-latest": 8192, "claude-3-haiku-20240307": 4096, "claude-opus-4-6[1m]": 128_000, "llama-3": 128_000,
	} {
		assert.Equal(t, maxOutput, tooluse.CapabilitiesOf(id).MaxOutput, id)
	}
	assert.True(t, tooluse.CapabilitiesOf("claude-opus-5").ForcedChoice)
	assert.False(t, tooluse.CapabilitiesOf("claude-opus-5-9").ForcedChoice)
}

func TestEachRequestExtendsTheLastByteForByte(t *testing.T) {
	r := newRig(t, tooluse.Config{System: "Be brief."}, counting("t"))
	r.Add(fake.Turn(fake.Thinking(""), fake.Call("t", `{"z":9007199254740993,"a":"<"}`), fake.Thinking("more"), fake.Call("t", "")), calls("t"), fake.Say("ok"))
	r.mustRun("go")
	r.goesOn()
	requests := r.Requests()
	for i, req := range requests[1:] {
		assert.True(t, bytes.HasPrefix(req.Body, bytes.TrimSuffix(requests[i].Body, []byte("]}"))))
	}
	assert.Equal(t, "assistant[thinking,tool_use,thinking,tool_use]", shape(r.last().Messages[1:2]))
	assert.Contains(t, string(r.last().Body), `"input":{"z":9007199254740993,"a":"<"}`)
	assert.Contains(t, string(r.last().Body), `"thinking":""`)
	assert.Equal(t, "t {}", r.results()[1].Text())
}

func TestUnknownBlocksAndFieldsGoBackAsTheyCame(t *testing.T) {
	const novel = `{"type":"hologram","z":1.0,"a":{"return_code":0}}`
	r := newRig(t, tooluse.Config{})
	r.Allow("hologram")
	r.Add(fake.Turn(fake.Raw(novel), fake.Text("hi")))
	r.mustRun("go")
	r.goesOn()
	assert.Contains(t, string(r.last().Body), novel)
}

func TestBlocksBuiltByHandAreLikeDecodedOnes(t *testing.T) {
	built := tooluse.Message{Role: "user", Content: texts("a<b")}
	assert.Equal(t, built, parse[tooluse.Message](t, `{"role":"user","content":"a\u003cb"}`))
	built.Content[0] = tooluse.Text("edited")
	data, err := json.Marshal(built)
	require.NoError(t, err)
	assert.JSONEq(t, `{"role":"user","content":[{"type":"text","text":"edited"}]}`, string(data))
	assert.Equal(t, "out", parse[tooluse.Block](t, `{"type":"tool_result","tool_use_id":"a","content":"out"}`).Text())
	assert.Error(t, json.Unmarshal([]byte(`{"text":"no type"}`), new(tooluse.Block)))
}

func TestMaxTurnsLeavesAConversationThatGoesOn(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("t"))
	r.Add(slices.Repeat([]fake.Reply{calls("t")}, 21)...)
	out, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrMaxTurns)
	assert.Equal(t, 20, out.Turns)
	r.Add(fake.Say("ok"))
	assert.Equal(t, 2, r.mustRun().Turns)
}

func TestRepeatedCallIDs(t *testing.T) {
	tool := counting("t")
	r := newRig(t, tooluse.Config{}, tool)
	a := fake.Call("t", "{}").WithID("a")
	r.Add(fake.Turn(a, a), fake.Turn(a, fake.Call("t", "{}").WithID("a_2"), fake.Call("t", "{}").WithID("not legal")), fake.Say("ok"))
	r.mustRun("go")
	assert.Equal(t, 4, tool.count())
	r.goesOn()
}

func TestBrokenInputGetsAnErrorWhileItsSiblingsRun(t *testing.T) {
	tool := counting("t")
	r := newRig(t, tooluse.Config{}, tool)
	r.Add(fake.Turn(fake.Call("t", `{"q": hello}`), fake.Call("t", `{"q":1}}`), fake.Call("t", `[]`), fake.Call("t", `{}`)),
		fake.HTTP(200, "application/json", `{"content":[{"type":"tool_use","id":"n","name":"t","input":null},{"type":"tool_use","id":"s","name":"t","input":"{\"a\":"}],"stop_reason":"tool_use"}`),
		fake.Say("ok"))
	assert.Equal(t, 5, r.mustRun("go").FailedCalls)
	assert.Equal(t, 1, tool.count())
	assert.Contains(t, r.results()[0].Text(), "byte 6")
	r.goesOn()
}

func TestInputAddedToARunningLoopGoesBehindTheResults(t *testing.T) {
	var r *rig
	r = newRig(t, tooluse.Config{}, doing("t", func(ctx context.Context) (string, error) {
		_, err := r.runner.Run(ctx, r.conv, tooluse.Text("a second run"))
		assert.ErrorIs(t, err, tooluse.ErrBusy)
		return "", r.conv.Add(tooluse.Text("be brief"))
	}))
	r.Add(calls("t"))
	r.Respond(func(fake.Request) fake.Reply {
		if len(r.Requests()) == 2 {
			assert.NoError(t, r.conv.Add(tooluse.Text("one more thing")))
		}
		return fake.Say("ok")
	})
	r.mustRun("go")
	assert.Equal(t, "user[text] assistant[tool_use] user[tool_result,text] assistant[text] user[text] assistant[text]", shape(r.conv.Messages()))
}

func TestInputStaysAfterAFailureButIsWithdrawnAfterARefusal(t *testing.T) {
	for name, refusal := range map[string]fake.Reply{
		"400": fake.Error(400, "invalid_request_error", "messages.2.content.0: not valid"), "413": fake.Error(413, "request_too_large", "too large"),
		"refusal": fake.Say("partial").Stop("refusal"),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tooluse.Config{})
			r.goesOn()
			r.Add(fake.Error(403, "permission_error", "no"), refusal)
			bad := strings.Repeat("bad ", 1000)
			out, err := r.run(bad)
			require.Error(t, err)
			assert.Empty(t, out.Withdrawn)
			assert.Len(t, r.conv.Messages(), 3)

			out, err = r.run()
			require.Error(t, err)
			assert.Equal(t, texts(bad), out.Withdrawn)
			assert.Len(t, r.conv.Messages(), 2)
			_, err = r.run()
			require.ErrorContains(t, err, "nothing to retry")
			r.goesOn()
		})
	}
}

func TestAnAttachmentThatTheAPIRefusesIsReplacedByANote(t *testing.T) {
	r := newRig(t, tooluse.Config{}, returning("t", tooluse.Document("", []byte("%PDF-garbage"))))
	r.Add(calls("t"), fake.Error(400, "invalid_request_error", "The PDF specified was not valid."), fake.Say("ok"))
	r.mustRun("go")
	assert.Contains(t, r.results()[0].Text(), "document omitted")
}

func TestOnlyTheResultThatTheAPIRefusesIsReplaced(t *testing.T) {
	pdf := tooluse.Document("", []byte("%PDF-garbage"))
	bad := func(message string) fake.Reply { return fake.Error(400, "invalid_request_error", message) }
	for name, c := range map[string]struct {
		replies []fake.Reply
		want    string
	}{
		"by its path":  {[]fake.Reply{bad("messages.2.content.1.tool_result.content.0: invalid"), fake.Say("ok")}, "[document,text,image]"},
		"by its kind":  {[]fake.Reply{bad("Could not process PDF"), fake.Say("ok")}, "[text,text,image]"},
		"a bad guess":  {[]fake.Reply{bad("Could not process PDF"), bad("Could not process PDF")}, "[document,document,image]"},
		"no such sign": {[]fake.Reply{bad("See the documentation of your profile")}, "[document,document,image]"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tooluse.Config{MaxTurns: 1}, returning("pdf", pdf), returning("shot", tooluse.Image(pngOf(t, 2, 2))))
			r.Add(append([]fake.Reply{calls("pdf", "pdf", "shot")}, c.replies...)...)
			_, err := r.run("go")
			require.ErrorIs(t, err, tooluse.ErrMaxTurns)
			out, err := r.run("innocent")
			assert.Equal(t, c.want == "[document,document,image]", err != nil)
			assert.Empty(t, out.Withdrawn)
			var kept tooluse.Message
			for _, result := range r.results() {
				kept.Content = append(kept.Content, result.Content...)
			}
			assert.Equal(t, c.want, shape([]tooluse.Message{kept}))
			r.goesOn()
		})
	}
}

func TestA413ShedsOldAttachmentsBeforeItBlamesTheInput(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Say("a picture"), fake.Error(413, "request_too_large", "too large"), fake.Say("ok"))
	_, err := r.runner.Run(t.Context(), r.conv, tooluse.Image(pngOf(t, 2, 2)))
	require.NoError(t, err)
	r.mustRun("hi")
	assert.Equal(t, "user[text] assistant[text] user[text]", shape(r.last().Messages))
}

func TestInputThatCannotBeSentIsAnError(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	for _, input := range [][]tooluse.Block{nil, texts(" "), {{}}, {parse[tooluse.Block](t, `{"type":"tool_result","tool_use_id":"a"}`)}} {
		out, err := r.runner.Run(t.Context(), r.conv, input...)
		require.Error(t, err)
		assert.NotNil(t, out)
	}
	assert.Empty(t, r.Requests())
}

func TestRunningAFinishedConversationGivesItsAnswerAgain(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.goesOn()
	assert.Equal(t, "still here", r.mustRun().Text())
	assert.Len(t, r.Requests(), 1)
}

func TestARunnerServesConversationsAtOnce(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("t"))
	r.Respond(func(req fake.Request) fake.Reply {
		if len(req.Results()) == 0 {
			return calls("t")
		}
		return fake.Say(req.Messages[0].Text())
	})
	var wg sync.WaitGroup
	for _, name := range []string{"a", "b", "c", "d", "e", "f"} {
		wg.Go(func() {
			out, err := r.runner.Run(t.Context(), nil, tooluse.Text(name))
			assert.NoError(t, err)
			assert.Equal(t, name, out.Text())
		})
	}
	wg.Wait()
}

func TestCountTokensShowsWhatTheToolsCost(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	bare, err := r.runner.CountTokens(t.Context(), nil)
	require.NoError(t, err)
	r.deploy(tooluse.Config{}, registryOf(t, counting("t", tooluse.NeedsApproval()), webSearch))
	withTools, err := r.runner.CountTokens(t.Context(), nil)
	require.NoError(t, err)
	assert.Greater(t, withTools, bare)

	r.Add(fake.Turn(fake.Thinking("hm"), fake.Call("t", "{}")))
	_, err = r.run("go")
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	withHistory, err := r.runner.CountTokens(t.Context(), r.conv)
	require.NoError(t, err)
	assert.Greater(t, withHistory, withTools)
	assert.Len(t, r.conv.Pending(), 1)
}

package tooluse_test

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestCompactOnDemand(t *testing.T) {
	for model, summary := range map[string]string{newestModel: "assistant[compaction]", olderModel: "user[text]"} {
		t.Run(model, func(t *testing.T) {
			r := newRig(t, tooluse.Config{Model: model, StopSequences: []string{"END"}}, counting("t"), counting("ask", tooluse.NeedsApproval()))
			r.Add(calls("t"), fake.Turn(fake.Thinking("hm"), fake.Call("ask", "{}").WithID("a")))
			r.pauses(firstInput, "a")
			before := r.conv.Messages()

			r.Add(fake.Error(403, "permission_error", "no"))
			_, err := r.runner.Compact(t.Context(), r.conv)
			require.Error(t, err)
			assert.Equal(t, before, r.conv.Messages())

			if model == olderModel {
				r.Add(fake.Say("the summary"))
			}
			out, err := r.runner.Compact(t.Context(), r.conv)
			require.NoError(t, err)
			assert.Equal(t, before[:3], out.Compacted)
			assert.Positive(t, out.Usage.TotalTokens())
			assert.Equal(t, summary+" assistant[tool_use]", shape(r.conv.Messages()))
			require.NoError(t, r.conv.Approve("a"))
			r.Add(fake.Say("ok"))
			r.mustRun()

			r.deploy(tooluse.Config{Model: olderModel}, nil)
			r.goesOn()
		})
	}
}

func TestAFailedSummaryLeavesTheHistory(t *testing.T) {
	for model, reply := range map[string]fake.Reply{
		newestModel: fake.Turn(fake.Raw(`{"type":"compaction","content":null}`)).Stop("compaction"), olderModel: fake.Say("half").Stop("max_tokens"),
	} {
		r := newRig(t, tooluse.Config{Model: model})
		r.goesOn()
		r.Add(reply)
		_, err := r.runner.Compact(t.Context(), r.conv)
		require.ErrorContains(t, err, "no whole summary")
		assert.Len(t, r.conv.Messages(), 2)
	}
}

func TestCompactionBeforeTheWindowFills(t *testing.T) {
	r := newRig(t, tooluse.Config{Window: tooluse.WindowConfig{Compact: true, CompactAt: 50_000}}, counting("t"), webSearch)
	searched := fake.Turn(searchCall("s"), searchResult("s"), fake.Call("t", "{}"))
	full := calls("t")
	searched.Usage, full.Usage = fake.Usage{InputTokens: 90_000}, fake.Usage{InputTokens: 10, CacheReadTokens: 50_000}
	r.Add(calls("t"), searched, calls("t"), full, fake.Say("ok"))
	out := r.mustRun("go")
	assert.Len(t, out.Compacted, 7, "a server tool's usage is not the context's size")
	assert.Equal(t, "assistant[compaction] assistant[tool_use] user[tool_result]", shape(r.last().Messages))
}

func TestAFullWindowIsRecoveredFromOnlyWithCompactionOn(t *testing.T) {
	tooLong := fake.Error(400, "invalid_request_error", "prompt is too long: 1000001 tokens > 1000000 maximum")
	for _, overflow := range []fake.Reply{tooLong, fake.Say("cut").Stop("model_context_window_exceeded")} {
		for _, on := range []bool{false, true} {
			r := newRig(t, tooluse.Config{Window: tooluse.WindowConfig{Compact: on}}, counting("t"))
			r.Add(calls("t"), calls("t"), overflow)
			r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
			if out, err := r.run("go"); on {
				require.NoError(t, err)
				assert.NotEmpty(t, out.Compacted)
			} else {
				require.ErrorIs(t, err, tooluse.ErrContextFull)
			}
			r.goesOn()
		}
	}
}

func TestCompactionLeavesWhatTheModelHasNotSeen(t *testing.T) {
	long := strings.Repeat("word ", 18_000)
	r := newRig(t, tooluse.Config{Model: olderModel, Window: tooluse.WindowConfig{Compact: true, CompactAt: 20_000}}, returning("big", long), counting("t"))
	r.Add(calls("t"), calls(append(slices.Repeat([]string{"t"}, 9), "big")...), fake.Say("the summary"), fake.Say("ok"))
	assert.Len(t, r.mustRun("go").Compacted, 3)
	assert.Len(t, r.results()[9].Text(), len(long))

	var err error
	r.conv, err = tooluse.NewConversation(historyOf(t, "U text | A text | U text text")...)
	require.NoError(t, err)
	r.Add(fake.Say("the summary"))
	_, err = r.runner.Compact(t.Context(), r.conv)
	require.NoError(t, err)
	assert.Equal(t, "user[text] user[text,text]", shape(r.conv.Messages()))
}

func TestResultsThatFillTheWindowByThemselvesAreCut(t *testing.T) {
	r := newRig(t, tooluse.Config{Window: tooluse.WindowConfig{Compact: true}}, returning("big", strings.Repeat("word ", 10_000)))
	r.SetContextWindow(20_000)
	r.refusalsExpected = true
	r.Add(calls(slices.Repeat([]string{"big"}, 4)...), fake.Say("ok"))
	r.mustRun("go")
	assert.Len(t, r.Refused(), 1)
	assert.Contains(t, r.results()[3].Text(), "truncated")
}

// tooLongIn are the ways in which servers say so, given the tokens sent and the window.
var tooLongIn = []string{
	"prompt is too long: %d tokens > %d maximum",
	"This model's maximum context length is %[2]d tokens. However, your messages resulted in %[1]d tokens.",
	"request (%d tokens) exceeds the available context size (%d tokens), try increasing it",
	"The input token count (%d) exceeds the maximum number of tokens allowed (%d).",
	"This model's maximum context length is %[2]d tokens",
	"Input is too long for requested model.",
	"E_BIG",
}

func TestWithCompactionOnNothingIsTooLargeToGoOnFrom(t *testing.T) {
	const window = 30_000
	dense := strings.Repeat("QUJD", 24_000)
	pasts := map[string][]fake.Reply{
		"results":     {calls("big", "big", "big")},
		"a PDF":       {calls("pdf")},
		"a call":      {fake.Turn(fake.Call("small", `{"text":"`+dense+`"}`))},
		"many calls":  {calls(slices.Repeat([]string{"small"}, 600)...)},
		"old words":   {fake.Turn(fake.Text(strings.Repeat(dense, 4)), fake.Call("small", "{}")), calls("small")},
		"server work": {fake.Turn(searchCall("s"), fake.Raw(`{"type":"web_search_tool_result","tool_use_id":"s","content":[],"page":"`+dense+`"}`), fake.Call("small", "{}"))},
	}
	for name, past := range pasts {
		for i, wording := range tooLongIn {
			t.Run(fmt.Sprint(name, " ", i), func(t *testing.T) {
				r := newRig(t, tooluse.Config{Model: olderModel, Window: tooluse.WindowConfig{Compact: true}},
					returning("big", dense), returning("small", "x"), returning("pdf", tooluse.Document("", []byte("%PDF-"+dense))), webSearch)
				past := past
				r.Respond(func(req fake.Request) (reply fake.Reply) {
					switch tokens := len(req.Body) * 10 / 14; {
					case tokens > window:
						return invalid(regexp.MustCompile(`%!.*`).ReplaceAllString(fmt.Sprintf(wording, tokens, window), ""))
					case len(past) == 0 || strings.Contains(string(req.Body), "Summarise this"):
						return fake.Say("ok")
					}
					reply, past = past[0], past[1:]
					return reply
				})
				out := r.mustRun("go")
				assert.NotEmpty(t, out.Remedies)
				assert.Less(t, len(r.Requests()), 70)
				r.goesOn()
			})
		}
	}
}

func TestMaxTokensIsLoweredWhereItCountsTowardsTheWindow(t *testing.T) {
	for _, wording := range []string{
		"input length and `max_tokens` exceed context limit: 144000 + 64000 > 200000, decrease input length or `max_tokens` and try again",
		"This model's maximum context length is 200000 tokens. However, you requested 208000 tokens (144000 in the messages, 64000 in the completion).",
		"'max_tokens' is too large: 64000. This model's maximum context length is 200,000 tokens and your request has 144,000 input tokens",
	} {
		r := newRig(t, tooluse.Config{MaxTokens: 64_000, Window: tooluse.WindowConfig{Compact: true}})
		r.goesOn()
		r.Add(invalid(wording), fake.Say("ok"))
		assert.Empty(t, r.mustRun("more").Compacted)
		assert.Equal(t, 56_000, r.last().MaxTokens, wording)
	}
}

func TestInputThatIsTooLargeByItselfCostsNoSummary(t *testing.T) {
	r := newRig(t, tooluse.Config{Window: tooluse.WindowConfig{Compact: true}})
	r.SetContextWindow(5000)
	r.refusalsExpected = true
	r.goesOn()
	out, err := r.run(strings.Repeat("word ", 10_000))
	require.ErrorIs(t, err, tooluse.ErrContextFull)
	assert.Len(t, out.Withdrawn, 1)
	assert.Len(t, r.conv.Messages(), 2)
	assert.Len(t, r.Requests(), 2)
}

func TestCompactionThatDoesNotHelpIsNotRepeated(t *testing.T) {
	r := newRig(t, tooluse.Config{System: strings.Repeat("word ", 4000), Window: tooluse.WindowConfig{Compact: true, CompactAt: 2000}})
	r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
	compactions := 0
	for range 12 {
		compactions += len(r.mustRun("more").Remedies)
		r.reload()
	}
	assert.Equal(t, 1, compactions)
}

func TestTheLastAnswerOutlastsASummary(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.goesOn()
	_, err := r.runner.Compact(t.Context(), r.conv)
	require.NoError(t, err)
	r.reload()
	out := r.mustRun()
	assert.Equal(t, []string{"still here", "end_turn"}, []string{out.Text(), out.StopReason})
}

func TestInstructionsAddToTheRequestForASummary(t *testing.T) {
	r := newRig(t, tooluse.Config{Window: tooluse.WindowConfig{Instructions: "Keep the ids.", ServerCompactAt: 50_000}})
	r.goesOn()
	assert.Regexp(t, "call no tool.*Keep the ids", field(r.last(), "context_management"))

	r.deploy(tooluse.Config{
		Window: tooluse.WindowConfig{Instructions: "Keep the ids."}, Betas: []string{"task-budgets-2026-03-13"},
		Extra: map[string]json.RawMessage{"output_config": []byte(`{"task_budget":{"type":"tokens","total":30000,"remaining":25000}}`)},
	}, nil)
	_, err := r.runner.Compact(t.Context(), r.conv)
	require.NoError(t, err)
	assert.Regexp(t, "call no tool.*Keep the ids", field(r.last(), "compaction"))
	r.goesOn()
	assert.Equal(t, `{"task_budget":{"type":"tokens","total":30000}}`, field(r.last(), "output_config"))
}

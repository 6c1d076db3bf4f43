package tooluse_test

import (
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

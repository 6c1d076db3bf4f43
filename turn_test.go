package tooluse_test

import (
	"context"
	"encoding/json"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestStopReasonsThatRunNoTool(t *testing.T) {
	for stop, want := range map[string]error{
		"refusal": tooluse.ErrRefused, "model_context_window_exceeded": tooluse.ErrContextFull, "brand_new": tooluse.ErrUnknownStop,
		"stop_sequence": nil,
	} {
		t.Run(stop, func(t *testing.T) {
			tool := counting("t")
			r := newRig(t, tooluse.Config{}, tool)
			r.Add(calls("t").Stop(stop))
			out, err := r.run("go")
			require.ErrorIs(t, err, want)
			assert.Equal(t, stop, out.StopReason)
			assert.Zero(t, tool.count())
			r.goesOn()
		})
	}
}

func TestRepliesThatTheAPIWillNotTakeBack(t *testing.T) {
	for name, c := range map[string]struct {
		reply      fake.Reply
		err        error
		text, kept string
	}{
		"empty":             {fake.Turn(), nil, "", ""},
		"blank":             {fake.Turn(fake.Text("a"), fake.Text("\n"), fake.Text(""), fake.Text("b")), nil, "a\nb", " assistant[text,text]"},
		"cut text":          {fake.Say("half a ").Stop("max_tokens"), tooluse.ErrTruncated, "half a ", " assistant[text]"},
		"cut in thinking":   {fake.Turn(fake.Thinking("hm")).Stop("max_tokens"), tooluse.ErrTruncated, "", ""},
		"cut server call":   {fake.Turn(fake.Text("a"), fake.Thinking("hm"), searchCall("s")).Stop("max_tokens"), tooluse.ErrTruncated, "a", " assistant[text]"},
		"unsigned thinking": {fake.Turn(fake.Raw(`{"type":"thinking","thinking":"x","signature":""}`), fake.Text("a")), nil, "a", " assistant[text]"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tooluse.Config{}, webSearch)
			r.Add(c.reply)
			out, err := r.run("go")
			require.ErrorIs(t, err, c.err)
			assert.Equal(t, c.text, out.Text())
			assert.Equal(t, "user[text]"+c.kept, shape(r.conv.Messages()))
			if c.err != nil {
				r.Add(fake.Say("the rest"))
				assert.Equal(t, "the rest", r.mustRun().Text())
			}
			r.goesOn()
		})
	}
}

func TestACutCallIsAskedForAgainWithAHigherLimit(t *testing.T) {
	cut := fake.Turn(fake.Call("t", `{}`), fake.Call("t", `{"path":"a.go"`)).Stop("max_tokens")
	for name, c := range map[string]struct {
		cfg    tooluse.Config
		limits []int
	}{
		"default":     {tooluse.Config{}, []int{16384, 32768, 64000}},
		"twice":       {tooluse.Config{MaxTokens: 100}, []int{100, 200, 400}},
		"unstreamed":  {tooluse.Config{DisableStreaming: true}, []int{16384, 21333}},
		"the model's": {tooluse.Config{Model: olderModel, MaxTokens: 64000, MaxTokensCeiling: 100_000}, []int{64000}},
	} {
		t.Run(name, func(t *testing.T) {
			tool := counting("t")
			r := newRig(t, c.cfg, tool)
			r.Add(append(slices.Repeat([]fake.Reply{cut}, len(c.limits)), fake.Say("ok"))...)
			events, err := r.stream("go")
			require.NoError(t, err)
			for i, limit := range c.limits {
				assert.Equal(t, limit, r.Requests()[i].MaxTokens)
			}
			assert.Len(t, eventsOf[tooluse.Retry](events), len(c.limits)-1)
			assert.Zero(t, tool.count())
			require.Len(t, r.results(), 2)
			assert.Contains(t, r.results()[1].Text(), "output token limit")
		})
	}

	r := newRig(t, tooluse.Config{MaxTurns: 1000}, counting("t"))
	r.Respond(func(fake.Request) fake.Reply { return cut })
	out, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrTruncated)
	assert.Equal(t, 9, out.Turns)
}

func TestTheCutReplyIsKeptIfTheHigherLimitIsRefused(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("t"))
	r.Add(calls("t").Stop("max_tokens"), fake.Error(400, "invalid_request_error", "input length and max_tokens exceed context limit"), fake.Say("ok"))
	assert.Equal(t, 1, r.mustRun("go").FailedCalls)
}

func TestNewInputGetsPastAServerCallThatTheAPINoLongerTakes(t *testing.T) {
	r := newRig(t, tooluse.Config{}, webSearch)
	bad := fake.Error(400, "invalid_request_error", "no")
	r.Add(fake.Turn(searchCall("s")).Stop("pause_turn"), bad, bad)
	_, err := r.run("go")
	require.Error(t, err)
	r.Add(bad)
	r.goesOn()
}

func TestAPausedTurnResumesWithinABound(t *testing.T) {
	r := newRig(t, tooluse.Config{MaxTurns: 1000}, webSearch)
	r.Add(fake.Turn(searchCall("s")).Stop("pause_turn"), fake.Turn(searchResult("s"), fake.Text("so far \n")).Stop("pause_turn"), fake.Say("ok"))
	assert.Equal(t, "ok", r.mustRun("go").Text())
	assert.Equal(t, "user[text] assistant[server_tool_use] assistant[web_search_tool_result,text]", shape(r.last().Messages))

	r.Respond(func(fake.Request) fake.Reply { return fake.Say("more").Stop("pause_turn") })
	out, err := r.run("again")
	require.ErrorIs(t, err, tooluse.ErrMaxTurns)
	assert.Equal(t, 11, out.Turns)
	r.goesOn()
}

func TestInputWaitsWhileAServerCallIsOpen(t *testing.T) {
	var r *rig
	r = newRig(t, tooluse.Config{}, webSearch, doing("t", func(context.Context) (string, error) { return "", r.conv.Add(tooluse.Text("hurry")) }))
	first := fake.Turn(searchCall("s"), fake.Call("t", "{}"))
	first.Container = "box"
	r.Add(first, fake.Error(403, "permission_error", "no"), fake.Turn(searchResult("s"), fake.Text("found")), fake.Say("ok"))
	_, err := r.run("go")
	require.Error(t, err)
	r.reload()
	assert.Equal(t, "ok", r.mustRun("and this").Text())
	assert.Equal(t, "user[text] assistant[server_tool_use,tool_use] user[tool_result] assistant[web_search_tool_result,text] user[text,text]", shape(r.last().Messages))
	assert.Equal(t, `"box"`, field(r.last(), "container"))
}

func TestAServerCallThatWillNeverFinishDoesNotBlockInput(t *testing.T) {
	for _, second := range []fake.Reply{fake.Turn().Stop("refusal"), fake.Turn(), fake.Say("no result")} {
		r := newRig(t, tooluse.Config{}, webSearch)
		r.Add(fake.Turn(fake.Thinking("hm"), searchCall("s")).Stop("pause_turn"), second)
		out, _ := r.run("go")
		assert.Equal(t, 2, out.Turns)
		r.goesOn()
	}
}

func TestWhatADecliningModelLeftBeforeAFallbackIsDropped(t *testing.T) {
	tool := counting("t")
	r := newRig(t, tooluse.Config{Betas: []string{"server-side-fallback-2026-07-01"}, Extra: map[string]json.RawMessage{"fallbacks": []byte(`"default"`)}}, tool, webSearch)
	r.Add(fake.Turn(
		fake.Thinking("hm"), fake.Text("kept"), searchCall("done"), searchResult("done"), fake.Call("t", "{}"), searchCall("open"),
		fake.Raw(`{"type":"fallback","from":{"model":"claude-opus-5-5"},"to":{"model":"claude-opus-5"}}`), fake.Thinking("so"), fake.Call("t", "{}"),
	), fake.Say("ok"))
	events, err := r.stream("go")
	require.NoError(t, err)
	assert.Equal(t, "claude-opus-5", eventsOf[tooluse.Reply](events)[0].Model)
	assert.Equal(t, 1, tool.count())
	assert.Equal(t, "assistant[text,server_tool_use,web_search_tool_result,fallback,thinking,tool_use]", shape(r.last().Messages[1:2]))
}

func TestAForcedChoiceHoldsForTheFirstTurnOnly(t *testing.T) {
	r := newRig(t, tooluse.Config{Model: olderModel, Choice: tooluse.ChooseTool("t")}, counting("t"))
	r.Add(calls("t"), fake.Say("ok"), calls("t"), fake.Say("ok"))
	r.mustRun("go")
	r.mustRun("again")
	for i, req := range r.Requests() {
		assert.Equal(t, []string{`{"type":"tool","name":"t"}`, ""}[i%2], field(req, "tool_choice"))
	}
}

func TestAModelThatRefusesForcingIsAskedInWords(t *testing.T) {
	wanted, other := counting("wanted"), counting("other")
	r := newRig(t, tooluse.Config{Choice: tooluse.ChooseTool("wanted")}, wanted, other)
	r.Add(fake.Turn(fake.Thinking("hm"), fake.Text("no")), calls("other"), calls("wanted"), calls("other"), fake.Say("ok"))
	r.mustRun("go")
	assert.Contains(t, field(r.Requests()[0], "messages"), "must call the wanted tool")
	assert.Equal(t, []int{1, 1}, []int{wanted.count(), other.count()})

	r.Respond(func(fake.Request) fake.Reply { return fake.Say("never") })
	out, err := r.run("again")
	require.ErrorIs(t, err, tooluse.ErrChoiceIgnored)
	assert.Equal(t, 3, out.Turns)
}

func TestA400CorrectsWhatTheModelIsTakenToAccept(t *testing.T) {
	caps := tooluse.CapabilitiesOf(newestModel)
	caps.ForcedChoice = true
	r := newRig(t, tooluse.Config{Choice: tooluse.ChooseAny(), Capabilities: &caps}, counting("t"))
	r.refusalsExpected = true
	r.Add(fake.Error(400, "invalid_request_error", "max_tokens: 16384 > 8192, which is the maximum allowed"), calls("t"), fake.Say("ok"), calls("t"), fake.Say("ok"))
	r.mustRun("go")
	r.mustRun("again")
	assert.Len(t, r.Refused(), 1)
	assert.Equal(t, 8192, r.last().MaxTokens)
}

package tooluse_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// markers says where a request has cache markers.
func markers(req fake.Request) (places []string) {
	if field(req, "cache_control") != "" {
		places = append(places, "end")
	}
	for _, key := range []string{"tools", "system", "messages"} {
		for range strings.Count(field(req, key), "cache_control") {
			places = append(places, key)
		}
	}
	return places
}

func TestCacheMarkers(t *testing.T) {
	marked := func(n int, ttl string) []tooluse.Block {
		return slices.Repeat([]tooluse.Block{parse[tooluse.Block](t, `{"type":"text","text":"m","cache_control":{"type":"ephemeral","ttl":"`+ttl+`"}}`)}, n)
	}
	for name, c := range map[string]struct {
		cfg   tooluse.Config
		input []tooluse.Block
		want  string
	}{
		"system":         {tooluse.Config{System: "s"}, nil, "end system"},
		"tools":          {tooluse.Config{}, nil, "end tools"},
		"prompt only":    {tooluse.Config{System: "s", Cache: tooluse.CachePrompt}, nil, "system"},
		"off":            {tooluse.Config{Cache: tooluse.CacheOff}, nil, ""},
		"three are mine": {tooluse.Config{}, marked(3, "5m"), "end messages messages messages"},
		"four are mine":  {tooluse.Config{}, marked(4, "5m"), "messages messages messages messages"},
		"mine is longer": {tooluse.Config{System: "s"}, marked(1, "1h"), "end system messages"},
		"ours is longer": {tooluse.Config{System: "s", Cache: tooluse.CacheOneHour}, marked(1, "5m"), "end system messages"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.cfg, counting("t"), counting("hidden", tooluse.Deferred()))
			r.Add(fake.Say("ok"))
			_, err := r.runner.Run(t.Context(), r.conv, append(c.input, tooluse.Text("go"))...)
			require.NoError(t, err)
			assert.Equal(t, c.want, strings.Join(markers(r.last()), " "))
			assert.Equal(t, len(c.input), strings.Count(marshalled(t, r.conv), "cache_control"))
			assert.Equal(t, c.cfg.Cache == tooluse.CacheOneHour || name == "mine is longer", strings.Contains(field(r.last(), "system"), "1h"))
		})
	}
}

func TestALongTurnAlsoMarksWhereTheLastRequestEnded(t *testing.T) {
	for platform, want := range map[tooluse.Platform]string{tooluse.PlatformClaude: "end tools messages", tooluse.PlatformBedrock: "tools messages messages"} {
		r := newRig(t, tooluse.Config{})
		cfg := r.ClientConfig()
		cfg.Platform = platform
		client, err := tooluse.NewClient(cfg)
		require.NoError(t, err)
		r.runner, err = tooluse.NewRunner(client, registryOf(t, counting("t")), tooluse.Config{Model: newestModel})
		require.NoError(t, err)
		r.Add(calls(slices.Repeat([]string{"t"}, 12)...), fake.Say("ok"))
		r.mustRun("go")
		assert.Equal(t, want, strings.Join(markers(r.last()), " "))
		assert.Contains(t, r.last().Messages[0].Content[0].String(), "cache_control")
	}
}

var thoughtful = fake.Turn(fake.Thinking("hm"), fake.Text("hello"))

func TestAConversationGoesOnUnderAChangedRunner(t *testing.T) {
	const amended, rewritten = "user[text] assistant[thinking,text] user[text] system[text,tool_removal,tool_addition]", "user[text] assistant[text] user[text]"
	for name, c := range map[string]struct {
		cfg  tooluse.Config
		want string
	}{
		"system messages":    {tooluse.Config{System: "new"}, amended},
		"old prompt gone":    {tooluse.Config{System: "new", ReplacePrompt: true}, rewritten},
		"no system messages": {tooluse.Config{System: "new", Model: olderModel}, rewritten},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tooluse.Config{System: "old"}, counting("kept"), counting("gone"))
			r.Add(thoughtful)
			r.mustRun("hi")
			r.deploy(c.cfg, registryOf(t, counting("kept"), counting("added")))
			r.Add(fake.Error(403, "permission_error", "no"), calls("added", "gone"), thoughtful)
			_, err := r.run("more")
			require.Error(t, err)
			assert.Equal(t, c.want, shape(r.last().Messages))
			assert.Equal(t, c.want == amended, strings.Contains(string(r.last().Body), `"old"`))
			assert.Equal(t, 1, r.mustRun("and more").FailedCalls)
			r.goesOn()

			r.deploy(tooluse.Config{Model: olderModel}, nil)
			r.goesOn()
			assert.NotContains(t, shape(r.last().Messages), "system")
		})
	}
}

func TestAToolThatASearchReferredToStaysDeclared(t *testing.T) {
	for _, model := range []string{newestModel, olderModel} {
		r := newRig(t, tooluse.Config{Model: model}, returning("search", tooluse.ToolReference("found")), counting("found", tooluse.Deferred()))
		r.Add(calls("search"), fake.Say("ok"), calls("found"), fake.Say("ok"))
		r.mustRun("go")
		r.deploy(tooluse.Config{Model: model}, nil)
		assert.Equal(t, 1, r.mustRun("use it").FailedCalls)
	}
}

func TestARefusedSignatureIsRecoveredFromOnce(t *testing.T) {
	r := newRig(t, tooluse.Config{System: "old"})
	r.Add(thoughtful)
	r.mustRun("hi")
	var err error
	r.conv, err = tooluse.NewConversation(r.conv.Messages()...) // which does not know the old prompt
	require.NoError(t, err)
	r.deploy(tooluse.Config{System: "new"}, nil)
	r.refusalsExpected = true
	r.goesOn()
	assert.Len(t, r.Refused(), 1)

	r.Respond(func(fake.Request) fake.Reply {
		return fake.Error(400, "invalid_request_error", "Invalid `signature` in `thinking` block")
	})
	_, err = r.run("more")
	require.ErrorContains(t, err, "signature")
}

func TestBeforeTurnChangesOneTurnAndKeepsThePrefix(t *testing.T) {
	stop := errors.New("stop")
	r := newRig(t, tooluse.Config{BeforeTurn: func(_ context.Context, turn *tooluse.Turn) (err error) {
		switch turn.Number {
		case 2:
			turn.Effort, turn.Choice = tooluse.EffortLow, tooluse.ChooseNone()
			turn.Tools, err = turn.Tools.Only("a")
		case 4:
			return stop
		}
		return err
	}}, counting("a"), counting("b"))
	r.Add(fake.Turn(fake.Thinking("hm"), fake.Call("b", "{}")), calls("b"), calls("b"))
	out, err := r.run("go")
	require.ErrorIs(t, err, stop)
	assert.Equal(t, 1, out.FailedCalls)
	assert.Equal(t, `{"type":"none"}`, field(r.Requests()[1], "tool_choice"))
	assert.Equal(t, field(r.Requests()[0], "tools"), field(r.last(), "tools"))
	assert.Regexp(t, `"thinking".*tool_removal.*tool_addition`, field(r.last(), "messages"))
	assert.Equal(t, []string{`{"effort":"low"}`, ""}, []string{field(r.Requests()[1], "output_config"), field(r.last(), "output_config")})
}

func TestContextEditingIsASetting(t *testing.T) {
	r := newRig(t, tooluse.Config{Window: tooluse.WindowConfig{ClearResultsAt: 90_000, KeepResults: 5, KeepThinkingTurns: 2, ServerCompactAt: 60_000}})
	r.Add(fake.Turn(fake.Raw(`{"type":"compaction","content":"so far"}`)).Stop("compaction"), fake.Say("ok"))
	r.mustRun("go")
	edits := parse[struct{ Edits []json.RawMessage }](t, field(r.last(), "context_management")).Edits
	assert.Len(t, edits, 3)
	r.deploy(tooluse.Config{}, nil)
	r.goesOn()
}

func TestImagesAreScaledAndShedInBatches(t *testing.T) {
	r := newRig(t, tooluse.Config{Model: olderModel, MaxTurns: 100}, returning("shot", slices.Repeat([]tooluse.Block{tooluse.Image(pngOf(t, 2, 2))}, 7)))
	r.Add(append(slices.Repeat([]fake.Reply{calls("shot")}, 20), fake.Say("ok"))...)
	_, err := r.runner.Run(t.Context(), r.conv, tooluse.Image(pngOf(t, 2400, 4)))
	require.NoError(t, err)
	rewrites, requests := 0, r.Requests()
	for i, req := range requests[1:] {
		if !strings.HasPrefix(field(req, "messages"), strings.TrimSuffix(field(requests[i], "messages"), "]")) {
			rewrites++
		}
	}
	assert.Equal(t, 2, rewrites, "one to scale the large image, and one to shed")
	assert.Len(t, r.results()[19].Content, 7)
	assert.Equal(t, "image", r.results()[19].Content[0].Type())
}

func TestLargeResultsAreSplicedInWholeBesideMarkers(t *testing.T) {
	long := strings.Repeat("a line\n", 10_000)
	r := newRig(t, tooluse.Config{})
	cfg := r.ClientConfig()
	cfg.Platform = tooluse.PlatformBedrock // which marks the last block itself
	client, err := tooluse.NewClient(cfg)
	require.NoError(t, err)
	tools := registryOf(t, returning("long", []tooluse.Block{tooluse.Text(long), tooluse.Image(pngOf(t, 2400, 2))}), returning("short", "x"))
	r.runner, err = tooluse.NewRunner(client, tools, tooluse.Config{Model: newestModel, Store: new(store.Memory)})
	require.NoError(t, err)
	r.Add(calls("long", "short", "long"), calls(slices.Repeat([]string{"long"}, 19)...), fake.Say("ok"))
	r.mustRun("go")

	sent := r.Requests()[1].Messages
	assert.Equal(t, []string{long, "x", long}, textsOf(resultsIn(sent)))
	assert.Contains(t, sent[2].Content[2].String(), "cache_control")
	assert.Equal(t, resultsIn(r.last().Messages), r.results())
	r.goesOn()
}

func TestInputThatIsWithdrawnCostsNoOldImage(t *testing.T) {
	r, picture := newRig(t, tooluse.Config{Model: olderModel}), tooluse.Image(pngOf(t, 2, 2))
	r.refusalsExpected = true
	r.Add(fake.Say("ok"))
	_, err := r.runner.Run(t.Context(), r.conv, picture)
	require.NoError(t, err)
	out, err := r.runner.Run(t.Context(), r.conv, slices.Repeat([]tooluse.Block{picture}, 101)...)
	require.Error(t, err)
	assert.Len(t, out.Withdrawn, 101)
	assert.Equal(t, "user[image] assistant[text]", shape(r.conv.Messages()))
}

func TestAMarkerOnEveryInputCrowdsOutTheOldestAndKeepsTheThinking(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Respond(func(fake.Request) fake.Reply { return thoughtful })
	for _, ttl := range []string{"5m", "5m", "5m", "5m", "5m", "1h"} {
		_, err := r.runner.Run(t.Context(), r.conv, parse[tooluse.Block](t, `{"type":"text","text":"m","cache_control":{"type":"ephemeral","ttl":"`+ttl+`"}}`))
		require.NoError(t, err)
	}
	assert.Equal(t, 5, strings.Count(shape(r.last().Messages), "thinking"))
}

func TestNestedMarkersNeverAddUp(t *testing.T) {
	const marked = `[{"type":"text","text":"y","cache_control":{"type":"ephemeral"}}]`
	for _, raw := range []string{
		`{"type":"search_result","source":"s","title":"t","content":` + marked + `}`, `{"type":"document","source":{"type":"content","content":` + marked + `}}`,
	} {
		five := slices.Repeat([]tooluse.Block{parse[tooluse.Block](t, raw)}, 5)
		r := newRig(t, tooluse.Config{}, returning("t", five))
		var err error
		r.conv, err = tooluse.NewConversation(tooluse.Message{Role: "user", Content: five})
		require.NoError(t, err)
		r.Add(calls("t"), fake.Say("ok"))
		_, err = r.runner.Run(t.Context(), r.conv, five...)
		require.NoError(t, err)
	}
}

func TestOldAttachmentsAreShedToFitTheBodyLimit(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	cfg := r.ClientConfig()
	cfg.Platform = tooluse.PlatformBedrock
	client, err := tooluse.NewClient(cfg)
	require.NoError(t, err)
	r.runner, err = tooluse.NewRunner(client, nil, tooluse.Config{Model: newestModel})
	require.NoError(t, err)
	pdf := tooluse.Document("", append([]byte("%PDF-"), make([]byte, 15<<20)...))
	r.conv, err = tooluse.NewConversation(tooluse.Message{Role: "user", Content: []tooluse.Block{pdf}}, tooluse.Message{Role: "assistant", Content: texts("read")})
	require.NoError(t, err)
	r.Add(fake.Say("ok"))
	r.mustRun("more")
	assert.Less(t, len(r.last().Body), 1000)
}

// effortOf returns the effort that governs a request: that of the last system message
// behind input, or else the request's own.
func effortOf(t *testing.T, req fake.Request) string {
	type config struct{ Effort string }
	body := parse[struct {
		Config   config `json:"output_config"`
		Messages []struct {
			Config config `json:"output_config"`
		}
	}](t, string(req.Body))
	effort, waiting := cmp.Or(body.Config.Effort, "medium"), ""
	for i, m := range req.Messages {
		waiting = cmp.Or(body.Messages[i].Config.Effort, waiting)
		if m.Role == "system" {
			m = req.Messages[i-1]
		}
		if m.Role == "user" && m.Content[len(m.Content)-1].Type() == "text" {
			effort = cmp.Or(waiting, effort)
		}
	}
	return effort
}

func TestAnEffortHoldsForExactlyItsTurn(t *testing.T) {
	for seed := range uint64(60) {
		rng, want := rand.New(rand.NewPCG(seed, 1)), tooluse.Effort("")
		r := newRig(t, tooluse.Config{MaxTurns: 100, BeforeTurn: func(_ context.Context, turn *tooluse.Turn) error {
			want = []tooluse.Effort{"", "", tooluse.EffortLow, tooluse.EffortMax}[rng.IntN(4)]
			if turn.Effort = want; rng.IntN(3) == 0 {
				turn.Choice = tooluse.ChooseNone()
			}
			return nil
		}}, counting("t"))
		r.Respond(func(req fake.Request) fake.Reply {
			assert.Equal(t, string(cmp.Or(want, "medium")), effortOf(t, req), "seed %d", seed)
			if field(req, "tool_choice") == "" && rng.IntN(2) == 0 {
				return calls("t")
			}
			return thoughtful
		})
		for range 4 {
			r.mustRun("go")
		}
	}
}

func TestEffortKeepsTheCacheWhereTheModelAllows(t *testing.T) {
	for model, inMessage := range map[string]bool{newestModel: true, "claude-opus-5": true, "claude-opus-4-8": false, "claude-fable-5": false} {
		r := newRig(t, tooluse.Config{Model: model, BeforeTurn: func(_ context.Context, turn *tooluse.Turn) error {
			turn.Effort = tooluse.EffortLow
			return nil
		}})
		r.goesOn()
		assert.Equal(t, inMessage, field(r.last(), "output_config") == "", model)
	}
}

// on puts the rig's Runner on a platform.
func (r *rig) on(platform tooluse.Platform, cfg tooluse.Config, tools ...tooluse.Tool) {
	clientCfg := r.ClientConfig()
	clientCfg.Platform = platform
	client, err := tooluse.NewClient(clientCfg)
	require.NoError(r.t, err)
	r.runner, err = tooluse.NewRunner(client, registryOf(r.t, tools...), cfg)
	require.NoError(r.t, err)
}

func TestBedrockIsNotAskedForCompactionThatItLacks(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.on(tooluse.PlatformBedrock, tooluse.Config{Model: "anthropic.claude-sonnet-4-6"})
	r.goesOn()
	r.Add(fake.Say("the summary"))
	_, err := r.runner.Compact(t.Context(), r.conv)
	require.NoError(t, err)
	assert.Empty(t, field(r.last(), "compaction"))
}

func TestDocumentsCrowdImagesOnlyOnTheClouds(t *testing.T) {
	for platform, scaled := range map[tooluse.Platform]bool{tooluse.PlatformClaude: false, tooluse.PlatformVertex: true, tooluse.PlatformBedrock: true} {
		r := newRig(t, tooluse.Config{})
		r.on(platform, tooluse.Config{Model: newestModel})
		r.Add(fake.Say("ok"))
		out, err := r.runner.Run(t.Context(), r.conv, append(slices.Repeat([]tooluse.Block{tooluse.Document("", []byte("%PDF-1"))}, 20), tooluse.Image(pngOf(t, 2400, 4)))...)
		require.NoError(t, err)
		assert.Equal(t, scaled, len(out.Remedies) == 1, platform)
	}
}

func TestImagesInMCPResultsCountTowardsTheLimit(t *testing.T) {
	r := newRig(t, tooluse.Config{Model: olderModel})
	images := marshalled(t, slices.Repeat([]tooluse.Block{tooluse.Image(pngOf(t, 2, 2))}, 101))
	r.Add(fake.Turn(fake.Raw(`{"type":"mcp_tool_use","id":"m","name":"shots","server_name":"s","input":{}}`),
		fake.Raw(`{"type":"mcp_tool_result","tool_use_id":"m","is_error":false,"content":`+images+`}`), fake.Text("there")), fake.Say("ok"))
	r.deploy(tooluse.Config{Model: olderModel, Betas: []string{"mcp-client-2025-11-20"}}, nil)
	r.mustRun("go")
	r.mustRun("more")
	assert.Equal(t, 50, strings.Count(string(r.last().Body), `"type":"image"`))
}

package tooluse_test

import (
	"bytes"
	"context"
	"fmt"
	"image/png"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// refusing has the server answer with refusal whenever that returns one, and else "ok".
func (r *rig) refusing(refusal func(fake.Request) string) {
	r.Respond(func(req fake.Request) fake.Reply {
		if message := refusal(req); message != "" {
			return invalid(message)
		}
		return fake.Say("ok")
	})
}

func invalid(message string) fake.Reply { return fake.Error(400, "invalid_request_error", message) }

// whileItHas refuses a request that has any of the texts.
func whileItHas(message string, texts ...string) func(fake.Request) string {
	return func(req fake.Request) string {
		if slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(string(req.Body), text) }) {
			return message
		}
		return ""
	}
}

func imageAt(t *testing.T, name string) tooluse.Block {
	return parse[tooluse.Block](t, `{"type":"image","source":{"type":"url","url":"https://example.com/`+name+`.png"}}`)
}

// withHistory gives the rig a past in which each result is one of the blocks.
func (r *rig) withHistory(cfg tooluse.Config, results ...tooluse.Block) {
	r.deploy(cfg, registryOf(r.t, tooluse.Func("t", "", func(_ context.Context, in struct{ N int }) (tooluse.Block, error) { return results[in.N], nil })))
	var uses []fake.Block
	for i := range results {
		uses = append(uses, fake.Call("t", fmt.Sprintf(`{"N":%d}`, i)))
	}
	r.Add(fake.Turn(uses...), fake.Say("seen"))
	r.mustRun("look")
}

func originals(out *tooluse.Outcome) (blocks []string) {
	for _, remedy := range out.Remedies {
		for _, o := range remedy.Originals {
			blocks = append(blocks, o.Block.String())
		}
	}
	return blocks
}

func TestAnOldBlockThatIsRefusedIsGivenUpAlone(t *testing.T) {
	reply := []fake.Block{
		fake.Raw(`{"type":"hologram","of":"odd"}`), fake.Raw(`{"type":"text","text":"cited","citations":[{"type":"char_location","cited_text":"quote",` +
			`"document_index":0,"document_title":"t","start_char_index":0,"end_char_index":1}]}`),
		fake.Raw(`{"type":"text","text":"plain","flavour":"tangy"}`), searchCall("srv1"), searchResult("srv1"),
		fake.Raw(`{"type":"redacted_thinking","data":"secret"}`), fake.Text("the end"),
	}
	for culprit, path := range map[string]string{"odd": "0", "quote": "1.citations.0", "tangy": "2.text.flavour", "srv1": "4", "secret": "5"} {
		for _, message := range []string{"Nein.", "messages.5.content." + path + ": bad"} {
			t.Run(culprit+" "+message, func(t *testing.T) {
				r := newRig(t, tooluse.Config{})
				r.Allow("hologram")
				r.withHistory(tooluse.Config{}, imageAt(t, "fine"))
				r.Add(fake.Turn(reply...))
				r.mustRun("more")
				r.refusing(whileItHas(message, culprit))
				before := len(r.Requests())
				events, err := r.stream("again")
				require.NoError(t, err)
				assert.LessOrEqual(t, len(r.Requests())-before, 8)
				assert.Equal(t, []tooluse.TextDelta{{Text: "o"}, {Text: "k"}}, eventsOf[tooluse.TextDelta](events))

				out := eventsOf[tooluse.Done](events)[0].Outcome
				assert.Equal(t, out.Remedies, eventsOf[tooluse.Remedy](events))
				assert.Equal(t, 1, out.Turns)
				require.NotEmpty(t, originals(out))
				for _, original := range originals(out) {
					assert.Regexp(t, culprit+"|redacted_thinking", original)
				}
				for _, kept := range []string{"fine.png", "cited", "plain", "the end", "again"} {
					assert.Contains(t, marshalled(t, r.conv), kept)
				}
				r.reload()
				assert.Empty(t, r.mustRun("and again").Remedies)
			})
		}
	}
}

func TestOneDeadImageIsFoundAmongMany(t *testing.T) {
	for _, dead := range [][]string{{"/0.png"}, {"/57.png"}, {"/79.png"}} {
		var images []tooluse.Block
		for i := range 80 {
			images = append(images, imageAt(t, strconv.Itoa(i)))
		}
		r := newRig(t, tooluse.Config{})
		r.withHistory(tooluse.Config{}, images...)
		r.refusing(whileItHas("Unable to download the file.", dead...))
		assert.Len(t, originals(r.mustRun("again")), 1)
		assert.LessOrEqual(t, len(r.Requests()), 2+13)
	}
}

func TestMendingGoesOnWhileTheErrorMoves(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	var pdfs []tooluse.Block
	for i := range 20 {
		pdfs = append(pdfs, tooluse.Document([]string{"locked", "open"}[i%4/3], []byte("%PDF-1")))
	}
	r.withHistory(tooluse.Config{}, pdfs...)
	r.refusing(func(req fake.Request) string {
		if i := slices.IndexFunc(req.Messages[2].Content, func(b tooluse.Block) bool { return strings.Contains(b.String(), "locked") }); i >= 0 {
			return fmt.Sprintf("messages.2.content.%d.tool_result.content.0.document.source.base64.data: The PDF is password protected", i)
		}
		return ""
	})
	assert.Len(t, originals(r.mustRun("again")), 15)
	assert.Equal(t, 5, strings.Count(marshalled(t, r.conv), `"open"`))
}

func TestAWrongPathCostsNothing(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.withHistory(tooluse.Config{}, imageAt(t, "fine"), imageAt(t, "dead"))
	r.refusing(whileItHas("messages.2.content.0: no", "dead"))
	assert.Len(t, originals(r.mustRun("again")), 1)
	assert.Contains(t, marshalled(t, r.conv), "fine.png")
}

func TestAnImageThatIsTooLargeIsScaledAndNotDropped(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.HTTP(400, "application/json", `{"error":{"type":"invalid_request_error","message":"no","details":{"error_code":"image_dimensions_too_large",`+
		`"paths":["messages.0.content.0"],"max_side_length_pixels":500}}}`), fake.Say("ok"))
	out, err := r.runner.Run(t.Context(), r.conv, tooluse.Image(pngOf(t, 900, 9)))
	require.NoError(t, err)
	assert.Len(t, originals(out), 1)
	config, err := png.DecodeConfig(bytes.NewReader(parse[imageBlock](t, r.last().Messages[0].Content[0].String()).Source.Data))
	require.NoError(t, err)
	assert.Equal(t, 500, config.Width)
}

func TestWhatNoRemedyCuresLeavesTheConversationAsItWas(t *testing.T) {
	for message, most := range map[string]int{
		"Your credit balance is too low to access the API.": 1, "You have reached your specified API usage limits.": 1, "Budget has been exceeded!": 1,
		"tools.0.custom.input_schema: bad": 1, "temperature: range 0..1": 1, "Nein.": 3, "Could not process image": 4, "messages.2.content.0: no": 8,
	} {
		r := newRig(t, tooluse.Config{})
		r.withHistory(tooluse.Config{Store: new(store.Memory)}, imageAt(t, "fine"))
		require.NoError(t, r.conv.Add(tooluse.Text("Stop, delete nothing")))
		before := r.conv.Messages()
		r.refusing(func(fake.Request) string { return message })
		out, err := r.run()
		require.ErrorContains(t, err, message)
		assert.Equal(t, before, r.conv.Messages())
		assert.Empty(t, out.Remedies)
		assert.LessOrEqual(t, len(r.Requests())-2, most, message)
	}
}

func TestAPassingRejectionCostsNothing(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.withHistory(tooluse.Config{}, imageAt(t, "fine"))
	r.Add(invalid("hiccup"))
	r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
	assert.Empty(t, r.mustRun("again").Remedies)
}

func TestInputIsWithdrawnOnlyOnEvidence(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.refusing(whileItHas("Nein.", "rude", "dead"))
	out, err := r.run("rude")
	require.Error(t, err)
	assert.Empty(t, out.Withdrawn)
	assert.Len(t, r.Requests(), 1, "there is nothing to change")

	assert.Equal(t, texts("rude"), r.mustRun("polite").Withdrawn, "it is accepted without the earlier input")

	input := []tooluse.Block{imageAt(t, "dead"), tooluse.Text("what is this?")}
	out, err = r.runner.Run(t.Context(), r.conv, input...)
	require.ErrorContains(t, err, "Nein.")
	assert.Equal(t, input, out.Withdrawn)
	r.goesOn()
}

func TestLossyRemediesCanBeTurnedOff(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.withHistory(tooluse.Config{DisableLossyRemedies: true}, imageAt(t, "dead"))
	r.Add(invalid("cache_control: Extra inputs are not permitted"))
	r.refusing(whileItHas("messages.2.content.0.content.0: gone", "dead"))
	_, err := r.run("again")
	require.ErrorContains(t, err, "gone")
	assert.Len(t, r.Requests(), 4)
	assert.Contains(t, marshalled(t, r.conv), "dead.png")
}

func TestWhatWeAddedIsGivenUpForTheClient(t *testing.T) {
	for message, refused := range map[string]func(fake.Request) bool{
		"cache_control: Extra inputs are not permitted": func(req fake.Request) bool { return field(req, "cache_control") != "" },
		"unknown field `cache_control`":                 func(req fake.Request) bool { return len(markers(req)) > 0 },
		"Streaming is not supported":                    func(req fake.Request) bool { return req.Stream },
		"invalid beta flag":                             func(req fake.Request) bool { return req.Header.Get("Anthropic-Beta") != "fast-mode-2026-02-01" },
		"anthropic-version: invalid":                    func(req fake.Request) bool { return req.Header.Get("Anthropic-Version") != "2023-06-01" },
		"max_tokens must be less than or equal to 8192": func(req fake.Request) bool { return req.MaxTokens > 8192 },
	} {
		r := newRig(t, tooluse.Config{})
		client, rejections := r.Client(), 0
		r.refusing(func(req fake.Request) string {
			if !refused(req) {
				return ""
			}
			rejections++
			return message
		})
		for i := range 2 {
			rejections = 0
			tool := counting("t", func(d *tooluse.Definition) { d.Betas = []string{"task-budgets-2026-03-13"} })
			runner, err := tooluse.NewRunner(client, registryOf(t, tool), tooluse.Config{Model: newestModel, Betas: []string{"fast-mode-2026-02-01"}})
			require.NoError(t, err)
			out, err := runner.Run(t.Context(), nil, tooluse.Text("hi"))
			require.NoError(t, err, message)
			assert.Equal(t, i == 0, rejections > 0, message)
			assert.Len(t, out.Remedies, rejections)
		}
	}
}

func TestResultsThatMakeTheModelRefuseBecomeNotes(t *testing.T) {
	for _, withInput := range []bool{false, true} {
		r := newRig(t, tooluse.Config{MaxTurns: 1}, returning("t", "poison"))
		r.Add(calls("t"))
		r.Respond(func(req fake.Request) fake.Reply {
			if strings.Contains(string(req.Body), "poison") {
				return fake.Turn().Stop("refusal")
			}
			return fake.Say("ok")
		})
		_, err := r.run("go")
		require.ErrorIs(t, err, tooluse.ErrMaxTurns)
		r.deploy(tooluse.Config{}, registryOf(t, returning("t", "poison")))
		var input []string
		if withInput { // which is suspected first
			input = []string{"well?"}
			out, err := r.run(input...)
			require.ErrorIs(t, err, tooluse.ErrRefused)
			assert.Empty(t, originals(out))
			r.reload()
		}
		before := len(r.Requests())
		out, err := r.run(input...)
		require.ErrorIs(t, err, tooluse.ErrRefused)
		assert.Len(t, r.Requests(), before+1)
		assert.Contains(t, originals(out)[0], "poison")
		assert.Equal(t, "ok", r.mustRun(input...).Text())
	}
}

func TestUnsignedThinkingGoesBackOnlyToAServerThatWantsIt(t *testing.T) {
	wanting := func(req *http.Request) (*http.Response, error) {
		body, err := io.ReadAll(req.Body)
		n := bytes.Count(body, []byte(`"tool_use"`))
		if bytes.Count(body, []byte(`"mull"`)) < n {
			return response(400, "application/json", strings.NewReader(`{"error":{"message":"the thinking must be passed back"}}`)), err
		}
		return jsonResponse(fmt.Appendf(nil, `{"content":[{"type":"thinking","thinking":"mull"},{"type":"tool_use","id":"c%d","name":"t","input":{}}],"stop_reason":"tool_use"}`, n)), err
	}
	r, memory := newRig(t, tooluse.Config{}, counting("t")), new(store.Memory)
	for range 3 { // each time in a new process
		runner, err := tooluse.NewRunner(clientOn(t, wanting), registryOf(t, counting("t")), tooluse.Config{Model: "deepseek", MaxTurns: 2, Store: memory})
		require.NoError(t, err)
		_, err = runner.Run(t.Context(), r.conv, tooluse.Text("go"))
		require.ErrorIs(t, err, tooluse.ErrMaxTurns)
		r.conv, err = tooluse.Load(t.Context(), memory, r.conv.ID())
		require.NoError(t, err)
	}
	r.Add(fake.Say("ok"))
	r.mustRun()
	assert.NotContains(t, string(r.last().Body), "mull")
}

func TestAWholeCallRunsBesideEndTurn(t *testing.T) {
	tool := counting("t")
	r := newRig(t, tooluse.Config{}, tool)
	r.Add(calls("t").Stop("end_turn"), fake.Say("ok"))
	assert.Equal(t, "ok", r.mustRun("go").Text())
	assert.Equal(t, 1, tool.count())
}

func TestAStopForACallThatIsMissingIsAskedAgainAndThenFails(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("t"))
	none := fake.Say("Let me look.").Stop("tool_use")
	r.Add(none, calls("t"), none, none, none)
	out, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrMalformed)
	assert.Equal(t, []int{5, 1}, []int{out.Turns, out.Calls})
	r.goesOn()
}

func TestAReplacedPromptIsReported(t *testing.T) {
	r := newRig(t, tooluse.Config{System: "old"})
	r.Add(thoughtful, thoughtful)
	assert.Empty(t, r.mustRun("hi").Remedies)
	r.deploy(tooluse.Config{System: "new", ReplacePrompt: true}, nil)
	out := r.mustRun("more")
	require.Len(t, out.Remedies, 1)
	assert.Regexp(t, `"thinking".*"old"`, strings.Join(originals(out), ""))
}

func TestAHistoryIsMendedWhateverTheStatus(t *testing.T) {
	for message, status := range map[string]int{
		"No endpoints found that support image input": 404, "image input is not supported": 500, "nope": 415,
		"Could not fetch https://example.com/billing/credit-balance.png": 400,
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, tooluse.Config{}, returning("shot", tooluse.ImageURL("https://example.com/a.png")))
			r.Add(calls("shot"))
			r.Respond(func(req fake.Request) fake.Reply {
				if strings.Contains(string(req.Body), "a.png") {
					return fake.Error(status, "error", message)
				}
				return fake.Say("ok")
			})
			assert.Len(t, r.mustRun("Look.").Remedies, 1, message)
		})
	}
}

func TestOneLuckyTrialIsNoEvidenceAgainstInput(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Turn(fake.Thinking("hm"), fake.Text("ok")))
	r.mustRun("Hi.")
	passing := fake.Error(400, "invalid_request_error", "Guthaben aufgebraucht")
	r.Add(passing, passing, fake.Say("lucky"), fake.Say("stopped"))
	out := r.mustRun("Stop.")
	assert.Equal(t, "stopped", out.Text())
	assert.Empty(t, out.Remedies)
}

func TestThinkingIsTurnedOffWhereTheTurnHasNone(t *testing.T) {
	r := newRig(t, tooluse.Config{Model: olderModel, Thinking: tooluse.Thinking{Type: tooluse.ThinkingEnabled, BudgetTokens: 1024}})
	r.Add(fake.Error(400, "invalid_request_error", "messages.1.content.0.type: Expected `thinking` or `redacted_thinking`, but found `tool_use`"), fake.Say("ok"))
	assert.Equal(t, "turned thinking off for this turn", r.mustRun("Hi.").Remedies[0].Action)
	assert.Empty(t, field(r.last(), "thinking"))
}

func TestAStoredHistoryWithAFaultIsRepaired(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Turn(fake.Text("one"), fake.Text("two")), fake.Say("ok"))
	r.mustRun("Hi.")
	r.conv, r.refusalsExpected = new(parse[tooluse.Conversation](t, strings.Replace(marshalled(t, r.conv), `"one"`, `""`, 1))), true
	assert.Equal(t, "repaired the history", r.mustRun("Again.").Remedies[0].Action)
	assert.Equal(t, "assistant[text]", shape(r.last().Messages[1:2]))
}

func TestAServerCallThatTheAPINoLongerKnowsIsGivenUp(t *testing.T) {
	r := newRig(t, tooluse.Config{}, webSearch)
	r.Add(fake.Turn(fake.Text("Searching."), searchCall("s")).Stop("pause_turn"),
		fake.Error(400, "invalid_request_error", "`web_search` tool use with id `s` was found without a corresponding `web_search_tool_result` block"), fake.Say("ok"))
	assert.Equal(t, "gave up the open server calls", r.mustRun("Find.").Remedies[0].Action)
	assert.NotContains(t, shape(r.last().Messages), "server_tool_use")
}

func TestAFullWindowFollowedByAnOutageIsAnError(t *testing.T) {
	r := newRig(t, tooluse.Config{Model: olderModel, Window: tooluse.WindowConfig{Compact: true}})
	r.Add(fake.Say("ok"), fake.Say("cut").Stop(tooluse.StopContextWindow), fake.Say("summary"), fake.Error(404, "not_found_error", "model"))
	r.mustRun("a")
	_, err := r.run("b")
	assert.ErrorContains(t, err, "404")
}

func TestAnExperimentThatDropsThinkingMayTurnItOff(t *testing.T) {
	r := newRig(t, tooluse.Config{Model: olderModel, Thinking: tooluse.Thinking{Type: tooluse.ThinkingEnabled, BudgetTokens: 1024}}, returning("t", "poison"))
	r.Add(fake.Turn(fake.Thinking("hm"), fake.Call("t", "{}")))
	r.refusalsExpected = true
	r.Respond(func(req fake.Request) fake.Reply {
		switch {
		case strings.Contains(string(req.Body), "poison"):
			return fake.Error(400, "invalid_request_error", "no")
		case field(req, "thinking") != "" && !strings.Contains(string(req.Body), `"hm"`):
			return fake.Error(400, "invalid_request_error", "Expected `thinking` or `redacted_thinking`, but found `tool_use`")
		}
		return fake.Say("ok")
	})
	assert.Equal(t, "ok", r.mustRun("Go.").Text())
}

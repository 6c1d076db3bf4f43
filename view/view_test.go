package view_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/sample"
	fake "github.com/tooluse/tooluse/toolusetest"
	"github.com/tooluse/tooluse/view"
)

func TestTheTextShowsTheSampleAndSoDoesItsSavedForm(t *testing.T) {
	conv := sample.Incident(t)
	text := asText(t, view.Of(conv))
	wantInOrder(t, text,
		"oncall/checkout-latency · finished\n5 turns · 5 calls",
		"User · 2026-12-01 09:14:02 UTC\n  │ Checkout has been slow",
		"Tokens: 5,120 written to the cache, 4 not cached, 214 out",
		"█████████████··········· plot_metric · 840 ms",
		"█████··················· list_deploys · 310 ms",
		"████████████████████████ search_logs · 1.5 s",
		"[Image] · image/png", "▸ search_logs · failed", `service: "checkout"`, "the log index timed out",
		"▸ review_release · done", "║ Child agent · finished", "║   ▸ git_diff · done · 120 ms",
		"Turn 4", "! Cache miss", "It read 0 of the 6,790 tokens that turn 3 left there.", "[Thinking]",
	)
	assert.Equal(t, 1, strings.Count(text, "Cache miss"))

	saved, err := json.Marshal(conv)
	require.NoError(t, err)
	var loaded tooluse.Conversation
	require.NoError(t, json.Unmarshal(saved, &loaded))
	assert.Equal(t, text, asText(t, view.Of(&loaded)))
}

func TestACacheMissHasItsReason(t *testing.T) {
	search := fake.Turn(fake.ServerCall("srvtoolu_1", "web_search", `{"query":"q"}`),
		fake.Raw(`{"type":"web_search_tool_result","tool_use_id":"srvtoolu_1","content":[]}`), fake.Text("a"))
	first, cold := sample.Using(0, 5000, 9, fake.Say("a")), sample.Using(0, 5100, 9, fake.Say("b"))
	for name, c := range map[string]struct {
		first, second fake.Reply
		then          tooluse.Config
		wait          time.Duration
		want          string
	}{
		"a hit":          {first: first, second: sample.Using(5000, 90, 9, fake.Say("b")), wait: time.Hour},
		"summed passes":  {first: sample.Using(9000, 5000, 9, search), second: sample.Using(5000, 90, 9, fake.Say("b"))},
		"expiry":         {first: first, second: cold, wait: 7 * time.Minute, want: "Cache miss: 7 min had passed, and the cache lasts 5 min."},
		"another model":  {first: first, second: cold, then: tooluse.Config{Model: "claude-haiku-5-5"}, want: "Cache miss: a change to the model"},
		"another prompt": {first: first, second: sample.Using(2000, 3100, 9, fake.Say("b")), then: tooluse.Config{System: "New.", ReplacePrompt: true}, want: "a change to the system prompt. It read 2,000 of the 5,000"},
		"no reason":      {first: first, second: cold, want: "Cache miss: no change to the request is on record"},
		"no cache":       {first: sample.Using(0, 0, 9, fake.Say("a")), second: sample.Using(0, 0, 9, fake.Say("b")), want: "No turn used the cache"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var conv tooluse.Conversation
				sample.Say(t, sample.NewRunner(t, tooluse.Config{}, nil, c.first), &conv, "one")
				time.Sleep(c.wait)
				sample.Say(t, sample.NewRunner(t, c.then, nil, c.second), &conv, "two")
				if text := asText(t, view.Of(&conv)); c.want == "" {
					assert.NotContains(t, text, "Cache miss")
				} else {
					assert.Contains(t, text, c.want)
				}
			})
		})
	}
}

func TestFailedRetriedAndRewoundTurnsStandWhereTheyHappened(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runner := sample.NewRunner(t, tooluse.Config{}, nil,
			fake.Error(403, "permission_error", "no access"),
			fake.Error(529, "overloaded_error", "busy"), fake.Say("First answer."),
			fake.Say("Taken back."), fake.Say("Second answer."),
			fake.Error(401, "authentication_error", "bad key"))
		var conv tooluse.Conversation
		run := func(input ...tooluse.Block) error {
			time.Sleep(time.Second)
			_, err := runner.Run(t.Context(), &conv, input...)
			return err
		}
		require.Error(t, run(tooluse.Text("One?")))
		require.NoError(t, run())
		require.NoError(t, run(tooluse.Text("Two?")))
		entries := conv.Transcript()
		require.NoError(t, conv.Rewind(entries[len(entries)-1].ID))
		require.NoError(t, run())
		require.Error(t, run(tooluse.Text("Three?")))
		wantInOrder(t, asText(t, view.Of(&conv)), " · failed\n",
			"One?", "Turn 1", "!! The run ended", "no access", "Turn 2", "2 attempts", "First answer.",
			"Two?", "Turn 3", "taken back", "Turn 4", "Second answer.", "Three?", "Turn 5", "bad key")
	})
}

func TestWhatCompactionReplacedIsStillShown(t *testing.T) {
	runner := sample.NewRunner(t, tooluse.Config{Model: "claude-haiku-4-5"}, nil,
		sample.Using(0, 5000, 9, fake.Say("First answer.")),
		sample.Using(5000, 50, 90, fake.Say("<summary>They spoke.</summary>")),
		sample.Using(1000, 200, 9, fake.Say("Second answer.")))
	var conv tooluse.Conversation
	sample.Say(t, runner, &conv, "One?")
	_, err := runner.Compact(t.Context(), &conv)
	require.NoError(t, err)
	sample.Say(t, runner, &conv, "Two?")
	text := asText(t, view.Of(&conv))
	wantInOrder(t, text, "One?", "First answer.", "Turn 2", "compacted the history", "Two?", "Turn 3", "Cache miss: a change to the history", "Second answer.")
}

func TestAStoppedReplyIsMarked(t *testing.T) {
	var conv tooluse.Conversation
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for event, err := range sample.NewRunner(t, tooluse.Config{}, nil, fake.Say("Once upon a time").StallAfter(4)).Stream(ctx, &conv, tooluse.Text("Tell.")) {
		if _, ok := event.(tooluse.TextDelta); ok {
			cancel()
		} else if err != nil {
			assert.ErrorIs(t, err, context.Canceled)
		}
	}
	wantInOrder(t, asText(t, view.Of(&conv)), "Tell.", "Turn 1", "was stopped", "│ On")
}

func TestCallsThatWaitSaySoAlsoInAChild(t *testing.T) {
	child := sample.NewRunner(t, tooluse.Config{}, []tooluse.Tool{sample.Slow("pay", 0, "", nil, tooluse.NeedsApproval())}, fake.Turn(fake.Call("pay", `{}`)))
	runner := sample.NewRunner(t, tooluse.Config{},
		[]tooluse.Tool{tooluse.Agent("clerk", "Pays.", child), sample.Slow("sign", 0, "", tooluse.Later("Sent."))},
		fake.Turn(fake.Call("sign", `{}`), fake.Call("clerk", `{"task":"Pay."}`)))
	var conv tooluse.Conversation
	_, err := runner.Run(t.Context(), &conv, tooluse.Text("Go."))
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	wantInOrder(t, asText(t, view.Of(&conv)), " · needs approval\n", "▸ sign · awaits a result", "▸ clerk · needs approval", "▸ pay · needs approval")
}

func TestAConversationOfTheFirstFormatIsShownWithoutTimes(t *testing.T) {
	data, err := os.ReadFile("../testdata/conversation-v1.json")
	require.NoError(t, err)
	var conv tooluse.Conversation
	require.NoError(t, json.Unmarshal(data, &conv))
	text := asText(t, view.Of(&conv))
	assert.NotContains(t, text, "UTC")
	for _, m := range conv.Messages() {
		for _, c := range m.Calls() {
			assert.Contains(t, text, "▸ "+c.Name)
		}
	}
	assert.Contains(t, text, "▸ "+conv.Pending()[0].Name+" · needs approval")
}

func TestAFaultyHistoryIsShownAsItIs(t *testing.T) {
	wantInOrder(t, asText(t, ofJSON(t, `[
		{"role":"user","content":"Go."},
		{"role":"assistant","content":[{"type":"tool_use","id":"a","name":"read file","input":{"n":"5","m":5,"code":"x\ny"}},{"type":"tool_use","id":"b","name":"list","input":{}}]},
		{"role":"user","content":[{"type":"tool_result","tool_use_id":"b","content":"listed"},{"type":"tool_result","tool_use_id":"z","content":"orphan"}]}]`)),
		"! messages", "▸ read file · no result", `n: "5"`, "m: 5", "code:", "│ x\n", "│ y\n", "▸ list · done", "│ listed", "answers no open call] · z", "│ orphan")
}

func TestOtherAPIsMessagesAreConverted(t *testing.T) {
	wantInOrder(t, asText(t, ofJSON(t, `[
		{"role":"user","content":[{"type":"image_url","image_url":{"url":"https://example.com/a.png"}}]},
		{"role":"assistant","content":null,"tool_calls":[{"id":"a","type":"function","function":{"name":"look","arguments":"{\"at\":1}"}}]},
		{"role":"tool","tool_call_id":"a","content":"a cat"}]`)),
		"another API's form", "[Image] · https://example.com/a.png", "▸ look · done", "at: 1", "│ a cat")
}

func TestServerCallsHaveTheirResultsAndACitedTextIsWhole(t *testing.T) {
	wantInOrder(t, asText(t, ofJSON(t, `[{"role":"user","content":"Go."},
		{"role":"assistant","content":[
			{"type":"server_tool_use","id":"srvtoolu_1","name":"web_search","input":{"query":"tides"}},
			{"type":"server_tool_use","id":"srvtoolu_2","name":"web_fetch","input":{"url":"https://example.com"}}]},
		{"role":"assistant","content":[
			{"type":"web_search_tool_result","tool_use_id":"srvtoolu_1","content":[{"type":"web_search_result","url":"https://example.com/t","title":"Tides","encrypted_content":"x"}]},
			{"type":"web_fetch_tool_result","tool_use_id":"srvtoolu_2","content":{"type":"web_fetch_tool_result_error","error_code":"unavailable"}},
			{"type":"text","text":"It is "},
			{"type":"text","text":"high","citations":[{"type":"web_search_result_location","url":"https://example.com/t","title":"Tides","cited_text":"High at six"}]},
			{"type":"text","text":" at six."},{"type":"hologram","depth":3}]}]`)),
		"▸ web_search · done · run by the API", "[Tides] · https://example.com/t", "▸ web_fetch · failed", "unavailable",
		"│ It is high at six.\n", "[hologram]", `"depth":3`, "[Cites Tides] · https://example.com/t “High at six”")
}

func TestALongResultIsFoldedAndNothingOfItIsLost(t *testing.T) {
	var lines []string
	for i := range 50 {
		lines = append(lines, fmt.Sprintf("line %d é", i))
	}
	for _, result := range []string{strings.Join(lines, "\r\n"), strings.Repeat("会", 5000) + "line 49 é"} {
		timeline := ofJSON(t, fmt.Sprintf(`[{"role":"assistant","content":[{"type":"tool_use","id":"a","name":"read","input":{}}]},
			{"role":"user","content":[{"type":"tool_result","tool_use_id":"a","content":%q}]}]`, result))
		short := asText(t, timeline)
		assert.Regexp(t, `┆ (42 more lines|[\d,]+ more bytes)`, short)
		assert.NotContains(t, short, "line 49")

		var full strings.Builder
		require.NoError(t, timeline.WriteText(&full, view.TextOptions{Full: true}))
		for _, whole := range []string{full.String(), asHTML(t, timeline)} {
			assert.Equal(t, strings.Count(result, "é"), strings.Count(whole, "é"))
			assert.Equal(t, strings.Count(result, "会"), strings.Count(whole, "会"))
			assert.NotContains(t, whole, `\r`)
		}
	}
}

func TestContentCannotPassForALineOfTheViewers(t *testing.T) {
	text := asText(t, ofJSON(t, `[{"role":"assistant","content":[{"type":"text","text":"a\nTurn 9\n"},
		{"type":"tool_use","id":"a","name":"b\nTurn 9","input":{"c\nTurn 9":"d\nTurn 9"}}]}]`))
	assert.NotRegexp(t, `(?m)^\s*Turn 9`, text)
}

package tooluse_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// The files that these tests read are never written again: every later release must open them as they are.

var fixtureDir = flag.String("write-fixtures", "", "an empty folder in which to save the fixtures of a new format version")

// waitingRig has a tool for each way in which a call can wait.
func waitingRig(t *testing.T, cfg tooluse.Config) *rig {
	later := func(context.Context) (string, error) { return "", tooluse.Later("job 7") }
	cfg.System, cfg.Context = "A prompt.", "It is noon."
	return newRig(t, cfg,
		returning("read", tooluse.Result{Content: texts("read"), Data: json.RawMessage(`{"rows":2}`)}),
		counting("send", tooluse.NeedsApproval()), doing("hook", later), doing("job", later, tooluse.Async()),
		tooluse.Agent("agent", "", child(t, tooluse.Config{Model: olderModel}, counting("pay", tooluse.NeedsApproval())).runner))
}

func writeFixtures(t *testing.T) {
	db := new(store.Memory)
	r := waitingRig(t, tooluse.Config{Store: db})
	require.NoError(t, r.conv.SetID("fixture"))
	call := func(name, id, input string) fake.Block { return fake.Call(name, input).WithID(id) }
	r.Add(fake.Say("Wrong."), fake.Error(401, "authentication_error", "bad key"), fake.Turn(call("read", "read", "{}")), fake.Say("Hello."),
		fake.Reply{Usage: fake.Usage{InputTokens: 10, OutputTokens: 2}, Content: []fake.Block{fake.Thinking("hm"), call("job", "job", "{}")}},
		fake.Turn(call("send", "edited", `{"n":1}`), call("hook", "given", "{}"), call("hook", "waiting", "{}"), call("agent", "agent", `{"task":"Pay."}`)))
	r.mustRun("Hi.")
	require.NoError(t, r.conv.Rewind(r.conv.Transcript()[1].ID))
	_, err := r.run()
	require.ErrorContains(t, err, "bad key")
	r.mustRun()
	require.NoError(t, r.conv.SetEntryData(r.conv.Transcript()[0].ID, json.RawMessage(`"mine"`)))
	_, err = r.runner.Compact(t.Context(), r.conv)
	require.NoError(t, err)
	events, err := r.stream("Go.")
	require.ErrorIs(t, err, tooluse.ErrResultNeeded)
	require.NoError(t, errors.Join(r.conv.ApproveWith("edited", json.RawMessage(`{"n":2}`)), r.conv.Resolve("given", tooluse.TextResult("hooked")), r.conv.Save(t.Context(), db)))

	snapshot, err := json.MarshalIndent(r.conv, "", "  ")
	require.NoError(t, err)
	records, err := db.Load(t.Context(), "fixture")
	require.NoError(t, err)
	var lines [][]byte
	for _, e := range append(events, rareEvents...) {
		line, err := tooluse.MarshalEvent(e)
		require.NoError(t, err)
		lines = append(lines, line)
	}
	for name, lines := range map[string][][]byte{"conversation.json": {snapshot}, "records.jsonl": records, "events.jsonl": lines} {
		require.NoError(t, os.WriteFile(filepath.Join(*fixtureDir, name), append(bytes.Join(lines, []byte("\n")), '\n'), 0o600))
	}
}

var rareEvents = []tooluse.Event{
	tooluse.TextDelta{Text: "Hi"}, tooluse.CallProgress{Call: tooluse.Call{ID: "a", Name: "t", Input: json.RawMessage(`{"cut`)}, Text: "half"},
	tooluse.CallResult{Call: tooluse.Call{ID: "a", Name: "t"}, Result: tooluse.Result{Content: texts("no"), IsError: true, EndRun: true, Data: json.RawMessage("1")}},
	tooluse.Retry{Cause: &tooluse.APIError{StatusCode: 529, Type: "overloaded_error", Message: "busy", Retryable: true}, Wait: 1e9},
	tooluse.Remedy{Action: "replaced the prompt", Originals: []tooluse.OriginalBlock{{Path: "system", Block: tooluse.Text("was")}}},
	tooluse.Queued{Model: "a", Ahead: 2}, tooluse.ModelSwitch{From: "a", To: "b", Cause: tooluse.ErrConnection},
}

func linesOf(t *testing.T, path string) [][]byte {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return bytes.Split(bytes.TrimSpace(data), []byte("\n"))
}

func TestWhatVersion2SavedOpens(t *testing.T) {
	if *fixtureDir != "" {
		writeFixtures(t)
	}
	saved, err := os.ReadFile("testdata/conversation-v2.json")
	require.NoError(t, err)
	sorted, err := json.Marshal(parse[map[string]any](t, string(saved)))
	require.NoError(t, err)
	var asSaved, withSortedKeys tooluse.Conversation
	require.NoError(t, errors.Join(json.Unmarshal(saved, &asSaved), json.Unmarshal(sorted, &withSortedKeys)))
	db := new(store.Memory)
	for i, record := range linesOf(t, "testdata/records-v2.jsonl") {
		require.NoError(t, db.Append(t.Context(), "fixture", i, record))
	}
	fromRecords, err := tooluse.Load(t.Context(), db, "fixture")
	require.NoError(t, err)

	for name, conv := range map[string]*tooluse.Conversation{"as saved": &asSaved, "with sorted keys": &withSortedKeys, "from records": fromRecords} {
		t.Run(name, func(t *testing.T) {
			r := waitingRig(t, tooluse.Config{})
			r.conv = conv
			assert.Equal(t, map[string]tooluse.Usage{olderModel: {InputTokens: 90, OutputTokens: 10}, newestModel: conv.UsageByModel()[newestModel]}, conv.UsageByModel())
			entries, turns := conv.Transcript(), conv.TurnRecords()
			require.Len(t, entries, 6)
			assert.Equal(t, []string{"Hi.", "Hello.", "Go."}, []string{entries[0].Text(), entries[2].Text(), entries[3].Text()})
			assert.JSONEq(t, `"mine"`, string(entries[0].Data))
			assert.JSONEq(t, `{"rows":2}`, string(entries[1].Results["read"].Data))
			require.Len(t, turns, 7)
			assert.Contains(t, turns[1].Error, "bad key")
			assert.Equal(t, tooluse.Usage{InputTokens: 10, OutputTokens: 2}, turns[5].Usage)

			require.Len(t, conv.Pending(), 1)
			require.Len(t, conv.Waiting(), 2)
			require.NoError(t, errors.Join(conv.Approve("agent.pay"), conv.Resolve("waiting", tooluse.TextResult("waited")), conv.Resolve("job", tooluse.TextResult("deployed"))))
			r.Add(fake.Say("ok"))
			r.mustRun()
			for _, result := range []string{`send {\"n\":2}`, "hooked", "waited", "deployed", `pay {\"task\":\"dig\"}`} {
				assert.Contains(t, string(r.last().Body), result)
			}
		})
	}
}

func TestSavedEventsOpen(t *testing.T) {
	lines, types := linesOf(t, "testdata/events.jsonl"), map[string]bool{}
	var events []tooluse.Event
	for _, line := range lines {
		e, err := tooluse.UnmarshalEvent(line)
		require.NoError(t, err)
		again, err := tooluse.MarshalEvent(e)
		require.NoError(t, err)
		assert.JSONEq(t, string(line), string(again))
		events, types[parse[struct{ Type string }](t, string(line)).Type] = append(events, e), true
	}
	assert.Equal(t, rareEvents, events[len(events)-len(rareEvents):])
	assert.Equal(t, []string{
		"call_progress", "call_result", "call_running", "call_start", "call_waiting", "child_event", "done", "input_delta",
		"model_switch", "queued", "remedy", "reply", "retry", "text_delta", "thinking_delta",
	}, slices.Sorted(maps.Keys(types)))
}

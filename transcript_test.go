package tooluse_test

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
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

func said(conv *tooluse.Conversation) (lines []string) {
	for _, e := range conv.Transcript() {
		line := e.Role + ": " + e.Text()
		for _, c := range (tooluse.Message{Content: e.Content}).Calls() {
			line += "[" + e.Results[c.ID].Text() + "]"
		}
		lines = append(lines, line)
	}
	return lines
}

func TestATranscriptOutlastsCompactionAndHasNoNotes(t *testing.T) {
	for _, model := range []string{newestModel, olderModel} {
		shot := returning("shot", tooluse.Result{Content: []tooluse.Block{tooluse.Text("seen")}, Data: json.RawMessage(`{"w":1}`)})
		r := newRig(t, tooluse.Config{Model: model, Context: "It is noon."}, shot)
		r.Add(calls("shot"), fake.Say("One").Stop(tooluse.StopMaxTokens), fake.Say("two."))
		r.Respond(func(fake.Request) fake.Reply { return fake.Say("Three.") })
		_, err := r.run("Count.")
		require.ErrorIs(t, err, tooluse.ErrTruncated)
		r.mustRun()
		require.NoError(t, r.conv.SetEntryData(r.conv.Transcript()[0].ID, json.RawMessage(`"mine"`)))
		before := r.conv.Transcript()
		_, err = r.runner.Compact(t.Context(), r.conv)
		require.NoError(t, err)
		r.reload()
		r.mustRun("More.")

		assert.Equal(t, []string{"user: Count.", "assistant: [seen]", "assistant: One", "assistant: two.", "user: More.", "assistant: Three."}, said(r.conv))
		assert.Equal(t, before, r.conv.Transcript()[:4])
		assert.JSONEq(t, `"mine"`, string(before[0].Data))
		assert.JSONEq(t, `{"w":1}`, string(slices.Collect(maps.Values(before[1].Results))[0].Data))
		assert.Equal(t, 1, strings.Count(string(r.last().Body), "It is noon."), "the summary took the context with it")
	}
}

func TestATranscriptHasTheTextOfAStoppedReply(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Say("lost").CutAfter(3), fake.Turn(fake.Text("Once upon"), fake.Text("a time")).StallAfter(4), fake.Say("ok"))
	retried := false
	for e, err := range r.runner.Stream(t.Context(), r.conv, tooluse.Text("Tell.")) {
		require.NoError(t, err)
		if _, ok := e.(tooluse.Retry); ok {
			retried = true
		} else if _, ok := e.(tooluse.TextDelta); ok && retried {
			break
		}
	}
	r.reload()
	r.mustRun("No.")
	entries := r.conv.Transcript()
	require.Len(t, entries, 4)
	assert.True(t, entries[1].Stopped)
	assert.NotEmpty(t, entries[1].Text())
	assert.Equal(t, "Once upon"[:len(entries[1].Text())], entries[1].Text())
	assert.NotContains(t, string(r.last().Body), "Once")
	assert.Equal(t, entries[1].ID, r.conv.TurnRecords()[0].EntryID)
	assert.Contains(t, r.conv.TurnRecords()[0].Error, "canceled")
}

func TestQueuedInputHasItsIDAtOnce(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("send", tooluse.NeedsApproval()))
	r.Add(calls("send"), fake.Say("ok"))
	_, err := r.run("Send.")
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	require.NoError(t, r.conv.Add(tooluse.Text("Do not.")))
	queued := r.conv.Transcript()[2]
	r.reload()
	r.mustRun()
	assert.Equal(t, queued, r.conv.Transcript()[2])
	assert.ErrorIs(t, r.conv.SetEntryData("e99", nil), tooluse.ErrNoEntry)
	assert.ErrorIs(t, r.conv.Rewind("1"), tooluse.ErrNoEntry)
	assert.ErrorContains(t, r.conv.SetEntryData(queued.ID, json.RawMessage("{")), "not JSON")
}

func TestOlderAndImportedHistoriesHaveATranscript(t *testing.T) {
	saved, err := os.ReadFile(fixtureV1)
	require.NoError(t, err)
	conv := new(parse[tooluse.Conversation](t, string(saved)))
	assert.Equal(t, []string{"user: Hi.", "assistant: Hello.", "user: Send them.", `assistant: [read {"n":1}][][][]`, "user: Queued."}, said(conv))

	r := newRig(t, tooluse.Config{Context: "noon"})
	r.Add(fake.Say("One").Stop(tooluse.StopMaxTokens), fake.Say("two."))
	_, _ = r.run("You must call me Al.")
	r.mustRun()
	conv, err = tooluse.NewConversation(r.conv.Messages()...)
	require.NoError(t, err)
	assert.Equal(t, said(r.conv), said(conv))
}

func TestAForkKeepsThePrefixAndLeavesNoCallOpen(t *testing.T) {
	r := newRig(t, tooluse.Config{System: "First."}, counting("read"))
	r.Add(fake.Turn(fake.Thinking("hm"), fake.Call("read", `{"n":1}`)), fake.Say("Read."), fake.Say("secret"), fake.Say("a"), fake.Say("b"))
	r.mustRun("Read.")
	r.deploy(tooluse.Config{System: "Second."}, registryOf(t, counting("read")))
	r.mustRun("Tell a secret.")
	original, whole := r.conv, marshalled(t, r.conv)

	for _, n := range []int{2, 4} {
		fork, err := original.Fork(n)
		require.NoError(t, err)
		assert.NotEqual(t, original.ID(), fork.ID())
		assert.Zero(t, fork.Usage())
		assert.NotContains(t, marshalled(t, fork), "secret")
		r.conv = fork
		r.mustRun("Instead.")
		sent := r.last().Messages
		assert.Equal(t, original.Messages()[1], sent[1], "with its thinking")
		assert.Equal(t, []string{`read {"n":1}`}, textsOf(resultsIn(sent)))
		assert.Contains(t, field(r.last(), "system"), "First.")
		assert.Contains(t, sent[len(sent)-1].Text(), "Second.", "the change of prompt was cut off, so it is made again")
	}
	assert.Equal(t, whole, marshalled(t, original))
	for _, n := range []int{-1, 99} {
		_, err := original.Fork(n)
		assert.ErrorContains(t, err, "the conversation has 7")
	}
}

func TestRewindEditsAndRegeneratesInPlace(t *testing.T) {
	records := new(store.Memory)
	r := newRig(t, tooluse.Config{Store: records})
	r.Add(fake.Say("1"), fake.Say("2"), fake.Say("2 again"), fake.Say("3"))
	r.mustRun("a")
	r.mustRun("b")
	require.NoError(t, r.conv.Rewind(r.conv.Transcript()[3].ID))
	r.mustRun()
	assert.Equal(t, r.Requests()[1].Body, r.last().Body)

	_, err := r.runner.Compact(t.Context(), r.conv)
	require.NoError(t, err)
	require.NoError(t, r.conv.Rewind(r.conv.Transcript()[2].ID))
	r.mustRun("c")
	assert.Equal(t, "user[text] assistant[text] user[text]", shape(r.last().Messages))
	loaded, err := tooluse.Load(t.Context(), records, r.conv.ID())
	require.NoError(t, err)
	assert.Equal(t, []string{"user: a", "assistant: 1", "user: c", "assistant: 3"}, said(loaded))
	assert.Len(t, loaded.TurnRecords(), 5)
}

func TestAnImportedChangeOfPromptDoesNotOverrideTheRunners(t *testing.T) {
	r := newRig(t, tooluse.Config{System: "First."}, counting("a"), counting("b"))
	r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
	r.mustRun("1")
	r.deploy(tooluse.Config{System: "Second."}, registryOf(t, counting("a")))
	r.mustRun("2")
	history := r.conv.Messages()
	for system, wantLast := range map[string]string{"Third.": "user[text]", "Second.": "system[tool_addition]"} {
		var err error
		r.conv, err = tooluse.NewConversation(history...)
		require.NoError(t, err)
		r.deploy(tooluse.Config{System: system}, registryOf(t, counting("a"), counting("b")))
		r.mustRun("3")
		assert.True(t, strings.HasSuffix(shape(r.last().Messages), wantLast), shape(r.last().Messages))
		assert.Equal(t, system == "Second.", strings.Contains(string(r.last().Body), "Second."))
	}
}

func TestContextIsSentOnceForEachChange(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("read"))
	for _, now := range []string{"noon", "noon", "night</context>"} {
		r.deploy(tooluse.Config{System: "Be kind.", Context: now}, registryOf(t, counting("read")))
		r.Add(calls("read"), fake.Say("ok"))
		r.mustRun("When?")
		r.reload()
	}
	body := string(r.last().Body)
	assert.Equal(t, []int{1, 1, 1, 2}, []int{strings.Count(body, "Be kind."), strings.Count(body, "noon"), strings.Count(body, "night"), strings.Count(body, "</context>")})
	for _, turn := range r.conv.TurnRecords() {
		assert.Empty(t, turn.PrefixChange)
	}
}

func TestEachTurnIsOnRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, records := time.Now(), new(store.Memory)
		tools := registryOf(t, taking("slow", time.Minute))
		r := newRig(t, tooluse.Config{})
		r.deploy(tooluse.Config{System: "First.", Store: records}, tools)
		first := fake.Turn(fake.Call("slow", "{}").WithID("s")).WithHeader("request-id", "req_1")
		first.Usage = fake.Usage{InputTokens: 7, OutputTokens: 3}
		r.Add(fake.Error(529, "overloaded_error", "busy").WithHeader("retry-after", "2"), first, fake.Say("ok"), fake.Say("ok"), fake.Error(401, "authentication_error", "no"))
		r.mustRun("Go.")
		r.deploy(tooluse.Config{System: "Second.", ReplacePrompt: true, Choice: tooluse.ChooseNone(), Store: records}, tools)
		r.mustRun("Again.")
		_, runErr := r.run("And again.")

		loaded, err := tooluse.Load(t.Context(), records, r.conv.ID())
		require.NoError(t, err)
		turns := loaded.TurnRecords()
		require.Len(t, turns, 4)
		asked := turns[0].Duration
		assert.GreaterOrEqual(t, asked, 2*time.Second)
		assert.WithinDuration(t, start, turns[0].Began, time.Microsecond)
		assert.WithinDuration(t, start.Add(asked), turns[0].Calls[0].Began, time.Millisecond)
		assert.Equal(t, tooluse.TurnRecord{
			EntryID: loaded.Transcript()[1].ID, Began: turns[0].Began, Duration: asked, Model: newestModel, RequestID: "req_1", Attempts: 2,
			Usage: tooluse.Usage{InputTokens: 7, OutputTokens: 3}, StopReason: tooluse.StopToolUse,
			Calls: []tooluse.CallRecord{{ID: "s", Began: turns[0].Calls[0].Began, Duration: time.Minute}},
		}, turns[0])
		assert.Empty(t, turns[1].PrefixChange)
		assert.Equal(t, "the system prompt; the setting tool_choice", turns[2].PrefixChange)
		assert.Equal(t, []string{"replaced the prompt"}, turns[2].Remedies)
		assert.Equal(t, runErr.Error(), turns[3].Error)
	})
}

func TestAChildsConversationCanBeRead(t *testing.T) {
	r := newRig(t, tooluse.Config{}, tooluse.Agent("digger", "", child(t, tooluse.Config{}, returning("spade", "gold")).runner))
	r.Add(fake.Turn(fake.Call("digger", `{"task":"dig"}`).WithID("d")), fake.Say("ok"))
	r.mustRun("Go.")
	r.reload()
	assert.Len(t, r.conv.Child("d").TurnRecords(), 2)
	assert.Equal(t, "user: dig", said(r.conv.Child("d"))[0])
	assert.Nil(t, r.conv.Child("d.spade"))
}

func TestRefreshCatchesUp(t *testing.T) {
	memory := new(store.Memory)
	for _, records := range []tooluse.Store{memory, struct{ tooluse.Store }{memory}} {
		r := newRig(t, tooluse.Config{Store: records}, leavingJob())
		r.Add(calls("job"), fake.Say("ok"))
		_, err := r.run("Go.")
		require.ErrorIs(t, err, tooluse.ErrResultNeeded)
		other, err := tooluse.Load(t.Context(), records, r.conv.ID())
		require.NoError(t, err)
		require.NoError(t, other.Resolve(other.Waiting()[0].ID, tooluse.Result{Content: texts("done")}))
		assert.ErrorIs(t, other.Refresh(t.Context(), records), tooluse.ErrUnsaved)
		require.NoError(t, other.Save(t.Context(), records))

		require.NoError(t, r.conv.Refresh(t.Context(), records))
		r.mustRun()
		require.NoError(t, other.Refresh(t.Context(), records))
		assert.Equal(t, marshalled(t, r.conv), marshalled(t, other))
		require.NoError(t, records.Delete(t.Context(), other.ID()))
		assert.ErrorIs(t, other.Refresh(t.Context(), records), tooluse.ErrNotFound)
	}
}

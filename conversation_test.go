package tooluse_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestTheRequestAfterALoadIsTheSameBytes(t *testing.T) {
	const awkward = "<a href=\"x\">&\u2028\x00\\u003c é 😀"
	r := newRig(t, tooluse.Config{System: awkward}, counting("t"), counting("ask", tooluse.NeedsApproval()))
	r.Add(fake.Turn(fake.Thinking(awkward), fake.Call("ask", `{"z":1.50,"a":"\u003c\/"}`).WithID("a"), fake.Call("t", `{"b":9007199254740993}`)))
	_, err := r.run(awkward)
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	require.NoError(t, r.conv.Approve("a"))

	type holder struct{ Conv tooluse.Conversation }
	byValue, err := json.MarshalIndent(holder{*r.conv}, "", "\t")
	require.NoError(t, err)
	var loaded holder
	require.NoError(t, json.Unmarshal(byValue, &loaded))
	assert.Equal(t, r.conv.ID(), loaded.Conv.ID())

	r.Add(fake.Say("ok"), fake.Say("ok"))
	r.mustRun()
	r.conv = &loaded.Conv
	r.mustRun()
	assert.Equal(t, string(r.Requests()[1].Body), string(r.Requests()[2].Body))
}

const fixtureV1 = "testdata/conversation-v1.json"

func fixtureTools() []tooluse.Tool {
	return []tooluse.Tool{counting("read"), counting("send", tooluse.NeedsApproval()), webSearch}
}

// The file is never written again: every later release must open it as it is.
func TestASavedConversationOfVersion1Opens(t *testing.T) {
	saved, err := os.ReadFile(fixtureV1)
	require.NoError(t, err)
	r := newRig(t, tooluse.Config{System: "Second prompt."}, fixtureTools()...)
	require.NoError(t, json.Unmarshal(saved, r.conv))
	assert.Equal(t, "fixture", r.conv.ID())
	assert.Equal(t, tooluse.Usage{InputTokens: 30, OutputTokens: 4}, r.conv.Usage())
	require.Len(t, r.conv.Pending(), 1)
	require.NoError(t, r.conv.Approve("pending"))

	r.Add(fake.Turn(searchResult("s"), fake.Text("found")), fake.Say("ok"))
	r.mustRun()
	assert.Equal(t, []string{`read {"n":1}`, `send {"n":2}`, "Not executed: the call was denied. Too risky.", `send {"n":4}`}, textsOf(r.results()))
	assert.Equal(t, "user[text] assistant[thinking,text] user[text] system[text] assistant[thinking,server_tool_use,tool_use,tool_use,tool_use,tool_use] "+
		"user[tool_result,tool_result,tool_result,tool_result] assistant[web_search_tool_result,text] user[text]", shape(r.last().Messages))
	assert.Contains(t, field(r.last(), "system"), "First prompt.")
	assert.Equal(t, `"box"`, field(r.last(), "container"))
}

func TestWhatCannotBeLoadedSaysWhy(t *testing.T) {
	saved, err := os.ReadFile(fixtureV1)
	require.NoError(t, err)
	edit := func(old, edited string) string {
		require.Contains(t, string(saved), old)
		return strings.Replace(string(saved), old, edited, 1)
	}
	for data, want := range map[string]error{
		string(saved[:len(saved)/2]):                     tooluse.ErrDamaged,
		edit(`"messages"`, `"massages"`):                 tooluse.ErrDamaged,
		edit(`"role": "user"`, `"role": "usr"`):          tooluse.ErrDamaged,
		edit(`"id": "pending"`, `"id": "other"`):         tooluse.ErrDamaged,
		edit(`"calls": [`, `"cells": [`):                 tooluse.ErrDamaged,
		edit(`"Hi."`, "\"H\xe9\""):                       tooluse.ErrDamaged,
		edit(`"seen": 5`, `"finished": true, "seen": 5`): tooluse.ErrDamaged,
		edit(`"seen": 5`, `"seen": 99`):                  tooluse.ErrDamaged,
		edit(`"version": 1`, `"version": 3`):             tooluse.ErrNewerFormat,
		`{"version":1,"messages":[]}`:                    tooluse.ErrNotConversation,
		`[{"role":"user","content":"another SDK's"}]`:    tooluse.ErrNotConversation,
	} {
		conv, err := tooluse.NewConversation(tooluse.Message{Role: "user", Content: texts("kept")})
		require.NoError(t, err)
		require.ErrorIs(t, conv.UnmarshalJSON([]byte(data)), want)
		assert.Len(t, conv.Messages(), 1)
	}
}

func FuzzLoad(f *testing.F) {
	saved, err := os.ReadFile(fixtureV1)
	require.NoError(f, err)
	var compact bytes.Buffer
	require.NoError(f, json.Compact(&compact, saved))
	f.Add(compact.Bytes())
	f.Add([]byte(marshalled(f, tooluse.Conversation{})))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig(t, tooluse.Config{}, fixtureTools()...)
		r.refusalsExpected = true
		if r.conv.UnmarshalJSON(data) != nil {
			return
		}
		first := marshalled(t, r.conv)
		r.reload()
		require.Equal(t, first, marshalled(t, r.conv))
		r.Add(fake.Say("ok"))
		_, _ = r.run("go") // it may be refused, but must not panic or damage the conversation
		r.reload()
	})
}

// A flakyStore fails from a given write on.
type flakyStore struct {
	store.Memory
	writes, failFrom int
}

var errDiskFull = errors.New("disk full")

func (s *flakyStore) Append(ctx context.Context, id string, index int, record []byte) error {
	s.writes++
	if s.writes >= s.failFrom {
		return errDiskFull
	}
	return s.Memory.Append(ctx, id, index, record)
}

func TestAFailedWriteStopsTheRunBeforeTheNextSideEffect(t *testing.T) {
	// The writes are: input, reply, start, result, start, result, results, reply.
	for failFrom, want := range map[int][2]int{1: {0, 0}, 2: {1, 0}, 3: {1, 0}, 4: {1, 1}, 5: {1, 1}, 6: {1, 2}, 7: {1, 2}, 8: {2, 2}} {
		tool, flaky := counting("t", tooluse.Serial()), &flakyStore{failFrom: failFrom}
		r := newRig(t, tooluse.Config{Store: flaky}, tool)
		r.Respond(func(fake.Request) fake.Reply {
			if len(r.Requests()) == 1 {
				return calls("t", "t")
			}
			return fake.Say("ok")
		})
		_, err := r.run("go")
		require.ErrorIs(t, err, errDiskFull)
		assert.Equal(t, want, [2]int{len(r.Requests()), tool.count()}, "failing from write %d", failFrom)

		flaky.failFrom = 1000
		r.mustRun()
		loaded, err := tooluse.Load(t.Context(), flaky, r.conv.ID())
		require.NoError(t, err)
		assert.Equal(t, marshalled(t, r.conv), marshalled(t, loaded))
	}
}

func TestAStaleOrDeletedConversationRunsNothing(t *testing.T) {
	tool, memory := counting("t", tooluse.NeedsApproval()), new(store.Memory)
	r := newRig(t, tooluse.Config{Store: memory}, tool)
	r.Add(fake.Turn(fake.Call("t", "{}").WithID("a")), fake.Say("ok"))
	_, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	require.NoError(t, r.conv.Approve("a"))
	require.NoError(t, r.conv.Save(t.Context(), memory))
	twin, err := tooluse.Load(t.Context(), memory, r.conv.ID())
	require.NoError(t, err)

	r.mustRun()
	_, err = r.runner.Run(t.Context(), twin)
	require.ErrorIs(t, err, tooluse.ErrStale)
	assert.Equal(t, 1, tool.count())

	require.NoError(t, memory.Delete(t.Context(), r.conv.ID()))
	_, err = r.run("more")
	require.ErrorIs(t, err, tooluse.ErrStale)
	r.reload()
	require.ErrorIs(t, r.conv.Save(t.Context(), memory), tooluse.ErrStale)
	_, err = tooluse.Load(t.Context(), memory, r.conv.ID())
	require.ErrorIs(t, err, tooluse.ErrNotFound)

	require.NoError(t, r.conv.SetID(r.conv.ID()))
	require.NoError(t, r.conv.Save(t.Context(), new(store.Memory)))
}

func TestStepsCarryTheTurnCountAndTheSpentChoice(t *testing.T) {
	memory := new(store.Memory)
	r := newRig(t, tooluse.Config{Model: olderModel, Store: memory, MaxTurns: 2, Choice: tooluse.ChooseAny()}, counting("t"))
	r.Add(calls("t"), calls("t"), fake.Say("ok"))
	require.NoError(t, r.conv.Add(tooluse.Text("go")))
	require.NoError(t, r.conv.Save(t.Context(), memory))
	for i, want := range []error{nil, nil, tooluse.ErrMaxTurns, nil, nil} {
		conv, err := tooluse.Load(t.Context(), memory, r.conv.ID())
		require.NoError(t, err)
		_, err = r.runner.Step(t.Context(), conv)
		require.ErrorIs(t, err, want)
		assert.Equal(t, i >= 3, conv.Finished())
	}
	require.Len(t, r.Requests(), 3)
	assert.NotEmpty(t, field(r.Requests()[0], "tool_choice"))
	assert.Empty(t, field(r.Requests()[1], "tool_choice"))
}

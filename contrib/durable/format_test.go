package durable_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

// These rows are as the first release writes them, and are never to be changed.
// Some keys are the names of tooluse's fields, so a JSON tag added there fails here.
const (
	storedCall    = `{"ID":"a","Name":"t","Toolset":"s","ConversationID":"old","Caller":"c","Input":"{}"}`
	storedUsage   = `{"InputTokens":1,"OutputTokens":2,"CacheReadTokens":3,"CacheWriteTokens":4,"ExtraInputTokens":5,"ExtraOutputTokens":6,"WebSearches":7}`
	storedText    = `[{"type":"text","text":"x"}]`
	storedError   = `{"text":"failed","is":["stale"],"api":{"StatusCode":429,"Type":"t","Code":"c","Message":"m","RequestID":"r","Retryable":true,"RetryAfter":1000000000}}`
	storedOutcome = `{"reply":` + storedText + `,"stop_reason":"tool_use","usage":` + storedUsage + `,"pending":[` + storedCall +
		`],"withdrawn":` + storedText + `,"error":` + storedError + `}`
)

var storedEvents = []string{
	`{"text":"x"}`,
	`{"call_start":{"ID":"a","Name":"t","Toolset":"s"}}`,
	`{"reply":{"ID":"m","Model":"n","StopReason":"r","StopSequence":"q","Usage":` + storedUsage + `,"Message":` + storedText + `}}`,
	`{"result":{"Call":` + storedCall + `,"Result":{"Content":` + storedText + `,"IsError":true,"EndRun":true}}}`,
	`{"retry":{"Cause":null,"Wait":1000000000}}`,
}

func TestRowsOfTheFirstReleaseOpen(t *testing.T) {
	r := newRig(t, toolusetest.Say("ok"))
	stop := r.work()
	r.start("old")
	r.answer("old")
	stop()
	r.exec(`UPDATE tooluse.run SET state = 'failed', outcome = '` + storedOutcome + `'; DELETE FROM tooluse.event`)
	for i, event := range storedEvents {
		r.exec(fmt.Sprintf(`INSERT INTO tooluse.event SELECT key, %d, '%s' FROM tooluse.run`, i+1, event))
	}

	text := []tooluse.Block{tooluse.Text("x")}
	message := tooluse.Message{Role: "assistant", Content: text}
	made := tooluse.Call{ID: "a", Name: "t", Toolset: "s", ConversationID: "old", Caller: "c", Input: json.RawMessage("{}")}
	usage := tooluse.Usage{InputTokens: 1, OutputTokens: 2, CacheReadTokens: 3, CacheWriteTokens: 4, ExtraInputTokens: 5, ExtraOutputTokens: 6, WebSearches: 7}

	status := r.stops("old", durable.Failed, tooluse.ErrStale)
	var apiErr *tooluse.APIError
	require.ErrorAs(t, status.Err, &apiErr)
	assert.Equal(t, tooluse.APIError{StatusCode: 429, Type: "t", Code: "c", Message: "m", RequestID: "r", Retryable: true, RetryAfter: time.Second}, *apiErr)
	status.Err = nil
	assert.Equal(t, durable.Status{State: durable.Failed, Reply: message, StopReason: "tool_use", Usage: usage, Pending: []tooluse.Call{made}, Withdrawn: text}, status)
	assert.Equal(t, []tooluse.Event{
		tooluse.TextDelta{Text: "x"}, tooluse.CallStart{ID: "a", Name: "t", Toolset: "s"},
		tooluse.Reply{ID: "m", Model: "n", StopReason: "r", StopSequence: "q", Usage: usage, Message: message},
		tooluse.CallResult{Call: made, Result: tooluse.Result{Content: text, IsError: true, EndRun: true}}, tooluse.Retry{Wait: time.Second},
	}, r.events("old", 0))
}

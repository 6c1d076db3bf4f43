package tooluse_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func roundTrip(t *testing.T, e tooluse.Event) tooluse.Event {
	t.Helper()
	data, err := tooluse.MarshalEvent(e)
	require.NoError(t, err)
	require.NotEmpty(t, parse[struct{ Type string }](t, string(data)).Type)
	back, err := tooluse.UnmarshalEvent(data)
	require.NoError(t, err)
	return back
}

func TestEveryEventGoesToJSONAndBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		busy := doing("busy", func(ctx context.Context) (tooluse.Result, error) {
			tooluse.Progress(ctx, "<half>")
			time.Sleep(time.Second)
			return tooluse.Result{Content: texts("a < b"), Data: json.RawMessage(`{"k":"<"}`)}, nil
		})
		r := newRig(t, tooluse.Config{}, busy, leavingJob(), tooluse.Agent("digger", "", child(t, tooluse.Config{}, returning("spade", "gold")).runner))
		r.Add(fake.Error(529, "overloaded_error", "busy"),
			fake.Turn(fake.Thinking("hm"), fake.Text("So."), fake.Call("busy", "{}"), fake.Call("busy", `{"n": `), fake.Call("job", "{}"), fake.Call("digger", `{"task":"dig"}`)))
		events, _ := r.stream("Go.")
		events = append(events, tooluse.Queued{Model: "m", Ahead: 2}, tooluse.ModelSwitch{From: "a", To: "b", Cause: tooluse.ErrConnection},
			tooluse.Remedy{Action: "did", Originals: []tooluse.OriginalBlock{{Path: "system", Block: tooluse.Text("was")}}}, tooluse.Done{}, tooluse.Reply{}, tooluse.CallResult{})
		kinds := map[string]bool{}
		for _, e := range events {
			assert.Equal(t, e, roundTrip(t, e))
			kinds[fmt.Sprintf("%T", e)] = true
		}
		assert.Len(t, kinds, 15)
	})
}

func TestAnEventsErrorKeepsItsTextAndKinds(t *testing.T) {
	cause := fmt.Errorf("%w: %w, %w", tooluse.ErrContextFull, context.Canceled, &tooluse.APIError{StatusCode: 400, Message: "long"})
	back := roundTrip(t, &tooluse.Retry{Cause: cause}).(tooluse.Retry).Cause
	assert.EqualError(t, back, cause.Error())
	assert.ErrorIs(t, back, tooluse.ErrContextFull)
	assert.ErrorIs(t, back, context.Canceled)
	assert.NotErrorIs(t, back, tooluse.ErrTruncated)
	e, _ := errors.AsType[*tooluse.APIError](back)
	assert.Equal(t, &tooluse.APIError{StatusCode: 400, Message: "long"}, e)
}

func TestWhatIsNoEventIsAnError(t *testing.T) {
	for _, e := range []tooluse.Event{nil, (*tooluse.Retry)(nil), tooluse.ChildEvent{}} {
		_, err := tooluse.MarshalEvent(e)
		assert.ErrorContains(t, err, "not an event")
	}
	for _, data := range []string{"", "null", "[]", `{"type":1}`, `{"type":"child_event"}`, `{"type":"reply","reply":{"content":[1]}}`} {
		_, err := tooluse.UnmarshalEvent([]byte(data))
		assert.ErrorContains(t, err, "not an event", data)
	}
	_, err := tooluse.UnmarshalEvent([]byte(`{"type":"novel"}`))
	assert.ErrorIs(t, err, tooluse.ErrNewerFormat)
}

func TestAReplyHasTheIDsOfItsResults(t *testing.T) {
	r, call := newRig(t, tooluse.Config{}, counting("t")), fake.Call("t", `{}`)
	r.Add(fake.Turn(call.WithID("call_0"), call.WithID("functions.t:1")), fake.Turn(call.WithID("call_0")), fake.Say("ok"))
	events, err := r.stream("Go.")
	require.NoError(t, err)
	var made, answered []string
	for _, reply := range eventsOf[tooluse.Reply](events) {
		for _, c := range reply.Message.Calls() {
			made = append(made, c.ID)
		}
	}
	for _, result := range eventsOf[tooluse.CallResult](events) {
		answered = append(answered, result.Call.ID)
	}
	assert.Len(t, answered, 3)
	assert.ElementsMatch(t, made, answered)
}

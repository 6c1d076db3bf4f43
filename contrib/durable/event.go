package durable

import (
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// A savedEvent has one of its fields set. The kinds that the first release knew keep
// their form, so that its followers can read them during a deploy.
type savedEvent struct {
	Text      string             `json:"text,omitempty"`
	CallStart *tooluse.CallStart `json:"call_start,omitempty"`
	Reply     *savedReply        `json:"reply,omitempty"`
	Result    *savedCallResult   `json:"result,omitempty"`
	Retry     *savedRetry        `json:"retry,omitempty"`
	Other     json.RawMessage    `json:"event,omitempty"` // from tooluse.MarshalEvent
}

type savedReply struct {
	tooluse.Reply
	Message     []tooluse.Block
	StopDetails json.RawMessage `json:",omitempty"`
}

type savedCallResult struct {
	Call   savedCall
	Result savedResult
}

type savedResult struct {
	Content []tooluse.Block
	IsError bool
	EndRun  bool
	Data    json.RawMessage `json:",omitempty"`
}

// saveResult leaves out zero blocks, which have no JSON.
func saveResult(r tooluse.Result) *savedResult {
	r.Content = slices.DeleteFunc(slices.Clone(r.Content), func(b tooluse.Block) bool { return b.Type() == "" })
	return new(savedResult(r))
}

type savedRetry struct {
	Cause *savedError
	Wait  time.Duration
}

func encodeEvent(event tooluse.Event) (_ []byte, err error) {
	var saved savedEvent
	switch e := event.(type) {
	case tooluse.TextDelta:
		saved.Text = e.Text
	case tooluse.CallStart:
		saved.CallStart = &e
	case tooluse.Reply:
		saved.Reply = &savedReply{e, e.Message.Content, e.StopDetails}
	case tooluse.CallResult:
		saved.Result = &savedCallResult{saveCall(e.Call), *saveResult(e.Result)}
	case tooluse.Retry:
		saved.Retry = &savedRetry{saveError(e.Cause), e.Wait}
	default:
		if saved.Other, err = tooluse.MarshalEvent(e); err != nil {
			return nil, err
		}
	}
	return marshal(saved)
}

// decodeEvent returns nil for the event of a later release.
func decodeEvent(data []byte) (tooluse.Event, error) {
	var e savedEvent
	switch err := json.Unmarshal(data, &e); {
	case err != nil:
		return nil, err
	case e.Text != "":
		return tooluse.TextDelta{Text: e.Text}, nil
	case e.CallStart != nil:
		return *e.CallStart, nil
	case e.Reply != nil:
		reply := e.Reply.Reply
		reply.Message, reply.StopDetails = replyOf(e.Reply.Message), e.Reply.StopDetails
		return reply, nil
	case e.Result != nil:
		return tooluse.CallResult{Call: e.Result.Call.restore(), Result: tooluse.Result(e.Result.Result)}, nil
	case e.Retry != nil:
		return tooluse.Retry{Cause: e.Retry.Cause.restore(), Wait: e.Retry.Wait}, nil
	case e.Other != nil:
		if event, err := tooluse.UnmarshalEvent(e.Other); !errors.Is(err, tooluse.ErrNewerFormat) {
			return event, err
		}
	}
	return nil, nil
}

// A journal gathers a step's events between writes, and joins its deltas.
type journal struct {
	mu      sync.Mutex
	events  []tooluse.Event
	sealed  int   // how many of them may have been written, and so must not change
	written int64 // the Seq before that of events[0]
}

func (j *journal) add(event tooluse.Event) {
	if event == (tooluse.TextDelta{}) {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if last := len(j.events) - 1; last >= j.sealed {
		if joined := join(j.events[last], event); joined != nil {
			j.events[last] = joined
			return
		}
	}
	j.events = append(j.events, event)
}

// join returns the one delta that says what two do, or nil.
func join(first, second tooluse.Event) tooluse.Event {
	const enough = 16 << 10 // bounds the copying while writes are held up
	switch a := first.(type) {
	case tooluse.TextDelta:
		if b, ok := second.(tooluse.TextDelta); ok && len(a.Text) < enough {
			return tooluse.TextDelta{Text: a.Text + b.Text}
		}
	case tooluse.ThinkingDelta:
		if b, ok := second.(tooluse.ThinkingDelta); ok && len(a.Text) < enough {
			return tooluse.ThinkingDelta{Text: a.Text + b.Text}
		}
	case tooluse.InputDelta:
		if b, ok := second.(tooluse.InputDelta); ok && a.ID == b.ID && len(a.JSON) < enough {
			return tooluse.InputDelta{ID: a.ID, JSON: a.JSON + b.JSON}
		}
	case tooluse.ChildEvent:
		if b, ok := second.(tooluse.ChildEvent); ok && a.Call.ID == b.Call.ID {
			if a.Event = join(a.Event, b.Event); a.Event != nil {
				return a
			}
		}
	}
	return nil
}

// unwritten returns the events that follow the one numbered after.
func (j *journal) unwritten() (after int64, events []tooluse.Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sealed = len(j.events)
	return j.written, j.events
}

func (j *journal) markWritten(n int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.written, j.events, j.sealed = j.written+int64(n), j.events[n:], j.sealed-n
}

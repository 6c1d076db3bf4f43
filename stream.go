package tooluse

import (
	"encoding/json"
	"time"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/reply"
)

// An Event is something that happened in a run: a [TextDelta],
// [ThinkingDelta], [CallStart], [InputDelta], [Reply], [CallResult], [Retry] or
// [Done]. Later releases may add more, so ignore those that you do not know.
type Event interface{ event() }

// A TextDelta is more of the reply's text.
type TextDelta struct{ Text string }

// A ThinkingDelta is more of the reply's thinking.
type ThinkingDelta struct{ Text string }

// A CallStart says that the model has begun to write a call.
type CallStart struct{ ID, Name, Toolset string }

// An InputDelta is more of the input of the call with that ID. The pieces join
// to JSON only when all have come.
type InputDelta struct{ ID, JSON string }

// A Reply is a whole reply of the model, as it came.
type Reply struct {
	ID, Model string
	Message   Message
	// StopReason is the API's own. StopSequence is the sequence that matched,
	// and StopDetails says more about a refusal.
	StopReason, StopSequence string
	StopDetails              json.RawMessage
	Usage                    Usage
}

// A CallResult is a call's result as the model will get it. Results come in the
// order in which the calls end.
type CallResult struct {
	Call   Call
	Result Result
}

// A Retry says that the request will be made again after Wait. Discard the
// deltas and call starts since the last [Reply].
type Retry struct {
	Cause error
	Wait  time.Duration
}

// Done is the last event.
type Done struct{ Outcome *Outcome }

func (TextDelta) event()     {}
func (ThinkingDelta) event() {}
func (CallStart) event()     {}
func (InputDelta) event()    {}
func (Reply) event()         {}
func (CallResult) event()    {}
func (Retry) event()         {}
func (Done) event()          {}

// listening reports whether anyone wants events.
func (r *run) listening() bool { return r.yield != nil || len(r.cfg.Observers) > 0 }

func (r *run) emit(e Event) {
	for _, o := range r.cfg.Observers {
		if o.Event != nil {
			o.Event(r.ctx, e)
		}
	}
	// If yield panics, it stays unset for the cleanup.
	if yield := r.yield; yield != nil {
		r.yield = nil
		if yield(e, nil) {
			r.yield = yield
		} else {
			r.cancel()
		}
	}
}

// sink returns what turns a reply's progress into events and early starts.
func (r *run) sink() func(reply.Delta) {
	if !r.listening() && r.early == nil {
		return nil
	}
	ids := map[int]string{}
	return func(d reply.Delta) {
		switch d.Kind {
		case reply.Text:
			r.emit(TextDelta{d.Text})
		case reply.Thinking:
			r.emit(ThinkingDelta{d.Text})
		case reply.Input:
			r.emit(InputDelta{ids[d.Index], d.Text})
		case reply.CallStart:
			call, _ := history.ParseCall(d.Text)
			ids[d.Index] = call.ID
			r.emit(CallStart{call.ID, call.Name, call.Toolset})
			r.early.announce(call)
		case reply.CallEnd:
			call, _ := history.ParseCall(d.Text)
			r.early.start(call)
		}
	}
}

func wrapReply(r *reply.Reply) Reply {
	out := Reply{
		ID: r.ID, Model: r.Model, Message: Message{Role: history.Assistant, Content: wrapBlocks(r.Blocks)},
		StopReason: r.StopReason, StopSequence: r.StopSequence, Usage: Usage(r.Usage),
	}
	if r.StopDetails != "" {
		out.StopDetails = json.RawMessage(r.StopDetails)
	}
	return out
}

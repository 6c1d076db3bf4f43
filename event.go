package tooluse

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
)

// An Event is something that happened in a run.
//
//   - While a reply streams: [TextDelta], [ThinkingDelta], [CallStart] and [InputDelta], and then the [Reply].
//   - For its calls: [CallRunning], [CallProgress], [CallWaiting], [ChildEvent] and [CallResult].
//   - When a request does not go through at once: [Queued], [Retry], [Remedy] and [ModelSwitch].
//   - Last: [Done].
//
// Later releases may add more, so ignore those that you do not know.
type Event interface{ event() }

// A TextDelta is more of the reply's text.
type TextDelta struct{ Text string }

// A ThinkingDelta is more of the reply's thinking.
type ThinkingDelta struct{ Text string }

// A CallStart says that the model has begun to write a call. If a gateway sends an ID that is
// illegal or already in use, the call has another from the [Reply] on.
type CallStart struct{ ID, Name, Toolset string }

// An InputDelta is more of the input of the call with that ID. The pieces join
// to JSON only when all have come.
type InputDelta struct{ ID, JSON string }

// A Reply is a whole reply of the model. One that the model declined to give is an event too,
// though it is not kept.
//
// The conversation keeps a reply as it came, unknown blocks and fields included, apart from
// what the API sends but will not take back. That is blank text, thinking that is unsigned or
// ends the reply, a server call that will get no result, and what a declining model left
// before a "fallback" block. Input that is not an object is kept as {}. A call whose id is
// repeated within the reply runs once, and one whose id an earlier reply had is given another.
type Reply struct {
	ID, Model string
	Message   Message
	// StopReason is the API's own. StopSequence is the sequence that matched,
	// and StopDetails says more about a refusal.
	StopReason, StopSequence string
	StopDetails              json.RawMessage
	Usage                    Usage
	// RequestID identifies the HTTP request to the API's support, or to a gateway's.
	RequestID string `json:",omitempty"`
	// Extra is an object with the response's other members, such as "container",
	// "context_management" and "diagnostics", and with "usage" as the API reported it.
	Extra json.RawMessage `json:",omitempty"`
}

// A CallRunning says that a call's tool has started, and with which input.
type CallRunning struct{ Call Call }

// A CallProgress is what a running call last passed to [Progress].
type CallProgress struct {
	Call Call
	Text string
}

// A CallWaiting says that a call has begun to wait for approval or for a result from outside.
// The host can answer it at once, while the turn's other calls are still running.
type CallWaiting struct {
	// Call is as [Conversation.Pending] or [Conversation.Waiting] has it.
	Call Call
	// ForApproval is set if it waits for a decision. If not, it waits for its result.
	ForApproval bool
	// Note is what its handler passed to [Later].
	Note string
}

// A ChildEvent is an event in the run of a child agent. Call is the parent's call to the
// [Agent]. A child sends no [Done]: its end is the [CallResult] of that call.
type ChildEvent struct {
	Call  Call
	Event Event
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

// A Remedy says that the Runner has changed the conversation, or the way it asks, so that the
// API accepts the request. It is reported only once it has worked, and [Outcome.Remedies] has
// it too.
type Remedy struct {
	// Action says what was done, in words for a person.
	Action string
	// Cause is the error that called for it, usually an [*APIError]. It is nil if the
	// Runner acted beforehand, as when it compacts or replaces the prompt.
	Cause error
	// Originals are the blocks that were changed or taken out. Whole messages that a summary
	// replaced are in [Outcome.Compacted], and input in [Outcome.Withdrawn].
	Originals []OriginalBlock
}

// An OriginalBlock is a block as it was before a [Remedy].
type OriginalBlock struct {
	// Path is where it stood, such as "messages.3.content.0" or "system".
	Path  string
	Block Block
}

// Queued says that the request must wait its turn, because the [Client]'s requests for
// that model have met a rate limit or an outage. The wait ends with the context.
type Queued struct {
	Model string
	// Ahead is how many other requests were already in the queue.
	Ahead int
}

// A ModelSwitch says that the run goes on with one of [Config.Fallbacks], or is back from one.
type ModelSwitch struct {
	From, To string
	// Cause is how From failed. It is nil if From was not tried in this turn.
	Cause error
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
func (Remedy) event()        {}
func (Queued) event()        {}
func (CallRunning) event()   {}
func (CallProgress) event()  {}
func (CallWaiting) event()   {}
func (ChildEvent) event()    {}
func (ModelSwitch) event()   {}
func (Done) event()          {}

// MarshalEvent returns an event as a JSON object. Its "type" is the event's name in snake
// case, such as "text_delta". The manual's page on the saved format lists the other members.
//
// An error in an event keeps its text and its [APIError], and still matches the errors of this
// package and of package context. The error of a run is not part of [Done], so send it
// yourself.
func MarshalEvent(e Event) ([]byte, error) {
	saved, err := saveEvent(e)
	if err != nil {
		return nil, err
	}
	return marshal(saved)
}

// UnmarshalEvent reads what [MarshalEvent] wrote. For a type of event that is newer than this
// library, the error is [ErrNewerFormat].
func UnmarshalEvent(data []byte) (Event, error) {
	var saved savedEvent
	if err := json.Unmarshal(data, &saved); err != nil {
		return nil, fmt.Errorf("tooluse: the data is not an event: %w", err)
	}
	return saved.load()
}

// A savedEvent has the members of every kind of event.
type savedEvent struct {
	Type        string          `json:"type"`
	Text        string          `json:"text,omitempty"`
	ID          string          `json:"id,omitempty"`
	Name        string          `json:"name,omitempty"`
	Toolset     string          `json:"toolset,omitempty"`
	JSON        string          `json:"json,omitempty"`
	Reply       savedReply      `json:"reply,omitzero"`
	Call        savedCall       `json:"call,omitzero"`
	ForApproval bool            `json:"for_approval,omitempty"`
	Note        string          `json:"note,omitempty"`
	Result      savedResult     `json:"result,omitzero"`
	Event       *savedEvent     `json:"event,omitempty"`
	Cause       *savedError     `json:"cause,omitempty"`
	Wait        time.Duration   `json:"wait_ns,omitempty"`
	Action      string          `json:"action,omitempty"`
	Originals   []savedOriginal `json:"originals,omitempty"`
	Model       string          `json:"model,omitempty"`
	From        string          `json:"from,omitempty"`
	To          string          `json:"to,omitempty"`
	Ahead       int             `json:"ahead,omitempty"`
	Outcome     *savedOutcome   `json:"outcome,omitempty"`
}

func saveEvent(e Event) (savedEvent, error) {
	if v := reflect.ValueOf(e); v.Kind() == reflect.Pointer && !v.IsNil() {
		e, _ = reflect.TypeAssert[Event](v.Elem())
	}
	switch e := e.(type) {
	case TextDelta:
		return savedEvent{Type: "text_delta", Text: e.Text}, nil
	case ThinkingDelta:
		return savedEvent{Type: "thinking_delta", Text: e.Text}, nil
	case CallStart:
		return savedEvent{Type: "call_start", ID: e.ID, Name: e.Name, Toolset: e.Toolset}, nil
	case InputDelta:
		return savedEvent{Type: "input_delta", ID: e.ID, JSON: e.JSON}, nil
	case Reply:
		return savedEvent{Type: "reply", Reply: saveReply(e)}, nil
	case CallRunning:
		return savedEvent{Type: "call_running", Call: saveCall(e.Call)}, nil
	case CallProgress:
		return savedEvent{Type: "call_progress", Call: saveCall(e.Call), Text: e.Text}, nil
	case CallWaiting:
		return savedEvent{Type: "call_waiting", Call: saveCall(e.Call), ForApproval: e.ForApproval, Note: e.Note}, nil
	case CallResult:
		r := e.Result
		return savedEvent{Type: "call_result", Call: saveCall(e.Call), Result: savedResult{saveBlocks(r.Content), r.IsError, r.EndRun, rawOrNil(canonical(r.Data))}}, nil
	case ChildEvent:
		inner, err := saveEvent(e.Event)
		return savedEvent{Type: "child_event", Call: saveCall(e.Call), Event: &inner}, err
	case Retry:
		return savedEvent{Type: "retry", Cause: saveError(e.Cause), Wait: e.Wait}, nil
	case Remedy:
		return saveRemedy(e), nil
	case Queued:
		return savedEvent{Type: "queued", Model: e.Model, Ahead: e.Ahead}, nil
	case ModelSwitch:
		return savedEvent{Type: "model_switch", From: e.From, To: e.To, Cause: saveError(e.Cause)}, nil
	case Done:
		return savedEvent{Type: "done", Outcome: saveOutcome(e.Outcome)}, nil
	}
	return savedEvent{}, fmt.Errorf("tooluse: %T is not an event of a run", e)
}

func (s savedEvent) load() (Event, error) {
	switch s.Type {
	case "text_delta":
		return TextDelta{s.Text}, nil
	case "thinking_delta":
		return ThinkingDelta{s.Text}, nil
	case "call_start":
		return CallStart{s.ID, s.Name, s.Toolset}, nil
	case "input_delta":
		return InputDelta{s.ID, s.JSON}, nil
	case "reply":
		return s.Reply.load(), nil
	case "call_running":
		return CallRunning{s.Call.load()}, nil
	case "call_progress":
		return CallProgress{s.Call.load(), s.Text}, nil
	case "call_waiting":
		return CallWaiting{s.Call.load(), s.ForApproval, s.Note}, nil
	case "call_result":
		return CallResult{s.Call.load(), Result(s.Result)}, nil
	case "child_event":
		inner, err := cmp.Or(s.Event, new(savedEvent)).load()
		if err != nil {
			return nil, err
		}
		return ChildEvent{s.Call.load(), inner}, nil
	case "retry":
		return Retry{s.Cause.load(), s.Wait}, nil
	case "remedy":
		return s.remedy(), nil
	case "queued":
		return Queued{s.Model, s.Ahead}, nil
	case "model_switch":
		return ModelSwitch{s.From, s.To, s.Cause.load()}, nil
	case "done":
		return Done{s.Outcome.load()}, nil
	case "":
		return nil, errors.New(`tooluse: the data is not an event: it has no "type"`)
	}
	return nil, unknownEvent(s.Type)
}

type unknownEvent string

func (e unknownEvent) Error() string {
	return fmt.Sprintf("tooluse: the event's type %q is unknown", string(e))
}
func (unknownEvent) Unwrap() error { return ErrNewerFormat }

type savedCall struct {
	ID             string          `json:"id"`
	Name           string          `json:"name"`
	Toolset        string          `json:"toolset,omitempty"`
	ConversationID string          `json:"conversation_id,omitempty"`
	Input          json.RawMessage `json:"input,omitempty"`
	InputText      string          `json:"input_text,omitempty"`
	Caller         string          `json:"caller,omitempty"`
}

func saveCall(c Call) savedCall {
	s := savedCall{c.ID, c.Name, c.Toolset, c.ConversationID, c.Input, "", c.Caller}
	if string(canonical(c.Input)) != string(c.Input) {
		s.Input, s.InputText = nil, string(c.Input)
	}
	return s
}

func (s savedCall) load() Call {
	return Call{s.ID, s.Name, s.Toolset, s.ConversationID, rawOrNil(cmp.Or(rawjson.Value(s.InputText), rawjson.Value(s.Input))), s.Caller}
}

type savedResult struct {
	Content []Block         `json:"content,omitempty"`
	IsError bool            `json:"is_error,omitempty"`
	EndRun  bool            `json:"end_run,omitempty"`
	Data    json.RawMessage `json:"data,omitempty"`
}

// saveBlocks leaves out zero blocks, which have no JSON.
func saveBlocks(blocks []Block) []Block {
	return slices.DeleteFunc(slices.Clone(blocks), func(b Block) bool { return b.json == "" })
}

type savedReply struct {
	ID           string          `json:"id,omitempty"`
	Model        string          `json:"model,omitempty"`
	Role         string          `json:"role,omitempty"`
	Content      []Block         `json:"content,omitempty"`
	StopReason   string          `json:"stop_reason,omitempty"`
	StopSequence string          `json:"stop_sequence,omitempty"`
	StopDetails  json.RawMessage `json:"stop_details,omitempty"`
	Usage        savedUsage      `json:"usage,omitzero"`
	RequestID    string          `json:"request_id,omitempty"`
	Extra        json.RawMessage `json:"extra,omitempty"`
}

// savedUsage is spelled as in a saved conversation.
type savedUsage = reply.Usage

func saveReply(r Reply) savedReply {
	return savedReply{
		r.ID, r.Model, r.Message.Role, saveBlocks(r.Message.Content), r.StopReason, r.StopSequence,
		rawOrNil(canonical(r.StopDetails)), savedUsage(r.Usage), r.RequestID, rawOrNil(canonical(r.Extra)),
	}
}

func (s savedReply) load() Reply {
	return Reply{s.ID, s.Model, Message{Role: s.Role, Content: s.Content}, s.StopReason, s.StopSequence, s.StopDetails, Usage(s.Usage), s.RequestID, s.Extra}
}

type savedOriginal struct {
	Path  string `json:"path"`
	Block Block  `json:"block,omitzero"`
}

func saveRemedy(r Remedy) savedEvent {
	return savedEvent{Type: "remedy", Action: r.Action, Cause: saveError(r.Cause), Originals: convert(r.Originals, func(o OriginalBlock) savedOriginal { return savedOriginal(o) })}
}

func (s savedEvent) remedy() Remedy {
	return Remedy{s.Action, s.Cause.load(), convert(s.Originals, func(o savedOriginal) OriginalBlock { return OriginalBlock(o) })}
}

type savedOutcome struct {
	StopReason   string                `json:"stop_reason,omitempty"`
	Reply        savedReply            `json:"reply,omitzero"`
	Usage        savedUsage            `json:"usage,omitzero"`
	UsageByModel map[string]savedUsage `json:"usage_by_model,omitempty"`
	Cost         float64               `json:"cost,omitempty"`
	Turns        int                   `json:"turns"`
	ToolTurns    int                   `json:"tool_turns"`
	Calls        int                   `json:"calls"`
	FailedCalls  int                   `json:"failed_calls"`
	Withdrawn    []Block               `json:"withdrawn,omitempty"`
	Compacted    []Message             `json:"compacted,omitempty"`
	Remedies     []savedEvent          `json:"remedies,omitempty"`
}

func saveOutcome(o *Outcome) *savedOutcome {
	if o == nil {
		return nil
	}
	s := &savedOutcome{
		o.StopReason, saveReply(o.Reply), savedUsage(o.Usage), map[string]savedUsage{}, o.Cost, o.Turns, o.ToolTurns, o.Calls, o.FailedCalls,
		saveBlocks(o.Withdrawn), o.Compacted, convert(o.Remedies, saveRemedy),
	}
	for model, u := range o.UsageByModel {
		s.UsageByModel[model] = savedUsage(u)
	}
	return s
}

func (s *savedOutcome) load() *Outcome {
	if s == nil {
		return nil
	}
	o := &Outcome{
		s.StopReason, s.Reply.load(), Usage(s.Usage), nil, s.Cost, s.Turns, s.ToolTurns, s.Calls, s.FailedCalls,
		s.Withdrawn, s.Compacted, convert(s.Remedies, savedEvent.remedy),
	}
	if len(s.UsageByModel) > 0 {
		o.UsageByModel = map[string]Usage{}
	}
	for model, u := range s.UsageByModel {
		o.UsageByModel[model] = Usage(u)
	}
	return o
}

// Package reply decodes one reply of the Messages API, whole or streamed, into
// the same form: its content blocks as canonical JSON, and a few fields.
package reply

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

const (
	// MaxSize is the size limit of a reply, in bytes. A larger one could not be
	// sent back.
	MaxSize = 128 << 20
	// maxBlocks limits the blocks of a reply, and maxIdle the events of a stream
	// that add no content.
	maxBlocks = 100_000
	maxIdle   = 1_000_000
)

var (
	// ErrIncomplete reports a reply that ended early. Asking again may cure it.
	ErrIncomplete = errors.New("tooluse: the reply ended before it was complete")
	// ErrUnended reports a stream that closed cleanly after its stop reason, and
	// lacks only message_stop. The reply that comes with it has all that was sent.
	ErrUnended = fmt.Errorf("%w: the stream closed before message_stop", ErrIncomplete)
	// ErrMalformed reports a response that is not in the API's format.
	ErrMalformed = errors.New("tooluse: malformed reply")
	// ErrTooLarge reports a reply over [MaxSize].
	ErrTooLarge = fmt.Errorf("%w: it is over 128 MiB", ErrMalformed)

	errBlocks = fmt.Errorf("%w: it has over 100,000 blocks", ErrMalformed)
	errIdle   = fmt.Errorf("%w: the stream has over 1,000,000 events that add nothing", ErrMalformed)
	errOpenAI = fmt.Errorf("%w: it is in the format of OpenAI's Chat Completions; BaseURL must lead to a Messages API", ErrMalformed)
)

// A Failure is an error that the API sent under HTTP 200.
type Failure struct{ Body string }

func (f *Failure) Error() string { return f.Body }

// reportsError tells an error from a message or an event, by its type and its members.
func reportsError(typ string, object rawjson.Value) bool {
	switch cause := rawjson.Get(object, "error"); {
	case typ == "error", strings.HasSuffix(typ, "_error"), strings.HasSuffix(typ, "Error"):
		return true
	case typ != "" && !strings.HasPrefix(typ, "message"):
		return false
	case len(cause) > len("{}") && (rawjson.IsObject(cause) || rawjson.IsString(cause)):
		return true
	case typ != "" || rawjson.Get(object, "content") != "":
		return false
	}
	return rawjson.String(object, "message")+rawjson.String(object, "msg") != "" ||
		!rawjson.IsNull(rawjson.Get(object, "detail")) || rawjson.IsArray(rawjson.Get(object, "errors"))
}

// A Reply is one assistant message with what the API says about it.
type Reply struct {
	ID, Model                string
	RequestID                string
	StopReason, StopSequence string
	StopDetails              rawjson.Value
	Container                string
	Blocks                   []rawjson.Value
	// BadInputs holds, by block index, the input of each call that was not a
	// JSON object. The block itself has {} in its place.
	BadInputs map[int]string
	Usage     Usage
	// FellBack is set when a fallback model answered.
	FellBack bool
	// Revised is set if a call got more input after its [CallEnd].
	Revised bool
	// Stopped is the text that had come when the reply broke off.
	Stopped string

	lastIteration int // tokens in and out of the last pass, where the API lists passes
	usage         usageReport
	extra         object
}

// Parse decodes a whole reply, and reports its content to sink as a stream
// would have. sink may be nil. With an error it returns the usage that was reported,
// in a reply that is not to be used otherwise.
func Parse(text string, sink func(Delta)) (*Reply, error) {
	r := new(Reply)
	body, err := rawjson.Canonical(text)
	if errors.Is(err, rawjson.ErrCut) {
		return r, fmt.Errorf("%w: %w", ErrIncomplete, err)
	} else if err != nil {
		return r, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	content := r.readFields(body)
	r.settleUsage()
	// Only a body with an error member, or without content, is searched for an error.
	switch suspect := !rawjson.IsArray(content) || r.extra.find("error") != nil; {
	case r.StopReason == "error", suspect && reportsError(rawjson.String(body, "type"), body):
		return r, &Failure{Body: string(body)}
	case rawjson.IsArray(content), content == "" && r.StopReason != "":
	case r.extra.find("choices") != nil:
		return r, errOpenAI
	case rawjson.IsArray(body) && strings.HasPrefix(string(body), `[{"error":`):
		return r, &Failure{Body: string(body)}
	default:
		return r, fmt.Errorf("%w: no content array in %.200s", ErrMalformed, body)
	}
	r.Blocks = make([]rawjson.Value, 0, 4)
	for block := range rawjson.Elements(content) {
		typ, block, err := typed(block)
		if err != nil {
			return r, err
		} else if len(r.Blocks) == maxBlocks {
			return r, errBlocks
		}
		r.add(typ, block)
	}
	for i, block := range r.Blocks {
		announce(sink, i, block)
	}
	return r, nil
}

// readFields takes the fields present in a message, or in a message_delta or its
// delta, and returns its list of blocks.
func (r *Reply) readFields(message rawjson.Value) (content rawjson.Value) {
	for key, value := range rawjson.Members(message) {
		if rawjson.IsNull(value) {
			continue
		}
		switch key {
		case "type", "role", "delta":
		case "id":
			r.ID = rawjson.Unquote(value)
		case "model":
			r.Model = rawjson.Unquote(value)
		case "stop_reason":
			r.stoppedFor(rawjson.Unquote(value))
		case "stop_sequence":
			r.StopSequence = rawjson.Unquote(value)
		case "stop_details":
			r.StopDetails = value
		case "usage":
			r.usage.update(value)
		case "content":
			if content = value; rawjson.IsString(value) {
				content = "[" + block.Text(rawjson.Unquote(value)) + "]"
			}
		case "container":
			r.Container = rawjson.String(value, "id")
			fallthrough
		default:
			r.extra.set(key, value)
		}
	}
	return content
}

// stoppedFor takes a stop reason, also under the name that OpenAI gives it. Some
// gateways close every stream with end_turn, which must not hide an earlier reason.
func (r *Reply) stoppedFor(reason string) {
	switch reason {
	case "stop":
		reason = "end_turn"
	case "tool_calls", "function_call":
		reason = "tool_use"
	case "length":
		reason = "max_tokens"
	case "content_filter":
		reason = "refusal"
	}
	if r.StopReason == "" || reason != "" && reason != "end_turn" {
		r.StopReason = reason
	}
}

// Extra returns an object of the members that have no field of their own, with the
// usage as it was reported, or nil if there are none.
func (r *Reply) Extra() []byte {
	usage := r.usage.json()
	if len(r.extra.members) == 0 && usage == "" {
		return nil
	}
	out := r.extra.appendTo(make([]byte, 0, r.extra.size()+len(`,"usage":`)+len(usage)))
	if usage == "" {
		return out
	}
	if out = out[:len(out)-1]; len(out) > 1 {
		out = append(out, ',')
	}
	return append(append(append(out, `"usage":`...), usage...), '}')
}

// typed returns a block with its type, which some servers leave out of text.
func typed(block rawjson.Value) (string, rawjson.Value, error) {
	switch typ := rawjson.String(block, "type"); {
	case typ != "":
		return typ, block, nil
	case rawjson.IsString(rawjson.Get(block, "text")):
		return "text", `{"type":"text",` + rawjson.Delete(block, "type")[1:], nil
	}
	return "", "", fmt.Errorf("%w: content block without a type: %.200s", ErrMalformed, block)
}

func isCall(typ string) bool {
	return typ == "tool_use" || typ == "server_tool_use" || typ == "mcp_tool_use"
}

// objectIn returns the object that a call's input stands for, if there is one. Gateways
// that translate from OpenAI leave it in a string, which is empty for no arguments.
func objectIn(input rawjson.Value) (rawjson.Value, bool) {
	switch {
	case input == "", input == `""`:
		return "{}", true
	case rawjson.IsString(input):
		input, _ = rawjson.Canonical(rawjson.Unquote(input))
	}
	return input, rawjson.IsObject(input)
}

func (r *Reply) add(typ string, block rawjson.Value) {
	switch {
	case isCall(typ):
		if input := rawjson.Get(block, "input"); rawjson.IsObject(input) {
			break
		} else if meant, ok := objectIn(input); ok {
			block = rawjson.Set(block, "input", meant)
		} else {
			block = r.rejectInput(block, string(input))
		}
	case typ == "fallback":
		if model := rawjson.String(block, "to", "model"); model != "" {
			r.Model = model
		}
		r.FellBack = true
	}
	r.Blocks = append(r.Blocks, block)
}

// rejectInput sets aside the input of the block that is about to be added.
func (r *Reply) rejectInput(block rawjson.Value, input string) rawjson.Value {
	if r.BadInputs == nil {
		r.BadInputs = map[int]string{}
	}
	r.BadInputs[len(r.Blocks)] = input
	return rawjson.Set(block, "input", "{}")
}

// Pauses reports whether a stop reason means that the API will go on with the
// turn once the reply is sent back.
func Pauses(stop string) bool { return stop == "pause_turn" || stop == "compaction" }

// HasCalls reports whether the reply calls a client tool.
func (r *Reply) HasCalls() (calls bool) {
	for _, b := range r.Blocks {
		// Calls before a handover to a fallback model are void.
		typ := block.Type(b)
		calls = typ == "tool_use" || calls && typ != "fallback"
	}
	return calls
}

// Package reply decodes one reply of the Messages API, whole or streamed, into
// the same form: its content blocks as canonical JSON, and a few fields.
package reply

import (
	"errors"
	"fmt"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// MaxSize is the size limit of a reply, in bytes. A larger one could not be
// sent back.
const MaxSize = 128 << 20

var (
	// ErrIncomplete reports a reply that ended early. Asking again may cure it.
	ErrIncomplete = errors.New("tooluse: the reply ended before it was complete")
	// ErrMalformed reports a response that is not in the API's format.
	ErrMalformed = errors.New("tooluse: malformed reply")
	// ErrTooLarge reports a reply over [MaxSize].
	ErrTooLarge = fmt.Errorf("%w: it is over 128 MiB", ErrMalformed)
)

// A Failure is an error that the API sent under HTTP 200.
type Failure struct{ Body string }

func (f *Failure) Error() string { return f.Body }

// A Reply is one assistant message with what the API says about it.
type Reply struct {
	ID, Model                string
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

	lastIteration int // tokens in and out of the last pass, where the API lists passes
}

// Parse decodes a whole reply, and reports its content to sink as a stream
// would have. sink may be nil.
func Parse(text string, sink func(Delta)) (*Reply, error) {
	body, err := rawjson.Canonical(text)
	if errors.Is(err, rawjson.ErrCut) {
		return nil, fmt.Errorf("%w: %w", ErrIncomplete, err)
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	r := new(Reply)
	content := r.readFields(body)
	switch {
	case !rawjson.IsArray(content) && rawjson.String(body, "type") == "error":
		return nil, &Failure{Body: string(body)}
	case !rawjson.IsArray(content):
		return nil, fmt.Errorf("%w: no content array in %.200s", ErrMalformed, body)
	}
	r.Blocks = make([]rawjson.Value, 0, 4)
	for block := range rawjson.Elements(content) {
		typ, err := typeOf(block)
		if err != nil {
			return nil, err
		}
		r.add(typ, block)
	}
	for i, block := range r.Blocks {
		announce(sink, i, block)
	}
	return r, nil
}

// readFields takes the fields present in a message, or in a message_delta's
// delta, and returns its raw content.
func (r *Reply) readFields(message rawjson.Value) (content rawjson.Value) {
	for key, value := range rawjson.Members(message) {
		if rawjson.IsNull(value) {
			continue
		}
		switch key {
		case "id":
			r.ID = rawjson.Unquote(value)
		case "model":
			r.Model = rawjson.Unquote(value)
		case "stop_reason":
			r.StopReason = rawjson.Unquote(value)
		case "stop_sequence":
			r.StopSequence = rawjson.Unquote(value)
		case "stop_details":
			r.StopDetails = value
		case "container":
			r.Container = rawjson.String(value, "id")
		case "usage":
			r.readUsage(value)
		case "content":
			content = value
		}
	}
	return content
}

func typeOf(block rawjson.Value) (string, error) {
	typ := rawjson.String(block, "type")
	if typ == "" {
		return "", fmt.Errorf("%w: content block without a type: %.200s", ErrMalformed, block)
	}
	return typ, nil
}

func (r *Reply) add(typ string, block rawjson.Value) {
	switch typ {
	case "tool_use", "server_tool_use", "mcp_tool_use":
		if input := rawjson.Get(block, "input"); !rawjson.IsObject(input) {
			block = r.rejectInput(block, string(input))
		}
	case "fallback":
		if model := rawjson.String(block, "to", "model"); model != "" {
			r.Model = model
		}
		r.FellBack = true
	}
	r.Blocks = append(r.Blocks, block)
}

// rejectInput sets aside the input of the block that is about to be added.
func (r *Reply) rejectInput(block rawjson.Value, input string) rawjson.Value {
	if input != "" {
		if r.BadInputs == nil {
			r.BadInputs = map[int]string{}
		}
		r.BadInputs[len(r.Blocks)] = input
	}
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

package toolusetest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/tooluse/tooluse/toolusetest/internal/render"
)

// A Reply is the server's response to one request. It is streamed if the request asks for that.
type Reply struct {
	Content []Block
	// StopReason defaults to "tool_use" if Content has a [Call], and otherwise to "end_turn".
	StopReason string
	// Usage, if zero, is estimated from the sizes of the request and the reply.
	Usage Usage
	// Container is the id of a code execution container.
	Container string
	// Extra adds or replaces top-level fields, such as "stop_details".
	Extra map[string]json.RawMessage
	// Header adds response headers, such as Retry-After.
	Header http.Header
	// Pace is the wait between the events of a stream.
	Pace time.Duration
	// Fault is what goes wrong, if anything.
	Fault Fault
}

// Usage is the token counts of a Reply.
type Usage struct {
	InputTokens, OutputTokens         int
	CacheReadTokens, CacheWriteTokens int
}

// Say returns a reply of one text block.
func Say(text string) Reply { return Turn(Text(text)) }

// Turn returns a reply of these blocks.
func Turn(content ...Block) Reply { return Reply{Content: content} }

// Stop returns the reply with another stop reason.
func (r Reply) Stop(reason string) Reply {
	r.StopReason = reason
	return r
}

// WithHeader returns the reply with a response header set.
func (r Reply) WithHeader(name, value string) Reply {
	if r.Header = r.Header.Clone(); r.Header == nil {
		r.Header = http.Header{}
	}
	r.Header.Set(name, value)
	return r
}

// A Block is a content block of a Reply.
type Block struct {
	fields   render.Object
	input    string // of a call, as it is streamed
	unsigned bool   // thinking that the server is to sign
}

// Text returns a text block.
func Text(s string) Block { return Block{fields: render.Typed("text").WithString("text", s)} }

// Thinking returns a thinking block. Like the API, the server signs it, and refuses a request
// in which it has been edited. On models that check, all that came before it must be unedited too.
func Thinking(text string) Block {
	return Block{fields: render.Typed("thinking").WithString("thinking", text), unsigned: true}
}

// Call returns a call of one of your tools, to which the server gives a unique id. Input
// that is empty or is not valid JSON is streamed as it is. Without streaming, it becomes {}.
func Call(name, inputJSON string) Block { return call("tool_use", "", name, inputJSON) }

// ServerCall returns a call of a tool that the API runs. Write its result with [Raw].
func ServerCall(id, name, inputJSON string) Block {
	return call("server_tool_use", id, name, inputJSON)
}

func call(blockType, id, name, input string) Block {
	whole := json.RawMessage(input)
	if !json.Valid(whole) {
		whole = json.RawMessage(`{}`)
	}
	fields := render.Typed(blockType).WithString("id", id).WithString("name", name).With("input", whole)
	return Block{fields: fields, input: input}
}

// WithID returns the call with an id of your choice.
func (b Block) WithID(id string) Block {
	b.fields = b.fields.WithString("id", id)
	return b
}

// Raw returns any block, as given. Text, thinking and calls are still streamed in
// deltas, and a call with no id gets one. Raw panics unless given a JSON object.
func Raw(blockJSON string) Block {
	fields, err := render.Parse([]byte(blockJSON))
	if err != nil {
		panic(fmt.Sprintf("toolusetest: Raw(%q): %v", blockJSON, err))
	}
	return Block{fields: fields, input: string(fields.Get("input"))}
}

func (b Block) is(blockType string) bool { return b.fields.GetString("type") == blockType }

package reply

import (
	"bytes"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Kind says what a [Delta] reports.
type Kind int

// The kinds of [Delta]. Those about calls are for client calls only.
const (
	Text Kind = iota
	Thinking
	Input
	CallStart
	// CallEnd is reported only for streamed calls whose input is an object.
	CallEnd
)

// A Delta is one step of a reply's progress.
type Delta struct {
	Kind  Kind
	Index int
	// Text is the new text or input.
	Text string
	// Call is the block, for CallStart and CallEnd.
	Call rawjson.Value
}

// announce reports the content that a block already has when it starts.
func announce(sink func(Delta), index int, block rawjson.Value) {
	if sink == nil {
		return
	}
	d := Delta{Index: index}
	switch rawjson.String(block, "type") {
	case "text":
		d.Kind, d.Text = Text, rawjson.String(block, "text")
	case "thinking":
		d.Kind, d.Text = Thinking, rawjson.String(block, "thinking")
	case "tool_use":
		sink(Delta{Kind: CallStart, Index: index, Call: block})
		if input := rawjson.Get(block, "input"); input != "{}" && rawjson.IsObject(input) {
			d.Kind, d.Text = Input, string(input)
		}
	}
	if d.Text != "" {
		sink(d)
	}
}

// appenders lists the deltas that append to a field, by Kind.
var appenders = [...]struct{ typ, key, compact string }{
	Text:     {"text_delta", "text", `,"delta":{"type":"text_delta","text":"`},
	Thinking: {"thinking_delta", "thinking", `,"delta":{"type":"thinking_delta","thinking":"`},
	Input:    {"input_json_delta", "partial_json", `,"delta":{"type":"input_json_delta","partial_json":"`},
}

// scanDelta reads an appending delta in the exact layout that the API writes,
// which is nearly every event of a long stream, and appends its text to buf.
// Anything else is left to the general path.
func scanDelta(data, buf []byte) (kind Kind, index int, text []byte, ok bool) {
	rest, ok := cutPrefix(data, `{"type":"content_block_delta","index":`)
	digits := 0
	for ; ok && digits < min(len(rest), 6) && rest[digits]-'0' <= 9; digits++ {
		index = index*10 + int(rest[digits]-'0')
	}
	if digits == 0 || digits > 1 && rest[0] == '0' {
		return 0, 0, buf, false
	}
	for kind := range appenders {
		if rest, ok := cutPrefix(rest[digits:], appenders[kind].compact); ok {
			text, rest, ok = rawjson.CutString(buf, rest)
			return Kind(kind), index, text, ok && closesTwice(rest)
		}
	}
	return 0, 0, buf, false
}

func cutPrefix(b []byte, prefix string) ([]byte, bool) {
	if len(b) < len(prefix) || string(b[:len(prefix)]) != prefix {
		return nil, false
	}
	return b[len(prefix):], true
}

// closesTwice allows for the spaces that the API pads events with.
func closesTwice(rest []byte) bool {
	rest, first := cutPrefix(rest, "}")
	rest, second := cutPrefix(bytes.TrimLeft(rest, " "), "}")
	return first && second && len(bytes.TrimLeft(rest, " ")) == 0
}

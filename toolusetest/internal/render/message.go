package render

import (
	"encoding/json"
	"slices"
	"unicode/utf8"
)

// A Block is a content block.
type Block struct {
	Fields Object
	// Input is the text to stream for a call. It need not be JSON.
	Input string
}

// A Message is a reply.
type Message struct {
	Fields  Object
	Content []Block
}

var (
	null      = json.RawMessage(`null`)
	emptyList = json.RawMessage(`[]`)
)

// JSON encodes the reply whole.
func (m Message) JSON() []byte {
	if m.Fields.Get("content") != nil {
		return m.Fields.JSON()
	}
	blocks := make([]Object, len(m.Content))
	for i, b := range m.Content {
		blocks[i] = b.Fields
	}
	return m.Fields.With("content", List(blocks)).JSON()
}

// Events encodes the reply as a stream.
func (m Message) Events() [][]byte {
	start, end := m.split()
	events := [][]byte{Event(Typed("message_start").With("message", start.JSON()))}
	for i, b := range m.Content {
		opening, deltas := b.split()
		events = append(events, Event(Typed("content_block_start").WithInt("index", i).With("content_block", opening.JSON())))
		if i == 0 {
			events = append(events, Event(Typed("ping")))
		}
		for _, delta := range deltas {
			events = append(events, Event(Typed("content_block_delta").WithInt("index", i).With("delta", delta.JSON())))
		}
		events = append(events, Event(Typed("content_block_stop").WithInt("index", i)))
	}
	return append(events, Event(end), Event(Typed("message_stop")))
}

// Event frames one event.
func Event(data Object) []byte {
	return slices.Concat([]byte("event: "+data.GetString("type")+"\ndata: "), data.JSON(), []byte("\n\n"))
}

// Details is what an error says for a program to read. Any field may be empty.
type Details struct {
	Code        string   `json:"error_code,omitempty"`
	Paths       []string `json:"paths,omitempty"`
	Unsupported []string `json:"unsupported,omitempty"`
}

// Error returns the body of an error response or event.
func Error(errorType, message string, details Details) Object {
	detail := Typed(errorType).WithString("message", message)
	if encoded, _ := json.Marshal(details); string(encoded) != "{}" { // strings always encode
		detail = detail.With("details", encoded)
	}
	return Typed("error").With("error", detail.JSON())
}

// split shares the fields between the opening message and the closing message_delta.
func (m Message) split() (start, end Object) {
	var delta Object
	start, end = Object{}.With("content", emptyList), Typed("message_delta").With("delta", null)
	for _, field := range m.Fields {
		switch field.key {
		case "stop_reason", "stop_sequence", "stop_details", "container":
			start, delta = start.With(field.key, null), append(delta, field)
		case "context_management", "input_transformations":
			end = append(end, field)
		case "usage":
			usage, _ := Parse(field.value)
			start, end = start.With("usage", usage.WithInt("output_tokens", 1).JSON()), append(end, field)
		default:
			start = start.With(field.key, field.value)
		}
	}
	return start, end.With("delta", delta.JSON())
}

// split gives a block as it opens, and the deltas that complete it.
func (b Block) split() (opening Object, deltas []Object) {
	opening = b.Fields
	add := func(deltaType, key string, values ...string) {
		for _, value := range values {
			deltas = append(deltas, Typed(deltaType).WithString(key, value))
		}
	}
	switch b.Fields.GetString("type") {
	case "text":
		var citations []json.RawMessage
		if json.Unmarshal(b.Fields.Get("citations"), &citations) == nil && citations != nil {
			opening = opening.With("citations", emptyList)
		}
		for _, citation := range citations {
			deltas = append(deltas, Typed("citations_delta").With("citation", citation))
		}
		add("text_delta", "text", pieces(b.Fields.GetString("text"))...)
		opening = opening.WithString("text", "")
	case "thinking":
		add("thinking_delta", "thinking", pieces(b.Fields.GetString("thinking"))...)
		add("signature_delta", "signature", b.Fields.GetString("signature"))
		opening = opening.WithString("thinking", "").WithString("signature", "")
	case "tool_use", "server_tool_use", "mcp_tool_use":
		add("input_json_delta", "partial_json", "")
		add("input_json_delta", "partial_json", pieces(b.Input)...)
		opening = opening.With("input", Object{}.JSON())
	}
	return opening, deltas
}

// pieces cuts text between characters: a short text in three, a longer one every
// 16 bytes, and a very long one in no more than about 64.
func pieces(s string) []string {
	size := max(min((len(s)+2)/3, 16), len(s)/64)
	var all []string
	for s != "" {
		n := min(size, len(s))
		for n < len(s) && !utf8.RuneStart(s[n]) {
			n++
		}
		all, s = append(all, s[:n]), s[n:]
	}
	return all
}

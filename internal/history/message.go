// Package history holds a conversation as an append-only log of encoded
// messages, with the rules that keep the log acceptable to the API.
package history

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// The roles of messages.
const (
	User      = "user"
	Assistant = "assistant"
	System    = "system"
)

// A Message is a role with its blocks. Lists of blocks are shared, and never
// changed in place.
type Message struct {
	Role   string
	Blocks []rawjson.Value
	// Extra holds a system message's other members, each after a comma.
	Extra rawjson.Value
	// ID names input or a reply for as long as the conversation lasts. It is not sent. It
	// is 0 for a message that has only results, or words of the library's.
	ID int
}

// Parse reads a message from canonical JSON. Calls, results and other content
// that OpenAI's format keeps in members of their own become blocks. Members that
// only describe a message, such as its id and usage, are left out.
func Parse(raw rawjson.Value) (m Message, err error) {
	if !rawjson.IsObject(raw) {
		return m, fmt.Errorf("a message must be a JSON object, not %.40s", raw)
	}
	var content rawjson.Value
	var extra strings.Builder
	for key, value := range rawjson.Members(raw) {
		switch key {
		case "role":
			m.Role = rawjson.Unquote(value)
		case "content":
			content, m.Blocks = value, block.List(value)
		default:
			extra.WriteString(string("," + rawjson.Quote(key) + ":" + value))
		}
	}
	switch {
	case m.Role == "tool" || m.Role == "function":
		m = fromToolMessage(raw)
	case !rawjson.IsString(content) && !rawjson.IsArray(content) && !rawjson.IsNull(content):
		return m, fmt.Errorf("a message's content must be a string or an array, not %.40s", content)
	case m.Role == System:
		m.Extra = rawjson.Value(extra.String())
	case extra.Len() > 0:
		m, err = m.withForeignMembers(raw)
	}
	for _, b := range m.Blocks {
		err = cmp.Or(err, CheckBlock(b))
	}
	return m, err
}

// CheckBlock reports whether canonical JSON has the shape of a block.
func CheckBlock(b rawjson.Value) error {
	if block.Type(b) == "" {
		return errors.New(`a content block must be a JSON object with a "type"`)
	}
	return nil
}

// JSON encodes the message.
func (m Message) JSON() rawjson.Value { return m.wire()[1:] }

// wire encodes the message behind the comma that separates it from the last.
func (m Message) wire() rawjson.Value { return rawjson.Join(m.head(), m.Blocks, "]"+m.Extra+"}") }

func (m Message) head() rawjson.Value {
	switch m.Role {
	case User:
		return `,{"role":"user","content":[`
	case Assistant:
		return `,{"role":"assistant","content":[`
	}
	return `,{"role":` + rawjson.Quote(m.Role) + `,"content":[`
}

// A Call is a client call as a tool_use block states it.
type Call struct {
	ID, Name, Toolset string
	// Input is as the model wrote it, and so need not be JSON.
	Input string
	// BadInput is set if the call's block has {} in its place.
	BadInput bool
	// Caller is the type of the code execution tool that made the call, or ""
	// if the model made it directly.
	Caller string
}

// ParseCall reads a tool_use block. ok is false for any other block.
func ParseCall(b rawjson.Value) (c Call, ok bool) {
	if block.Type(b) != "tool_use" {
		return c, false
	}
	for key, value := range rawjson.Members(b) {
		switch key {
		case "id":
			c.ID = rawjson.Unquote(value)
		case "name":
			c.Name = rawjson.Unquote(value)
		case "toolset_name":
			c.Toolset = rawjson.Unquote(value)
		case "input":
			c.Input = string(value)
		case "caller":
			if caller := rawjson.String(value, "type"); caller != "direct" {
				c.Caller = caller
			}
		}
	}
	return c, true
}

// Calls returns the message's client calls.
func (m Message) Calls() []Call {
	var calls []Call
	for _, b := range m.Blocks {
		if c, ok := ParseCall(b); ok {
			calls = append(calls, c)
		}
	}
	return calls
}

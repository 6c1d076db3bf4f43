package tooluse

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Message is one entry of a conversation. It marshals to, and unmarshals
// from, the API's JSON.
type Message struct {
	// Role is "user", "assistant" or "system".
	Role    string
	Content []Block

	extra string // a system message's other members
}

// Text joins the message's text blocks.
func (m Message) Text() string {
	var texts []string
	for _, b := range m.Content {
		if b.Type() == "text" {
			texts = append(texts, b.Text())
		}
	}
	return strings.Join(texts, "")
}

// Calls returns the message's calls to client tools, in order.
func (m Message) Calls() []Call {
	var calls []Call
	for _, b := range m.Content {
		if call, ok := b.Call(); ok {
			calls = append(calls, call)
		}
	}
	return calls
}

// MarshalJSON returns the message in the API's JSON.
func (m Message) MarshalJSON() ([]byte, error) {
	if slices.Contains(m.Content, Block{}) {
		return nil, errZeroBlock
	}
	return []byte(m.unwrap().JSON()), nil
}

// UnmarshalJSON takes a message whose content is a string or an array. It also
// takes a whole response of the API, and keeps its role and content.
func (m *Message) UnmarshalJSON(data []byte) error {
	raw, err := rawjson.CanonicalWithin(string(data), storedDepth)
	if err != nil {
		return fmt.Errorf("tooluse: %w", err)
	}
	parsed, err := history.Parse(raw)
	if err != nil {
		return fmt.Errorf("tooluse: %w", err)
	}
	*m = wrapMessage(parsed)
	return nil
}

func (m Message) unwrap() history.Message {
	raw := history.Message{Role: m.Role, Blocks: make([]string, len(m.Content))}
	for i, b := range m.Content {
		raw.Blocks[i] = b.json
	}
	if m.Role == history.System {
		raw.Extra = m.extra
	}
	return raw
}

func wrapMessage(m history.Message) Message {
	return Message{Role: m.Role, Content: wrapBlocks(m.Blocks), extra: m.Extra}
}

func convert[From, To any](list []From, f func(From) To) []To {
	if len(list) == 0 {
		return nil
	}
	out := make([]To, len(list))
	for i, v := range list {
		out[i] = f(v)
	}
	return out
}

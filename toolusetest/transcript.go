package toolusetest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// A transcript is what the model did in a conversation.
type transcript struct {
	calls []*toolCall // client and server calls, in order
	turns []modelTurn
}

// A modelTurn is a run of assistant messages.
type modelTurn struct {
	text   string
	prompt int // how many times the user had spoken before it
}

type toolCall struct {
	name   string
	input  json.RawMessage
	turn   int
	result *Result // nil if unanswered, and for a server call
}

func (c *toolCall) failed() bool    { return c.result != nil && c.result.IsError }
func (c *toolCall) succeeded() bool { return c.result != nil && !c.result.IsError }

// wireBlock is the part of a block's JSON that a transcript needs.
type wireBlock struct {
	Type, Text, ID, Name, Status string
	Input, Content               json.RawMessage
	ToolUseID                    string `json:"tool_use_id"`
	IsError                      bool   `json:"is_error"`
}

func readTranscript(history []tooluse.Message) transcript {
	var t transcript
	byID, prompts := map[string]*toolCall{}, 0
	for i, m := range history {
		fromModel := m.Role == "assistant"
		if fromModel && (i == 0 || history[i-1].Role != m.Role) {
			t.turns = append(t.turns, modelTurn{prompt: prompts})
		}
		for _, block := range m.Content {
			var b wireBlock
			data, _ := json.Marshal(block)
			_ = json.Unmarshal(data, &b) // an unknown block may use these names for other things
			switch {
			case fromModel && b.Type == "text":
				t.turns[len(t.turns)-1].text += b.Text
			case fromModel && strings.HasSuffix(b.Type, "tool_use"):
				byID[b.ID] = &toolCall{name: b.Name, input: b.Input, turn: len(t.turns) - 1}
				t.calls = append(t.calls, byID[b.ID])
			case b.Type == "tool_result":
				if c := byID[b.ToolUseID]; c != nil {
					c.result = &Result{CallID: b.ToolUseID, Name: c.name, Text: textOf(b.Content), IsError: b.IsError || b.Status == "failed"}
				}
			case m.Role == "user":
				prompts++
			}
		}
	}
	return t
}

func textOf(content json.RawMessage) (text string) {
	if json.Unmarshal(content, &text) == nil {
		return text
	}
	var blocks []wireBlock
	_ = json.Unmarshal(content, &blocks) // no content is no text
	var parts []string
	for _, b := range blocks {
		if b.Type == "text" {
			parts = append(parts, b.Text)
		}
	}
	return strings.Join(parts, "\n")
}

func (t transcript) hasCall(match func(*toolCall) bool) bool {
	return slices.ContainsFunc(t.calls, match)
}

// String lists the turns for a failure message.
func (t transcript) String() string {
	if len(t.turns) == 0 {
		return "  (the model has not replied)"
	}
	var lines []string
	for i, turn := range t.turns {
		if turn.text != "" {
			lines = append(lines, fmt.Sprintf("  turn %d: said %.200q", i+1, turn.text))
		}
		for _, c := range t.calls {
			if c.turn != i {
				continue
			}
			line := fmt.Sprintf("  turn %d: called %s %.200s", i+1, c.name, c.input)
			if c.failed() {
				line += fmt.Sprintf(", which failed: %.200q", c.result.Text)
			}
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "\n")
}

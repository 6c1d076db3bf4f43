package oteltooluse

import (
	"cmp"
	"encoding/json"
	"strings"

	"go.opentelemetry.io/otel"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"

	"github.com/tooluse/tooluse"
)

// A message and its parts have the JSON form that the conventions give them.
type message struct {
	Role         string `json:"role"`
	Parts        []part `json:"parts"`
	FinishReason string `json:"finish_reason,omitempty"`
}

type part struct {
	Type      string          `json:"type"`
	Content   *string         `json:"content,omitempty"`
	ID        string          `json:"id,omitempty"`
	Name      string          `json:"name,omitempty"`
	Arguments json.RawMessage `json:"arguments,omitempty"`
	Response  *string         `json:"response,omitempty"`
}

var finishReasons = map[string]string{
	"end_turn": "stop", "stop_sequence": "stop", "tool_use": "tool_call", "refusal": "content_filter",
	"max_tokens": "length", "model_context_window_exceeded": "length",
}

func (op *operation) recordInput(system string, history []tooluse.Message) {
	if system != "" {
		op.recordParts(semconv.GenAISystemInstructionsKey, []part{{Type: "text", Content: &system}})
	}
	messages := make([]message, len(history))
	for i, m := range history {
		messages[i] = newMessage(m)
	}
	op.recordMessages(semconv.GenAIInputMessagesKey, messages)
}

func (op *operation) recordOutput(reply *tooluse.Reply) {
	m := newMessage(reply.Message)
	m.FinishReason = cmp.Or(finishReasons[reply.StopReason], reply.StopReason)
	op.recordMessages(semconv.GenAIOutputMessagesKey, []message{m})
}

func newMessage(m tooluse.Message) message {
	parts := make([]part, len(m.Content))
	for i, block := range m.Content {
		parts[i] = newPart(block)
	}
	return message{Role: m.Role, Parts: parts}
}

// newPart keeps only the type of other blocks, so that no image, file or
// signature swells a span.
func newPart(block tooluse.Block) part {
	switch block.Type() {
	case "text":
		return part{Type: "text", Content: new(block.Text())}
	case "thinking":
		var fields struct{ Thinking string }
		_ = json.Unmarshal([]byte(block.String()), &fields) // any other shape has no text
		return part{Type: "reasoning", Content: &fields.Thinking}
	case "tool_use":
		call, _ := block.Call()
		return part{Type: "tool_call", ID: call.ID, Name: call.Name, Arguments: call.Input}
	case "tool_result":
		result, _ := block.Result()
		return part{Type: "tool_call_response", ID: block.CallID(), Response: new(resultText(result))}
	}
	return part{Type: block.Type()}
}

// resultText has a line for each block: its text, or its type in brackets.
func resultText(result tooluse.Result) string {
	lines := make([]string, len(result.Content))
	for i, block := range result.Content {
		if lines[i] = block.Text(); block.Type() != "text" {
			lines[i] = "[" + block.Type() + "]"
		}
	}
	return strings.Join(lines, "\n")
}

func encode[T string | message | []message | []part](value T) string {
	data, err := json.Marshal(value)
	if err != nil {
		otel.Handle(err)
	}
	return string(data)
}

package chat

import (
	"bytes"
	"encoding/json"
)

// A part is a piece of a message, as useChat keeps it.
type part struct {
	Type  string `json:"type"`
	State string `json:"state,omitempty"`

	Text      *string    `json:"text,omitempty"`
	Citations []citation `json:"citations,omitempty"`

	SourceID  string `json:"sourceId,omitempty"`
	URL       string `json:"url,omitempty"`
	MediaType string `json:"mediaType,omitempty"`
	Title     string `json:"title,omitempty"`
	Filename  string `json:"filename,omitempty"`

	ToolCallID       string          `json:"toolCallId,omitempty"`
	ToolMetadata     *toolMetadata   `json:"toolMetadata,omitempty"`
	Input            json.RawMessage `json:"input,omitempty"`
	Output           json.RawMessage `json:"output,omitempty"`
	Preliminary      bool            `json:"preliminary,omitempty"`
	ErrorText        string          `json:"errorText,omitempty"`
	Approval         *approval       `json:"approval,omitempty"`
	ProviderExecuted *bool           `json:"providerExecuted,omitempty"` // false hands a call to the page

	id       string // of text in the stream
	streamed []byte // the text that the page has had in deltas
	step     int
	final    bool // a call has its result
	stale    bool // the page shows a call in an earlier state
	missing  bool // the page lacks a call that the run may yet speak of
}

// The types of part that hold text, and the one that begins each reply of the model.
const (
	textPart      = "text"
	reasoningPart = "reasoning"
	stepStart     = "step-start"
)

// The states of text, and of a call.
const (
	streaming = "streaming"
	done      = "done"

	inputStreaming    = "input-streaming"
	inputAvailable    = "input-available"
	approvalRequested = "approval-requested"
	approvalResponded = "approval-responded"
	outputAvailable   = "output-available"
	outputError       = "output-error"
	outputDenied      = "output-denied"
)

func (p *part) isCall() bool     { return p.ToolCallID != "" }
func (p *part) unfinished() bool { return p.isCall() && !p.final }
func (p *part) toolName() string { return p.Type[len("tool-"):] }
func (p *part) withPage() bool   { return p.unfinished() && !*p.ProviderExecuted }

type toolMetadata struct {
	// Parent is the id of the call to the agent that made this one.
	Parent string `json:"parent"`
}

type approval struct {
	ID       string `json:"id"`
	Approved *bool  `json:"approved,omitempty"`
	Reason   string `json:"reason,omitempty"`
}

type citation struct {
	Source     source `json:"source"`
	StartIndex int    `json:"startIndex"`
	EndIndex   int    `json:"endIndex"`
	CitedText  string `json:"citedText,omitempty"`
}

type source struct {
	Type       string `json:"type"`
	SourceType string `json:"sourceType"`
	ID         string `json:"id"`
	URL        string `json:"url,omitempty"`
	MediaType  string `json:"mediaType,omitempty"`
	Title      string `json:"title,omitempty"`
}

// progress is the output of a call that has no result yet.
type progress struct {
	Progress string `json:"progress,omitempty"`
	Waiting  bool   `json:"waiting,omitempty"`
}

type metadata struct {
	Stopped bool `json:"stopped,omitempty"`
}

// A chunk is one event of the stream.
type chunk struct {
	Type string `json:"type"`

	MessageID       string   `json:"messageId,omitempty"`
	MessageMetadata metadata `json:"messageMetadata,omitzero"`
	FinishReason    string   `json:"finishReason,omitempty"`
	ErrorText       string   `json:"errorText,omitempty"`

	ID        string     `json:"id,omitempty"`
	Delta     string     `json:"delta,omitempty"`
	Citations []citation `json:"citations,omitempty"`

	SourceID  string `json:"sourceId,omitempty"`
	URL       string `json:"url,omitempty"`
	MediaType string `json:"mediaType,omitempty"`
	Title     string `json:"title,omitempty"`

	ToolCallID       string          `json:"toolCallId,omitempty"`
	ToolName         string          `json:"toolName,omitempty"`
	ToolMetadata     *toolMetadata   `json:"toolMetadata,omitempty"`
	InputTextDelta   string          `json:"inputTextDelta,omitempty"`
	Input            json.RawMessage `json:"input,omitempty"`
	Output           json.RawMessage `json:"output,omitempty"`
	Preliminary      bool            `json:"preliminary,omitempty"`
	ProviderExecuted *bool           `json:"providerExecuted,omitempty"`

	ApprovalID string `json:"approvalId,omitempty"`
	Approved   *bool  `json:"approved,omitempty"`

	Data      json.RawMessage `json:"data,omitempty"`
	Transient bool            `json:"transient,omitempty"`
}

// encode is for values that always have a JSON form.
func encode[T any](v T) json.RawMessage {
	data, _ := json.Marshal(v)
	return data
}

// forPage returns JSON that the client will parse. It fails a whole stream on a member that
// could change a prototype, so such a value, like one that is no JSON, goes as a string.
func forPage(value []byte) json.RawMessage {
	if !json.Valid(value) || hasPrototypeKey(value) {
		return encode(string(value))
	}
	return value
}

func hasPrototypeKey(value []byte) bool {
	if !bytes.Contains(value, []byte("proto")) && !bytes.Contains(value, []byte(`\u00`)) {
		return false
	}
	tokens := json.NewDecoder(bytes.NewReader(value))
	tokens.UseNumber()
	afterConstructor := false
	for {
		token, err := tokens.Token()
		if err != nil {
			return false
		}
		rest := bytes.TrimLeft(value[tokens.InputOffset():], " \t\r\n")
		if !bytes.HasPrefix(rest, []byte(":")) {
			continue
		}
		if token == "__proto__" || token == "prototype" && afterConstructor {
			return true
		}
		afterConstructor = afterConstructor || token == "constructor"
	}
}

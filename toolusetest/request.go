package toolusetest

import (
	"encoding/json"
	"net/http"

	"github.com/tooluse/tooluse"
)

// A Request is a request that a [Server] received.
type Request struct {
	Path   string
	Header http.Header
	// Body is what was uploaded.
	Body []byte
	// Refusal is the error message if the request broke a rule, and otherwise "".
	Refusal string
	// Batch is the id of the message batch that the request was in, if any. Body is then
	// this request's part of the batch, and Header is from the upload of the whole batch.
	Batch string

	Model     string
	MaxTokens int
	Stream    bool
	// Messages is the whole history, even where a message thread let Body leave some out.
	// It is nil if the messages cannot be read. The last need not be the user's: a Runner
	// whose prompt or tools have changed may add a system message after the input.
	Messages []tooluse.Message

	history []json.RawMessage // set in a thread
}

// withMessages fills in Messages, which is put off until someone looks.
func (r Request) withMessages() Request {
	if r.history == nil {
		var body struct{ Messages []tooluse.Message }
		if json.Unmarshal(r.Body, &body) == nil {
			r.Messages = body.Messages
		}
		return r
	}
	messages := make([]tooluse.Message, len(r.history))
	for i, raw := range r.history {
		if messages[i].UnmarshalJSON(raw) != nil {
			return r
		}
	}
	r.Messages = messages
	return r
}

// A Result is what the model was sent for one of its calls.
type Result struct {
	CallID string
	// Name is that of the tool called.
	Name string
	// Text joins the result's text blocks.
	Text    string
	IsError bool
}

// Results returns the results of the calls in the model's latest reply, in call order.
func (r Request) Results() []Result {
	start := len(r.Messages)
	for start > 0 && r.Messages[start-1].Role != "assistant" {
		start--
	}
	for start > 0 && r.Messages[start-1].Role == "assistant" {
		start--
	}
	var results []Result
	for _, c := range readTranscript(r.Messages[start:]).calls {
		if c.result != nil {
			results = append(results, *c.result)
		}
	}
	return results
}

// ClientConfig returns the configuration of a client for this server alone: it
// has a dummy key, ignores the environment and uses no proxy.
func (s *Server) ClientConfig() tooluse.ClientConfig {
	client := *s.client
	return tooluse.ClientConfig{APIKey: "toolusetest-dummy-key", BaseURL: s.url, HTTPClient: &client, IgnoreEnv: true}
}

// Client returns a client made from [Server.ClientConfig].
func (s *Server) Client() *tooluse.Client {
	client, err := tooluse.NewClient(s.ClientConfig())
	if err != nil {
		panic("toolusetest: the server's own client configuration was refused: " + err.Error())
	}
	return client
}

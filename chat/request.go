package chat

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"

	"github.com/tooluse/tooluse"
)

// A request is what useChat posts. Nothing in it is trusted.
type request struct {
	ID        string          `json:"id"`
	Trigger   string          `json:"trigger"`
	MessageID string          `json:"messageId"`
	Messages  json.RawMessage `json:"messages"`
	// Message is how a page that leaves the history out usually sends the last one.
	Message *sentMessage `json:"message"`

	history []sentMessage // Messages or Message, decoded
	newest  sentMessage   // the one to act on
	parts   []sentPart    // of newest

	// If newest is the user's, these are its blocks and the names of their files.
	input []tooluse.Block
	names []string
	// If it is the assistant's, these are the calls that may carry an answer.
	calls []sentPart
}

type sentMessage struct {
	ID    string          `json:"id"`
	Role  string          `json:"role"`
	Parts json.RawMessage `json:"parts"`
}

type sentPart struct {
	Type      string `json:"type"`
	Text      string `json:"text"`
	MediaType string `json:"mediaType"`
	URL       string `json:"url"`
	Filename  string `json:"filename"`

	ToolCallID       string          `json:"toolCallId"`
	State            string          `json:"state"`
	Output           json.RawMessage `json:"output"`
	ErrorText        string          `json:"errorText"`
	ProviderExecuted bool            `json:"providerExecuted"`
	Approval         approval        `json:"approval"`
}

const (
	submit     = "submit-message"
	regenerate = "regenerate-message"
)

// maxItems bounds the messages and parts that are decoded of one request. The bound on its bytes
// is not enough, as "{}" takes a hundred times as much memory once it is decoded.
const maxItems = 50_000

// decodeList decodes a JSON array, and takes its length from the items that the request has left.
func decodeList[T any](array json.RawMessage, left *int) (list []T, err error) {
	d := json.NewDecoder(bytes.NewReader(array))
	if first, _ := d.Token(); first != json.Delim('[') {
		return nil, errors.New("not an array")
	}
	for d.More() {
		if *left--; *left < 0 {
			return nil, errTooManyItems
		}
		var item T
		if err := d.Decode(&item); err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	return list, nil
}

func readRequest(body io.Reader, cfg *Config) (*request, error) {
	data, err := io.ReadAll(body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, err
	}
	req := new(request)
	switch {
	case err != nil || json.Unmarshal(data, req) != nil:
		return nil, badRequest("The request is not the JSON of a chat: an object with an id and messages.")
	case !validID(req.ID):
		return nil, errBadID
	case req.Trigger != "" && req.Trigger != submit && req.Trigger != regenerate:
		return nil, badRequest("The trigger must be " + submit + " or " + regenerate + ".")
	}
	left := maxItems
	if err = req.readMessages(&left); left < 0 {
		return nil, errTooManyItems
	}
	switch {
	case err != nil:
		return nil, err
	case req.newest.Role == tooluse.RoleAssistant && req.Trigger != regenerate:
		return req, nil
	case req.newest.Role != tooluse.RoleUser:
		return nil, badRequest("The last message must be the user's.")
	case req.newest.ID != "" && !validID(req.newest.ID):
		return nil, errBadID
	}
	req.input, req.names, err = inputOf(req.parts, cfg.CiteFiles)
	return req, err
}

// readMessages decodes the history, and those of its parts that the request can act on.
func (req *request) readMessages(left *int) (err error) {
	if req.Messages != nil && string(req.Messages) != "null" {
		if req.history, err = decodeList[sentMessage](req.Messages, left); err != nil {
			return badRequest("The messages must be an array of objects with an id, a role and parts.")
		}
	}
	if len(req.history) == 0 && req.Message != nil {
		req.history = []sentMessage{*req.Message}
	}
	if len(req.history) == 0 {
		return badRequest("The request has no message.")
	}
	req.newest = req.history[len(req.history)-1]
	for _, m := range req.history {
		// The page may answer a call that an earlier message left open.
		if req.Trigger != regenerate && m.ID == req.MessageID && m.Role == tooluse.RoleAssistant {
			req.newest = m
		}
	}
	if req.parts, err = decodeList[sentPart](req.newest.Parts, left); err != nil {
		return badRequest("The message has no valid parts.")
	}
	if req.newest.Role != tooluse.RoleAssistant {
		return nil
	}
	// An async call is answered in the message that made it, which need not be the newest.
	for _, m := range req.history {
		if m.Role == tooluse.RoleAssistant {
			parts, _ := decodeList[sentPart](m.Parts, left) // parts that are not valid answer nothing
			req.calls = append(req.calls, slices.DeleteFunc(parts, func(p sentPart) bool { return p.ToolCallID == "" })...)
		}
	}
	return nil
}

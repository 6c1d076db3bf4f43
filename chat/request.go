package chat

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// A request is what useChat posts. Nothing in it is trusted.
type request struct {
	ID        string        `json:"id"`
	Trigger   string        `json:"trigger"`
	MessageID string        `json:"messageId"`
	Messages  []sentMessage `json:"messages"`
	// Message is how a page that leaves the history out usually sends the last one.
	Message *sentMessage `json:"message"`

	// The newest message is either input, or has answers among its parts.
	newest sentMessage
	parts  []sentPart
	input  []tooluse.Block
	names  []string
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

func readRequest(body io.Reader, cfg *Config) (*request, error) {
	data, err := io.ReadAll(body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, err
	}
	req := new(request)
	if err != nil || json.Unmarshal(data, req) != nil {
		return nil, badRequest("The request is not the JSON of a chat: an object with an id and messages.")
	}
	if len(req.Messages) == 0 && req.Message != nil {
		req.Messages = []sentMessage{*req.Message}
	}
	switch {
	case !validID(req.ID):
		return nil, errBadID
	case req.Trigger != "" && req.Trigger != submit && req.Trigger != regenerate:
		return nil, badRequest("The trigger must be " + submit + " or " + regenerate + ".")
	case len(req.Messages) == 0:
		return nil, badRequest("The request has no message.")
	}
	req.newest = req.Messages[len(req.Messages)-1]
	for _, m := range req.Messages {
		// A call may have been left open in an earlier reply.
		if req.Trigger != regenerate && m.ID == req.MessageID && m.Role == tooluse.RoleAssistant {
			req.newest = m
		}
	}
	if json.Unmarshal(req.newest.Parts, &req.parts) != nil {
		return nil, badRequest("The message has no valid parts.")
	}
	switch {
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

// An opening is how the response to a request begins.
type opening struct {
	reply    *message // what the page has of it
	answered []answer
	title    string // set by a chat's first message
}

// An answer is a decision or a result that the page has given.
type answer struct {
	callID, approvalID string
	result             *tooluse.Result // nil for a decision
}

// apply makes the change that the request asks for.
func (req *request) apply(conv *tooluse.Conversation, cfg *Config) (opening, error) {
	if req.newest.Role == tooluse.RoleAssistant {
		return req.answer(conv, cfg)
	}
	input, data := req.input, inputData{ID: req.newest.ID, Names: req.names}
	inputs := slices.DeleteFunc(conv.Transcript(), func(e tooluse.TranscriptEntry) bool { return e.Role != tooluse.RoleUser })
	at, known := req.place(inputs)
	switch {
	case known && req.Trigger == regenerate:
		input, data = inputs[at].Content, dataOf(inputs[at])
	case known && req.MessageID == "":
		return opening{}, errDuplicate
	}
	if at < len(inputs) {
		if err := conv.Rewind(inputs[at].ID); err != nil {
			return opening{}, err
		}
	}
	if err := conv.Add(input...); err != nil {
		return opening{}, err
	}
	entries := conv.Transcript()
	added := entries[len(entries)-1]
	start := opening{reply: newReply(added.ID, cfg)}
	if at == 0 {
		start.title = titleOf(input, data.Names)
	}
	return start, conv.SetEntryData(added.ID, encode(data))
}

// place returns where among a chat's inputs the newest message goes, and whether it is there already.
func (req *request) place(inputs []tooluse.TranscriptEntry) (at int, known bool) {
	index := make(map[string]int, len(inputs))
	for i, e := range inputs {
		index[dataOf(e).ID] = i
	}
	if at, known = index[req.MessageID]; known {
		return at, true
	}
	if at, known = index[req.newest.ID]; known {
		return at, true
	}
	if req.Trigger != regenerate && req.MessageID == "" {
		return len(inputs), false
	}
	// The page edits or repeats a message that was refused or never came, and has dropped all
	// after it. Only a messageId says that there was anything to drop.
	for _, m := range slices.Backward(req.Messages) {
		if before, ok := index[m.ID]; ok && req.MessageID != "" {
			return before + 1, false
		}
	}
	return len(inputs), false
}

// answer takes the decisions and results that open calls wait for, and ignores all else.
func (req *request) answer(conv *tooluse.Conversation, cfg *Config) (start opening, err error) {
	asked, awaited := map[string]string{}, map[string]bool{}
	for _, call := range conv.Pending() {
		asked[approvalID(call)] = call.ID
	}
	for _, call := range conv.Waiting() {
		awaited[call.ID] = cfg.forBrowser(call)
	}
	for _, p := range req.allCalls() {
		given := answer{callID: p.ToolCallID, approvalID: p.Approval.ID}
		decided := p.State == approvalResponded && p.Approval.Approved != nil && asked[p.Approval.ID] == p.ToolCallID
		switch {
		case decided && *p.Approval.Approved:
			err = conv.Approve(p.ToolCallID)
		case decided:
			err = conv.Deny(p.ToolCallID, p.Approval.Reason)
		case awaited[p.ToolCallID] && !p.ProviderExecuted && (p.State == outputAvailable || p.State == outputError):
			given.result = new(p.result())
			err = conv.Resolve(p.ToolCallID, *given.result)
		default:
			continue
		}
		if errors.Is(err, tooluse.ErrNotPending) { // the request names the call twice
			continue
		}
		if err != nil {
			return start, fmt.Errorf("%w: %w", badRequest("The answer to a call is not valid."), err)
		}
		start.answered = append(start.answered, given)
	}
	if len(start.answered) == 0 {
		return start, errNotOpen
	}
	start.reply = req.answeredIn(messagesOf(conv, cfg), start.answered, cfg)
	start.reply.compare(req.parts)
	return start, nil
}

// allCalls returns the calls of every reply, as one in the background may be answered where it was made.
func (req *request) allCalls() (calls []sentPart) {
	for _, m := range req.Messages {
		var parts []sentPart
		if m.Role == tooluse.RoleAssistant && json.Unmarshal(m.Parts, &parts) == nil {
			calls = append(calls, slices.DeleteFunc(parts, func(p sentPart) bool { return p.ToolCallID == "" })...)
		}
	}
	return calls
}

// answeredIn returns the message that the page will add the response to. It may have shown there
// a call that an earlier message left in the background.
func (req *request) answeredIn(messages []*message, answered []answer, cfg *Config) *message {
	reply := latestReply(messages, cfg)
	if i := slices.IndexFunc(messages, func(m *message) bool { return m.ID == req.newest.ID && m.Role == tooluse.RoleAssistant }); i >= 0 {
		reply = messages[i]
	}
	for _, m := range messages {
		for _, a := range answered {
			shown := slices.ContainsFunc(req.parts, func(p sentPart) bool { return p.ToolCallID == a.callID })
			if p := m.calls[a.callID]; p != nil && shown {
				reply.calls[a.callID] = p
			}
		}
	}
	return reply
}

// result returns what the page says that its tool gave.
func (p sentPart) result() tooluse.Result {
	if p.State == outputError {
		return tooluse.Result{Content: []tooluse.Block{tooluse.Text(p.ErrorText)}, IsError: true, Data: encode(p.ErrorText)}
	}
	var text string
	if json.Unmarshal(p.Output, &text) != nil {
		text = string(p.Output)
	}
	return tooluse.Result{Content: []tooluse.Block{tooluse.Text(text)}, Data: p.Output}
}

func (c *Config) forBrowser(call tooluse.Call) bool {
	return call.Toolset == "" && slices.Contains(c.BrowserTools, call.Name)
}

// inputData is what is saved with a user's message.
type inputData struct {
	ID string `json:"id"` // the page's
	// Names has the name of each block's file, or is empty.
	Names []string `json:"names,omitempty"`
}

func dataOf(e tooluse.TranscriptEntry) (data inputData) {
	if json.Unmarshal(e.Data, &data) != nil || data.ID == "" {
		data.ID = e.ID
	}
	return data
}

func titleOf(input []tooluse.Block, names []string) string {
	text := tooluse.Message{Content: input}.Text()
	if strings.TrimSpace(text) == "" {
		text = strings.Join(names, " ")
	}
	const length = 80
	title := strings.Join(strings.Fields(fmt.Sprintf("%.1000s", strings.ReplaceAll(text, "\x00", " "))), " ")
	if runes := []rune(title); len(runes) > length {
		return string(runes[:length-1]) + "…"
	}
	return title
}

package chat

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// An opening is what a request has changed, as far as its response needs to know.
type opening struct {
	reply    *message // the assistant message, as the page has it so far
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
	// The page edits or repeats a message that the server lacks, because it was withdrawn or never
	// arrived. With a messageId the page has dropped what followed, so the message goes after the
	// last one that both have.
	for _, m := range slices.Backward(req.history) {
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
	for _, p := range req.calls {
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

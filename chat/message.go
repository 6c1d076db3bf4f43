package chat

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse"
)

// A message is the server's copy of one message on a page. It marshals to useChat's form. An
// assistant message holds all the turns that follow one input.
//
// Once page is set, each change to the message is also sent as chunks that make the same change
// on the page. So a chat looks the same whether it was streamed, joined late or loaded.
type message struct {
	ID       string   `json:"id"`
	Role     string   `json:"role"`
	Parts    []*part  `json:"parts"`
	Metadata metadata `json:"metadata,omitzero"`

	entryID string // of a user's message
	cfg     *Config
	page    func(chunk)
	calls   map[string]*part
	sources map[string]bool

	step    int     // counts the model's replies
	writing bool    // the last has begun, and is not yet whole
	draft   []*part // what has been streamed of it
	texts   int     // counts the ids of text
}

// newReply returns an empty reply to the input with that id in the transcript.
func newReply(inputID string, cfg *Config) *message {
	return &message{
		ID: "reply-" + inputID, Role: tooluse.RoleAssistant, Parts: []*part{},
		cfg: cfg, calls: map[string]*part{}, sources: map[string]bool{},
	}
}

func (m *message) send(c chunk) {
	if m.page != nil {
		m.page(c)
	}
}

// replay sends the message to a page that has nothing of it.
func (m *message) replay(page func(chunk)) {
	m.page = page
	m.send(chunk{Type: "start", MessageID: m.ID})
	for _, p := range m.Parts {
		m.show(p)
	}
}

// compare notes which calls the page has in another state than the server.
func (m *message) compare(onPage []sentPart) {
	for _, p := range m.calls {
		p.missing = !p.final
	}
	for _, sent := range onPage {
		if p := m.calls[sent.ToolCallID]; p != nil {
			p.missing = false
			p.stale = sent.State != p.State || p.State == approvalRequested && sent.Approval.ID != p.Approval.ID ||
				p.State == outputAvailable && isProgress(sent.Output)
		}
	}
}

// carryOn begins the stream for a page that has the message so far, and has just given those answers.
func (m *message) carryOn(page func(chunk), answered []answer) {
	m.page = page
	m.send(chunk{Type: "start", MessageID: m.ID})
	for _, a := range answered {
		switch p := m.calls[a.callID]; {
		case p == nil:
		case a.result != nil:
			p.stale = false
			m.finish(p, *a.result)
		default:
			p.stale, p.State, p.Approval = false, approvalResponded, &approval{ID: a.approvalID}
		}
	}
	for _, p := range m.Parts {
		if p.missing {
			m.show(p)
		} else if p.stale && (p.final || p.State == approvalRequested) {
			m.showState(p)
		}
	}
}

func (m *message) add(p *part) *part {
	p.step, m.Parts = m.step, append(m.Parts, p)
	if p.isCall() {
		m.calls[p.ToolCallID] = p
	}
	m.show(p)
	return p
}

// show sends a part that the page does not have.
func (m *message) show(p *part) {
	switch {
	case m.page == nil:
	case p.Type == stepStart:
		if p.step > 1 {
			m.send(chunk{Type: "finish-step"})
		}
		m.send(chunk{Type: "start-step"})
	case p.Type == textPart || p.Type == reasoningPart:
		m.texts++
		p.id = strconv.Itoa(m.texts)
		if m.send(chunk{Type: p.Type + "-start", ID: p.id}); p.State == done {
			m.endText(p, *p.Text, p.Citations)
		}
	case p.State == inputStreaming:
		m.send(chunk{Type: "tool-input-start", ToolCallID: p.ToolCallID, ToolName: p.toolName(), ProviderExecuted: p.ProviderExecuted})
	case p.isCall():
		m.showInput(p)
		m.showState(p)
	default:
		m.send(chunk{Type: p.Type, SourceID: p.SourceID, URL: p.URL, MediaType: p.MediaType, Title: p.Title})
	}
}

// apply updates the message for any event but Done.
func (m *message) apply(event tooluse.Event) {
	switch e := event.(type) {
	case tooluse.TextDelta:
		m.write(textPart, e.Text)
	case tooluse.ThinkingDelta:
		m.write(reasoningPart, e.Text)
	case tooluse.CallStart:
		if m.beginStep(); m.calls[e.ID] == nil && e.ID != "" {
			p := callPart(tooluse.Call{ID: e.ID, Name: e.Name})
			p.State = inputStreaming
			m.draft = append(m.draft, m.add(p))
		}
	case tooluse.InputDelta:
		if p := m.calls[e.ID]; p != nil && p.State == inputStreaming && e.JSON != "" {
			m.send(chunk{Type: "tool-input-delta", ToolCallID: e.ID, InputTextDelta: e.JSON})
		}
	case tooluse.Reply:
		if e.StopReason == tooluse.StopRefusal {
			m.discardDraft()
		} else {
			m.addReply(e.Message.Content)
		}
	case tooluse.Retry, tooluse.ModelSwitch:
		m.discardDraft()
		m.sendStatus("retrying")
	case tooluse.Queued:
		m.sendStatus("queued")
	default:
		m.applyToCalls(event)
	}
}

// sendStatus tells the page's onData why the reply is delayed.
func (m *message) sendStatus(status string) {
	m.send(chunk{Type: "data-status", Data: encode(status), Transient: true})
}

func (m *message) beginStep() {
	if !m.writing {
		m.writing, m.step = true, m.step+1
		m.add(&part{Type: stepStart})
	}
}

func (m *message) write(kind, text string) {
	if text == "" {
		return
	}
	if m.beginStep(); len(m.draft) == 0 || m.draft[len(m.draft)-1].Type != kind {
		m.draft = append(m.draft, m.add(&part{Type: kind, State: streaming}))
	}
	p := m.draft[len(m.draft)-1]
	p.streamed = append(p.streamed, text...)
	m.send(chunk{Type: kind + "-delta", ID: p.id, Delta: text})
}

// endText sends what the page lacks of a text, and ends it.
func (m *message) endText(p *part, text string, citations []citation) {
	if rest := text[len(p.streamed):]; rest != "" {
		m.send(chunk{Type: p.Type + "-delta", ID: p.id, Delta: rest})
	}
	p.State, p.Text, p.Citations, p.streamed = done, &text, citations, nil
	m.send(chunk{Type: p.Type + "-end", ID: p.id, Citations: citations})
}

// addReply completes the draft from the model's whole reply. Deltas leave some blocks out, such as
// the calls of server tools, so the draft is replaced unless the reply begins with it.
func (m *message) addReply(content []tooluse.Block) {
	parts, sources := partsOf(content)
	if m.beginStep(); !begins(parts, m.draft) {
		if m.cfg.ClientVersion == 6 {
			parts = m.keepDraft(parts)
		}
		m.discardDraft()
	}
	for i, whole := range parts {
		switch {
		case i >= len(m.draft):
			m.add(whole)
		case whole.isCall():
			m.draft[i].State, m.draft[i].Input = inputAvailable, whole.Input
			m.showInput(m.draft[i])
		default:
			m.endText(m.draft[i], *whole.Text, whole.Citations)
		}
	}
	m.writing, m.draft = false, nil
	for _, b := range content {
		if p := m.calls[b.CallID()]; p != nil && strings.HasSuffix(b.Type(), "_result") {
			m.finish(p, serverResult(b))
		}
	}
	for _, s := range sources {
		if !m.sources[s.ID] {
			m.sources[s.ID] = true
			m.add(&part{Type: "source-" + s.SourceType, SourceID: s.ID, URL: s.URL, MediaType: s.MediaType, Title: s.Title})
		}
	}
}

func begins(parts, draft []*part) bool {
	return len(draft) <= len(parts) && slices.EqualFunc(parts[:len(draft)], draft, func(whole, begun *part) bool {
		return whole.Type == begun.Type && whole.ToolCallID == begun.ToolCallID &&
			(whole.isCall() || strings.HasPrefix(*whole.Text, string(begun.streamed)))
	})
}

// keepDraft is for a page that cannot take a draft back. It completes the draft's calls, and
// returns the parts that the draft has nothing of.
func (m *message) keepDraft(parts []*part) []*part {
	return slices.DeleteFunc(parts, func(whole *part) bool {
		i := slices.IndexFunc(m.draft, func(p *part) bool { return p.Type == whole.Type && p.ToolCallID == whole.ToolCallID })
		if i >= 0 && whole.isCall() {
			m.draft[i].State, m.draft[i].Input = inputAvailable, whole.Input
			m.showInput(m.draft[i])
		}
		return i >= 0
	})
}

// discardDraft takes back what has been streamed of a reply that will not be kept.
func (m *message) discardDraft() {
	if len(m.draft) == 0 {
		return
	}
	if m.cfg.ClientVersion == 6 {
		m.breakOff()
		return
	}
	m.send(chunk{Type: "reset-step"})
	m.Parts = slices.DeleteFunc(m.Parts, func(p *part) bool { return slices.Contains(m.draft, p) })
	for _, p := range m.draft {
		delete(m.calls, p.ToolCallID)
	}
	m.draft = nil
	for _, p := range m.Parts {
		if p.step == m.step && p.Type != stepStart { // from work in the background
			m.show(p)
		}
	}
}

// breakOff ends the draft as it stands.
func (m *message) breakOff() {
	for _, p := range m.draft {
		switch p.State {
		case streaming:
			m.endText(p, string(p.streamed), nil)
		case inputStreaming:
			p.State, p.final = outputError, true
			delete(m.calls, p.ToolCallID)
			m.send(chunk{
				Type: "tool-input-error", ToolCallID: p.ToolCallID, ToolName: p.toolName(), Input: p.Input,
				ErrorText: notCompleted,
			})
		}
	}
	m.draft = nil
}

// end sends the last chunks of a run that has ended with err.
func (m *message) end(err error) {
	if m.step > 0 {
		m.send(chunk{Type: "finish-step"})
	}
	switch {
	case err == nil:
		m.send(chunk{Type: "finish", FinishReason: "stop"})
	case errors.Is(err, context.Canceled):
		m.send(chunk{Type: "abort"})
		m.send(chunk{Type: "finish", FinishReason: "other", MessageMetadata: metadata{Stopped: true}})
	case paused(err):
		m.send(chunk{Type: "finish", FinishReason: "tool-calls"})
	case errors.Is(err, tooluse.ErrTruncated):
		m.send(chunk{Type: "finish", FinishReason: "length"})
	default:
		m.send(chunk{Type: "error", ErrorText: explainRun(err)})
	}
}

// paused reports whether a run has ended because calls wait for the host.
func paused(err error) bool {
	return errors.Is(err, tooluse.ErrApprovalNeeded) || errors.Is(err, tooluse.ErrResultNeeded)
}

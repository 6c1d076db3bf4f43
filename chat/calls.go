package chat

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// The library's result for a call that never ran begins with notExecuted, and that for a denied
// call with denial. The reason that follows may be an error of the host's, so it is not shown.
const (
	notExecuted = "Not executed"
	denial      = notExecuted + ": the call was denied."
)

func failedWith(result tooluse.Result, prefix string) bool {
	return result.IsError && strings.HasPrefix(result.Text(), prefix)
}

const notCompleted = "The call was not completed."

func callPart(call tooluse.Call) *part {
	p := &part{
		Type: "tool-" + cmp.Or(call.Name, "unnamed"), ToolCallID: call.ID, State: inputAvailable,
		Input: inputForPage(call), ProviderExecuted: new(true),
	}
	if i := strings.LastIndex(call.ID, "."); i > 0 {
		p.ToolMetadata = &toolMetadata{Parent: call.ID[:i]}
	}
	return p
}

func inputForPage(call tooluse.Call) json.RawMessage {
	if len(call.Input) == 0 {
		return json.RawMessage("{}")
	}
	return forPage(call.Input)
}

// approvalID ties a decision to the input that the person saw, however that is spaced.
func approvalID(call tooluse.Call) string {
	sum := sha256.Sum256(slices.Concat(encode(call.ID), encode(inputForPage(call))))
	return "approval-" + hex.EncodeToString(sum[:12])
}

// call returns a call's part, which it adds if need be.
func (m *message) call(call tooluse.Call) *part {
	if p := m.calls[call.ID]; p != nil {
		return p
	}
	return m.add(callPart(call))
}

// applyToCalls updates the calls that an event is about, whether the run's own or a child's. It
// ignores the calls of earlier messages, unless they need an answer from the page.
func (m *message) applyToCalls(event tooluse.Event) {
	switch e := event.(type) {
	case tooluse.CallRunning:
		if p := m.calls[e.Call.ID]; p != nil && (p.stale || p.State == approvalResponded) {
			m.report(p, progress{Progress: "Running"}, true)
		}
	case tooluse.CallProgress:
		if p := m.calls[e.Call.ID]; p != nil && e.Text != "" {
			m.report(p, progress{Progress: e.Text}, true)
		}
	case tooluse.CallWaiting:
		m.wait(e.Call, e.ForApproval)
	case tooluse.CallResult:
		if p := m.calls[e.Call.ID]; p != nil {
			m.finish(p, e.Result)
		}
	case tooluse.ChildEvent:
		reply, isReply := e.Event.(tooluse.Reply)
		if !isReply {
			m.applyToCalls(e.Event)
		} else if m.calls[e.Call.ID] != nil && reply.StopReason != tooluse.StopRefusal {
			m.applyToCalls(tooluse.CallProgress{Call: e.Call, Text: reply.Message.Text()})
			for _, call := range reply.Message.Calls() {
				call.ID = e.Call.ID + "." + call.ID
				m.call(call)
			}
		}
	}
}

// wait asks the page for a decision on a call, or for its result if it is the page's to give.
func (m *message) wait(call tooluse.Call, forApproval bool) {
	if !forApproval && !m.cfg.forBrowser(call) {
		return
	}
	p := m.call(call)
	if p.final || !forApproval && p.withPage() || forApproval && p.State == approvalRequested && p.Approval.ID == approvalID(call) {
		return
	}
	p.State, p.Input, p.ProviderExecuted = inputAvailable, inputForPage(call), new(forApproval)
	p.Output, p.Preliminary, p.Approval = nil, false, nil
	if m.page != nil && p.step != m.step {
		// The client gives new input only to a part of the last step, and else makes another.
		p = m.add(new(*p))
	} else {
		m.showInput(p)
	}
	if forApproval {
		p.State, p.Approval = approvalRequested, &approval{ID: approvalID(call)}
		m.showState(p)
	}
}

// report gives a call an output that its result will replace.
func (m *message) report(p *part, output progress, preliminary bool) {
	if p.final || p.withPage() {
		return
	}
	m.decide(p, true)
	p.State, p.Output, p.Preliminary = outputAvailable, encode(output), preliminary
	m.showState(p)
}

func isProgress(output json.RawMessage) bool {
	var p progress
	return json.Unmarshal(output, &p) == nil && p != progress{}
}

// rest gives the output {waiting: true} to calls that are still open when a run has ended. Without
// it, the client would not send an approval while another call has no output, and would send an
// approved call again and again.
func (m *message) rest() {
	asks := slices.ContainsFunc(m.Parts, func(p *part) bool { return p.State == approvalRequested })
	for _, p := range m.Parts {
		if p.unfinished() && m.calls[p.ToolCallID] == p && p.State != approvalRequested && (asks || p.State != inputAvailable) {
			m.report(p, progress{Waiting: true}, false)
		}
	}
}

// decide shows a decision that this page has not made.
func (m *message) decide(p *part, approved bool) {
	if p.State == approvalRequested {
		p.Approval.Approved = &approved
		m.showDecision(p)
	}
}

// finish gives a call its result.
func (m *message) finish(p *part, result tooluse.Result) {
	if p.final {
		return
	}
	p.final, p.ProviderExecuted, p.Output, p.Preliminary = true, new(true), nil, false
	// A stop can close a call that nobody has decided on. Of the protocol's two ways to end a
	// request for approval, only a denial does not claim that the call was allowed to run.
	denied := failedWith(result, denial) || p.State == approvalRequested && failedWith(result, notExecuted)
	if denied && p.State != approvalRequested && p.State != approvalResponded {
		p.State, p.Approval = approvalRequested, &approval{ID: approvalID(tooluse.Call{ID: p.ToolCallID, Input: p.Input})}
		m.showState(p)
	}
	switch {
	case denied:
		m.decide(p, false)
		p.State = outputDenied
		m.send(chunk{Type: "tool-output-denied", ToolCallID: p.ToolCallID})
		return
	case result.IsError:
		m.decide(p, true)
		p.State, p.ErrorText = outputError, errorTextOf(result)
	default:
		m.decide(p, true)
		p.State, p.Output = outputAvailable, outputOf(result)
	}
	m.showState(p)
	for _, b := range result.Content {
		if file := filePart(b, ""); file != nil && result.Data == nil && !result.IsError {
			file.Filename = "" // which no chunk can give
			m.add(file)
		}
	}
}

// outputOf returns the result's Data, or else the text that the model got.
func outputOf(result tooluse.Result) json.RawMessage {
	if len(result.Data) > 0 {
		return forPage(result.Data)
	}
	var texts []string
	for _, b := range result.Content {
		if text := b.Text(); text != "" {
			texts = append(texts, text)
		}
	}
	text := []byte(strings.Join(texts, "\n"))
	if !bytes.HasPrefix(text, []byte("{")) && !bytes.HasPrefix(text, []byte("[")) {
		return encode(string(text))
	}
	return forPage(text)
}

// errorTextOf leaves out what the model was told, which may name hosts, paths or queries.
func errorTextOf(result tooluse.Result) (text string) {
	if failedWith(result, notExecuted) {
		text = "The call was not run."
	}
	_ = json.Unmarshal(result.Data, &text)
	return cmp.Or(text, "The call failed.")
}

func (m *message) showInput(p *part) {
	m.send(chunk{
		Type: "tool-input-available", ToolCallID: p.ToolCallID, ToolName: p.toolName(), Input: p.Input,
		ToolMetadata: p.ToolMetadata, ProviderExecuted: p.ProviderExecuted,
	})
}

// showState sends what has become of a call that the page has.
func (m *message) showState(p *part) {
	c := chunk{ToolCallID: p.ToolCallID, ProviderExecuted: p.ProviderExecuted}
	switch p.stale = false; p.State {
	case approvalRequested:
		m.send(chunk{Type: "tool-approval-request", ToolCallID: p.ToolCallID, ApprovalID: p.Approval.ID})
	case outputDenied:
		m.send(chunk{Type: "tool-approval-request", ToolCallID: p.ToolCallID, ApprovalID: p.Approval.ID})
		m.showDecision(p)
		m.send(chunk{Type: "tool-output-denied", ToolCallID: p.ToolCallID})
	case outputError:
		c.Type, c.ErrorText = "tool-output-error", p.ErrorText
		m.send(c)
	case outputAvailable:
		c.Type, c.Output, c.Preliminary = "tool-output-available", p.Output, p.Preliminary
		m.send(c)
	}
}

func (m *message) showDecision(p *part) {
	if m.cfg.ClientVersion != 6 {
		m.send(chunk{Type: "tool-approval-response", ApprovalID: p.Approval.ID, Approved: p.Approval.Approved})
	}
}

package chat

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// messagesOf returns a conversation as useChat keeps it: all that the model did about one
// input is one message.
func messagesOf(conv *tooluse.Conversation, cfg *Config) []*message {
	messages, inputID := []*message{}, ""
	var reply *message
	for _, e := range conv.Transcript() {
		if e.Role == tooluse.RoleUser {
			messages, inputID, reply = append(messages, userMessage(e)), e.ID, nil
			continue
		}
		if reply == nil {
			reply = newReply(inputID, cfg)
			messages = append(messages, reply)
		}
		reply.addReply(e.Content)
		reply.Metadata.Stopped = e.Stopped
		reply.addResults(conv, e, "")
	}
	pending, waiting := conv.Pending(), conv.Waiting()
	for _, m := range messages {
		m.markOpen(pending, waiting)
	}
	return messages
}

// latestReply returns the reply to the last input, which may have nothing in it yet.
func latestReply(messages []*message, cfg *Config) *message {
	if len(messages) == 0 {
		return newReply("", cfg)
	}
	last := messages[len(messages)-1]
	if last.Role == tooluse.RoleUser {
		return newReply(last.entryID, cfg)
	}
	return last
}

func userMessage(e tooluse.TranscriptEntry) *message {
	data := dataOf(e)
	m := &message{ID: data.ID, Role: tooluse.RoleUser, entryID: e.ID}
	for i, b := range e.Content {
		name := ""
		if i < len(data.Names) {
			name = data.Names[i]
		}
		text := &part{Type: textPart, Text: new(cmp.Or(b.Text(), "["+b.Type()+"]"))}
		if b.Type() == tooluse.BlockText {
			m.Parts = append(m.Parts, text)
		} else {
			m.Parts = append(m.Parts, cmp.Or(filePart(b, name), text))
		}
	}
	return m
}

// addResults finishes the calls of an entry, and adds those that their agents made. prefix
// makes the ids of conv's calls whole.
func (m *message) addResults(conv *tooluse.Conversation, e tooluse.TranscriptEntry, prefix string) {
	for _, call := range (tooluse.Message{Content: e.Content}).Calls() {
		id := call.ID
		call.ID = prefix + id
		if prefix == "" && m.calls[id] == nil {
			continue // it is another message's
		}
		p := m.call(call)
		child := conv.Child(id)
		if child != nil {
			for _, e := range child.Transcript() {
				m.addResults(child, e, call.ID+".")
			}
		}
		if result, ok := e.Results[id]; ok {
			if m.finish(p, result); child != nil {
				m.giveUpCallsOf(p)
			}
		}
	}
}

// giveUpCallsOf ends the calls that an agent had open when its own call was given up.
func (m *message) giveUpCallsOf(agent *part) {
	for _, p := range m.Parts {
		if p.unfinished() && strings.HasPrefix(p.ToolCallID, agent.ToolCallID+".") {
			m.finish(p, tooluse.Result{IsError: true, Data: encode(notCompleted)})
		}
	}
}

// markOpen shows which of the message's calls wait for the page.
func (m *message) markOpen(pending, waiting []tooluse.Call) {
	for i, call := range slices.Concat(pending, waiting) {
		if m.calls[call.ID] != nil {
			m.wait(call, i < len(pending))
		}
	}
}

// catchUp gives the message's calls the state that they have in conv.
func (m *message) catchUp(conv *tooluse.Conversation) {
	for _, e := range conv.Transcript() {
		m.addResults(conv, e, "")
	}
	m.markOpen(conv.Pending(), conv.Waiting())
}

package state

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
)

// CopyOfChild returns a copy of the child that served the call with that whole id, or nil.
func (s *State) CopyOfChild(callID string) *State {
	s.mu.Lock()
	child := s
	for id := range strings.SplitSeq(callID, separator) {
		if child != nil {
			child = child.children[id]
		}
	}
	s.mu.Unlock()
	if child == nil {
		return nil
	}
	duplicate, _ := Restore(child.Snapshot())
	return duplicate
}

// Fork returns a conversation of the first n messages, with no call open and nothing spent.
func (s *State) Fork(id string, n int) (*State, error) {
	f, err := Restore(s.Snapshot())
	if err != nil {
		return nil, err
	} else if n < 0 || n > f.log.Len() {
		return nil, fmt.Errorf("tooluse: cannot fork after %d messages, as the conversation has %d", n, f.log.Len())
	}
	f.id, f.records, f.usage, f.status.Usage = id, 0, nil, reply.Usage{}
	from := cmp.Or(f.ids.queue, f.ids.last+1)
	for _, e := range slices.Backward(f.log.Entries()[n:]) {
		from = cmp.Or(e.ID, from)
	}
	f.dropFrom(from)
	f.queue, f.ids.queue = nil, 0
	f.cut(f.log.Messages()[:n], nil, false)
	f.forgetDropped()
	return f, nil
}

// forgetDropped takes out all that concerns entries which the transcript no longer has.
func (s *State) forgetDropped() {
	entries, calls := s.entries(), map[string]*Entry{}
	for _, e := range entries {
		e.claimCalls(calls)
	}
	maps.DeleteFunc(s.children, func(id string, _ *State) bool { return calls[id] == nil })
	s.journal = slices.DeleteFunc(s.journal, func(n rawjson.Value) bool {
		_, id := kindOf(n)
		return entries[id] == nil && calls[cmp.Or(rawjson.String(n, "call"), rawjson.String(n, "result", "tool_use_id"))] == nil
	})
}

// Rewind takes back an entry and all that began after it.
func (s *State) Rewind(id int) error {
	defer s.lock().Unlock()
	if s.wake != nil {
		return ErrBusy
	}
	all, log := s.transcript(), s.log.Entries()
	at := slices.IndexFunc(all, func(e *Entry) bool { return e.ID == id })
	if at < 0 {
		return ErrNoEntry
	}
	held, n := map[int]bool{s.ids.queue: true}, len(log)
	for i, e := range slices.Backward(log) {
		if held[e.ID] = true; e.ID >= id {
			n = i
		}
	}
	summarized := slices.ContainsFunc(all[at:], func(e *Entry) bool { return !held[e.ID] && !e.Stopped })
	s.dropFrom(id)
	switch {
	case summarized: // the summary tells of what is being taken back
		s.cut(messagesOf(slices.DeleteFunc(all[:at], func(e *Entry) bool { return e.ID == s.ids.queue })), nil, true)
	case n < len(log):
		for n > 0 && log[n-1].ID == 0 && (log[n-1].IsNote() || prompt.IsAmendment(log[n-1])) {
			n--
		}
		messages := s.log.Messages()
		// Input can have come before a reply, and entered the log only behind it.
		earlier := slices.DeleteFunc(messages[n:], func(m history.Message) bool { return m.ID == 0 || m.ID >= id || m.Role != history.User })
		s.cut(messages[:n], earlier, true)
	}
	return nil
}

// dropFrom takes the entries from id on out of the archive and the queue.
func (s *State) dropFrom(id int) {
	s.note(newNote("dropped", id).number("to", s.ids.last))
	if s.ids.queue >= id {
		s.queue, s.ids.queue = nil, 0
	}
}

// messagesOf makes a history of a transcript.
func messagesOf(entries []*Entry) []history.Message {
	var messages []history.Message
	for _, e := range entries {
		m := history.Message{Role: e.Role, ID: e.ID, Blocks: slices.DeleteFunc(slices.Clone(e.Blocks), block.IsThinking)}
		if e.Stopped {
			continue
		}
		results := history.Message{Role: history.User}
		for _, c := range m.Calls() {
			results.Blocks = append(results.Blocks, cmp.Or(e.Results[c.ID], block.Failed(c.ID, c.Toolset, givenUp).Join()))
		}
		messages = append(messages, m, results)
	}
	messages, _ = history.Repair(messages) // which drops the empty ones
	return messages
}

// cut makes messages the log, with input behind them. Each call that they leave open gets the
// result that it went on to have, or else is given up, unless it is still in the background and
// keepOpen is set.
func (s *State) cut(messages, input []history.Message, keepOpen bool) {
	for len(messages) > 0 && prompt.IsAmendment(history.Encode(messages[len(messages)-1])) {
		messages = messages[:len(messages)-1]
	}
	results, was, rewrites := map[string]rawjson.Value{}, maps.Clone(s.open), s.rewrites
	for _, e := range s.transcript() {
		maps.Copy(results, e.Results)
	}
	reopen := func(call history.Call) *Call {
		c, old := &Call{Call: call}, was[call.ID]
		if old != nil {
			c.Progress, c.HasChild = old.Progress, old.HasChild
		}
		if c.Progress.EndsRun = false; results[c.ID] != "" {
			c.Progress.Result = block.Whole(results[c.ID])
		} else if old == nil || !old.Background || !keepOpen {
			c.Progress.Result = block.Failed(c.ID, c.Toolset, c.Progress.Unanswered(NeverStarted))
		}
		return c
	}
	for _, c := range slices.Concat(s.calls, s.background) {
		s.close(c)
	}
	s.calls, s.background = nil, nil
	s.rewriteLog(messages, false)
	if s.status.Progress = (Progress{}); s.rewrites != rewrites {
		s.restate()
	}
	for _, call := range s.log.RunningCalls() {
		s.toBackground(reopen(call))
	}
	for _, call := range (history.Message{Blocks: s.log.Last().Outline}).Calls() {
		s.calls = append(s.calls, reopen(call))
	}
	if len(s.calls) > 0 {
		s.closeTurn(false)
	}
	s.abandonServerCalls()
	for _, m := range input {
		s.appendUser(nil, m.Input(), m.ID)
	}
	s.flush()
	s.status.Idle = s.answered() && len(s.background) > 0
	s.status.Finished = s.answered() && !s.status.Idle || s.status.Finished
}

// restate makes the status and the prompt those of a log that was longer.
func (s *State) restate() {
	s.status = Status{
		Container: s.status.Container, OtherContainer: s.status.OtherContainer,
		Usage: s.status.Usage, Context: s.status.Context, Changed: s.status.Changed,
	}
	for i, m := range s.log.Messages() {
		if m.Role != history.User {
			s.status.Seen = i + 1
		}
		if m.Extra != "" {
			s.status.Effort = cmp.Or(rawjson.String("{"+m.Extra[1:]+"}", "output_config", "effort"), s.status.Effort)
		}
	}
	if s.prompt.Sent.Tools != nil {
		s.prompt = prompt.After(s.prompt.Sent, s.log.Entries())
	}
}

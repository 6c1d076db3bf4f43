package view

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
)

// Of returns the timeline of a conversation. It is safe to call during a run.
func Of(conv *tooluse.Conversation) *Timeline {
	blocked := map[string]string{}
	for _, c := range conv.Pending() {
		blocked[c.ID] = statePending
	}
	for _, c := range conv.Waiting() {
		blocked[c.ID] = stateAwaiting
	}
	s := storyOf(conv, "", blocked)
	s.Setup = setupOf(conv)
	return &Timeline{Title: conv.ID(), story: *s}
}

// storyOf reads a conversation whose calls have that prefix among the keys of blocked.
func storyOf(conv *tooluse.Conversation, prefix string, blocked map[string]string) *story {
	s, reader := &story{Usage: conv.Usage()}, newReader()
	var waits string
	for _, m := range merge(conv.Transcript(), conv.TurnRecords()) {
		st := &step{Role: tooluse.RoleAssistant, Record: m.record}
		if e := m.entry; e != nil {
			st.Role, st.Time, st.Parts = e.Role, e.Time, reader.parts(e.Content)
			for _, c := range st.calls() {
				if result, ok := e.Results[c.ID]; ok {
					reader.answer(c, result)
				} else if state, ok := blocked[prefix+c.ID]; ok {
					c.State = state
				}
				if child := conv.Child(c.ID); child != nil {
					if c.Child = storyOf(child, prefix+c.ID+".", blocked); c.State == stateOpen && isWaiting(c.Child.State) {
						c.State = c.Child.State
					}
				}
				if isWaiting(c.State) {
					waits = c.State
				}
			}
			if e.Stopped {
				st.note(levelWarning, "This reply was stopped, and the model does not see it again.")
			}
			st.Parts = append(st.Parts, hostData(e.Data)...)
		}
		if m.record != nil {
			st.Time = m.record.Began
			st.noteRecord(m.entry != nil)
			st.placeCalls()
		}
		s.Steps = append(s.Steps, st)
	}
	s.number()
	s.explainCache()
	s.State = cmp.Or(waits, s.ending(conv.Finished()))
	return s
}

func isWaiting(state string) bool { return state == statePending || state == stateAwaiting }

// ending is "" where nothing is on record, as for imported messages.
func (s *story) ending(finished bool) string {
	switch turns := s.turns(); {
	case finished:
		return "finished"
	case len(turns) == 0:
		return ""
	case turns[len(turns)-1].Record.Error != "":
		return stateFailed
	}
	return "unfinished"
}

// A moment has an entry, a record, or both.
type moment struct {
	entry  *tooluse.TranscriptEntry
	record *tooluse.TurnRecord
}

// merge pairs each reply with its record, and places the records that have none by time.
func merge(entries []tooluse.TranscriptEntry, records []tooluse.TurnRecord) (all []moment) {
	byEntry := make(map[string]*tooluse.TurnRecord, len(entries))
	for _, e := range entries {
		byEntry[e.ID] = nil
	}
	type stray struct {
		record *tooluse.TurnRecord
		after  int // how many paired records precede it
	}
	var strays []stray
	paired := 0
	for i, r := range records {
		if taken, ok := byEntry[r.EntryID]; ok && taken == nil {
			byEntry[r.EntryID] = &records[i]
			paired++
		} else {
			strays = append(strays, stray{&records[i], paired})
		}
	}
	paired = 0
	for i, e := range entries {
		record := byEntry[e.ID]
		for len(strays) > 0 && strays[0].after <= paired && (record != nil || strays[0].record.Began.Before(e.Time)) {
			all, strays = append(all, moment{record: strays[0].record}), strays[1:]
		}
		if all = append(all, moment{&entries[i], record}); record != nil {
			paired++
		}
	}
	for _, s := range strays {
		all = append(all, moment{record: s.record})
	}
	return all
}

func (s *story) number() {
	n := 0
	for _, st := range s.Steps {
		if st.Role == tooluse.RoleAssistant {
			n++
			st.Number = n
		}
	}
}

// turns returns the steps that have a record.
func (s *story) turns() []*step {
	return slices.DeleteFunc(slices.Clone(s.Steps), func(st *step) bool { return st.Record == nil })
}

func (s *step) noteRecord(hasReply bool) {
	r := s.Record
	if r.Attempts > 1 {
		s.note(levelWarning, fmt.Sprintf("It took %d attempts.", r.Attempts))
	}
	for _, remedy := range r.Remedies {
		s.note(levelWarning, "To go on, the run "+remedy+".")
	}
	switch r.StopReason {
	case tooluse.StopMaxTokens, tooluse.StopRefusal, tooluse.StopContextWindow:
		s.note(levelWarning, "The reply ended with "+r.StopReason+".")
	}
	if r.Error != "" {
		s.Notes = append(s.Notes, endOfRun(r))
	}
	if !hasReply && len(s.Notes) == 0 {
		s.note(levelInfo, "The transcript has no reply of this turn: it was taken back, was empty, or was a summary.")
	}
}

func endOfRun(r *tooluse.TurnRecord) note { return note{levelError, "The run ended: " + r.Error} }

// placeCalls gives the step's calls their times.
func (s *step) placeCalls() {
	records := map[string]*tooluse.CallRecord{}
	for i, r := range s.Record.Calls {
		records[r.ID] = &s.Record.Calls[i]
	}
	first, last := callSpan(s.Record.Calls)
	whole := float64(max(last.Sub(first), 1))
	for _, c := range s.calls() {
		if c.Record = records[c.ID]; c.Record != nil {
			c.From = float64(c.Record.Began.Sub(first)) / whole
			c.To = c.From + float64(c.Record.Duration)/whole
		}
	}
}

func callSpan(calls []tooluse.CallRecord) (first, last time.Time) {
	for i, c := range calls {
		if i == 0 || c.Began.Before(first) {
			first = c.Began
		}
		if end := c.Began.Add(c.Duration); end.After(last) {
			last = end
		}
	}
	return first, last
}

// setupOf reads the prompt from the saved format, which alone has it.
func setupOf(conv *tooluse.Conversation) (parts []part) {
	type prompt struct {
		System json.RawMessage
		Tools  []json.RawMessage
	}
	var saved struct {
		Prompt  prompt
		Current *prompt `json:"current_prompt"`
	}
	if data, err := conv.MarshalJSON(); err != nil || json.Unmarshal(data, &saved) != nil {
		return nil
	}
	add := func(p prompt, suffix string) {
		if text := systemText(p.System); text != "" {
			parts = append(parts, part{Kind: kindAside, Label: "System prompt" + suffix, Text: text})
		}
		if len(p.Tools) > 0 {
			tools := make([]string, len(p.Tools))
			for i, tool := range p.Tools {
				tools[i] = indented(tool)
			}
			parts = append(parts, part{Kind: kindAside, Label: count(len(tools), "tool") + suffix, Text: strings.Join(tools, "\n")})
		}
	}
	if add(saved.Prompt, ""); saved.Current != nil {
		add(*saved.Current, ", after changes")
	}
	return parts
}

func systemText(system json.RawMessage) (text string) {
	var blocks []struct{ Text string }
	if json.Unmarshal(system, &text) != nil && json.Unmarshal(system, &blocks) == nil {
		for _, b := range blocks {
			text += b.Text + "\n"
		}
	}
	return text
}

package state

import (
	"encoding/json"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// An aside is thinking without a signature. The API will not take it back, so it is
// kept out of the log, but some other servers insist on it. The tags are part of the
// saved format.
type aside struct {
	Message int             `json:"message"`
	Block   json.RawMessage `json:"block"`
}

// asideBefore returns those that belong to the first n messages.
func asideBefore(all []aside, n int) []aside {
	i := len(all)
	for i > 0 && all[i-1].Message >= n {
		i--
	}
	if i < len(all) {
		return all[:i:i]
	}
	return all
}

// moveAside follows a rewrite of the log, which had those entries. Thinking stays with its
// message wherever that now is, and goes if the message has.
func (s *State) moveAside(before []history.Entry, unchanged int) {
	kept := asideBefore(s.aside, unchanged)
	if len(kept) == len(s.aside) {
		return
	}
	indexOf := map[int]int{}
	for i, e := range s.log.Entries() {
		if e.Role == history.Assistant && e.ID > 0 {
			indexOf[e.ID] = i
		}
	}
	for _, a := range s.aside[len(kept):] {
		if i, ok := indexOf[before[a.Message].ID]; ok {
			kept = append(kept, aside{i, a.Block})
		}
	}
	s.aside = kept
}

// setAside keeps the unsigned thinking among the blocks of a message.
func (s *State) setAside(message int, blocks []rawjson.Value) {
	for _, b := range blocks {
		if block.IsUnsigned(b) {
			s.aside = append(s.aside, aside{message, json.RawMessage(b)})
		}
	}
}

// HasThinkingAside reports whether [State.RestoreThinking] has anything to restore.
func (s *State) HasThinkingAside() bool {
	defer s.lock().Unlock()
	return len(s.aside) > 0
}

// RestoreThinking puts unsigned thinking back, at the start of its message.
func (s *State) RestoreThinking() {
	defer s.lock().Unlock()
	messages := s.log.Messages()
	for _, a := range slices.Backward(s.aside) {
		messages[a.Message].Blocks = append([]rawjson.Value{rawjson.Value(a.Block)}, messages[a.Message].Blocks...)
	}
	s.aside = nil
	s.rewrite(messages, false)
}

// SetThinkingAside takes unsigned thinking out of the log.
func (s *State) SetThinkingAside() {
	defer s.lock().Unlock()
	messages := s.log.Messages()
	s.aside = slices.Clone(s.aside)
	for i, m := range messages {
		s.setAside(i, m.Blocks)
		messages[i].Blocks = slices.DeleteFunc(slices.Clone(m.Blocks), block.IsUnsigned)
	}
	slices.SortStableFunc(s.aside, func(a, b aside) int { return a.Message - b.Message })
	s.rewrite(messages, false)
}

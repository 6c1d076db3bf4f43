package state

import (
	"slices"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
)

// Rewrite replaces the messages, and reports whether any changed. See
// [history.Log.Rewrite] for allStale.
func (s *State) Rewrite(messages []history.Message, allStale bool) bool {
	defer s.lock().Unlock()
	return s.rewrite(messages, allStale)
}

// rewrite keeps the number of messages that the API has not seen.
func (s *State) rewrite(messages []history.Message, allStale bool) bool {
	unseen := s.log.Len() - s.status.Seen
	changed := s.rewriteLog(messages, allStale)
	s.status.Seen = max(0, s.log.Len()-unseen)
	return changed
}

func (s *State) rewriteLog(messages []history.Message, allStale bool) bool {
	before := s.log.Len()
	unchanged := s.log.Rewrite(messages, allStale)
	if s.stored != nil {
		s.stored.messages = min(s.stored.messages, unchanged)
	}
	if unchanged < before {
		s.rewrites++
	}
	return unchanged < before
}

// Mark returns what takes back the rewrites that follow. No message may be added
// in between.
func (s *State) Mark() (undo func()) {
	defer s.lock().Unlock()
	log, seen, rewrites := s.log, s.status.Seen, s.rewrites
	return func() {
		defer s.lock().Unlock()
		if s.rewrites == rewrites {
			return
		}
		s.log, s.status.Seen = log, seen
		s.rewrites++
		if s.stored != nil {
			s.stored.messages = min(s.stored.messages, 0)
		}
	}
}

// PromptWanted gives the conversation its first prompt. If it has that prompt
// already, it shares want's memory, which makes the next comparison free.
func (s *State) PromptWanted(want prompt.Prompt) {
	defer s.lock().Unlock()
	if s.prompt.Sent.Tools == nil {
		s.prompt, _ = prompt.Restart(want, s.log.Messages(), true)
	} else if s.prompt.Current.Equal(want) {
		s.prompt.Share(want)
	}
}

// Restart rewrites the conversation as if it had always had the prompt want.
func (s *State) Restart(want prompt.Prompt, systemRole bool) {
	defer s.lock().Unlock()
	s.restart(want, s.log.Messages(), systemRole)
}

func (s *State) restart(want prompt.Prompt, messages []history.Message, systemRole bool) {
	next, messages := prompt.Restart(want, messages, systemRole)
	s.rewrite(messages, !next.Sent.Equal(s.prompt.Sent))
	s.prompt, s.status.Effort = next, ""
}

// Compacted makes the log a summary, if there is one, and the messages kept after
// it, under the prompt want.
func (s *State) Compacted(summary, kept []history.Message, want prompt.Prompt) {
	defer s.lock().Unlock()
	s.restart(want, slices.Concat(summary, kept), false)
	s.status.Context = Size{}
	if len(kept) == 0 {
		s.status.LastStop = summarized
	}
}

// AbandonServerCalls gives up the server calls that will never be finished, so
// that input can enter again. It reports whether there were any.
func (s *State) AbandonServerCalls() bool {
	defer s.lock().Unlock()
	return s.abandonServerCalls()
}

func (s *State) abandonServerCalls() bool {
	if !s.log.ServerCallOpen() {
		return false
	}
	s.status.LastStop = abandoned
	return s.rewrite(s.log.WithoutOpenServerCalls(), false)
}

// ContainerExpired forgets the container, and the code that was running in it.
func (s *State) ContainerExpired() {
	defer s.lock().Unlock()
	s.status.Container = ""
	s.abandonServerCalls()
}

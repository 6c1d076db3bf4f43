package state

import (
	"cmp"
	"slices"
	"strconv"
	"sync"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
)

// Draft returns a copy in which to try changes to the history. They reach s only
// through [State.Adopt], so to undo them is to drop the draft.
func (s *State) Draft() *State {
	defer s.lock().Unlock()
	d := &State{
		isDraft: true, mu: new(sync.Mutex), log: s.log.Clone(), prompt: s.prompt, calls: s.calls, queue: s.queue, aside: slices.Clip(s.aside),
		status: s.status, ids: s.ids, rewrites: s.rewrites, flushed: s.flushed,
	}
	if s.isDraft {
		d.journal = slices.Clip(s.journal)
	}
	return d
}

// Adopt takes over the history of a draft. No message may have been added to s since.
func (s *State) Adopt(d *State) {
	if d == s {
		return
	}
	defer s.lock().Unlock()
	if s.stored != nil {
		s.stored.messages = min(s.stored.messages, s.log.Common(&d.log))
	}
	s.log, s.prompt, s.aside, s.rewrites = d.log, d.prompt, d.aside, d.rewrites
	if s.journal = append(s.journal, d.journal...); d.flushed > s.flushed {
		rest := s.queue[d.flushed-s.flushed:]
		if s.queue, s.flushed, s.ids.queue = nil, d.flushed, 0; len(rest) > 0 {
			s.enqueue(rest)
		}
	}
	d.status.Usage, d.status.Progress = s.status.Usage, s.status.Progress
	s.status = d.status
}

// Rewrite replaces the messages. See [history.Log.Rewrite] for allStale.
func (s *State) Rewrite(messages []history.Message, allStale bool) {
	defer s.lock().Unlock()
	// The API goes on with a paused turn only if it ends as it did.
	ending := func() (last rawjson.Value) {
		if e := s.log.Last(); e.Role == history.Assistant && reply.Pauses(s.status.LastStop) {
			last = block.Unmarked(e.Outline[len(e.Outline)-1])
		}
		return last
	}
	wasOpen, ended := s.log.ServerCallOpen(), ending()
	if s.rewrite(messages, allStale); !s.log.ServerCallOpen() && (wasOpen || ended != ending()) {
		s.status.LastStop = abandoned
		s.flush()
	}
}

// rewrite keeps the number of messages that the API has not seen.
func (s *State) rewrite(messages []history.Message, allStale bool) {
	unseen, before := s.log.Len()-s.status.Seen, s.log.Entries()
	s.rewriteLog(messages, allStale)
	s.archiveLost(before)
	s.status.Seen = max(0, s.log.Len()-unseen)
}

func (s *State) rewriteLog(messages []history.Message, allStale bool) {
	before := s.log.Entries()
	unchanged := s.log.Rewrite(messages, allStale)
	if s.stored != nil {
		s.stored.messages = min(s.stored.messages, unchanged)
	}
	if unchanged < len(before) {
		s.rewrites++
	}
	if unchanged < s.status.Seen && unchanged < s.log.Len() {
		s.status.Changed = cmp.Or(s.status.Changed, "the history, from message "+strconv.Itoa(unchanged))
	}
	s.moveAside(before, unchanged)
}

// PromptWanted gives the conversation its first prompt. If it has that prompt
// already, it shares want's memory, which makes the next comparison free.
func (s *State) PromptWanted(want prompt.Prompt) {
	defer s.lock().Unlock()
	if s.prompt.Sent.Tools != nil {
		if s.prompt.Current.Equal(want) {
			s.prompt.Share(want)
		}
		return
	}
	s.prompt, _ = prompt.Restart(want, s.log.Messages(), true)
	// An imported history may have changes of its own, which would override want.
	if amended := prompt.After(s.prompt.Sent, s.log.Entries()); amended.Current.System != want.System && !s.paused() {
		s.restart(want, s.log.Messages(), true)
	} else if !amended.Current.Equal(amended.Sent) {
		s.prompt = amended
	}
}

// Restart rewrites the conversation as if it had always had the prompt want.
func (s *State) Restart(want prompt.Prompt, systemRole bool) {
	defer s.lock().Unlock()
	s.restart(want, s.log.Messages(), systemRole)
}

func (s *State) restart(want prompt.Prompt, messages []history.Message, systemRole bool) {
	next, messages := prompt.Restart(want, messages, systemRole)
	if was := s.prompt.Sent; s.status.Seen > 0 && was.Tools != nil && !was.Tools.Equal(next.Sent.Tools) {
		s.status.Changed = "the tools"
	} else if s.status.Seen > 0 && was.Tools != nil && was.System != next.Sent.System {
		s.status.Changed = "the system prompt"
	}
	s.rewrite(messages, !next.Sent.Equal(s.prompt.Sent))
	s.prompt, s.status.Effort = next, ""
}

// Compacted makes the log a summary, if there is one, and the messages kept after
// it, under the prompt want.
func (s *State) Compacted(summary, kept []history.Message, want prompt.Prompt) {
	defer s.lock().Unlock()
	if last := s.log.Last(); len(kept) == 0 && last.Role == history.Assistant && s.status.Finished {
		s.status.Answer = string(history.Message{Role: last.Role, Blocks: block.Map(last.Outline, textOnly)}.JSON())
	}
	s.restart(want, slices.Concat(summary, kept), false)
	s.status.Context = Size{Floor: unmeasured}
	if len(kept) == 0 {
		s.status.LastStop = summarized
	}
}

func textOnly(b rawjson.Value) rawjson.Value {
	if block.Type(b) != "text" {
		return ""
	}
	return b
}

// AbandonServerCalls gives up the server calls that will never be finished, so
// that input can enter again.
func (s *State) AbandonServerCalls() {
	defer s.lock().Unlock()
	s.abandonServerCalls()
}

func (s *State) abandonServerCalls() {
	if s.log.ServerCallOpen() {
		s.status.LastStop = abandoned
		s.rewrite(s.log.WithoutOpenServerCalls(), false)
	}
}

// ContainerExpired forgets the container, and the code that was running in it.
func (s *State) ContainerExpired(elsewhere bool) {
	defer s.lock().Unlock()
	*s.status.container(elsewhere) = ""
	s.abandonServerCalls()
}

package state

import (
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// AddInput takes input from the user. During a run it is queued; between runs it
// begins the next.
func (s *State) AddInput(input []rawjson.Value) {
	defer s.lock().Unlock()
	if s.running {
		s.queue = append(slices.Clip(s.queue), input...)
	} else {
		s.begin(input)
	}
}

// begin takes the input that starts a new run.
func (s *State) begin(input []rawjson.Value) {
	for i := range s.calls {
		p := s.change(i)
		p.EndsRun = false
		// Calls held behind a pending one go too, as they may depend on it.
		if p.Result.Missing() && p.Approved == "" && p.Denied == "" && !p.Started {
			p.Denied = Denial("The user sent a new message instead.")
		}
	}
	s.queue, s.status.Finished, s.status.Progress = append(slices.Clip(s.queue), input...), false, Progress{}
	s.flush()
}

// Flush moves queued input into the log, unless a call is open.
func (s *State) Flush() {
	defer s.lock().Unlock()
	s.flush()
}

func (s *State) flush() {
	if len(s.queue) == 0 || len(s.calls) > 0 || s.log.ServerCallOpen() {
		return
	}
	if s.log.Last().Role == history.System {
		// Only an imported history ends so, and no user message may follow.
		repaired, _ := history.Repair(append(s.log.Messages(), history.Message{Role: history.User, Blocks: s.queue}))
		s.rewrite(repaired[:len(repaired)-1], false)
	}
	s.appendUser(nil, s.queue)
	s.queue, s.flushed = nil, s.flushed+len(s.queue)
	s.status.Finished, s.status.Withdrew, s.status.Answer = false, false, ""
}

func (s *State) appendUser(blocks []block.Pieces, input []rawjson.Value) {
	for _, b := range input {
		blocks = append(blocks, block.Whole(b))
	}
	e := history.EncodeUser(blocks)
	if facts := s.log.Facts(); !slices.Equal(facts.AgreeOnCitations(e.Outline), e.Outline) {
		e = history.Encode(history.Message{Role: history.User, Blocks: facts.AgreeOnCitations(e.Message().Blocks)})
	}
	s.log.Append(e)
}

// Withdraw takes back input that the API has never accepted, from the messages that
// blamed picks by their index.
func (s *State) Withdraw(blamed func(message int) bool) (input []rawjson.Value) {
	defer s.lock().Unlock()
	var kept []history.Message
	for i, m := range s.log.Messages() {
		if i >= s.status.Seen && blamed(i) {
			results := len(m.Blocks) - len(m.Input())
			input, m.Blocks = append(input, m.Input()...), m.Blocks[:results]
		}
		if len(m.Blocks) > 0 || m.Role == history.System {
			kept = append(kept, m)
		}
	}
	if len(input) > 0 {
		s.rewriteLog(kept, false)
		s.status.Withdrew = s.answered()
	}
	return input
}

// ModelRefused notes a refusal, and reports whether the last reply was one too.
func (s *State) ModelRefused() (again bool) {
	defer s.lock().Unlock()
	again, s.status.Refused = s.status.Refused, true
	return again
}

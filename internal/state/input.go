package state

import (
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// AddInput takes input from the user. During a run it is queued; between runs it
// begins the next.
func (s *State) AddInput(input []rawjson.Value) {
	defer s.lock().Unlock()
	if s.wake != nil {
		s.enqueue(input)
		s.wake()
	} else {
		s.begin(input)
	}
}

// begin takes the input that starts a new run.
func (s *State) begin(input []rawjson.Value) {
	s.giveUpCalls()
	s.status.Finished, s.status.Progress = false, Progress{}
	s.enqueue(input)
	s.flush()
}

// InputOvertakes gives up the calls that keep queued input from the model, and reports whether
// there were any. Calls that only wait for approval stay so, unless the run cannot pause.
func (s *State) InputOvertakes(cannotPause bool) (did bool) {
	defer s.lock().Unlock()
	if len(s.queue) == 0 || !cannotPause && !slices.ContainsFunc(s.calls, func(c *Call) bool {
		return !c.Progress.Async && (c.Progress.Waiting() || c.HasChild && s.isBlocked(c))
	}) {
		return false
	}
	return s.giveUpCalls()
}

func (s *State) giveUpCalls() (did bool) {
	for _, c := range s.calls {
		p := s.change(c)
		switch p.EndsRun = false; {
		case !p.Result.Missing() || p.Denied != "" || p.Async:
			continue
		case p.Waiting() || c.HasChild && s.isBlocked(c):
			p.Denied = overtaken
		case p.Approved == "" && !p.Started: // also those held behind a pending call, as they may depend on it
			p.Denied = Denial("The user sent a new message instead.")
		default:
			continue
		}
		c.Answers, did = c.Answers+1, true
	}
	return did
}

func (s *State) enqueue(input []rawjson.Value) {
	if len(s.queue) == 0 {
		s.ids.queue = s.ids.next()
		s.note(make(note, 0, noteRoom).begin("input", s.ids.queue).at(time.Now()))
	}
	s.queue = append(slices.Clip(s.queue), input...)
}

// Flush moves late results and queued input into the log, unless a turn is open.
func (s *State) Flush() {
	defer s.lock().Unlock()
	s.flush()
}

// HasNews reports whether there is input or a late result that the model has not had.
func (s *State) HasNews() bool {
	defer s.lock().Unlock()
	return len(s.queue) > 0 || slices.ContainsFunc(s.background, func(c *Call) bool { return !c.Progress.Result.Missing() })
}

func (s *State) flush() {
	if len(s.queue)+len(s.background) == 0 || len(s.calls) > 0 || s.log.ServerCallOpen() || len(s.queue) == 0 && s.paused() {
		return
	}
	late, input, endsRun := s.takeLate()
	endsRun = endsRun && len(s.queue) == 0
	if len(late)+len(input)+len(s.queue) == 0 {
		return
	}
	if s.log.Last().Role == history.System {
		// Only an imported history ends so, and no user message may follow.
		repaired, _ := history.Repair(append(s.log.Messages(), history.Message{Role: history.User, Blocks: []rawjson.Value{block.Text(".")}}))
		s.rewrite(repaired[:len(repaired)-1], false)
	}
	if len(late) > 0 && s.log.Last().Role == history.User {
		s.insertLate(late)
		late = nil
	}
	if len(late)+len(input)+len(s.queue) > 0 {
		s.appendNews(late, input, true)
	}
	s.status.Finished, s.status.Idle, s.status.Withdrew, s.status.Answer = false, false, false, ""
	if endsRun {
		s.finish()
	}
}

// takeLate closes the calls in the background that have their results. Those that the
// log no longer shows as running come as input.
func (s *State) takeLate() (results []block.Pieces, input []rawjson.Value, endsRun bool) {
	var running map[string]bool
	s.background = slices.DeleteFunc(s.background, func(c *Call) bool {
		if c.Progress.Result.Missing() {
			return false
		}
		if running == nil {
			running = map[string]bool{}
			for _, call := range s.log.RunningCalls() {
				running[call.ID] = true
			}
		}
		if result := c.Progress.Result.Join(); running[c.ID] {
			results = append(results, block.Whole(block.Late(result)))
		} else {
			input = append(input, block.LateAsInput(result, c.Name)...)
			s.note(newNote("late", 0).raw("result", withoutAttachments(result)))
		}
		endsRun = endsRun || c.Progress.EndsRun
		s.close(c)
		return true
	})
	return results, input, endsRun
}

// insertLate puts late results before the input that has had no reply. Where the model
// has not replied to the news that a call is running either, it gets an ordinary result.
func (s *State) insertLate(late []block.Pieces) {
	messages := s.log.Messages()
	at := len(messages) - 1
	for at > 0 && messages[at-1].Role == history.User {
		at--
	}
	first := &messages[at]
	input := first.Input()
	results := slices.Clone(first.Blocks[:len(first.Blocks)-len(input)])
	for _, pieces := range late {
		b := pieces.Join()
		sameCall := func(other rawjson.Value) bool {
			return rawjson.Get(other, "tool_use_id") == rawjson.Get(b, "tool_use_id")
		}
		if i := slices.IndexFunc(results, sameCall); i >= 0 {
			results[i] = block.Ordinary(b)
		} else {
			results = append(results, b)
		}
	}
	first.Blocks = s.log.Facts().AgreeOnCitations(slices.Concat(results, input))
	s.rewrite(messages, false)
}

// appendNews adds results, late results in words, and perhaps the queue. Those words are never
// in one message with the user's, or they would count as input.
func (s *State) appendNews(results []block.Pieces, inWords []rawjson.Value, withQueue bool) {
	if withQueue = withQueue && len(s.queue) > 0; len(inWords) > 0 || !withQueue {
		s.appendUser(results, inWords, 0)
		results = nil
	}
	if withQueue {
		s.appendUser(results, s.queue, s.ids.queue)
		s.queue, s.flushed, s.ids.queue = nil, s.flushed+len(s.queue), 0
	}
}

func (s *State) appendUser(blocks []block.Pieces, input []rawjson.Value, id int) {
	for _, b := range input {
		blocks = append(blocks, block.Whole(b))
	}
	e := s.log.Facts().Agreeing(history.EncodeUser(blocks))
	e.ID = id
	s.log.Append(e)
}

// Withdraw takes back input that the API has never accepted, from the messages that
// blamed picks by their index.
func (s *State) Withdraw(blamed func(message int) bool) (input []rawjson.Value) {
	defer s.lock().Unlock()
	var kept []history.Message
	for i, m := range s.log.Messages() {
		if i >= s.status.Seen && m.ID > 0 && blamed(i) {
			results := len(m.Blocks) - len(m.Input())
			s.note(newNote("dropped", m.ID).number("to", m.ID))
			input, m.Blocks, m.ID = append(input, m.Input()...), m.Blocks[:results], 0
		}
		if len(m.Blocks) > 0 || m.Role == history.System {
			kept = append(kept, m)
		}
	}
	if len(input) > 0 {
		s.rewriteLog(kept, false)
		s.status.Withdrew = s.answered()
		s.status.Idle = s.status.Withdrew && len(s.background) > 0
	}
	return input
}

// ModelRefused notes a refusal, and reports whether the last reply was one too.
func (s *State) ModelRefused() (again bool) {
	defer s.lock().Unlock()
	again, s.status.Refused = s.status.Refused, true
	return again
}

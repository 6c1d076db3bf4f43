package state

import (
	"cmp"
	"errors"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
)

// RunBegan gives the state to a run, and adds its input. A run that will ask for a
// reply needs something to reply to. wake is called, under the lock, when the host adds
// input or answers a call.
func (s *State) RunBegan(input []rawjson.Value, asks bool, wake func()) error {
	defer s.lock().Unlock()
	switch {
	case s.wake != nil:
		return ErrBusy
	case len(input) > 0:
		s.begin(input)
	case s.log.Len() == 0:
		return errors.New("tooluse: the conversation is empty and there is no input")
	case s.status.Withdrew && asks && len(s.background) == 0:
		return errors.New("tooluse: the last input was withdrawn, so there is nothing to retry without new input")
	}
	s.wake = wake
	return nil
}

// RunStopped closes the turn that the run leaves open, unless it is paused.
func (s *State) RunStopped() {
	defer s.lock().Unlock()
	if s.ownsCalls {
		for _, c := range s.calls {
			s.change(c).Result = cmp.Or(c.Progress.Result, block.Failed(c.ID, c.Toolset, c.Progress.EditNote()+c.Progress.Unanswered(NeverStarted)))
		}
		s.closeTurn(true)
	}
	s.flush()
}

// RunEnded frees the state for the next run.
func (s *State) RunEnded() {
	defer s.lock().Unlock()
	s.flush()
	s.wake, s.writer.leads = nil, false
}

// Reopen has a finished conversation go on, and reports whether there is work to
// do. If the log ends in an answer, that takes always; if it ends in the result
// that ended the last run, afterResult is enough.
func (s *State) Reopen(always, afterResult bool) bool {
	defer s.lock().Unlock()
	s.flush()
	answered := s.log.Last().Role == history.Assistant || s.status.LastStop == summarized
	if always || afterResult && !answered {
		s.status.Finished = false
	}
	return !s.status.Finished
}

// A ModelUsage is what one model has used. The tags are part of the saved format.
type ModelUsage struct {
	Model string      `json:"model"`
	Usage reply.Usage `json:"usage"`
}

// Charged counts what a request used, whether or not its reply is kept.
func (s *State) Charged(model string, u reply.Usage, tokens int, cost float64) {
	defer s.lock().Unlock()
	s.status.Usage.Add(u)
	s.status.Progress.Tokens += tokens
	s.status.Progress.Cost += cost
	i := slices.IndexFunc(s.usage, func(m ModelUsage) bool { return m.Model == model })
	if i < 0 {
		i, s.usage = len(s.usage), append(s.usage, ModelUsage{Model: model})
	}
	s.usage[i].Usage.Add(u)
	s.unsaved.usage = true
}

// UsageByModel splits the usage, as far as that is on record.
func (s *State) UsageByModel() []ModelUsage {
	defer s.lock().Unlock()
	return slices.Clone(s.usage)
}

// CallCounted counts a call towards the run's limit, and returns the count.
func (s *State) CallCounted() int {
	defer s.lock().Unlock()
	s.status.Progress.Calls++
	return s.status.Progress.Calls
}

// Replied counts a reply, whether or not it is kept, and returns the new counts.
func (s *State) Replied() Progress {
	defer s.lock().Unlock()
	s.status.Progress.Turns++
	return s.status.Progress
}

// LimitReached takes the counts with which the next run starts.
func (s *State) LimitReached(restarted Progress) {
	defer s.lock().Unlock()
	s.status.Progress = restarted
}

// A Reply is a reply that is ready to enter the log.
type Reply struct {
	// Blocks are those to keep, of the Received.
	Blocks, Received []rawjson.Value
	Stop, Container  string
	// Elsewhere is set if it is from a fallback's endpoint.
	Elsewhere bool
	// Tokens is the conversation's size with the reply, or 0 if it is not known.
	Tokens int
	// Resumes says whether the API will go on with this turn.
	Resumes bool

	// Tail is what the request held beyond the log. Prompt and Effort hold after it.
	Tail   []history.Entry
	Prompt prompt.State
	Effort string
}

// An Effect is what the run makes of a reply.
type Effect struct {
	Calls    []Call
	Progress Progress
	// Skips is set if no call is to run, so that each has its result already.
	Skips bool
	// Finishes ends the run, unless input has come meanwhile or calls are open in the background.
	Finishes bool
}

// ReplyKept adds a reply and opens its calls. An empty reply cannot be sent back,
// so it is left out, and with it the tail that it answered.
func (s *State) ReplyKept(r Reply, v Effect) {
	defer s.lock().Unlock()
	if len(r.Blocks) > 0 {
		for _, e := range r.Tail {
			s.log.Append(e)
		}
		s.setAside(s.log.Len(), r.Received)
		s.log.Append(history.Encode(history.Message{Role: history.Assistant, Blocks: r.Blocks, ID: s.ids.reply}))
		s.prompt, s.status.Effort, s.status.LastStop = r.Prompt, r.Effort, r.Stop
	}
	// Children in the background may have added to these meanwhile.
	v.Progress.Tokens, v.Progress.Cost, v.Progress.Calls = s.status.Progress.Tokens, s.status.Progress.Cost, s.status.Progress.Calls
	s.status.Seen, s.status.Progress = s.log.Len(), v.Progress
	if r.Container != "" {
		*s.status.container(r.Elsewhere) = r.Container
	}
	s.status.Refused, s.status.Answer = false, ""
	if size := &s.status.Context; r.Tokens > 0 {
		size.Tokens, size.Estimated = r.Tokens, s.log.Facts().Tokens()
		if size.Floor == unmeasured {
			size.Floor = r.Tokens
		}
	}
	s.openCalls(v.Calls)
	s.ownsCalls = len(v.Calls) > 0
	if !r.Resumes {
		s.abandonServerCalls()
	}
	if s.status.Idle = v.Finishes && len(s.background) > 0 && len(s.calls) == 0; v.Finishes && len(s.queue)+len(s.background) == 0 {
		s.finish()
	}
	if v.Skips && len(s.calls) > 0 {
		s.closeTurn(true)
	}
}

func (s *State) finish() {
	s.status.Finished, s.status.Idle, s.status.Progress = true, false, Progress{}
}

// Answer returns the reply that finished the last run, if one did, and its stop reason.
func (s *State) Answer() (answer history.Message, stop string) {
	defer s.lock().Unlock()
	if s.status.LastStop == summarized {
		valid, _ := rawjson.Canonical(s.status.Answer)
		answer, _ = history.Parse(valid)
		return answer, "end_turn"
	}
	if last := s.log.Last(); last.Role == history.Assistant {
		answer = last.Message()
	}
	return answer, s.status.LastStop
}

package state

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// NeverStarted is the result of a call that a run did not get to.
const NeverStarted = "Not executed: the run was stopped, and this call was never started."

// Denial returns the result of a call that a person has refused.
func Denial(reason string) string {
	return strings.TrimSpace("Not executed: the call was denied. " + strings.ToValidUTF8(reason, "\uFFFD"))
}

// A Call is a client call of the open turn.
type Call struct {
	history.Call
	Progress CallProgress
}

// CallProgress is how far a call has come.
type CallProgress struct {
	// Asked is the input that waits for approval, or has had its decision.
	Asked string
	// Approved is the digest of the call that a person allowed.
	Approved string
	// Denied is what the model is to be told of a denial.
	Denied  string
	Started bool
	// Result is the tool_result block.
	Result  block.Pieces
	EndsRun bool
}

// Unanswered returns what to tell the model of a call that will get no result:
// why, unless the call had started or was denied.
func (p CallProgress) Unanswered(why string) string {
	if p.Started {
		return history.OutcomeUnknown
	}
	return cmp.Or(p.Denied, why)
}

// Pending reports whether the call waits for a decision.
func (p CallProgress) Pending() bool {
	return p.Asked != "" && p.Approved == "" && p.Denied == "" && p.Result.Missing()
}

// Digest identifies a call by its id, name and input, however that is spaced.
func Digest(id, toolset, name, input string) string {
	if canonical, err := rawjson.Canonical(input); err == nil {
		input = string(canonical)
	}
	sum := sha256.Sum256([]byte(string(rawjson.Quote(id)+rawjson.Quote(toolset)+rawjson.Quote(name)) + input))
	return hex.EncodeToString(sum[:])
}

// Calls returns the calls of the open turn, if there is one.
func (s *State) Calls() []Call {
	defer s.lock().Unlock()
	return slices.Clone(s.calls)
}

// openCalls takes the calls of the last message.
func (s *State) openCalls(calls []Call) { s.calls, s.unsaved, s.logged = calls, nil, nil }

// change returns the progress of call i, and has the next record list it.
func (s *State) change(i int) *CallProgress {
	if s.stored != nil {
		s.unsaved = append(s.unsaved, i)
	}
	return &s.calls[i].Progress
}

// Approve allows a pending call, with the input that was asked about.
func (s *State) Approve(id string) error {
	return s.decide(id, func(c *Call) { c.Progress.Approved = Digest(c.ID, c.Toolset, c.Name, c.Progress.Asked) })
}

// Deny refuses a pending call.
func (s *State) Deny(id, reason string) error {
	return s.decide(id, func(c *Call) { c.Progress.Denied = Denial(reason) })
}

func (s *State) decide(id string, decide func(*Call)) error {
	defer s.lock().Unlock()
	if s.running {
		return ErrBusy
	}
	for i := range s.calls {
		if c := &s.calls[i]; c.ID == id && c.Progress.Pending() {
			s.change(i)
			decide(c)
			return nil
		}
	}
	return fmt.Errorf("tooluse: no call with the id %q is pending", id)
}

// CallsResumed makes the calls that an earlier run left open this run's to answer.
func (s *State) CallsResumed() {
	defer s.lock().Unlock()
	s.ownsCalls = true
}

// CallsPaused leaves the open calls for a later run.
func (s *State) CallsPaused() {
	defer s.lock().Unlock()
	s.ownsCalls = false
}

// CallStarted notes that the tool of call i is about to run. It reports false if the
// call has been answered for meanwhile, as one that ignores a cancel is.
func (s *State) CallStarted(i int, id string) bool {
	defer s.lock().Unlock()
	open := i < len(s.calls) && s.calls[i].ID == id && s.calls[i].Progress.Result.Missing()
	if open {
		s.change(i).Started = true
	}
	return open
}

// CallAsked notes that call i waits for a decision on that input.
func (s *State) CallAsked(i int, input string) {
	defer s.lock().Unlock()
	p := s.change(i)
	p.Asked, p.Approved = input, ""
}

// CallAnswered gives call i its result.
func (s *State) CallAnswered(i int, result block.Pieces, endsRun bool) {
	defer s.lock().Unlock()
	p := s.change(i)
	p.Result, p.EndsRun = result, endsRun
}

// TurnClosed puts the results into the log. Every call must have one. If they
// finish the run, queued input is left for the next.
func (s *State) TurnClosed(finishes bool) {
	defer s.lock().Unlock()
	s.closeTurn(!finishes)
	if finishes {
		s.finish()
	}
}

// closeTurn makes one message of the results, in call order, with the queue behind them.
func (s *State) closeTurn(withQueue bool) {
	results := make([]block.Pieces, len(s.calls))
	for i, c := range s.calls {
		results[i] = c.Progress.Result
	}
	var input []rawjson.Value
	if withQueue && !s.log.ServerCallOpen() {
		input, s.queue, s.flushed = s.queue, nil, s.flushed+len(s.queue)
	}
	s.openCalls(nil)
	s.ownsCalls = false
	s.appendUser(results, input)
}

package state

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// What the model is told of a call that has no result of its own.
const (
	NeverStarted = "Not executed: the run was stopped, and this call was never started."
	overtaken    = "No result: the call was started, but the user sent a new message before its result came. It may still take effect."
	givenUp      = "No result: the call was started, but the run was stopped before its result came. It may still take effect."
)

// Denial returns the result of a call that a person has refused.
func Denial(reason string) string {
	return strings.TrimSpace("Not executed: the call was denied. " + strings.ToValidUTF8(reason, "\uFFFD"))
}

// A Call is a client call that is open.
type Call struct {
	history.Call
	Progress CallProgress
	// Answers counts the decisions and results that the host has given for it, or for
	// calls of its child, since it was loaded.
	Answers int
	// HasChild is set if a child agent has begun on it, and Background if the model has
	// been told that it is running.
	HasChild, Background bool

	closed bool
}

// CallProgress is how far a call has come.
type CallProgress struct {
	// Asked is the input that waits for approval, or has had its decision.
	Asked string
	// Approved is the digest of the call that a person allowed, and Edited the input
	// that they gave in place of the model's.
	Approved, Edited string
	// Denied is what the model is to be told of a denial.
	Denied string
	// Async is set if the call does not hold the model up once it has started.
	Started, Async bool

	// Later is set once the handler has left the result to the host, with a Note for the
	// model. Served is the input that it had.
	Later        bool
	Note, Served string
	// Given is the tool_result block that the host gave, which has yet to be made fit to send.
	Given rawjson.Value

	// Result is the final tool_result block. EndsRun and Data go with it, or with Given.
	Result  block.Pieces
	EndsRun bool
	Data    rawjson.Value
}

// Unanswered returns what to tell the model of a call that will get no result:
// why, unless the call had started or was denied.
func (p CallProgress) Unanswered(why string) string {
	switch {
	case p.Later:
		return cmp.Or(p.Denied, givenUp)
	case p.Started:
		return cmp.Or(p.Denied, history.OutcomeUnknown)
	}
	return cmp.Or(p.Denied, why)
}

// EditNote returns what tells the model that the call runs on other input than it sent, or "".
func (p CallProgress) EditNote() string {
	if p.Edited == "" || p.Denied != "" && !p.Started {
		return ""
	}
	return "[A person changed the input of this call to: " + p.Edited + "]\n"
}

// Pending reports whether the call waits for a decision.
func (p CallProgress) Pending() bool {
	return p.Asked != "" && p.Approved == "" && p.Denied == "" && p.Result.Missing()
}

// Waiting reports whether the call waits for a result from the host.
func (p CallProgress) Waiting() bool {
	return p.Later && p.Given == "" && p.Denied == "" && p.Result.Missing()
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
	return copies(s.calls)
}

// Background returns the open calls of earlier turns.
func (s *State) Background() []Call {
	defer s.lock().Unlock()
	return copies(s.background)
}

func copies(calls []*Call) []Call {
	if len(calls) == 0 {
		return nil
	}
	all := make([]Call, len(calls))
	for i, c := range calls {
		all[i] = *c
	}
	return all
}

// Call returns an open call, or the zero value.
func (s *State) Call(id string) Call {
	defer s.lock().Unlock()
	if c := s.open[id]; c != nil {
		return *c
	}
	return Call{}
}

// Reserved reports whether an id is that of an open call or of a child's, which outlast a summary.
func (s *State) Reserved(id string) bool {
	defer s.lock().Unlock()
	return s.open[id] != nil || s.children[id] != nil
}

// openCalls takes the calls of the last message.
func (s *State) openCalls(calls []Call) {
	s.calls = make([]*Call, len(calls))
	for i := range calls {
		s.calls[i] = &calls[i]
		s.index(&calls[i])
	}
}

func (s *State) index(c *Call) {
	if s.open == nil {
		s.open = map[string]*Call{}
	}
	s.open[c.ID] = c
}

func (s *State) toBackground(c *Call) {
	c.Background, s.background = true, append(s.background, c)
	s.index(c)
	s.change(c)
}

// close forgets a call whose result is in the log.
func (s *State) close(c *Call) {
	delete(s.open, c.ID)
	if c.closed = true; c.Background {
		s.change(c)
	}
}

// change returns the progress of a call, and has the next record list it.
func (s *State) change(c *Call) *CallProgress {
	if s.stored != nil {
		s.unsaved.calls = append(s.unsaved.calls, c)
	}
	return &c.Progress
}

// update changes a call that has no result yet, and reports whether there is one.
func (s *State) update(id string, change func(*CallProgress)) bool {
	defer s.lock().Unlock()
	c := s.open[id]
	if c == nil || !c.Progress.Result.Missing() {
		return false
	}
	change(s.change(c))
	return true
}

// CallsResumed makes the calls that an earlier run left open this run's to answer.
func (s *State) CallsResumed() {
	defer s.lock().Unlock()
	s.ownsCalls = true
}

// CallsPaused leaves the turn's calls for a later run.
func (s *State) CallsPaused() {
	defer s.lock().Unlock()
	s.ownsCalls = false
}

// CallStarted notes that a call's tool is about to run. It reports false if the call
// has been answered for meanwhile, as one that ignores a cancel is.
func (s *State) CallStarted(id string, async bool) bool {
	return s.update(id, func(p *CallProgress) { p.Started, p.Async = true, async })
}

// CallAsked notes that a call waits for a decision on that input. answers is the call's
// count when it was taken up: a decision on the same input that has come since then stands.
func (s *State) CallAsked(id, input string, answers int) {
	s.update(id, func(p *CallProgress) {
		if p.Asked != input || s.open[id].Answers == answers {
			p.Asked, p.Approved = input, ""
		}
	})
}

// CallLeft notes that a handler has left the result to the host.
func (s *State) CallLeft(id, input, note string, async bool) {
	s.update(id, func(p *CallProgress) { p.Started, p.Async, p.Later, p.Served, p.Note = true, async, true, input, note })
}

// An Ending is a call's final result, with what the host may want to know of it.
type Ending struct {
	Result  block.Pieces
	EndsRun bool
	Data    rawjson.Value
	// Began is when its work began in this process, if it did.
	Began time.Time
}

// CallAnswered gives a call its final result, unless it has one.
func (s *State) CallAnswered(id string, e Ending) {
	s.update(id, func(p *CallProgress) {
		p.Result, p.EndsRun, p.Data, p.Given = e.Result, e.EndsRun, "", ""
		s.noteCall(id, e)
	})
}

// TurnClosed puts the results into the log. A call without one goes into the background.
// If they finish the run, queued input is left for the next.
func (s *State) TurnClosed(finishes bool) {
	defer s.lock().Unlock()
	s.closeTurn(!finishes)
	if finishes {
		s.finish()
	}
}

// closeTurn makes one message of the results, in call order, with late results and the
// queue behind them.
func (s *State) closeTurn(withQueue bool) {
	results := make([]block.Pieces, len(s.calls))
	for i, c := range s.calls {
		if results[i] = c.Progress.Result; !results[i].Missing() {
			s.close(c)
			continue
		}
		note := "The call goes on in the background. Its result will follow; use the wait tool when you have nothing else to do."
		if !block.Blank(c.Progress.Note) {
			note = c.Progress.Note
		}
		results[i] = block.Running(c.ID, c.Progress.EditNote()+note)
		s.toBackground(c)
	}
	var input []rawjson.Value
	if !s.log.ServerCallOpen() {
		var late []block.Pieces
		late, input, _ = s.takeLate()
		results = append(results, late...)
	}
	s.calls, s.ownsCalls = nil, false
	s.appendNews(results, input, withQueue && !s.log.ServerCallOpen())
}

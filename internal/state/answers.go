package state

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// ErrNotPending reports an answer for a call that does not wait for it.
var ErrNotPending = errors.New("tooluse: the call does not wait for this answer")

// separator joins the ids of a call and of its child's call. No id of the API's has it.
const separator = "."

// Child returns the state of the agent that serves a call, which it creates if need be.
func (s *State) Child(callID string) *State {
	defer s.lock().Unlock()
	if s.children[callID] == nil {
		s.adoptChild(callID, new(State))
	}
	return s.children[callID]
}

func (s *State) adoptChild(callID string, child *State) {
	if s.children == nil {
		s.children = map[string]*State{}
	}
	child.mu, child.parent, child.callID, s.children[callID] = s.mu, s, callID, child
	if c := s.open[callID]; c != nil {
		c.HasChild = true
	}
}

// Prefix returns what makes the ids of this state's calls unique among its conversation's.
func (s *State) Prefix() string {
	if s.parent == nil {
		return ""
	}
	return s.parent.Prefix() + s.callID + separator
}

// Blocked returns the calls that wait for a decision and those that wait for a result,
// the children's included, each with its whole id and the input in question.
func (s *State) Blocked() (pending, waiting []history.Call) {
	defer s.lock().Unlock()
	s.eachBlocked(slices.Concat(s.background, s.calls), func(owner *State, c *Call) {
		call := c.Call
		if call.ID = owner.Prefix() + call.ID; c.Progress.Pending() {
			call.Input = c.Progress.Asked
			pending = append(pending, call)
		} else {
			call.Input = cmp.Or(c.Progress.Served, call.Input)
			waiting = append(waiting, call)
		}
	})
	return pending, waiting
}

func (s *State) eachBlocked(calls []*Call, f func(*State, *Call)) {
	for _, c := range calls {
		if p := c.Progress; p.Pending() || p.Waiting() {
			f(s, c)
		} else if child := s.children[c.ID]; child != nil && p.Result.Missing() && p.Denied == "" {
			child.eachBlocked(slices.Concat(child.background, child.calls), f)
		}
	}
}

// IsBlocked reports whether an open call, or a call of its child, waits for the host.
func (s *State) IsBlocked(id string) bool {
	defer s.lock().Unlock()
	return s.open[id] != nil && s.isBlocked(s.open[id])
}

func (s *State) isBlocked(c *Call) (blocked bool) {
	s.eachBlocked([]*Call{c}, func(*State, *Call) { blocked = true })
	return blocked
}

// Approve allows a pending call, with the input that was asked about or, if edited is
// not "", with that.
func (s *State) Approve(id string, edited rawjson.Value) error {
	defer s.lock().Unlock()
	return s.answer(id, CallProgress.Pending, func(id string, c *Call) {
		p := &c.Progress
		if edited != "" && string(edited) != p.Asked {
			p.Asked, p.Edited = string(edited), string(edited)
		}
		p.Approved = Digest(id, c.Toolset, c.Name, p.Asked)
	})
}

// Deny refuses a pending call.
func (s *State) Deny(id, reason string) error {
	defer s.lock().Unlock()
	return s.answer(id, CallProgress.Pending, func(_ string, c *Call) { c.Progress.Denied = Denial(reason) })
}

// Resolve gives the result of a call that waits for one, or that may be about to: its
// handler can hand the work out, and be answered, before it has returned.
func (s *State) Resolve(id string, result block.Result, endsRun bool, data rawjson.Value) error {
	defer s.lock().Unlock()
	return s.answer(id, CallProgress.takesResult, func(_ string, c *Call) {
		result.CallID = c.ID
		c.Progress.Given, c.Progress.EndsRun, c.Progress.Data = result.Block().Join(), endsRun, data
	})
}

func (p CallProgress) takesResult() bool {
	return p.Started && p.Given == "" && p.Denied == "" && !p.Pending() && p.Result.Missing()
}

// takeAnswers applies what another writer's record says of the calls, under that prefix of ids.
// It reports false if a decision in it is at odds with what has happened here.
func (s *State) takeAnswers(record rawjson.Value, prefix string) bool {
	calls := rawjson.AppendElements(nil, rawjson.Get(record, "calls"))
	for _, raw := range rawjson.AppendElements(calls, rawjson.Get(record, "background")) {
		theirs := Call{Call: history.Call{ID: rawjson.String(raw, "id")}}
		err := theirs.decode(raw)
		switch id, p := prefix+theirs.ID, theirs.Progress; {
		case p.Given != "": // if it comes too late, the call has a result of its own
			_ = s.answer(id, CallProgress.takesResult, func(_ string, c *Call) {
				c.Progress.Given, c.Progress.EndsRun, c.Progress.Data = p.Given, p.EndsRun, p.Data
			})
		case err == nil:
			err = s.answer(id, CallProgress.Pending, func(_ string, c *Call) {
				c.Progress.Asked, c.Progress.Edited, c.Progress.Approved, c.Progress.Denied = p.Asked, p.Edited, p.Approved, p.Denied
			})
		}
		if err != nil {
			return false
		}
	}
	for child := range rawjson.Elements(rawjson.Get(record, "children")) {
		if !s.takeAnswers(rawjson.Get(child, "record"), prefix+rawjson.String(child, "call")+separator) {
			return false
		}
	}
	return true
}

// answer applies the host's answer to the call with that whole id, and wakes the runs above it.
func (s *State) answer(id string, takes func(CallProgress) bool, apply func(id string, c *Call)) error {
	owner, rest := s.root(), id
	var path []*Call
	for {
		own, more, nested := strings.Cut(rest, separator)
		c := owner.open[own]
		declines := c != nil && !nested && !takes(c.Progress)
		switch {
		case declines && c.Progress.Pending():
			return fmt.Errorf("%w: call %q waits for approval", ErrNotPending, id)
		case declines && c.Progress.Waiting():
			return fmt.Errorf("%w: call %q waits for its result", ErrNotPending, id)
		case declines, c == nil, nested != c.HasChild, nested && (!c.Progress.Result.Missing() || c.Progress.Denied != ""):
			return fmt.Errorf("%w: no call with the id %q is pending", ErrNotPending, id)
		}
		if path = append(path, c); !nested {
			owner.change(c)
			apply(id, c)
			break
		}
		owner, rest = owner.children[own], more
	}
	owner.touch()
	for _, c := range slices.Backward(path) {
		if c.Answers++; owner.wake != nil {
			owner.wake()
		} else if c.Background {
			owner.status.Finished = false
		}
		owner = owner.parent
	}
	return nil
}

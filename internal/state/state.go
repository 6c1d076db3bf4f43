// Package state is everything that a conversation must remember, with the format
// in which it is saved.
//
// A [State] changes only through its methods, and each of them takes the lock.
// The unexported ones expect it to be held.
package state

import (
	"errors"
	"sync"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
)

// ErrBusy reports that a run holds the state.
var ErrBusy = errors.New("tooluse: the conversation is in use by a run")

// State is a conversation, or that of a child agent. It is safe for concurrent use.
type State struct {
	mu     *sync.Mutex // one for a conversation and all its children
	parent *State
	callID string // of the parent's call that this child serves

	id     string
	log    history.Log
	prompt prompt.State
	queue  []rawjson.Value // input that cannot enter the log yet
	aside  []aside
	status Status
	usage  []ModelUsage
	// journal has what is only for the host. It grows, and nothing in it changes.
	journal []rawjson.Value
	ids     ids
	isDraft bool // its journal has only what is new

	// A call is open until the model has its final result. calls are those of the last
	// message. The model has been told that those in the background are running.
	calls, background []*Call
	open              map[string]*Call
	children          map[string]*State // by the id of their call, also once that is closed

	// wake is set while a run holds the state, and tells it of input and answers.
	wake func()
	// ownsCalls is set while the turn's calls are the run's to answer. It is not
	// during a pause, nor for calls that an earlier run left, until they are resumed.
	ownsCalls bool
	rewrites  int // counts the changes to what the log already held
	flushed   int // counts the blocks that have left the queue

	writer  writer
	records int         // how many a store holds
	stored  *checkpoint // what those records say; nil if unknown
	unsaved unsaved
}

// Status is the small part of the state. The tags are part of the saved format.
type Status struct {
	// Seen is how many messages the API has accepted. The rest are user
	// messages that no successful request has carried.
	Seen int `json:"seen,omitempty"`
	// Finished is set when the last run ended well and no input has come since.
	Finished bool `json:"finished,omitempty"`
	// Idle is set when the model has ended its turn, and calls in the background are open.
	Idle bool `json:"idle,omitempty"`
	// Withdrew is set when the input that followed an answer has been taken back.
	Withdrew bool `json:"withdrew,omitempty"`
	// LastStop is the stop reason of the last reply that was kept.
	LastStop string `json:"last_stop,omitempty"`
	// Container is the id of the code execution container, and OtherContainer that of one at
	// a fallback's endpoint.
	Container      string      `json:"container,omitempty"`
	OtherContainer string      `json:"other_container,omitempty"`
	Usage          reply.Usage `json:"usage,omitzero"`
	// Context is the conversation's size when it was last measured.
	Context  Size     `json:"context,omitzero"`
	Progress Progress `json:"progress,omitzero"`
	// Effort is what a system message of ours last set, or "" if none has.
	Effort string `json:"effort,omitempty"`
	// Refused is set if the model has refused since it last gave a reply.
	Refused bool `json:"refused,omitempty"`
	// Answer is the message that finished the last run, while a summary stands in its place.
	Answer string `json:"answer,omitempty"`
	// Changed names the first part of the last request that has been changed since.
	Changed string `json:"changed,omitempty"`
}

// ContainerAt returns the container at the usual endpoint, or else that at a fallback's.
func (s Status) ContainerAt(elsewhere bool) string { return *s.container(elsewhere) }

func (s *Status) container(elsewhere bool) *string {
	if elsewhere {
		return &s.OtherContainer
	}
	return &s.Container
}

// What [Status.LastStop] holds when the log no longer ends as a reply left it.
const (
	summarized = "summarized"
	abandoned  = "abandoned"
)

// Size is a measured number of tokens, with what the estimate was at the time.
type Size struct {
	Tokens    int `json:"tokens"`
	Estimated int `json:"estimated"`
	// Floor is the first size that was measured after the last compaction.
	Floor int `json:"floor,omitempty"`
}

const unmeasured = -1

// Progress counts towards the limits of a run, across its steps and pauses.
type Progress struct {
	Turns   int     `json:"turns,omitempty"`
	Tokens  int     `json:"tokens,omitempty"`
	Calls   int     `json:"calls,omitempty"`
	Cost    float64 `json:"cost,omitempty"`
	Repeats int     `json:"repeats,omitempty"`
	// LastCall is the digest of the call that Repeats counts.
	LastCall string `json:"last_call,omitempty"`
	// Pauses and Cuts count paused and cut-off replies in a row.
	Pauses int `json:"pauses,omitempty"`
	Cuts   int `json:"cuts,omitempty"`
	// Forced is set once the forced choice is spent. Misses counts the replies
	// that ignored it.
	Forced bool `json:"forced,omitempty"`
	Misses int  `json:"misses,omitempty"`
}

// ids number input and replies in the order in which they began.
type ids struct {
	last int
	// queue is that of the queued input, and reply that of the one being asked for.
	queue, reply int
}

func (n *ids) next() int {
	n.last++
	return n.last
}

// New returns a conversation of messages that have no faults.
func New(id string, messages []history.Message) *State {
	s := &State{mu: new(sync.Mutex), id: id}
	for i, m := range messages {
		e := history.Encode(m)
		if e.IsSaid() {
			e.ID = s.ids.next()
		}
		s.log.Append(e)
		if m.Role != history.User {
			s.status.Seen = i + 1
		}
	}
	for _, call := range s.log.RunningCalls() {
		// Whoever started it is not here, but may yet give the result.
		s.toBackground(&Call{Call: call, Progress: CallProgress{Started: true, Async: true, Later: true}})
	}
	s.status.Idle = s.answered() && len(s.background) > 0
	s.status.Finished = s.answered() && !s.status.Idle
	return s
}

// lock is for "defer s.lock().Unlock()".
func (s *State) lock() *sync.Mutex {
	s.mu.Lock()
	s.touch()
	return s.mu
}

// touch has the next record look at a child, which may have changed.
func (s *State) touch() {
	for ; s.parent != nil && !s.unsaved.self; s = s.parent {
		s.unsaved.self, s.parent.unsaved.children = true, append(s.parent.unsaved.children, s)
	}
}

// ID returns the conversation's id, which is a child's too.
func (s *State) ID() string {
	defer s.lock().Unlock()
	return s.root().id
}

func (s *State) root() *State {
	for s.parent != nil {
		s = s.parent
	}
	return s
}

// SetID changes the id, unless a store has the conversation under its present one.
func (s *State) SetID(id string) error {
	defer s.lock().Unlock()
	switch {
	case s.wake != nil:
		return ErrBusy
	case id == "" || !utf8.ValidString(id):
		return errors.New("tooluse: a conversation's id must be UTF-8 and not empty")
	case !s.writer.attached && s.writer.busy == nil:
		s.id, s.records, s.stored, s.writer.unconfirmed = id, 0, nil, nil
	case id != s.id:
		return errors.New("tooluse: the conversation is stored under its present id")
	}
	return nil
}

// Log returns the log, to be read by the run that holds the state. That takes no
// lock, as nobody else changes it meanwhile. Everyone else uses [State.View].
func (s *State) Log() *history.Log { return &s.log }

// A View is what a conversation held at one moment.
type View struct {
	Entries []history.Entry
	Prompt  prompt.State
	Queue   []rawjson.Value
	Status  Status
	// Rewrites counts the changes to what the log already held.
	Rewrites int
	Running  bool
}

// View returns the present state. It copies nothing large, and stays as it is.
func (s *State) View() View {
	defer s.lock().Unlock()
	return View{s.log.Entries(), s.prompt, s.queue, s.status, s.rewrites, s.wake != nil}
}

// Status returns the small part of the state.
func (s *State) Status() Status {
	defer s.lock().Unlock()
	return s.status
}

// Tokens returns the last measured size, plus an estimate of the change since.
func (s *State) Tokens() int {
	defer s.lock().Unlock()
	return s.status.Context.Tokens + s.log.Facts().Tokens() - s.status.Context.Estimated
}

// Paused reports whether the API will go on with the last message, if it is sent
// back with nothing after it.
func (s *State) Paused() bool {
	defer s.lock().Unlock()
	return s.paused()
}

func (s *State) paused() bool {
	return s.log.Last().Role == history.Assistant && (s.log.ServerCallOpen() || reply.Pauses(s.status.LastStop))
}

// answered reports whether the log ends in a whole answer.
func (s *State) answered() bool {
	stop := s.status.LastStop
	return s.log.Last().Role == history.Assistant && len(s.calls) == 0 && !s.log.ServerCallOpen() &&
		(stop == "" || stop == "end_turn" || stop == "stop_sequence")
}

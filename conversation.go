package tooluse

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
)

// A Conversation is a log of messages, with all that it takes to go on from it.
// The zero value is ready to use. It serves one run at a time, and its methods
// may be called from any goroutine meanwhile.
//
// It marshals to and from JSON. After that its next request is the same bytes
// as it would have been. A copy made by assignment is the same conversation.
type Conversation struct{ shared *shared }

// shared is a conversation's state behind its lock. While a run has it, only the
// run changes the log, the prompt and the status, and so reads them unlocked.
type shared struct {
	mu sync.Mutex
	state.State
	running bool
	thread  thread
	saving  sync.Mutex // keeps a store's records in order; taken before mu
}

// creating guards the pointer in every Conversation. A lock of its own would make
// a Conversation unfit to marshal by value.
var creating sync.Mutex

func (c *Conversation) get() *shared {
	creating.Lock()
	defer creating.Unlock()
	if c.shared == nil {
		c.shared = &shared{State: state.State{ID: "conv_" + rand.Text()}}
	}
	return c.shared
}

func (c *Conversation) lock() *shared {
	s := c.get()
	s.mu.Lock()
	return s
}

// update changes the state under the lock.
func (s *shared) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

// NewConversation returns a conversation that goes on from history, such as the
// messages that another SDK has stored.
//
// Faults whose mending the model cannot notice, such as blank text, are mended.
// Any other, such as a call without a result, is an error: see [Repair].
func NewConversation(history ...Message) (*Conversation, error) {
	messages, faults := repair(history)
	if err := joinFaults(slices.DeleteFunc(faults, isHarmless)); err != nil {
		return nil, fmt.Errorf("tooluse: the history has faults, which Repair can mend:\n%w", err)
	}
	c := new(Conversation)
	c.get().Import(messages)
	return c, nil
}

func isHarmless(f history.Fault) bool { return f.Harmless }

// ID returns the conversation's id, which is random unless it was set.
func (c *Conversation) ID() string {
	s := c.lock()
	defer s.mu.Unlock()
	return s.ID
}

// SetID gives the conversation an id of the host's. It fails once the
// conversation is in a [Store]. On one that came from JSON, it also cuts the tie
// to the store that it was in, so that it can be saved to another.
func (c *Conversation) SetID(id string) error {
	s := c.lock()
	defer s.mu.Unlock()
	switch {
	case s.running:
		return ErrBusy
	case id == "" || !utf8.ValidString(id):
		return errors.New("tooluse: a conversation's id must be UTF-8 and not empty")
	case s.Attached() && id != s.ID:
		return errors.New("tooluse: the conversation is stored under its present id")
	case !s.Attached():
		s.ID, s.Records = id, 0
	}
	return nil
}

// Messages returns the messages so far. While a turn is open, as during a pause
// for approval, the last one has calls whose results are not among them yet.
func (c *Conversation) Messages() []Message {
	s := c.lock()
	entries := s.Log.Entries()
	s.mu.Unlock()
	return convert(entries, func(e history.Entry) Message { return wrapMessage(e.Message()) })
}

// Usage returns the usage of all the conversation's runs.
func (c *Conversation) Usage() Usage {
	s := c.lock()
	defer s.mu.Unlock()
	return Usage(s.Usage)
}

// Finished reports whether the last run finished, and no input has come since.
func (c *Conversation) Finished() bool {
	s := c.lock()
	defer s.mu.Unlock()
	return s.Finished && len(s.Queue) == 0
}

// Add adds input without starting a run.
//
// During a run, the input goes in behind the results of the turn under way, and
// the run does not finish before the model has seen it. Input that comes as the
// run ends waits for the next, which [Conversation.Finished] shows. Between runs,
// Add is like giving the input to [Runner.Run]: it denies the pending calls.
func (c *Conversation) Add(input ...Block) error {
	blocks, err := admitInput(input)
	if err != nil || len(blocks) == 0 {
		return err
	}
	s := c.lock()
	defer s.mu.Unlock()
	if s.running {
		s.Queue = append(slices.Clip(s.Queue), blocks...)
	} else {
		s.begin(blocks)
	}
	return nil
}

// begin takes the input that starts a new run.
func (s *shared) begin(input []string) {
	for i := range s.Calls {
		p := &s.Calls[i].Progress
		p.EndsRun = false
		// Calls held behind a pending one go too, as they may depend on it.
		if p.Result.Missing() && p.Approved == "" && p.Denied == "" && !p.Started {
			p.Denied = denial("The user sent a new message instead.")
		}
	}
	s.Queue, s.Finished, s.Progress = append(slices.Clip(s.Queue), input...), false, state.Progress{}
	s.Flush()
}

func admitInput(input []Block) ([]string, error) {
	for i, b := range input {
		switch typ := b.Type(); {
		case typ == "":
			return nil, fmt.Errorf("%w (input %d)", errZeroBlock, i)
		case block.ModelOnly(typ), typ == "tool_result", typ == "tool_reference", typ == "tool_addition", typ == "tool_removal":
			return nil, fmt.Errorf("tooluse: input %d is a %s block, which a user cannot send", i, typ)
		}
	}
	blocks := sendable(input)
	if len(blocks) == 0 && len(input) > 0 {
		return nil, errors.New("tooluse: the input is blank")
	}
	return blocks, nil
}

// MarshalJSON returns the whole conversation in the saved format.
func (c Conversation) MarshalJSON() ([]byte, error) {
	s := c.lock()
	defer s.mu.Unlock()
	return s.Snapshot(), nil
}

// UnmarshalJSON replaces the conversation with a saved one. On an error, such as
// [ErrDamaged], [ErrNotConversation] or [ErrNewerFormat], it is left as it was.
//
// Saved data holds approvals, so keep it where users cannot write.
func (c *Conversation) UnmarshalJSON(data []byte) error {
	loaded, err := state.Restore(data)
	if err != nil {
		return err
	}
	old := c.lock()
	defer old.mu.Unlock()
	if old.running {
		return ErrBusy
	}
	creating.Lock()
	defer creating.Unlock()
	c.shared = &shared{State: *loaded}
	return nil
}

package tooluse

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
)

// A Conversation is a log of messages, with all that it takes to go on from it.
// The zero value is ready to use. It serves one run at a time, and its methods
// may be called from any goroutine meanwhile.
//
// It marshals to and from JSON. After that its next request is the same bytes
// as it would have been. A copy made by assignment is the same conversation once
// it has been used or loaded; a copy of the zero value is another conversation.
type Conversation struct{ shared *shared }

// shared is what the copies of a Conversation have in common.
type shared struct {
	state  *state.State
	thread exchange.Thread // for the run that holds the state
}

// creating guards the pointer in every Conversation. A lock of its own would make
// a Conversation unfit to marshal by value.
var creating sync.Mutex

func (c *Conversation) get() *shared {
	creating.Lock()
	defer creating.Unlock()
	if c.shared == nil {
		c.set(newShared(nil))
	}
	return c.shared
}

// set needs the lock. MarshalJSON takes the Conversation by value, so the compiler reads
// the pointer without it. That is sound: the read is of one word, and get takes the lock
// before anything uses it. The race detector cannot tell, so it is not shown this write.
//
//go:norace
func (c *Conversation) set(s *shared) { c.shared = s }

func newShared(messages []history.Message) *shared {
	return &shared{state: state.New(newID(), messages)}
}

func newID() string { return "conv_" + rand.Text() }

func (c *Conversation) state() *state.State { return c.get().state }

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
	return &Conversation{newShared(messages)}, nil
}

func isHarmless(f history.Fault) bool { return f.Harmless }

// ID returns the conversation's id, which is random unless it was set.
func (c *Conversation) ID() string { return c.state().ID() }

// SetID gives the conversation an id of the host's. It fails once the
// conversation is in a [Store]. On one that came from JSON, it also cuts the tie
// to the store that it was in, so that it can be saved to another.
func (c *Conversation) SetID(id string) error { return c.state().SetID(id) }

// Messages returns the messages so far. While a turn is open, as during a pause
// for approval, the last one has calls whose results are not among them yet.
func (c *Conversation) Messages() []Message {
	data := c.state().CallData()
	return convert(c.state().View().Entries, func(e history.Entry) Message { return withData(wrapMessage(e.Message()), data) })
}

func withData(m Message, data map[string]rawjson.Value) Message {
	for i, b := range m.Content {
		if len(data) > 0 && block.IsResult(b.json) && !block.IsRunning(b.json) {
			m.Content[i].data = data[b.CallID()]
		}
	}
	return m
}

// Usage returns the usage of all the conversation's runs, and of their child agents.
func (c *Conversation) Usage() Usage { return Usage(c.state().Status().Usage) }

// UsageByModel splits [Conversation.Usage] by the model that was asked for. What was used
// before conversations kept that on record is not in it.
func (c *Conversation) UsageByModel() map[string]Usage {
	byModel := map[string]Usage{}
	for _, m := range c.state().UsageByModel() {
		byModel[m.Model] = Usage(m.Usage)
	}
	return byModel
}

// Finished reports whether the last run finished, and no input has come since.
func (c *Conversation) Finished() bool {
	v := c.state().View()
	return v.Status.Finished && len(v.Queue) == 0
}

// Add adds input without starting a run.
//
// During a run, the input goes in behind the results of the turn under way, and
// the run does not finish before the model has seen it. A call of that turn that waits
// for its result is given up, but a pause for approval alone still happens. Input that comes as the
// run ends waits for the next, which [Conversation.Finished] shows. Between runs,
// Add is like giving the input to [Runner.Run]: it denies the pending calls,
// and gives up those that wait for a result, unless they are [Async].
func (c *Conversation) Add(input ...Block) error {
	blocks, err := admitInput(input)
	if len(blocks) > 0 {
		c.state().AddInput(blocks)
	}
	return err
}

func admitInput(input []Block) ([]rawjson.Value, error) {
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
func (c Conversation) MarshalJSON() ([]byte, error) { return c.state().Snapshot(), nil }

// UnmarshalJSON replaces the conversation with a saved one. On an error, such as
// [ErrDamaged], [ErrNotConversation] or [ErrNewerFormat], it is left as it was.
//
// Saved data holds approvals, so keep it where users cannot write.
func (c *Conversation) UnmarshalJSON(data []byte) error {
	loaded, err := state.Restore(data)
	if err != nil {
		return err
	}
	if c.state().View().Running {
		return ErrBusy
	}
	creating.Lock()
	defer creating.Unlock()
	c.set(&shared{state: loaded})
	return nil
}

// Check reports every fault for which the API may refuse a history, each on a
// line with its position. It judges the history as one that input may yet
// follow, so it may be empty or end with the assistant's answer.
func Check(history []Message) error {
	_, faults := repair(history)
	return joinFaults(faults)
}

// Repair returns a history that passes [Check], and what it changed.
//
// Every real result is kept: beside its call, or as text if it has none. A call
// without a result is answered that its outcome is unknown. Repair runs no
// tool, leaves its argument alone, and changes nothing the second time.
func Repair(history []Message) ([]Message, []Finding) {
	repaired, faults := repair(history)
	return convert(repaired, wrapMessage), convert(faults, findingOf)
}

func repair(messages []Message) ([]history.Message, []history.Fault) {
	return history.Repair(convert(messages, Message.unwrap))
}

func findingOf(f history.Fault) Finding {
	return Finding{Path: f.Path(), Problem: f.Problem, Fix: f.Fix}
}

func joinFaults(faults []history.Fault) error {
	return errors.Join(convert(faults, func(f history.Fault) error {
		return fmt.Errorf("%s: %s", f.Path(), f.Problem)
	})...)
}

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

// A Conversation is a log of messages, with all that is needed to continue it. The zero value
// is ready to use. It serves one run at a time, and its methods may be called from any
// goroutine meanwhile.
//
// It marshals to and from JSON, and its next request is then the same, byte for byte. Pass it
// by pointer: a copy made by assignment is the same conversation if the original has been used
// or loaded, but a copy of the zero value is a separate one.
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

// NewConversation returns a conversation that continues history, such as the messages that
// another SDK has stored.
//
// It corrects faults that make no difference to the model, such as blank text. Any other
// fault, such as a call without a result, is an error: pass the history through [Repair]
// first.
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

// UsageByModel splits [Conversation.Usage] by the model that was asked for. It lacks the usage
// that was saved in format version 1, which did not record models.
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
// Between runs, Add is like passing the input to [Runner.Run]. It denies the calls that wait
// for approval. It also closes those that wait for a result, unless they are [Async], and the
// model is told that no result came.
//
// During a run, the input goes in after the results of the current turn, and the run does not
// finish before the model has seen it. A call of that turn that waits for a result is closed,
// but the run still pauses if the turn waits only for approval. Input that comes just as the
// run ends waits for the next run, and [Conversation.Finished] is then false.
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

// Repair returns a history that passes [Check], and what it changed. It runs no tool, does not
// modify its argument, and changes nothing when applied a second time.
//
// Every real result is kept: beside its call, or as text if it has no call. A call without a
// result gets one that says that its outcome is unknown. A call's id or name is replaced if
// the API would refuse it, as is an id that is repeated. Fields that are null where the API
// takes no null are removed.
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

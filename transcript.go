package tooluse

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
)

// A TranscriptEntry is a person's input or the model's reply, as [Conversation.Transcript] shows it.
type TranscriptEntry struct {
	// ID is unique in the conversation and never changes. Input has it as soon as it is added.
	ID string
	// Role is [RoleUser] or [RoleAssistant].
	Role string
	// Content has no tool_result blocks. Results has the final result of each call
	// in it that has one, by the id of the call.
	Content []Block
	Results map[string]Result
	// Time is when the input came, or the reply was asked for. It is zero for a message
	// that was imported, or saved before conversations had times.
	Time time.Time
	// Stopped marks a reply that was cancelled or broke off. It has only the text that had
	// come, and the model does not see it again.
	Stopped bool
	// Data is what the host gave to [Conversation.SetEntryData].
	Data json.RawMessage
}

// Text joins the entry's text blocks.
func (e TranscriptEntry) Text() string { return Message{Content: e.Content}.Text() }

// Transcript returns what a person should see of the conversation: each input and each reply,
// in the order in which they began.
//
// Unlike [Conversation.Messages], it has none of the library's notes to the model, and it
// still has what compaction or a [Remedy] took out. The exceptions are stale thinking, and the
// images and PDFs in results that were taken out. Input that was withdrawn is not in it.
func (c *Conversation) Transcript() []TranscriptEntry {
	return convert(c.state().Transcript(), func(e *state.Entry) TranscriptEntry {
		entry := TranscriptEntry{ID: entryID(e.ID), Role: e.Role, Content: wrapBlocks(e.Blocks), Time: e.At, Stopped: e.Stopped, Data: rawOrNil(e.Data)}
		if len(e.Results) > 0 {
			entry.Results = make(map[string]Result, len(e.Results))
		}
		for id, b := range e.Results {
			entry.Results[id], _ = Block{json: b, data: e.ResultData[id]}.Result()
		}
		return entry
	})
}

func entryID(n int) string {
	if n == 0 {
		return ""
	}
	return "e" + strconv.Itoa(n)
}

// entryNumber returns 0, which no entry has, for what is not an id.
func entryNumber(id string) int {
	if n, _ := strconv.Atoi(strings.TrimPrefix(id, "e")); entryID(n) == id {
		return n
	}
	return 0
}

// ErrNoEntry means that [Conversation.Transcript] has no entry with that id.
var ErrNoEntry = state.ErrNoEntry

// SetEntryData keeps JSON of the host's with an entry, such as a rating or the id that a browser gave
// it, in place of any that it had. It is saved with the conversation, and never sent to the model.
func (c *Conversation) SetEntryData(entryID string, data json.RawMessage) error {
	value, err := rawjson.Canonical(string(data))
	if err != nil && len(data) > 0 {
		return fmt.Errorf("tooluse: the entry's data is not JSON: %w", err)
	}
	return c.state().SetData(entryNumber(entryID), value)
}

// Rewind takes back an entry and all after it, in place: the conversation keeps its id, its
// store, its usage and its [Conversation.TurnRecords]. To edit a message, rewind to it and run with the
// new input. To regenerate, rewind to the reply and run with none. What tools did is not undone.
//
// The cache and the thinking before the entry are kept, unless compaction had replaced the
// entry: then the history is made anew from the transcript. During a run the error is [ErrBusy].
func (c *Conversation) Rewind(entryID string) error { return c.state().Rewind(entryNumber(entryID)) }

// Fork returns a new conversation with the first n of [Conversation.Messages], a new id and no
// usage. Its next request begins as this one's did, so it keeps the cache and the thinking.
// Transcript ids carry over, so to branch at an entry, fork all the messages and
// [Conversation.Rewind] the fork.
//
// A fork has no open call. If the n messages end in calls, a message is added with the results
// that those calls went on to have, or that says that they had none.
func (c *Conversation) Fork(n int) (*Conversation, error) {
	fork, err := c.state().Fork(newID(), n)
	if err != nil {
		return nil, err
	}
	return &Conversation{&shared{state: fork}}, nil
}

// Child returns a copy of the conversation of the [Agent] that served a call, or nil if none did.
func (c *Conversation) Child(callID string) *Conversation {
	if child := c.state().CopyOfChild(callID); child != nil {
		return &Conversation{&shared{state: child}}
	}
	return nil
}

// A TurnRecord is what a conversation remembers of one turn: the requests for its reply, and
// its calls.
type TurnRecord struct {
	// EntryID is that of the reply in [Conversation.Transcript], or "" if that has none.
	EntryID string
	// Began is when the reply was first asked for. Duration is how long it took to get, with
	// retries and without the calls.
	Began    time.Time
	Duration time.Duration
	// Attempts counts the HTTP requests. Model and RequestID are those of the last, and Usage
	// is the sum of all.
	Model, RequestID string
	Attempts         int
	Usage            Usage
	// StopReason is "" if no reply came.
	StopReason string
	// Calls are those that ran, in the order in which they ended.
	Calls []CallRecord
	// Remedies has the Action of each [Remedy] in the turn, and a line for each fallback that
	// took over.
	Remedies []string
	// Error is the text of the error that ended the run in this turn, if one did. A pause is
	// not an error here.
	Error string
	// PrefixChange explains a miss of the prompt cache. It names what differs from the
	// previous request in the part that the API caches, such as "the tools". It is "" if
	// nothing does.
	PrefixChange string
}

// A CallRecord says when a call ran. Time that it waited for the host is not counted.
type CallRecord struct {
	ID       string
	Began    time.Time
	Duration time.Duration
}

// TurnRecords returns the record of every turn, oldest first. A compaction by itself has one too, as
// has a run that failed before it made a request.
func (c *Conversation) TurnRecords() []TurnRecord {
	return convert(c.state().Turns(), func(t state.Turn) TurnRecord {
		return TurnRecord{
			EntryID: entryID(t.Entry), Began: t.Began, Duration: t.Took, Model: t.Model, RequestID: t.RequestID, Attempts: t.Attempts,
			Usage: Usage(t.Usage), StopReason: t.Stop, Remedies: t.Remedies, Error: t.Error, PrefixChange: t.Changed,
			Calls: convert(t.Calls, func(c state.CallTime) CallRecord { return CallRecord{c.ID, c.Began, c.Took} }),
		}
	})
}

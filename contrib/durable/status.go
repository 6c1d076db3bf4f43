package durable

import (
	"encoding/json"

	"github.com/tooluse/tooluse"
)

// A State is where a run stands. [Client.Add] takes it back to Running from any other.
type State string

// The states of a run.
const (
	// Running covers a step that is in flight, queued or snoozed.
	Running State = "running"
	// Paused means that calls wait for approval.
	Paused    State = "paused"
	Finished  State = "finished"
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

// A Status is a run's state and, once that is not [Running], its outcome.
type Status struct {
	State State
	// Reply is the model's reply in the last step, if there was one.
	Reply      tooluse.Message
	StopReason string
	// Usage is that of the whole conversation.
	Usage tooluse.Usage
	// Pending has the calls that a [Paused] run waits on.
	Pending []tooluse.Call
	// Withdrawn is input that was refused: see [tooluse.Outcome.Withdrawn].
	Withdrawn []tooluse.Block
	// Err says why the run stopped without finishing. [errors.Is] finds the errors
	// of this package and of tooluse in it, and [errors.As] a [tooluse.APIError].
	// Of other errors only the text is kept.
	Err error
}

// savedOutcome is a Status in the database.
type savedOutcome struct {
	Reply      []tooluse.Block `json:"reply,omitempty"`
	StopReason string          `json:"stop_reason,omitempty"`
	Usage      tooluse.Usage   `json:"usage,omitzero"`
	Pending    []savedCall     `json:"pending,omitempty"`
	Withdrawn  []tooluse.Block `json:"withdrawn,omitempty"`
	Err        *savedError     `json:"error,omitempty"`
}

func encodeOutcome(s Status) ([]byte, error) {
	saved := savedOutcome{s.Reply.Content, s.StopReason, s.Usage, nil, s.Withdrawn, saveError(s.Err)}
	for _, call := range s.Pending {
		saved.Pending = append(saved.Pending, saveCall(call))
	}
	return json.Marshal(saved)
}

func decodeStatus(state State, outcome []byte) (Status, error) {
	if outcome == nil {
		return Status{State: state}, nil
	}
	var saved savedOutcome
	if err := json.Unmarshal(outcome, &saved); err != nil {
		return Status{}, err
	}
	s := Status{state, replyOf(saved.Reply), saved.StopReason, saved.Usage, nil, saved.Withdrawn, saved.Err.restore()}
	for _, call := range saved.Pending {
		s.Pending = append(s.Pending, call.restore())
	}
	return s, nil
}

func replyOf(content []tooluse.Block) tooluse.Message {
	return tooluse.Message{Role: "assistant", Content: content}
}

// savedCall keeps the input as text, since what the model wrote may not be JSON.
type savedCall struct {
	tooluse.Call
	Input string
}

func saveCall(c tooluse.Call) savedCall { return savedCall{c, string(c.Input)} }

func (c savedCall) restore() tooluse.Call {
	c.Call.Input = json.RawMessage(c.Input)
	return c.Call
}

package durable

import (
	"encoding/json"

	"github.com/tooluse/tooluse"
)

// A State is where a run stands. [Client.Add] takes it back to Running from any other.
type State string

// The states of a run.
const (
	// Running means that a step is in flight, is queued, or waits to be tried again.
	Running State = "running"
	// Paused means that calls wait for approval, or for results from outside.
	Paused State = "paused"
	// Finished means that the model has answered, or that a tool has ended the run without an error.
	Finished State = "finished"
	// Failed means that an error has ended the run. It is in [Status.Err].
	Failed State = "failed"
	// Cancelled means that [Client.Cancel] has stopped the run.
	Cancelled State = "cancelled"
)

// A Status is a run's state and, once that is not [Running], its outcome.
type Status struct {
	State State
	// Reply is the model's last reply. For a run that has failed or was cancelled, it is
	// empty if the last step had none.
	Reply      tooluse.Message
	StopReason string
	// Usage is that of the whole conversation.
	Usage tooluse.Usage
	// Pending has the calls of a [Paused] run that wait for a decision.
	Pending []tooluse.Call
	// Withdrawn is input that was refused: see [tooluse.Outcome.Withdrawn].
	Withdrawn []tooluse.Block
	// Err says why the run stopped without finishing. [errors.Is] finds the errors
	// of this package and of tooluse in it, and [errors.As] a [tooluse.APIError].
	// Of other errors only the text is kept.
	Err error
	// Waiting has the calls of a [Paused] run that wait for [Client.Resolve].
	Waiting []tooluse.Call
	// Answer is the typed answer of a [Finished] run, as JSON: see [WorkerConfig.Answers].
	Answer json.RawMessage
	// Held is set while a [Running] run waits because a worker or the account is at fault, as
	// with a bad API key or no credit. The run is tried again, by any worker, at intervals that
	// grow to 30 seconds, for as long as it takes. Once three runs of one Runner and tenant are
	// held, a worker tries only one of them now and then, and leaves the rest to other workers.
	Held error
}

// savedOutcome is a Status in the database.
type savedOutcome struct {
	Reply      []tooluse.Block `json:"reply,omitempty"`
	StopReason string          `json:"stop_reason,omitempty"`
	Usage      tooluse.Usage   `json:"usage,omitzero"`
	Pending    []savedCall     `json:"pending,omitempty"`
	Withdrawn  []tooluse.Block `json:"withdrawn,omitempty"`
	Err        *savedError     `json:"error,omitempty"`
	Waiting    []savedCall     `json:"waiting,omitempty"`
	Answer     json.RawMessage `json:"answer,omitempty"`
}

func encodeOutcome(s Status) ([]byte, error) {
	return marshal(savedOutcome{
		Reply: s.Reply.Content, StopReason: s.StopReason, Usage: s.Usage, Withdrawn: s.Withdrawn, Err: saveError(s.Err),
		Pending: convert(s.Pending, saveCall), Waiting: convert(s.Waiting, saveCall), Answer: s.Answer,
	})
}

func decodeStatus(state State, outcome, held []byte) (Status, error) {
	if outcome == nil {
		return Status{State: state, Held: decodeError(held)}, nil
	}
	var s savedOutcome
	if err := json.Unmarshal(outcome, &s); err != nil {
		return Status{}, err
	}
	return Status{
		State: state, Reply: replyOf(s.Reply), StopReason: s.StopReason, Usage: s.Usage, Withdrawn: s.Withdrawn, Err: s.Err.restore(),
		Pending: convert(s.Pending, savedCall.restore), Waiting: convert(s.Waiting, savedCall.restore), Answer: s.Answer,
	}, nil
}

func convert[From, To any](from []From, f func(From) To) (to []To) {
	for _, v := range from {
		to = append(to, f(v))
	}
	return to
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

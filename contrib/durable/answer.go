package durable

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/tooluse/tooluse"
)

// An AnswerType is the type of a run's answer, for [WorkerConfig.Answers].
type AnswerType struct {
	extract func(context.Context, *tooluse.Runner, *tooluse.Conversation) (json.RawMessage, *tooluse.Outcome, error)
}

// AnswerOf has runs end in a T, as [tooluse.Extract] does. [Status.Answer] is its JSON.
//
// A step of such a run goes on from turn to turn, until the run stops, a client has
// something for it, or the worker shuts down.
func AnswerOf[T any]() AnswerType {
	return AnswerType{func(ctx context.Context, runner *tooluse.Runner, conv *tooluse.Conversation) (json.RawMessage, *tooluse.Outcome, error) {
		value, out, err := tooluse.Extract[T](ctx, runner, conv)
		if err != nil {
			return nil, out, err
		}
		answer, err := marshal(value)
		if err != nil {
			return nil, out, fmt.Errorf("durable: the answer has no JSON form: %w", err)
		}
		return answer, out, nil
	}}
}

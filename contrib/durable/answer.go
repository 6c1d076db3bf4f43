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

// AnswerOf makes a Runner's runs end with an answer of type T, as [tooluse.Extract] does.
// [Status.Answer] then has the answer as JSON.
//
// A step of such a run may have many turns. It lasts until the run stops, a [Client] sends
// it something, or the worker shuts down.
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

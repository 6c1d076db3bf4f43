package tooluse

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/infer"
	"github.com/tooluse/tooluse/internal/schema/strict"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

// Extract runs the loop, tools included, and returns the model's answer as a T.
// T's schema is inferred as for [Func].
//
// Where the API can hold the model to that schema, the answer is the reply's
// text. Otherwise the model gets one more tool to record it with. An answer that
// fails the schema, or T's method Validate() error, goes back with the reason;
// after three attempts the error is [ErrNoAnswer].
func Extract[T any](ctx context.Context, r *Runner, conv *Conversation, input ...Block) (T, *Outcome, error) {
	var value T
	answer := Into(&value, "record_answer", "Records your final answer.")
	x := &extraction{answers: []Answer{answer}}
	x.useFormat(r)
	_, out, err := x.run(ctx, r, conv, input)
	return value, out, err
}

// ExtractOneOf is [Extract] where the model picks one of several kinds of answer.
// It fills that answer's variable alone, and returns its name.
func ExtractOneOf(ctx context.Context, r *Runner, conv *Conversation, answers []Answer, input ...Block) (string, *Outcome, error) {
	return (&extraction{answers: answers}).run(ctx, r, conv, input)
}

// An Answer is one kind of answer for [ExtractOneOf]. Make it with [Into].
type Answer struct {
	name, description string
	schema            json.RawMessage
	// wrapped is set if the value stands under a key, as a schema's root must be an object.
	wrapped bool
	// parse decodes and validates an answer, and returns what stores it.
	parse func(json.RawMessage) (store func(), err error)
	err   error
}

// Into returns a kind of answer that is stored in dst. The model picks by the
// name and the description, which follow the rules for a tool's.
func Into[T any](dst *T, name, description string) Answer {
	a := Answer{name: name, description: description}
	a.schema, a.err = infer.Schema(reflect.TypeFor[T]())
	a.wrapped = a.err == nil && checkRoot(string(a.schema)) != nil
	if a.wrapped {
		a.schema, a.err = infer.Schema(reflect.TypeFor[wrapped[T]]())
	}
	if dst == nil {
		a.err = errors.New("its variable is nil")
	}
	a.parse = func(data json.RawMessage) (func(), error) {
		if a.wrapped {
			data = json.RawMessage(rawjson.Get(string(data), "value"))
		}
		v, err := decode[T](data)
		return func() { *dst = v }, err
	}
	return a
}

type wrapped[T any] struct {
	Value T `json:"value" jsonschema:"required"`
}

// useFormat has the answer come as the reply's text, if the API can enforce its
// schema beside the Runner's strict tools.
func (x *extraction) useFormat(r *Runner) {
	a := x.answers[0]
	if a.err != nil {
		return
	}
	subset, weight, err := strict.Rewrite(a.schema)
	for _, e := range r.tools.entries {
		weight.Optional += e.weight.Optional
		weight.Unions += e.weight.Unions
	}
	if err != nil || strict.CheckLimits([]string{a.name}, []strict.Weight{weight}) != nil {
		return
	}
	if x.schema, err = validate.Compile(a.schema); err == nil {
		x.outputFormat = `{"type":"json_schema","schema":` + string(subset) + `}`
	}
}

func (x *extraction) run(ctx context.Context, r *Runner, conv *Conversation, input []Block) (string, *Outcome, error) {
	if err := x.check(r); err != nil {
		return "", new(Outcome), err
	}
	run := r.newRun(conv)
	run.answer = x
	out, err := run.do(ctx, input, run.loop)
	if err == nil && x.store == nil {
		err = fmt.Errorf("%w: a tool ended the run first", ErrNoAnswer)
	}
	if err != nil {
		return "", out, err
	}
	x.store()
	return x.picked, out, nil
}

func (x *extraction) check(r *Runner) error {
	if len(x.answers) == 0 || slices.ContainsFunc(x.answers, func(a Answer) bool { return a.parse == nil }) {
		return errors.New("tooluse: ExtractOneOf needs one or more answers, each from Into")
	}
	for _, a := range x.answers {
		if a.err != nil {
			return fmt.Errorf("tooluse: answer %q: %w", a.name, a.err)
		}
	}
	return x.amend(&Turn{Tools: r.tools})
}

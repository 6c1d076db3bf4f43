package tooluse

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/infer"
)

// A Tool is something that the model can call. Most are made with [Func].
type Tool interface {
	// Definition describes the tool. A [Registry] reads it once.
	Definition() Definition

	// Execute serves one call. Through a Registry, the input has passed the
	// schema, and an error or a panic becomes a message to the model. Calls
	// may overlap unless the tool is [Serial]. Execute should return soon
	// after ctx ends: it is given one second.
	Execute(ctx context.Context, call Call) (Result, error)
}

// A Handler serves a call.
type Handler func(context.Context, Call) (Result, error)

type tool struct {
	def Definition
	run Handler
	// check, if set, finds input that run would turn down, so that nobody is
	// asked to approve it.
	check func(json.RawMessage) error
}

func (t *tool) Definition() Definition { return t.def.clone() }

func (t *tool) Execute(ctx context.Context, call Call) (Result, error) {
	if t.run == nil {
		return Result{}, errors.New("this tool cannot be run by the client")
	}
	return t.run(ctx, call)
}

func (t tool) with(opts []ToolOption) Tool {
	t.def = t.def.clone()
	for _, opt := range opts {
		if opt != nil {
			opt(&t.def)
		}
	}
	return &t
}

var errNilHandler = errors.New("its function is nil")

// NewTool returns a tool with a schema of your own, whose handler gets the input
// as JSON.
func NewTool(def Definition, fn func(context.Context, Call) (Result, error), opts ...ToolOption) Tool {
	if fn == nil {
		def.err = errNilHandler
	}
	return tool{def: def, run: fn}.with(opts)
}

// ServerTool returns a tool that the API runs, such as web search. It is
// declared as given. Package tools/server has typed constructors.
func ServerTool(definition json.RawMessage) Tool {
	def := Definition{Server: definition}
	raw, err := rawjson.Canonical(string(definition))
	def.Name, def.Type = rawjson.String(raw, "name"), rawjson.String(raw, "type")
	def.Deferred = rawjson.Get(raw, "defer_loading") == "true"
	def.err = err
	if err == nil && def.Type == "" {
		def.err = errors.New(`a server tool's definition must be a JSON object with a "type"`)
	}
	return tool{def: def}.with(nil)
}

// With returns t with options applied. t itself is unchanged.
func With(t Tool, opts ...ToolOption) Tool {
	switch t := t.(type) {
	case nil:
		return nil
	case *tool:
		return t.with(opts)
	}
	return tool{def: t.Definition(), run: t.Execute}.with(opts)
}

// A ToolOption sets fields of a [Definition]. For a field that has no option,
// write your own.
type ToolOption func(*Definition)

// Timeout bounds each call to the tool. The default is ten minutes.
func Timeout(d time.Duration) ToolOption { return func(def *Definition) { def.Timeout = d } }

// Serial makes each call to the tool run alone. It starts when the turn's earlier calls have
// ended, and the later ones start when it has ended.
//
// If such a call times out and its handler does not return, the later calls of the turn are
// not run. A handler that has been given up on in this way may still be running during later
// turns.
func Serial() ToolOption { return func(def *Definition) { def.Serial = true } }

// ReadOnly declares that the tool has no side effect. Its calls can then start
// early, and are run again after a crash.
func ReadOnly() ToolOption { return func(def *Definition) { def.ReadOnly = true } }

// Idempotent declares that a call can be repeated without harm, so that one
// which a crash interrupted is run again.
func Idempotent() ToolOption { return func(def *Definition) { def.Idempotent = true } }

// NeedsApproval has every call to the tool wait for a decision, from
// [ExecConfig.Approve] or from [Conversation.Approve].
func NeedsApproval() ToolOption { return NeedsApprovalIf(func(Call) bool { return true }) }

// NeedsApprovalIf is [NeedsApproval] for those calls for which needs is true.
func NeedsApprovalIf(needs func(Call) bool) ToolOption {
	return func(def *Definition) {
		if def.NeedsApproval = needs; needs == nil {
			def.err = fmt.Errorf("NeedsApprovalIf: %w", errNilHandler)
		}
	}
}

// Strict has the API hold the model to the tool's schema. The API takes only a
// subset of JSON Schema, so other constraints are sent as part of the
// descriptions, and are still checked here.
func Strict() ToolOption { return func(def *Definition) { def.Strict = true } }

// Deferred hides the tool from the model until a search reveals it.
func Deferred() ToolOption { return func(def *Definition) { def.Deferred = true } }

// Examples shows the model inputs for the tool, given as Go values. A nil slice
// or map is shown as an empty one.
func Examples[In any](inputs ...In) ToolOption {
	return func(def *Definition) {
		for i, input := range inputs {
			example, err := marshal(input)
			if err == nil {
				example, err = infer.Example(reflect.ValueOf(input), example)
			}
			if err != nil {
				def.err = fmt.Errorf("example %d: %w", i, err)
			}
			def.Examples = append(def.Examples, example)
		}
	}
}

const codeExecution = "code_execution_20260120"

// Programmatic lets the model also call the tool from code that the API runs, so that the
// results reach the code and stay out of the model's context. The Registry declares code
// execution if none of its tools does. A call from code gets a text-only result, and a turn's
// calls from code have three minutes in all.
//
// [NewRegistry] or [NewRunner] fails for what the API forbids with it: a [Strict] tool, a
// recursive schema, a toolset, the MCP connector, [Config.DisableParallelCalls], and a model
// without the feature.
func Programmatic() ToolOption {
	return func(def *Definition) { def.AllowedCallers = []string{"direct", codeExecution} }
}

// ProgrammaticOnly is [Programmatic], but a direct call gets an error result.
func ProgrammaticOnly() ToolOption {
	return func(def *Definition) { def.AllowedCallers = []string{codeExecution} }
}

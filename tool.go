package tooluse

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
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

// A Definition is what the model is told about a tool, and how its calls are run.
type Definition struct {
	// Name has 1 to 128 letters, digits, underscores or hyphens.
	Name        string
	Description string
	// InputSchema is a JSON Schema of type "object". If it is empty, the tool
	// has no parameters.
	InputSchema json.RawMessage
	// Examples are inputs to show to the model. Each must pass the schema.
	Examples []json.RawMessage

	// Type is set for a tool that Anthropic defines, such as "bash_20250124".
	// The model knows such a tool, so Description and InputSchema are not sent;
	// a schema is still checked. A toolset, such as "computer_toolset_20260801",
	// needs no Name, and gets the calls to all of its members.
	Type string
	// Server is the whole definition of a [ServerTool].
	Server json.RawMessage

	// Strict has the API hold the model to the schema: see [Strict].
	Strict bool
	// Deferred hides the tool until a search reveals it.
	Deferred bool
	// EagerInput streams the input as the model writes it, unchecked by the API.
	EagerInput bool
	// AllowedCallers is the API's allowed_callers: see [Programmatic].
	AllowedCallers []string
	// CacheControl is a cache marker of your own. A Runner needs none.
	CacheControl json.RawMessage
	// Betas are the values that the tool needs in the anthropic-beta header.
	Betas []string
	// Extra holds members of the definition that have no field here.
	Extra map[string]json.RawMessage

	// Timeout bounds one call. The default is ten minutes.
	Timeout time.Duration
	// Serial makes each call a barrier: see [Serial]. It is implied for
	// Anthropic's shell, editor, memory, computer and browser tools.
	Serial bool
	// ReadOnly declares that calls have no side effect.
	ReadOnly bool
	// Idempotent declares that a call can be repeated without harm.
	Idempotent bool
	// NeedsApproval, if set, says which calls must be approved before they run.
	// It sees the input exactly as the tool would.
	NeedsApproval func(Call) bool

	err error // what went wrong in building it, for NewRegistry to report
}

// clone copies what an option or a caller could change in place.
func (d Definition) clone() Definition {
	d.InputSchema, d.Server, d.CacheControl = slices.Clone(d.InputSchema), slices.Clone(d.Server), slices.Clone(d.CacheControl)
	d.Examples = convert(d.Examples, slices.Clone[json.RawMessage])
	d.AllowedCallers, d.Betas, d.Extra = slices.Clone(d.AllowedCallers), slices.Clone(d.Betas), maps.Clone(d.Extra)
	return d
}

// A Call is the model's request to run a tool.
type Call struct {
	// ID is unique in the conversation, and the same if the call is run again
	// after a crash. With ConversationID, it is the key for idempotency.
	ID   string
	Name string
	// Toolset is set when Name is a member of a toolset, such as "computer".
	Toolset        string
	ConversationID string
	Input          json.RawMessage
	// Caller is the type of the code execution tool whose code made the call, or
	// "" if the model made it directly.
	Caller string
}

func newCall(c history.Call, conversationID string) Call {
	return Call{c.ID, c.Name, c.Toolset, conversationID, json.RawMessage(c.Input), c.Caller}
}

type callKey struct{}

// CallFrom returns the call that a handler is serving.
func CallFrom(ctx context.Context) (Call, bool) {
	call, ok := ctx.Value(callKey{}).(Call)
	return call, ok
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

package tooluse

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/dispatch"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/strict"
	"github.com/tooluse/tooluse/internal/state"
)

// A Registry is a checked set of tools. It gives their definitions for a request,
// and runs their calls, with or without a [Runner].
//
// It is immutable and safe for concurrent use. A nil *Registry has no tools.
type Registry struct {
	entries []*entry
	byName  map[string]*entry
	params  *prompt.Tools
	// withWait is params with the wait tool. It is nil unless some tool is async, or was
	// before Only, so that leaving one out for a turn does not change the prompt.
	withWait *prompt.Tools
	exec     *executor

	programmatic bool // some tool can be called from code
}

var emptyRegistry = &Registry{params: prompt.NoTools, exec: newExecutor(ExecConfig{})}

func (r *Registry) orEmpty() *Registry {
	if r == nil || r.params == nil {
		return emptyRegistry
	}
	return r
}

// NewRegistry checks tools and encodes their definitions. Its error names every
// tool that is at fault.
func NewRegistry(tools ...Tool) (*Registry, error) { return emptyRegistry.Plus(tools...) }

// Plus returns a registry with more tools and the same settings. r is unchanged.
func (r *Registry) Plus(tools ...Tool) (*Registry, error) {
	r = r.orEmpty()
	entries := slices.Grow(slices.Clone(r.entries), len(tools))
	var errs []error
	for i, t := range tools {
		if v := reflect.ValueOf(t); t == nil || v.Kind() == reflect.Pointer && v.IsNil() {
			errs = append(errs, fmt.Errorf("tooluse: tool %d is nil", i))
			continue
		}
		e, err := newEntry(t)
		if err != nil && e.def.Name == "" {
			errs = append(errs, fmt.Errorf("tooluse: tool %d: %w", i, err))
		} else if err != nil {
			errs = append(errs, fmt.Errorf("tooluse: tool %q: %w", e.def.Name, err))
		}
		entries = append(entries, e)
	}
	return r.of(entries, errs)
}

// of returns a registry of entries with r's settings, unless there are errors.
func (r *Registry) of(entries []*entry, errs []error) (*Registry, error) {
	next := &Registry{entries: entries, byName: make(map[string]*entry, len(entries)), exec: r.exec}
	definitions := make([]rawjson.Value, len(entries))
	var betas []string
	for i, e := range entries {
		if name := e.def.Name; next.byName[name] != nil {
			errs = append(errs, fmt.Errorf("tooluse: tool %q: its name is taken by an earlier tool", name))
		} else if name != "" {
			next.byName[name] = e
		}
		definitions[i], betas = e.json, append(betas, e.def.Betas...)
	}
	next.programmatic = slices.ContainsFunc(entries, (*entry).allowsCode)
	if next.programmatic && next.byName["code_execution"] == nil {
		definitions = append(definitions, `{"type":"`+codeExecution+`","name":"code_execution"}`)
	}
	async := r.withWait != nil || slices.ContainsFunc(entries, func(e *entry) bool { return e.def.Async })
	if async && next.byName[prompt.WaitName] != nil {
		errs = append(errs, errors.New(`tooluse: tool "wait": beside Async tools, that name is the API's own`))
	}
	if err := errors.Join(append(errs, next.checkTogether())...); err != nil {
		return nil, err
	}
	slices.Sort(betas)
	next.params = prompt.NewTools(definitions, slices.Compact(betas))
	if async {
		next.withWait = next.params.WithWait()
	}
	return next, nil
}

// checkTogether applies the API's rules for a request's tools as a whole.
func (r *Registry) checkTogether() error {
	var names []string
	var weights []strict.Weight
	deferred := 0
	for _, e := range r.entries {
		if e.def.Deferred {
			deferred++
		}
		if e.def.Strict {
			names, weights = append(names, e.def.Name), append(weights, e.weight)
		}
	}
	err := strict.CheckLimits(names, weights)
	if deferred > 10_000 {
		err = errors.Join(err, fmt.Errorf("%d tools are deferred, and the API takes 10,000", deferred))
	}
	if deferred > 0 && deferred == len(r.entries) {
		err = errors.Join(err, errors.New("every tool is deferred, so the model could find none; add a search tool"))
	}
	if code := r.byName["code_execution"]; code != nil && r.programmatic &&
		(!isCodeExecution(code.def.Type) || code.def.Type < codeExecution) {
		err = errors.Join(err, fmt.Errorf(`programmatic tools need the tool "code_execution" to be %s or later`, codeExecution))
	}
	if err != nil {
		return fmt.Errorf("tooluse: %w", err)
	}
	return nil
}

// With returns a registry of the same tools that runs calls as cfg says. cfg replaces all the
// earlier settings, middleware included. To amend them, use [Registry.Configure].
func (r *Registry) With(cfg ExecConfig) *Registry {
	next := *r.orEmpty()
	next.exec = newExecutor(cfg)
	return &next
}

// Configure returns a registry of the same tools whose settings are r's, as change leaves
// them. r is unchanged.
//
//	tools = tools.Configure(func(c *tooluse.ExecConfig) { c.Middleware = append(c.Middleware, audit) })
func (r *Registry) Configure(change func(*ExecConfig)) *Registry {
	cfg := r.orEmpty().exec.ExecConfig
	if cfg.Middleware = slices.Clone(cfg.Middleware); change != nil {
		change(&cfg)
	}
	return r.With(cfg)
}

// Only returns a registry of the named tools alone, in their present order and
// with the same settings.
func (r *Registry) Only(names ...string) (*Registry, error) {
	r = r.orEmpty()
	var errs []error
	keep := map[*entry]bool{}
	for _, name := range names {
		keep[r.byName[name]] = true
		if r.byName[name] == nil {
			errs = append(errs, fmt.Errorf("tooluse: the registry has no tool %q", name))
		}
	}
	return r.of(slices.DeleteFunc(slices.Clone(r.entries), func(e *entry) bool { return !keep[e] }), errs)
}

// Params returns the request's "tools" array. The same tools give the same bytes
// in every process, which the prompt cache depends on.
func (r *Registry) Params() json.RawMessage { return json.RawMessage(r.orEmpty().params.JSON) }

// Betas returns what the tools need in the anthropic-beta header.
func (r *Registry) Betas() []string { return slices.Clone(r.orEmpty().params.Betas) }

// Definitions returns the tools' definitions, in order.
func (r *Registry) Definitions() []Definition {
	return convert(r.orEmpty().entries, func(e *entry) Definition { return e.def.clone() })
}

// find returns the client tool that a call is for, or nil.
func (r *Registry) find(call Call) *entry {
	e := r.byName[cmp.Or(call.Toolset, call.Name)]
	if e == nil || e.def.Server != nil || e.toolset != (call.Toolset != "") {
		return nil
	}
	return e
}

// unknown tells the model what it can call instead.
func (r *Registry) unknown(call Call) error {
	const most = 50
	var names []string
	for _, e := range r.entries {
		if e.def.Server == nil && !e.def.Deferred && len(names) <= most {
			names = append(names, e.def.Name)
		}
	}
	if len(names) > most {
		names[most] = "…"
	}
	name := strings.TrimPrefix(call.Toolset+"."+call.Name, ".")
	return fmt.Errorf("unknown tool %q; the available tools are: %s", name, cmp.Or(strings.Join(names, ", "), "none"))
}

// countable returns the definitions that the API can count.
func (r *Registry) countable() *prompt.Tools {
	var definitions []rawjson.Value
	loaded := false
	for _, e := range r.entries {
		if e.def.Server == nil || strings.HasPrefix(e.def.Type, "advisor_") {
			definitions, loaded = append(definitions, rawjson.Delete(e.json, "allowed_callers")), loaded || !e.def.Deferred
		}
	}
	if !loaded {
		return prompt.NoTools
	}
	return prompt.NewTools(definitions, r.params.Betas)
}

// ExecConfig says how a [Registry] runs calls. A zero or negative number stands
// for its default.
type ExecConfig struct {
	// MaxParallel is how many calls of one turn run at once. The default is 16.
	MaxParallel int

	// MaxResultBytes caps the text of a result, all its blocks together. A longer text keeps
	// its start and its end. The default is 100,000, and the least is 200. Middleware sees the
	// result before it is cut.
	MaxResultBytes int

	// Middleware wraps every call, the first outermost.
	Middleware []Middleware

	// Approve decides on calls that need approval, one at a time. It returns nil
	// to allow the call, [ErrApprovalNeeded] to leave it pending, or another
	// error to deny it, with the error's text as the reason. If Approve is nil,
	// such calls are left pending. The tool's timeout does not run meanwhile.
	Approve func(context.Context, Call) error

	// Logger gets an audit record of each call and each result. If it is nil,
	// only panics are logged, to [slog.Default].
	Logger *slog.Logger

	// LogContent adds inputs, results and error texts to the audit records.
	LogContent bool

	// DisableMending rejects input that fails the schema even where it has one clear reading,
	// such as a number in quotes. By default such input is corrected.
	DisableMending bool
}

// Middleware wraps the handling of calls. It must pass on a context that derives from the one
// it got.
//
// It sees the input after slips have been corrected and defaults filled in, but before
// validation. So it also gets calls with invalid input or an unknown name. It may change the
// input: what it passes on is then validated, approved and run.
//
// If the call must wait for approval, next returns [ErrApprovalNeeded], and the middleware
// runs again after the decision. Middleware can also ask for approval itself, by returning
// that error without calling next. The call then goes on as if it had called next, but the
// tool runs only once a person has approved.
//
// Middleware sees the calls of its own registry. That includes a call to an [Agent], but not
// the calls that the agent's child makes.
type Middleware func(next Handler) Handler

// An executor is an ExecConfig with its defaults filled and its chain built.
type executor struct {
	ExecConfig
	handle Handler
}

func newExecutor(cfg ExecConfig) *executor {
	if cfg.MaxParallel <= 0 {
		cfg.MaxParallel = 16
	}
	if cfg.MaxResultBytes <= 0 {
		cfg.MaxResultBytes = 100_000
	}
	cfg.MaxResultBytes = max(cfg.MaxResultBytes, block.MinCap)
	x := &executor{ExecConfig: cfg, handle: serve}
	x.Middleware = slices.Clone(cfg.Middleware)
	for depth, wrap := range slices.Backward(cfg.Middleware) {
		if wrap != nil {
			x.handle = layer(int32(depth), wrap, x.handle)
		}
	}
	return x
}

// layer puts one middleware around a handler, and notices if it asks for approval.
func layer(depth int32, wrap Middleware, inner Handler) Handler {
	next := func(ctx context.Context, call Call) (Result, error) {
		if e := executionFrom(ctx); e != nil {
			e.depth.Store(depth + 1)
		}
		return inner(ctx, call)
	}
	handle := wrap(next)
	return func(ctx context.Context, call Call) (Result, error) {
		result, err := handle(ctx, call)
		if e := executionFrom(ctx); err != nil && e != nil && e.depth.Load() <= depth && errors.Is(err, ErrApprovalNeeded) {
			e.mustAsk.Store(true)
			return next(ctx, call)
		}
		return result, err
	}
}

// Execute runs one call. The Result can always be sent to the API, whatever went wrong. The
// error is for the host alone: a [Fatal] error, the end of ctx, [ErrApprovalNeeded] or
// [ErrResultNeeded].
//
// Without a [Conversation] a call cannot stay open. So one that needs approval, or returns
// [Later], gets an error result that says so.
func (r *Registry) Execute(ctx context.Context, call Call) (Result, error) {
	executions, err := r.executeAll(ctx, []Call{call})
	return executions[0].report.result, err
}

// ExecuteAll runs a turn's calls, in parallel where their tools allow, and
// returns the one user message that answers them, in call order. Calls that share
// an id are run and answered once. The error is as for [Registry.Execute].
func (r *Registry) ExecuteAll(ctx context.Context, calls []Call) (Message, error) {
	unique := make([]Call, 0, len(calls))
	seen := make(map[string]bool, len(calls))
	for _, call := range calls {
		if !seen[call.ID] {
			unique, seen[call.ID] = append(unique, call), true
		}
	}
	executions, err := r.executeAll(ctx, unique)
	return Message{Role: "user", Content: convert(executions, func(e *execution) Block { return Block{json: e.report.block.Join()} })}, err
}

func (r *Registry) executeAll(ctx context.Context, calls []Call) ([]*execution, error) {
	g := newCallGroup(ctx, dispatch.NewInbox(), r.orEmpty(), len(calls))
	defer g.tasks.Close()
	for _, call := range calls {
		g.calls = append(g.calls, g.newExecution(call, state.Call{}))
	}
	g.run()
	err := g.err()
	if err != nil {
		g.answerRest(state.NeverStarted)
		return g.calls, endOfRun(err)
	}
	err = waitingFor(slices.ContainsFunc(g.calls, func(e *execution) bool { return e.report.asked != "" }),
		slices.ContainsFunc(g.calls, func(e *execution) bool { return e.report.later != nil }))
	if errors.Is(err, ErrApprovalNeeded) {
		g.answerRest("Not executed: this call, or one before it, needs approval.")
	}
	g.answerRest("Not executed: a call before it has no result yet.")
	return g.calls, err
}

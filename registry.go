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
	"sync"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/dispatch"
	"github.com/tooluse/tooluse/internal/exchange"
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
	exec    *executor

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
func NewRegistry(tools ...Tool) (*Registry, error) { return emptyRegistry.plus(tools...) }

func (r *Registry) plus(tools ...Tool) (*Registry, error) {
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
	if err := errors.Join(append(errs, next.checkTogether())...); err != nil {
		return nil, err
	}
	slices.Sort(betas)
	next.params = prompt.NewTools(definitions, slices.Compact(betas))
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

// With returns a registry of the same tools that runs calls as cfg says. cfg
// replaces the earlier settings whole.
func (r *Registry) With(cfg ExecConfig) *Registry {
	next := *r.orEmpty()
	next.exec = newExecutor(cfg)
	return &next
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

	// MaxResultBytes caps the text of a result, which keeps its head and tail.
	// The default is 100,000, and the least is 200. Middleware sees the result
	// before it is cut.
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

	// DisableMending has input rejected that would otherwise be mended, such as
	// a number in a string.
	DisableMending bool
}

// Middleware wraps the handling of calls. It sees input that has been mended and
// given its defaults, and may change it: what it passes on is then validated,
// approved and run. It must pass on a context derived from the one it got.
//
// For a call that waits for approval, next returns [ErrApprovalNeeded], and the
// middleware runs again after the decision.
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
	for _, wrap := range slices.Backward(cfg.Middleware) {
		if wrap != nil {
			x.handle = wrap(x.handle)
		}
	}
	return x
}

// Execute runs one call. The Result is always fit to send, whatever went wrong.
// The error is for the host alone: a [Fatal] error, the end of ctx, or
// [ErrApprovalNeeded].
func (r *Registry) Execute(ctx context.Context, call Call) (Result, error) {
	executions, err := r.executeAll(ctx, []Call{call})
	return executions[0].result, err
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
	return Message{Role: "user", Content: convert(executions, func(e *execution) Block { return Block{json: e.block.Join()} })}, err
}

func (r *Registry) executeAll(ctx context.Context, calls []Call) ([]*execution, error) {
	g := newCallGroup(ctx, r.orEmpty(), len(calls))
	defer g.tasks.Close()
	for _, call := range calls {
		g.add(call, state.CallProgress{})
	}
	paused, err := g.run()
	if paused {
		g.answerRest("Not executed: this call, or one before it, needs approval.")
	}
	return g.calls, err
}

// A callGroup runs the calls of one reply, as tasks of package dispatch.
type callGroup struct {
	ctx   context.Context
	reg   *Registry
	tasks *dispatch.Group
	calls []*execution

	// settled, if set, is called when a call has its result or is left waiting. An
	// error stops the group.
	settled   func(*execution) error
	approving sync.Mutex // a person is asked about one call at a time
}

// newCallGroup makes room for n calls at once, within the registry's limit.
func newCallGroup(ctx context.Context, reg *Registry, n int) *callGroup {
	return &callGroup{ctx: ctx, reg: reg, tasks: dispatch.NewGroup(ctx, max(1, min(n, reg.exec.MaxParallel)))}
}

// run goes through the calls in order. Unless it pauses, each then has a result.
func (g *callGroup) run() (paused bool, err error) {
	err = g.tasks.Run(convert(g.calls, func(e *execution) *dispatch.Task { return &e.task }))
	if err = cmp.Or(err, exchange.Interrupted(g.ctx)); err == nil {
		if slices.ContainsFunc(g.calls, (*execution).open) {
			return true, ErrApprovalNeeded
		}
		return false, nil
	}
	// A question that a person already has stays open through a cancel or a failed write.
	if !errors.Is(err, ErrToolFatal) && slices.ContainsFunc(g.calls, func(e *execution) bool { return e.open() && e.prior.Pending() }) {
		return true, errors.Join(err, ErrApprovalNeeded)
	}
	g.answerRest(state.NeverStarted)
	return false, err
}

// answerRest gives an error result to each call that has no result.
func (g *callGroup) answerRest(why string) {
	for _, e := range g.calls {
		if e.open() {
			_ = e.settle(e.reportOf(failure(e.prior.Unanswered(why)))) // the group has its error already
		}
	}
}

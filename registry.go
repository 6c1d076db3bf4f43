package tooluse

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/schema/strict"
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
	definitions := make([]string, len(entries))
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

package tooluse

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/foreign"
	"github.com/tooluse/tooluse/internal/schema/infer"
	"github.com/tooluse/tooluse/internal/schema/lint"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

// Func returns a tool that calls fn.
//
// The input schema is inferred from In, usually a struct, as encoding/json would
// read it. A field is required unless it is a pointer or has omitempty or
// omitzero. The jsonschema tag adds keywords, or is a plain description:
//
//	City string `json:"city" jsonschema:"City name, in English"`
//	Unit string `json:"unit,omitempty" jsonschema:"enum=celsius,enum=fahrenheit,default=celsius"`
//
// The tags of other schema and validation libraries, such as description, enum
// and validate, count too. [Lint] names those that cannot be applied. A
// [time.Duration] takes nanoseconds, or text such as "30s".
//
// A type can supply its own schema with a method JSONSchema() json.RawMessage.
// If In has a method Validate() error, it runs before fn, and its error goes to
// the model. A fault in In is reported by [NewRegistry].
//
// An Out that is a string is sent as text, and a [Block], a []Block or a
// [Result] as it is. A []byte is sent as the text, image or PDF that it holds.
// Most else is sent as JSON text, in which a nil slice or map is empty.
func Func[In, Out any](name, description string, fn func(context.Context, In) (Out, error), opts ...ToolOption) Tool {
	def := Definition{Name: name, Description: description, input: reflect.TypeFor[In]()}
	def.InputSchema, def.err = infer.Schema(def.input)
	if fn == nil {
		def.err = errNilHandler
	}
	run := func(ctx context.Context, call Call) (Result, error) {
		in, err := decode[In](call.Input)
		if err != nil {
			return Result{}, invalidInput(err)
		}
		out, err := fn(ctx, in)
		if err != nil {
			// Content that comes with an error, such as partial output, is kept.
			partial, _ := any(out).(Result)
			return partial, err
		}
		return resultOf(out)
	}
	check := func(input json.RawMessage) error {
		_, err := decode[In](input)
		return err
	}
	return tool{def: def, run: run, check: check}.with(opts)
}

// decode turns JSON that has passed T's schema into a T, and validates that.
func decode[T any](data json.RawMessage) (v T, err error) {
	if len(data) == 0 {
		data = json.RawMessage("{}")
	}
	if err := validate.Decode(data, &v); err != nil {
		return v, err
	}
	type validator interface{ Validate() error }
	if check, ok := any(&v).(validator); ok {
		return v, check.Validate()
	}
	if p := reflect.ValueOf(&v).Elem(); p.Kind() == reflect.Pointer && !p.IsNil() {
		if check, ok := any(v).(validator); ok {
			return v, check.Validate()
		}
	}
	return v, nil
}

func invalidInput(err error) error {
	return fmt.Errorf("the input is invalid, so the tool did not run: %w", err)
}

// Import makes a tool that was defined for another consumer, such as an MCP
// server's, acceptable to the API. It reports each change as a [Finding], under
// the tool's original name. What cannot be mended is an error.
//
// The changes do not reach t: its calls have its own name and property keys,
// and are checked against what its schema meant, even where the model is shown
// a simpler one. A check that cannot be made, such as a pattern with lookahead,
// is moved into the description. No parameter is lost.
func Import(t Tool) (Tool, []Finding, error) {
	if t == nil {
		return nil, nil, errors.New("tooluse: Import: the tool is nil")
	}
	def := t.Definition().clone()
	if !def.isCustom() {
		return t, nil, nil // Anthropic defines it
	}
	im := &imported{inner: t, name: def.Name}
	if err := cmp.Or(def.err, im.convert(&def)); err != nil {
		return nil, nil, fmt.Errorf("tooluse: cannot import the tool %q: %w", im.name, err)
	}
	if len(im.findings) == 0 {
		return t, nil, nil
	}
	if needs := def.NeedsApproval; needs != nil {
		def.NeedsApproval = func(call Call) bool { return needs(im.restore(call)) }
	}
	return &tool{def: def, run: im.execute, check: im.check}, im.findings, nil
}

// An imported stands between the model's view of a tool and the tool's own.
type imported struct {
	inner    Tool
	name     string // the tool's own
	schema   *foreign.Schema
	meant    *validate.Schema // nil if the Registry's check says it all
	findings []Finding
}

func (im *imported) note(path, problem, fix string) {
	im.findings = append(im.findings, Finding{Tool: im.name, Path: path, Problem: problem, Fix: fix})
}

// convert changes def into what the model is shown.
func (im *imported) convert(def *Definition) (err error) {
	if def.Name, err = foreign.Name(im.name); err != nil {
		return err
	}
	if def.Name != im.name {
		im.note("name", "the API refuses this name", fmt.Sprintf("it is sent as %q, and restored before the call", def.Name))
	}
	if im.schema, err = foreign.Import(def.InputSchema); err != nil {
		return err
	}
	def.InputSchema = im.schema.Outward
	for _, change := range im.schema.Changes {
		im.note("input_schema"+change.Path, change.Problem, change.Fix)
	}
	if im.schema.Meant != nil {
		if im.meant, err = validate.Compile(im.schema.Meant); err != nil {
			return err
		}
	}
	return im.convertExamples(def)
}

// convertExamples drops the examples for which the API would refuse the request.
func (im *imported) convertExamples(def *Definition) error {
	if len(def.Examples) == 0 {
		return nil
	}
	outward, err := validate.Compile(def.InputSchema)
	if err != nil {
		return err
	}
	var kept []json.RawMessage
	for i, example := range def.Examples {
		example = im.schema.Expose(example)
		if err := outward.Check(example); err != nil {
			im.note(fmt.Sprintf("input_examples/%d", i), "the example fails the schema: "+err.Error(), "removed it")
		} else {
			kept = append(kept, example)
		}
	}
	def.Examples = kept
	return nil
}

func (im *imported) restore(call Call) Call {
	call.Name, call.Input = im.name, im.schema.Restore(call.Input)
	return call
}

func (im *imported) checkMeant(restored json.RawMessage) error {
	if im.meant == nil {
		return nil
	}
	if len(restored) == 0 {
		restored = json.RawMessage("{}")
	}
	if err := im.meant.Check(restored); err != nil {
		return im.schema.Reword(err)
	}
	return nil
}

func (im *imported) check(input json.RawMessage) error {
	input = im.schema.Restore(input)
	if err := im.checkMeant(input); err != nil {
		return err
	}
	if inner, ok := im.inner.(*tool); ok && inner.check != nil {
		return inner.check(input)
	}
	return nil
}

func (im *imported) execute(ctx context.Context, call Call) (Result, error) {
	call = im.restore(call)
	if err := im.checkMeant(call.Input); err != nil {
		return Result{}, invalidInput(err)
	}
	return im.inner.Execute(context.WithValue(ctx, callKey{}, call), call)
}

// Lint finds what makes a model pick the wrong tool or fill it in badly: a
// missing or very short description, undocumented parameters, descriptions that
// are near copies, no required list, nested input with no example, and a
// parameter that asks for the model's reasoning. It also names the struct tags of
// other libraries that [Func] could not apply. Each finding says what to do.
// Tools that Anthropic defines are passed over.
//
// Give it [Registry.Definitions]. In a test, use toolusetest.Lint.
func Lint(defs []Definition) []Finding {
	var tools []lint.Tool
	for _, def := range defs {
		if def.isCustom() {
			tools = append(tools, lint.Tool{
				Name: def.Name, Description: def.Description, Schema: def.InputSchema, HasExamples: len(def.Examples) > 0,
				Unapplied: def.unappliedTags(),
			})
		}
	}
	return convert(lint.Check(tools), func(f lint.Finding) Finding {
		return Finding{Tool: tools[f.Tool].Name, Path: f.Path, Problem: f.Problem, Fix: f.Fix}
	})
}

// unappliedTags says which tags of other libraries a Func's schema goes without.
func (d Definition) unappliedTags() []string {
	switch {
	case d.input == nil:
		return nil
	case d.tagConflict != nil:
		return []string{"no tag of another library is applied, because with them " + d.tagConflict.Error()}
	}
	return convert(infer.Unheeded(d.input), infer.Unapplied.String)
}

// A Finding is one thing that [Repair] or [Import] changed, or that [Lint]
// advises changing.
type Finding struct {
	// Tool names the tool, if the finding is about one.
	Tool string
	// Path is the place in the history or in the tool's definition, such as
	// "messages.3.content.0".
	Path string
	// Problem says what is wrong, and Fix what was done or is to be done.
	Problem, Fix string
}

func (f Finding) String() string {
	var parts []string
	for _, part := range []string{f.Tool, f.Path, f.Problem} {
		if part != "" {
			parts = append(parts, part)
		}
	}
	if f.Fix == "" {
		return strings.Join(parts, ": ")
	}
	return strings.Join(parts, ": ") + "; " + f.Fix
}

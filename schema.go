package tooluse

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"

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

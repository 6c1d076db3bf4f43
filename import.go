package tooluse

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tooluse/tooluse/internal/schema/foreign"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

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

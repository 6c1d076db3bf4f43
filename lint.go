package tooluse

import (
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/lint"
)

// Lint finds what makes a model pick the wrong tool or fill it in badly: a
// missing or very short description, undocumented parameters, descriptions that
// are near copies, no required list, nested input with no example, and a
// parameter that asks for the model's reasoning. Each finding says what to do.
// Tools that Anthropic defines are passed over.
//
// Give it [Registry.Definitions]. In a test, use toolusetest.Lint.
func Lint(defs []Definition) []Finding {
	var tools []lint.Tool
	for _, def := range defs {
		if def.isCustom() {
			tools = append(tools, lint.Tool{
				Name: def.Name, Description: def.Description, Schema: def.InputSchema, HasExamples: len(def.Examples) > 0,
			})
		}
	}
	return convert(lint.Check(tools), func(f lint.Finding) Finding {
		return Finding{Tool: tools[f.Tool].Name, Path: f.Path, Problem: f.Problem, Fix: f.Fix}
	})
}

// EstimateTokens guesses, from its length, how many input tokens the definition
// adds to a request. It leaves out what the API adds: a preamble for tool use,
// and its own text for the tools that Anthropic defines. For an exact figure,
// use [Runner.CountTokens].
func (d Definition) EstimateTokens() int {
	const (
		bytesPerToken = 2.5 // as in recorded traffic; JSON takes more tokens than prose
		frame         = `{"name":"","description":"","input_schema":}`
	)
	size := len(frame) + len(d.Name) + len(d.Description)
	for _, raw := range append(d.clone().Examples, d.InputSchema, d.Server) {
		compact, _ := rawjson.Canonical(string(raw))
		size += len(compact)
	}
	return int(float64(size) / bytesPerToken)
}

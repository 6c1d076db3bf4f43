package anthropicsdk

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/anthropics/anthropic-sdk-go/v2"

	"github.com/tooluse/tooluse"
)

// FromTools converts the SDK's tools, for [tooluse.NewRegistry]. Their calls are
// then validated, timed and guarded like any other's, and [tooluse.With] gives
// them options.
func FromTools(tools ...anthropic.BetaTool) ([]tooluse.Tool, error) {
	return convert("tool", tools, fromTool)
}

func fromTool(t anthropic.BetaTool) (tooluse.Tool, error) {
	if t == nil {
		return nil, errors.New("it is nil")
	}
	schema, err := stableSchema(t.InputSchema())
	if err != nil {
		return nil, fmt.Errorf("the schema of %q: %w", t.Name(), err)
	}
	def := tooluse.Definition{Name: t.Name(), Description: t.Description(), InputSchema: schema}
	return tooluse.NewTool(def, func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
		content, err := t.Execute(ctx, call.Input)
		if err != nil {
			return tooluse.Result{}, err
		}
		blocks, err := convert("result block", content, recode[tooluse.Block, anthropic.BetaToolResultBlockParamContentUnion])
		return tooluse.Result{Content: blocks}, err
	}), nil
}

// stableSchema sorts the top-level keywords. The SDK writes them in a random
// order, which would miss the prompt cache in each new process.
func stableSchema(schema anthropic.BetaToolInputSchemaParam) (json.RawMessage, error) {
	keywords, err := recode[map[string]json.RawMessage](schema)
	if err != nil {
		return nil, err
	}
	return json.Marshal(keywords)
}

package anthropicsdk

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/packages/param"
	"github.com/tidwall/gjson"

	"github.com/tooluse/tooluse"
)

// AddTools adds a registry's definitions and betas to params, and returns the
// tools to give the SDK's tool runner beside them. Calls go through
// [tooluse.Registry.Execute], with its validation, middleware and timeouts.
//
// The SDK starts a turn's calls in no order. So if a tool is [tooluse.Serial], the
// model is held to one call a turn, unless params already decide that.
//
// The SDK tells a tool nothing but its input, and goes on whatever it returns.
// So a call's ID is a random one, neither [tooluse.Fatal] nor EndRun ends the loop,
// and a call that needs approval fails unless [tooluse.ExecConfig] has Approve. The
// SDK also rounds the input's numbers to float64. A tool that returns [tooluse.Later]
// gives an error result, as there is no run to pause.
//
// A toolset, a tool that only code may call, or a name that params already has
// is an error, and leaves params as it was.
func AddTools(params *anthropic.BetaToolRunnerParams, registry *tooluse.Registry) ([]anthropic.BetaTool, error) {
	if err := checkParams(params, registry); err != nil {
		return nil, fmt.Errorf("anthropicsdk: %w", err)
	}
	var tools []anthropic.BetaTool
	var barrier sync.RWMutex
	serial := false
	for _, def := range registry.Definitions() {
		if def.Server != nil {
			continue
		}
		if err := checkRunnable(def); err != nil {
			return nil, fmt.Errorf("anthropicsdk: tool %q: %w", def.Name, err)
		}
		tool := &registryTool{registry: registry, def: def, turn: barrier.RLocker()}
		if def.Serial {
			tool.turn, serial = &barrier, true
		}
		tools = append(tools, tool)
	}
	params.Tools = slices.Clip(params.Tools)
	for _, def := range gjson.ParseBytes(registry.Params()).Array() {
		params.Tools = append(params.Tools, param.Override[anthropic.BetaToolUnionParam](json.RawMessage(def.Raw)))
	}
	for _, beta := range registry.Betas() {
		if !slices.Contains(params.Betas, beta) {
			params.Betas = append(slices.Clip(params.Betas), beta)
		}
	}
	if serial {
		params.ToolChoice = oneCallATurn(params.ToolChoice)
	}
	return tools, nil
}

func checkParams(params *anthropic.BetaToolRunnerParams, registry *tooluse.Registry) error {
	if params == nil {
		return errors.New("params is nil")
	}
	declared, err := json.Marshal(params.Tools)
	if err != nil {
		return fmt.Errorf("params.Tools: %w", err)
	}
	defs := registry.Definitions()
	for _, name := range gjson.GetBytes(declared, "#.name").Array() {
		if slices.ContainsFunc(defs, func(def tooluse.Definition) bool { return def.Name == name.Str }) {
			return fmt.Errorf("tool %q is already in params.Tools", name.Str)
		}
	}
	return nil
}

func checkRunnable(def tooluse.Definition) error {
	switch {
	case strings.Contains(def.Type, "_toolset_"):
		return errors.New("the SDK's runner cannot route a toolset's calls; use a tooluse.Runner")
	case len(def.AllowedCallers) > 0 && !slices.Contains(def.AllowedCallers, "direct"):
		return errors.New("the SDK's runner does not say whether code made a call; use a tooluse.Runner")
	}
	return nil
}

// oneCallATurn changes a copy, as the variants may be shared with other params.
func oneCallATurn(choice anthropic.BetaToolChoiceUnionParam) anthropic.BetaToolChoiceUnionParam {
	disable := func(parallel *param.Opt[bool]) { *parallel = cmp.Or(*parallel, anthropic.Bool(true)) }
	switch {
	case param.IsOmitted(choice):
		choice.OfAuto = &anthropic.BetaToolChoiceAutoParam{DisableParallelToolUse: anthropic.Bool(true)}
	case choice.OfAuto != nil:
		choice.OfAuto = new(*choice.OfAuto)
		disable(&choice.OfAuto.DisableParallelToolUse)
	case choice.OfAny != nil:
		choice.OfAny = new(*choice.OfAny)
		disable(&choice.OfAny.DisableParallelToolUse)
	case choice.OfTool != nil:
		choice.OfTool = new(*choice.OfTool)
		disable(&choice.OfTool.DisableParallelToolUse)
	}
	return choice
}

// A registryTool is one tool of a registry, as the SDK's runner sees it.
type registryTool struct {
	registry *tooluse.Registry
	def      tooluse.Definition
	turn     sync.Locker // keeps a serial tool's calls from overlapping any other
}

func (t *registryTool) Name() string        { return t.def.Name }
func (t *registryTool) Description() string { return t.def.Description }

func (t *registryTool) InputSchema() anthropic.BetaToolInputSchemaParam {
	return param.Override[anthropic.BetaToolInputSchemaParam](t.def.InputSchema)
}

func (t *registryTool) Execute(ctx context.Context, input json.RawMessage) ([]anthropic.BetaToolResultBlockParamContentUnion, error) {
	t.turn.Lock()
	defer t.turn.Unlock()
	// The error is for a host that can end the loop. The result tells the model of it.
	result, _ := t.registry.Execute(ctx, tooluse.Call{ID: "call_" + rand.Text(), Name: t.def.Name, Input: input})
	if result.IsError {
		return nil, errors.New(result.Text())
	}
	return rawBlocks[anthropic.BetaToolResultBlockParamContentUnion](result.Content), nil
}

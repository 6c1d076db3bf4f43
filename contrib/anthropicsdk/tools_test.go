package anthropicsdk_test

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/anthropics/anthropic-sdk-go/v2/toolrunner"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/anthropicsdk"
	"github.com/tooluse/tooluse/toolusetest"
)

type place struct {
	City string `json:"city" jsonschema:"required"`
}

type sdkResult = anthropic.BetaToolResultBlockParamContentUnion

// sdkFor returns a client of the SDK that reaches the fake alone.
func sdkFor(server *toolusetest.Server) anthropic.Client {
	cfg := server.ClientConfig()
	return anthropic.NewClient(option.WithoutEnvironmentDefaults(),
		option.WithAPIKey(cfg.APIKey), option.WithBaseURL(cfg.BaseURL), option.WithHTTPClient(cfg.HTTPClient))
}

func runnerParams() anthropic.BetaToolRunnerParams {
	return anthropic.BetaToolRunnerParams{BetaMessageNewParams: anthropic.BetaMessageNewParams{
		Model: model, MaxTokens: 1024,
		Messages: []anthropic.BetaMessageParam{anthropic.NewBetaUserMessage(anthropic.NewBetaTextBlock("Hi"))},
	}}
}

func weather(_ context.Context, in place) (string, error) {
	if in.City == "Atlantis" {
		panic("sunk")
	}
	return "cold in " + in.City, nil
}

func TestRegistryRunsInsideTheSDKsRunner(t *testing.T) {
	server := toolusetest.Start(t, toolusetest.Turn(
		toolusetest.Call("weather", `{"city":"Oslo"}`), toolusetest.Call("weather", `{}`),
		toolusetest.Call("weather", `{"city":"Atlantis"}`), toolusetest.Call("echo", `{}`),
	), toolusetest.Say("Done."))
	server.Allow("b-1")
	var ids sync.Map
	unique := func(next tooluse.Handler) tooluse.Handler {
		return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
			_, repeated := ids.LoadOrStore(call.ID, true)
			assert.False(t, repeated)
			return next(ctx, call)
		}
	}
	registry := must(tooluse.NewRegistry(
		tooluse.Func("weather", "Returns the weather.", weather, tooluse.Strict(), tooluse.Examples(place{"Rome"})),
		echoTool(tooluse.NeedsApproval(), func(d *tooluse.Definition) { d.Betas = []string{"b-1"} }),
		tooluse.ServerTool(json.RawMessage(`{"type":"web_search_20250305","name":"web_search"}`)),
	)).With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{unique}, Logger: slog.New(slog.DiscardHandler)})

	params, sdk := runnerParams(), sdkFor(server)
	tools, err := anthropicsdk.AddTools(&params, registry)
	require.NoError(t, err)
	reply, err := sdk.Beta.Messages.NewToolRunner(tools, params).RunToCompletion(t.Context())
	require.NoError(t, err)

	assert.Equal(t, "Done.", reply.Content[0].Text)
	first := server.Requests()[0]
	assert.Equal(t, string(registry.Params()), gjson.GetBytes(first.Body, "tools").Raw)
	assert.Contains(t, first.Header.Get("Anthropic-Beta"), "b-1")
	assert.False(t, gjson.GetBytes(first.Body, "tool_choice").Exists())
	results := server.Requests()[1].Results()
	for i, want := range []string{"cold in Oslo", "city", "sunk", "needs approval"} {
		assert.Contains(t, results[i].Text, want)
		assert.Equal(t, i > 0, results[i].IsError)
	}
	assert.JSONEq(t, string(registry.Definitions()[0].InputSchema), string(must(json.Marshal(tools[0].InputSchema()))))
}

func TestSerialToolAllowsOneCallAtATime(t *testing.T) {
	var running atomic.Int32
	registry := must(tooluse.NewRegistry(tooluse.Func("edit", "Edits.", func(context.Context, struct{}) (string, error) {
		defer running.Add(-1)
		assert.EqualValues(t, 1, running.Add(1))
		runtime.Gosched()
		return "ok", nil
	}, tooluse.Serial())))
	shared := &anthropic.BetaToolChoiceAnyParam{}
	for want, choice := range map[string]anthropic.BetaToolChoiceUnionParam{
		`{"type":"auto","disable_parallel_tool_use":true}`:               {},
		`{"type":"any","disable_parallel_tool_use":true}`:                {OfAny: shared},
		`{"type":"tool","name":"edit","disable_parallel_tool_use":true}`: anthropic.BetaToolChoiceParamOfTool("edit"),
		`{"type":"auto","disable_parallel_tool_use":false}`:              {OfAuto: &anthropic.BetaToolChoiceAutoParam{DisableParallelToolUse: anthropic.Bool(false)}},
	} {
		params := runnerParams()
		params.ToolChoice = choice
		tools := must(anthropicsdk.AddTools(&params, registry))
		assert.JSONEq(t, want, string(must(json.Marshal(params.ToolChoice))))
		var calls sync.WaitGroup
		for range 20 {
			calls.Go(func() { must(tools[0].Execute(t.Context(), json.RawMessage(`{}`))) })
		}
		calls.Wait()
	}
	assert.Zero(t, *shared)
}

func TestToolsThatTheSDKsRunnerCannotServeAreRefused(t *testing.T) {
	for want, tool := range map[string]tooluse.Tool{
		`"computer"`: tooluse.With(echoTool(), func(d *tooluse.Definition) { d.Type = "computer_toolset_20260801" }),
		`"echo"`:     echoTool(tooluse.ProgrammaticOnly()),
	} {
		params := runnerParams()
		_, err := anthropicsdk.AddTools(&params, must(tooluse.NewRegistry(tool)))
		assert.ErrorContains(t, err, want)
		assert.Equal(t, runnerParams(), params)
	}
}

func sdkWeather() anthropic.BetaTool {
	return must(toolrunner.NewBetaToolFromJSONSchema("weather", "Returns the weather.", func(_ context.Context, in place) (sdkResult, error) {
		if in.City == "Atlantis" {
			return sdkResult{}, errors.New("sunk")
		}
		return sdkResult{OfText: &anthropic.BetaTextBlockParam{Text: "cold in " + in.City}}, nil
	}))
}

func TestSDKToolRunsInsideOurRunner(t *testing.T) {
	server := toolusetest.Start(t, toolusetest.Turn(
		toolusetest.Call("weather", `{"city":"Oslo"}`), toolusetest.Call("weather", `{}`), toolusetest.Call("weather", `{"city":"Atlantis"}`),
	), toolusetest.Say("Done."))
	registry := must(tooluse.NewRegistry(must(anthropicsdk.FromTools(sdkWeather()))...))
	_, err := must(tooluse.NewRunner(server.Client(), registry, tooluse.Config{Model: model})).Run(t.Context(), nil, tooluse.Text("Hi"))
	require.NoError(t, err)
	results := server.Requests()[1].Results()
	for i, want := range []string{"cold in Oslo", "city", "sunk"} {
		assert.Contains(t, results[i].Text, want)
		assert.Equal(t, i > 0, results[i].IsError)
	}
}

func TestSDKToolHasTheSameDefinitionEachTime(t *testing.T) {
	definitions := map[string]bool{}
	for range 50 {
		definitions[string(must(tooluse.NewRegistry(must(anthropicsdk.FromTools(sdkWeather()))...)).Params())] = true
	}
	assert.Len(t, definitions, 1)
}

func TestBadSDKToolIsNamed(t *testing.T) {
	_, err := anthropicsdk.FromTools(sdkWeather(), nil)
	assert.ErrorContains(t, err, "tool 1: it is nil")
	_, err = anthropicsdk.FromTools(toolrunner.NewBetaTool[place]("odd", "", anthropic.BetaToolInputSchemaParam{Properties: func() {}}, nil))
	assert.ErrorContains(t, err, `the schema of "odd"`)
}

func TestBadParamsAreNamed(t *testing.T) {
	registry, params := must(tooluse.NewRegistry(echoTool())), runnerParams()
	_, err := anthropicsdk.AddTools(nil, registry)
	require.ErrorContains(t, err, "params is nil")

	must(anthropicsdk.AddTools(&params, registry))
	_, err = anthropicsdk.AddTools(&params, registry)
	assert.ErrorContains(t, err, `tool "echo" is already in params.Tools`)
	assert.Len(t, params.Tools, 1)
}

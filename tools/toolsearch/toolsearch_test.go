package toolsearch_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch"
	"github.com/tooluse/tooluse/toolusetest"
)

const (
	model      = "claude-opus-5-5"
	plainReply = `{"content":[{"type":"text","text":"the end"}],"stop_reason":"end_turn"}`
)

func office() []tooluse.Tool {
	return []tooluse.Tool{
		toolOf(tooluse.Definition{Name: "get_weather", Description: "Returns the forecast for a city."}),
		toolOf(tooluse.Definition{Name: "send_mail", Description: "Sends a message."}),
		toolOf(tooluse.Definition{Name: "read_mail", Description: "Reads a message."}),
	}
}

func deferred(tb testing.TB, tools []tooluse.Tool, cfg toolsearch.Config) *tooluse.Registry {
	tools, err := toolsearch.Defer(tools, cfg)
	require.NoError(tb, err)
	registry, err := tooluse.NewRegistry(tools...)
	require.NoError(tb, err)
	return registry
}

func search(t *testing.T, registry *tooluse.Registry, query string) tooluse.Result {
	input, err := json.Marshal(map[string]string{"query": query})
	require.NoError(t, err)
	result, err := registry.Execute(t.Context(), tooluse.Call{ID: "toolu_1", Name: "search_tools", Input: input})
	require.NoError(t, err)
	return result
}

func decode[T any](t *testing.T, data []byte) T {
	var v T
	require.NoError(t, json.Unmarshal(data, &v))
	return v
}

type reference struct {
	Name string `json:"tool_name"`
}

func references(t *testing.T, result tooluse.Result) []string {
	var names []string
	for _, block := range result.Content {
		require.Equal(t, "tool_reference", block.Type(), block)
		names = append(names, decode[reference](t, []byte(block.String())).Name)
	}
	return names
}

// A declaration is an entry of a request's tools.
type declaration struct {
	listedTool
	Type     string
	Deferred bool `json:"defer_loading"`
	raw      json.RawMessage
}

func declarations(t *testing.T, params json.RawMessage) []declaration {
	var all []declaration
	for _, raw := range decode[[]json.RawMessage](t, params) {
		d := decode[declaration](t, raw)
		d.raw = raw
		all = append(all, d)
	}
	return all
}

func toolsSent(t *testing.T, body []byte) json.RawMessage {
	return decode[struct{ Tools json.RawMessage }](t, body).Tools
}

func loaded(t *testing.T, registry *tooluse.Registry) []string {
	var names []string
	for _, d := range declarations(t, registry.Params()) {
		if !d.Deferred {
			names = append(names, d.Name+d.Type)
		}
	}
	return names
}

func run(t *testing.T, server *toolusetest.Server, registry *tooluse.Registry, conv *tooluse.Conversation) *tooluse.Outcome {
	runner, err := tooluse.NewRunner(server.Client(), registry, tooluse.Config{Model: model})
	require.NoError(t, err)
	out, err := runner.Run(t.Context(), conv, tooluse.Text("Will it rain?"))
	require.NoError(t, err)
	require.Empty(t, server.Refused())
	return out
}

func TestTheModelFindsAToolAndCallsItWhileToolsStayTheSame(t *testing.T) {
	server := toolusetest.Start(t,
		toolusetest.Turn(toolusetest.Call("search_tools", `{"query":"forecasts"}`), toolusetest.Call("search_tools", `{"query":"xylophone"}`)),
		toolusetest.Turn(toolusetest.Call("get_weather", `{}`)),
		toolusetest.Say("No."),
	)
	registry := deferred(t, office(), toolsearch.Config{})
	assert.Zero(t, run(t, server, registry, nil).FailedCalls)

	requests := server.Requests()
	found, _ := requests[1].Messages[2].Content[0].Result()
	assert.Equal(t, []string{"get_weather"}, references(t, found))
	assert.Equal(t, "ran get_weather", requests[2].Results()[0].Text)
	assert.Equal(t, toolsSent(t, requests[0].Body), toolsSent(t, requests[2].Body))
	assert.Equal(t, []string{"search_tools"}, loaded(t, registry))
}

func TestAConversationOutlivesAToolThatItFound(t *testing.T) {
	server := toolusetest.Start(t,
		toolusetest.Turn(toolusetest.Call("search_tools", `{"query":"weather"}`)), toolusetest.Say("Found."),
		toolusetest.Turn(toolusetest.Call("get_weather", `{}`)), toolusetest.Say("It is gone."),
	)
	var conv tooluse.Conversation
	run(t, server, deferred(t, office(), toolsearch.Config{}), &conv)
	assert.Equal(t, 1, run(t, server, deferred(t, office()[1:], toolsearch.Config{}), &conv).FailedCalls)
}

func TestWhatCannotBeDeferredStaysLoaded(t *testing.T) {
	marker := json.RawMessage(`{"type":"ephemeral"}`)
	tools := append(office(),
		toolOf(tooluse.Definition{Name: "marked", CacheControl: marker}),
		toolOf(tooluse.Definition{Name: "extra", Extra: map[string]json.RawMessage{"cache_control": marker}}),
		toolOf(tooluse.Definition{Type: "computer_toolset_20260801"}),
		tooluse.ServerTool(json.RawMessage(`{"type":"web_search_20260318","name":"web_search"}`)),
		tooluse.With(toolOf(tooluse.Definition{Type: "bash_20250124", Name: "bash"}), tooluse.Deferred()),
	)
	registry := deferred(t, tools, toolsearch.Config{Keep: []string{"send_mail"}})

	assert.Equal(t, []string{"search_tools", "send_mail", "marked", "extra", "computer_toolset_20260801", "web_searchweb_search_20260318"}, loaded(t, registry))
	assert.Equal(t, []string{"read_mail"}, references(t, search(t, registry, "mail")))
	assert.Equal(t, []string{"bash"}, references(t, search(t, registry, "bash")))
	assert.False(t, tools[0].Definition().Deferred, "the argument is left alone")
	run(t, toolusetest.Start(t, toolusetest.Say("No.")), registry, nil)
}

func TestNothingToDeferMakesNoSearchTool(t *testing.T) {
	assert.Empty(t, deferred(t, nil, toolsearch.Config{}).Definitions())
	assert.Equal(t, []string{"get_weather"}, loaded(t, deferred(t, office()[:1], toolsearch.Config{Keep: []string{"get_weather"}})))
}

func TestADeferredToolKeepsItsOptions(t *testing.T) {
	registry := deferred(t, []tooluse.Tool{tooluse.With(office()[1], tooluse.NeedsApproval())}, toolsearch.Config{})
	_, err := registry.Execute(t.Context(), tooluse.Call{ID: "toolu_1", Name: "send_mail", Input: json.RawMessage(`{}`)})
	assert.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
}

func TestTheSearchToolCanBeNamedAndDescribed(t *testing.T) {
	tools := append(office(), toolOf(tooluse.Definition{Name: "search_tools"}))
	def := deferred(t, tools, toolsearch.Config{Name: "find", About: "mail and weather"}).Definitions()[0]
	assert.Equal(t, "find", def.Name)
	assert.Contains(t, def.Description, "mail and weather")
	assert.Empty(t, tooluse.Lint([]tooluse.Definition{def}))
}

func TestTheAPIsOwnSearch(t *testing.T) {
	for setting, name := range map[toolsearch.Server]string{
		toolsearch.ServerRegex: "tool_search_tool_regex", toolsearch.ServerBM25: "tool_search_tool_bm25",
	} {
		registry := deferred(t, office(), toolsearch.Config{Server: setting})
		assert.Equal(t, []string{name + name + "_20251119"}, loaded(t, registry))
		run(t, toolusetest.Start(t, toolusetest.Say("No.")), registry, nil)
	}
}

func TestNoMatchGivesWordsThatDoMatch(t *testing.T) {
	few := search(t, deferred(t, office(), toolsearch.Config{}), "xylophone")
	assert.False(t, few.IsError)
	assert.Contains(t, few.Text(), "get_weather, read_mail, send_mail")

	tools := office()
	for i := range 100 {
		tools = append(tools, toolOf(tooluse.Definition{Name: fmt.Sprint("invoice_of_", i)}))
	}
	many := search(t, deferred(t, tools, toolsearch.Config{}), "")
	assert.Contains(t, many.Text(), "103 tools")
	assert.Contains(t, many.Text(), ": invoice, mail, get, read, send, weather.")
}

type searcherFunc func(query string, limit int) ([]string, error)

func (f searcherFunc) Search(_ context.Context, query string, limit int) ([]string, error) {
	return f(query, limit)
}

func TestAnotherSearcherIsHeldToTheToolsAndTheLimit(t *testing.T) {
	registry := deferred(t, office(), toolsearch.Config{Limit: 2, Searcher: searcherFunc(func(query string, limit int) ([]string, error) {
		assert.Equal(t, 2, limit)
		if query == "fail" {
			return nil, errors.New("the database is down")
		}
		return []string{"unknown", "search_tools", "read_mail", "read_mail", "get_weather", "send_mail"}, nil
	})})
	assert.Equal(t, []string{"read_mail", "get_weather"}, references(t, search(t, registry, "anything")))
	failed := search(t, registry, "fail")
	assert.True(t, failed.IsError)
	assert.Contains(t, failed.Text(), "the database is down")
}

func TestDeferNamesWhatIsWrong(t *testing.T) {
	index := toolsearch.NewIndex(nil)
	for want, bad := range map[string]struct {
		extra []tooluse.Tool
		cfg   toolsearch.Config
	}{
		"tool 3 is nil":                     {extra: []tooluse.Tool{nil}},
		"at most 10000":                     {extra: slices.Repeat(office()[:1], 9998)},
		`search tool's name "search_tools"`: {extra: []tooluse.Tool{toolOf(tooluse.Definition{Name: "search_tools"})}},
		`search tool's name "send_mail"`:    {cfg: toolsearch.Config{Name: "send_mail"}},
		`"typo", which is not among`:        {cfg: toolsearch.Config{Keep: []string{"typo"}}},
		"Limit is negative":                 {cfg: toolsearch.Config{Limit: -1}},
		`"fuzzy" is unknown`:                {cfg: toolsearch.Config{Server: "fuzzy"}},
		"no other field but Keep":           {cfg: toolsearch.Config{Server: toolsearch.ServerBM25, Searcher: index}},
		"IndexOptions do not apply":         {cfg: toolsearch.Config{Searcher: index, IndexOptions: []toolsearch.Option{nil}}},
		"Searcher holds a nil value":        {cfg: toolsearch.Config{Searcher: (*toolsearch.Index)(nil)}},
		"tool 3 is deferred and has no name": {extra: []tooluse.Tool{
			tooluse.With(tooluse.ServerTool(json.RawMessage(`{"type":"mcp_toolset","mcp_server_name":"s"}`)), tooluse.Deferred()),
		}},
		"marked as deferred": {
			[]tooluse.Tool{toolOf(tooluse.Definition{Name: "x", Deferred: true})}, toolsearch.Config{Keep: []string{"x"}},
		},
	} {
		_, err := toolsearch.Defer(append(office(), bad.extra...), bad.cfg)
		assert.ErrorContains(t, err, want)
	}
}

func TestDeferredToolsWithoutTheirSearchToolAreRefused(t *testing.T) {
	tools, err := toolsearch.Defer(office(), toolsearch.Config{})
	require.NoError(t, err)
	_, err = tooluse.NewRegistry(tools[1:]...)
	assert.ErrorContains(t, err, "every tool is deferred")
}

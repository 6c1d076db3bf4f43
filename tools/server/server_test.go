package server_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/server"
	"github.com/tooluse/tooluse/toolusetest"
)

// declare returns the JSON of the three tools, once the fake API has accepted it.
func declare(t *testing.T, searchConfig server.WebSearchConfig, fetchConfig server.WebFetchConfig) string {
	search, err := server.WebSearch(searchConfig)
	require.NoError(t, err)
	fetch, err := server.WebFetch(fetchConfig)
	require.NoError(t, err)
	tools, err := tooluse.NewRegistry(search, fetch, server.CodeExecution())
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(toolusetest.Start(t, toolusetest.Say("Hi.")).Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), nil, tooluse.Text("Hello."))
	require.NoError(t, err)
	return string(tools.Params())
}

func TestZeroConfigsAddNothing(t *testing.T) {
	assert.JSONEq(t, `[
		{"type":"web_search_20260318","name":"web_search"},
		{"type":"web_fetch_20260318","name":"web_fetch"},
		{"type":"code_execution_20260521","name":"code_execution"}
	]`, declare(t, server.WebSearchConfig{}, server.WebFetchConfig{}))
}

func TestEverySettingIsDeclared(t *testing.T) {
	assert.JSONEq(t, `[
		{"type":"web_search_20260318","name":"web_search","max_uses":3,"allowed_domains":["example.com/blog"],"allowed_callers":["direct"],
		 "user_location":{"type":"approximate","city":"Oslo","region":"Viken","country":"NO","timezone":"Europe/Oslo"}},
		{"type":"web_fetch_20260318","name":"web_fetch","max_uses":2,"blocked_domains":["example.org"],"max_content_tokens":900,
		 "citations":{"enabled":true},"use_cache":false,"response_inclusion":"excluded","url_sources":{
			"user_input":{"type":"none"},
			"client_tool_results":{"type":"none"},
			"server_tool_results":{"type":"only","tools":[{"type":"tool_reference","name":"web_search"}]}}},
		{"type":"code_execution_20260521","name":"code_execution"}
	]`, declare(t, server.WebSearchConfig{
		MaxUses: 3, AllowedDomains: []string{"example.com/blog"}, Direct: true,
		Location: server.Location{City: "Oslo", Region: "Viken", Country: "NO", Timezone: "Europe/Oslo"},
	}, server.WebFetchConfig{
		MaxUses: 2, BlockedDomains: []string{"example.org"}, MaxContentTokens: 900,
		Citations: true, DisableCache: true, ExcludeConsumed: true,
		URLSources: server.URLSources{
			NoUserInput: true,
			ClientTools: server.ToolFilter{Only: []string{}},
			ServerTools: server.ToolFilter{Only: []string{"web_search"}},
		},
	}))
	except := server.URLSources{ServerTools: server.ToolFilter{Except: []string{"web_fetch"}}}
	assert.Contains(t, declare(t, server.WebSearchConfig{}, server.WebFetchConfig{URLSources: except}), `"type":"except"`)
}

func TestConfigErrorNamesEveryField(t *testing.T) {
	_, err := server.WebSearch(server.WebSearchConfig{
		MaxUses: -1, Location: server.Location{Country: "Norway"},
		AllowedDomains: []string{"example.com", "https://example.org"}, BlockedDomains: []string{"", "a.com, b.com"},
	})
	for _, want := range []string{"MaxUses", "Location.Country", "AllowedDomains and BlockedDomains", "AllowedDomains[1]", "BlockedDomains[0]", "BlockedDomains[1]"} {
		assert.ErrorContains(t, err, "WebSearchConfig."+want)
	}
	_, err = server.WebFetch(server.WebFetchConfig{
		MaxContentTokens: -1, AllowedDomains: []string{},
		URLSources: server.URLSources{
			ClientTools: server.ToolFilter{None: true, Only: []string{"a"}},
			ServerTools: server.ToolFilter{Except: []string{""}},
		},
	})
	for _, want := range []string{"MaxContentTokens", "AllowedDomains is empty", "URLSources.ClientTools", "URLSources.ServerTools"} {
		assert.ErrorContains(t, err, "WebFetchConfig."+want)
	}
}

func TestFetchBlocksTheHostOfAPathAndNeverAllowsMore(t *testing.T) {
	blocked := []string{"a.example/private", "a.example/*/keys", "b.example/", "c.example?page=1"}
	declared := declare(t, server.WebSearchConfig{BlockedDomains: blocked[:2]}, server.WebFetchConfig{BlockedDomains: blocked})
	assert.Contains(t, declared, `"web_search","blocked_domains":["a.example/private","a.example/*/keys"]`)
	assert.Contains(t, declared, `"web_fetch","blocked_domains":["a.example","b.example","c.example"]`)

	declared = declare(t, server.WebSearchConfig{}, server.WebFetchConfig{AllowedDomains: []string{"a.example/blog", "b.example/*"}})
	assert.Contains(t, declared, `"allowed_domains":["a.example/blog","b.example"]`)
}

func TestAWildcardHostIsRefused(t *testing.T) {
	for _, domain := range []string{"*.example.com", "*", "ex*.com/blog"} {
		_, err := server.WebSearch(server.WebSearchConfig{AllowedDomains: []string{domain}})
		require.ErrorContains(t, err, "AllowedDomains[0]")
		_, err = server.WebFetch(server.WebFetchConfig{BlockedDomains: []string{domain}})
		require.ErrorContains(t, err, "covers its subdomains")
	}
}

func TestBasicSearchIsTheFirstVersion(t *testing.T) {
	assert.Contains(t, declare(t, server.WebSearchConfig{Basic: true, Direct: true, MaxUses: 2}, server.WebFetchConfig{}),
		`{"type":"web_search_20250305","name":"web_search","max_uses":2}`)
	_, err := server.WebSearch(server.WebSearchConfig{Basic: true, ExcludeConsumed: true})
	assert.ErrorContains(t, err, "ExcludeConsumed")
}

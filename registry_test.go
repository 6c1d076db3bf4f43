package tooluse_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func defined(def tooluse.Definition) tooluse.Tool {
	return tooluse.NewTool(def, func(_ context.Context, call tooluse.Call) (tooluse.Result, error) {
		return tooluse.Result{Content: texts(def.Name + def.Type + " got " + call.Name), IsError: call.Name == "key"}, nil
	})
}

func TestNewRegistryNamesEveryBadTool(t *testing.T) {
	withSchema := func(name, schema string) tooluse.Tool {
		return defined(tooluse.Definition{Name: name, InputSchema: json.RawMessage(schema)})
	}
	_, err := tooluse.NewRegistry(
		counting("fine"), counting(strings.Repeat("n", 128)), counting(strings.Repeat("x", 129)), counting("has space"),
		counting("twice"), counting("twice"), nil,
		withSchema("broken", `{"type":`), withSchema("array", `{"type":"array"}`), withSchema("root", `{"type":"object","oneOf":[{}]}`),
		tooluse.With(withSchema("example", `{"type":"object","required":["a"]}`), tooluse.Examples(struct{}{})),
		tooluse.NewTool(tooluse.Definition{Name: "nohandler"}, nil), tooluse.ServerTool(json.RawMessage(`[]`)),
		tooluse.With(withSchema("closed", `{"type":"object","properties":{"e":{"type":"string"}}}`), tooluse.Strict(), tooluse.Examples(struct{ Z int }{})),
	)
	for _, want := range []string{strings.Repeat("x", 129), "has space", `"twice"`, "tool 6 is nil", "broken", `"array"`, "oneOf", "example 0", "nohandler", "tool 12", "closed"} {
		assert.ErrorContains(t, err, want)
	}
	assert.NotContains(t, err.Error(), "fine")
	assert.NotContains(t, err.Error(), "nnnn")
}

func TestEmptyAndNilRegistriesWork(t *testing.T) {
	for _, reg := range []*tooluse.Registry{nil, registryOf(t), new(tooluse.Registry)} {
		assert.JSONEq(t, "[]", string(reg.Params()))
		result, err := reg.Execute(t.Context(), tooluse.Call{ID: "a", Name: "x"})
		require.NoError(t, err)
		assert.True(t, result.IsError)

		r := newRig(t, tooluse.Config{})
		r.deploy(tooluse.Config{DisableParallelCalls: true}, reg)
		r.goesOn()
		assert.Empty(t, field(r.last(), "tools")+field(r.last(), "tool_choice"))
	}
}

func TestParamsCarryEveryFieldInAFixedOrder(t *testing.T) {
	const schema = `{"type":"object","properties":{"p":{"$ref":"#/$defs/P"}},"$defs":{"P":{"enum":["x"]}},"required":["p"]}`
	for range 50 {
		reg := registryOf(t,
			defined(tooluse.Definition{
				Name: "t", Description: "a < b", InputSchema: json.RawMessage(schema), EagerInput: true,
				Examples: []json.RawMessage{[]byte(`{ "p": "x" }`)}, CacheControl: []byte(`{"type":"ephemeral"}`), Betas: []string{"b", "a"},
				Extra: map[string]json.RawMessage{"z": []byte("1"), "y": []byte("2"), "x": []byte("3")},
			}),
			defined(tooluse.Definition{Type: "bash_20250124", Name: "bash", InputSchema: json.RawMessage(schema), Betas: []string{"a"}}),
			defined(tooluse.Definition{Type: "computer_toolset_20260801"}), tooluse.With(webSearch, tooluse.Deferred()), counting("none"))
		require.Equal(t, `[{"name":"t","description":"a < b","input_schema":`+schema+`,"input_examples":[{"p":"x"}],"eager_input_streaming":true,`+
			`"cache_control":{"type":"ephemeral"},"x":3,"y":2,"z":1},{"type":"bash_20250124","name":"bash"},{"type":"computer_toolset_20260801"},`+
			`{"type":"web_search_20250305","name":"web_search","defer_loading":true},{"name":"none","input_schema":{"type":"object","properties":{}}}]`,
			string(reg.Params()))
		require.Equal(t, []string{"a", "b"}, reg.Betas())
	}
}

func TestToolsetCallsGoByBothNamesAndStopAtAFailure(t *testing.T) {
	r := newRig(t, tooluse.Config{}, defined(tooluse.Definition{Type: "computer_toolset_20260801"}), defined(tooluse.Definition{Name: "type"}))
	member := func(name string) fake.Block {
		return fake.Raw(`{"type":"tool_use","toolset_name":"computer","name":"` + name + `","input":{}}`)
	}
	r.Add(fake.Turn(member("type"), fake.Call("type", "{}"), member("key"), member("screenshot"), fake.Call("computer", "{}")), fake.Say("ok"))
	r.mustRun("go")
	results := r.results()
	assert.Equal(t, "computer_toolset_20260801 got type", results[0].Text())
	assert.Equal(t, "type got type", results[1].Text())
	assert.Equal(t, "Not executed: an earlier computer action in this turn failed.", results[3].Text())
	assert.Contains(t, results[4].Text(), "unknown tool")
}

func TestInputIsValidatedBeforeItIsDecoded(t *testing.T) {
	type input struct {
		Path  string `json:"path"`
		ID    int64  `json:"id,omitempty"`
		Lines []struct {
			Mode string `json:"mode" jsonschema:"enum=r,enum=w"`
		} `json:"lines,omitempty"`
	}
	reg := registryOf(t, tooluse.Func("t", "", func(_ context.Context, in input) (int64, error) { return in.ID, nil }))
	for in, wants := range map[string][]string{
		`{}`: {"path"}, ``: {"path"}, `{"PATH":"x"}`: {"path", "PATH"}, `[1]`: {"object"}, `null`: {"object"},
		`{"path": hello}`: {"byte 9"}, `{"path":"x"}}`: {"byte 12"}, `{"path":[],"lines":[{"mode":"r"},{"mode":"z"}]}`: {"path", "mode", `"z"`},
	} {
		result, err := reg.Execute(t.Context(), tooluse.Call{ID: "a", Name: "t", Input: json.RawMessage(in)})
		require.NoError(t, err)
		assert.True(t, result.IsError, in)
		for _, want := range wants {
			assert.Contains(t, result.Text(), want, in)
		}
	}
	result, err := reg.Execute(t.Context(), tooluse.Call{ID: "a", Name: "t", Input: json.RawMessage(`{"path":"x","id":9007199254740993}`)})
	require.NoError(t, err)
	assert.Equal(t, "9007199254740993", result.Text())
}

func TestWithLeavesTheOriginalAlone(t *testing.T) {
	original := counting("t")
	assert.True(t, tooluse.With(original, tooluse.Serial()).Definition().Serial)
	assert.False(t, original.Definition().Serial)

	reg := registryOf(t, original, counting("u"))
	reg.Definitions()[0].InputSchema[0] = '!'
	assert.True(t, json.Valid(reg.Definitions()[0].InputSchema))
	only, err := reg.Only("u")
	require.NoError(t, err)
	assert.Len(t, only.Definitions(), 1)
	_, err = reg.Only("absent")
	assert.ErrorContains(t, err, "absent")
}

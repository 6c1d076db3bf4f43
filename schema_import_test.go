package tooluse_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/toolusetest"
)

// importedProbe imports a schema that needs a change, and checks that the API takes it.
func importedProbe(t *testing.T, schema string) probe {
	t.Helper()
	tool, findings, err := tooluse.Import(rawMirror("t", schema))
	require.NoError(t, err, schema)
	require.NotEmpty(t, findings, schema)
	p := probeOf(t, tool)
	require.NoError(t, offerToFake(t, toolusetest.Start(t), p.tools), schema)
	return p
}

func TestImportLeavesAGoodToolAlone(t *testing.T) {
	original := rawMirror("t", `{"$schema":"http://json-schema.org/draft-07/schema#","type":"object","properties":{"type":{}}}`)
	tool, findings, err := tooluse.Import(original)
	require.NoError(t, err)
	assert.Empty(t, findings)
	assert.Same(t, original, tool)
}

func TestImportGivesEveryRootItsTypeAndProperties(t *testing.T) {
	for schema, properties := range map[string]string{
		``:                                    `{}`,
		`{}`:                                  `{}`,
		`{"type":"object","properties":null}`: ``,
		`{"properties":{"a":{}}}`:             `{"a":{}}`,
		`{"a":{"type":"str"},"type":{"type":"string"},"description":{}}`: `{"a":{"type":"string"},"type":{"type":"string"},"description":{}}`,
		`{"properties":{"type":"object","description":"To set"}}`:        `{"properties":{"type":"object","description":"To set"}}`,
		`{"name":"Who","title":"Rank","age":"Years"}`:                    `{"name":{"description":"Who"},"title":{"description":"Rank"},"age":{"description":"Years"}}`,
		`{"id":"int","q":"What to find"}`:                                `{"id":{"type":"integer"},"q":{"description":"What to find"}}`,
		`{"$ref":"#/$defs/in","$defs":{"in":{"properties":{"a":{}}}}}`:   `{"a":{}}`,
	} {
		var got struct {
			Type       string
			Properties json.RawMessage
		}
		require.NoError(t, json.Unmarshal([]byte(importedProbe(t, schema).schema()), &got))
		assert.Equal(t, "object", got.Type, schema)
		assert.Equal(t, properties, string(got.Properties), schema)
	}
}

func TestImportKeepsWhatAPropertyMeant(t *testing.T) {
	for _, c := range []struct{ schema, good, bad string }{
		{`{"minimum":1,"exclusiveMinimum":true}`, `2`, `1`},
		{`{"items":[{"type":"string"},{"$ref":"#/properties/v/items/0"}],"additionalItems":false}`, `["a","b"]`, `["a",1]`},
		{`{"items":[{}],"additionalItems":false}`, `[1]`, `[1,2]`},
		{`{"properties":{"a":{"required":true},"b":{"required":false}}}`, `{"a":1}`, `{"b":1}`},
		{`{"properties":{"a":{},"required":["a"]}}`, `{"a":1}`, `{}`},
		{`{"type":"string","enum":["a"],"nullable":true}`, `null`, `"b"`},
		{`{"type":" Float","maximum":"2"}`, `1.5`, `3`},
		{`{"type":"string","pattern":"^(?!tmp)"}`, `"tmp"`, `[]`},
		{`{"type":"string","not":{"pattern":"^(?!tmp)"}}`, `"tmp"`, `[]`},
		{`{"pattern":"^[\\u0041-\\u005a]$"}`, `"B"`, `"b"`},
		{`{"type":"object","patternProperties":{"^(?!x)":{}},"additionalProperties":false}`, `{"a":1}`, `1`},
		{`{"type":"array","items":{"$ref":"#/components/schemas/Gone"}}`, `[1,{}]`, `1`},
		{`{"items":{"$ref":"#/$defs/n"},"$defs":{"n":{"type":"null"}}}`, `[null]`, `[1]`},
	} {
		p := importedProbe(t, `{"type":"object","properties":{"v":`+c.schema+`}}`)
		p.accepts(`{"v":`+c.good+`}`, `{"v":`+c.good+`}`)
		p.refuses(`{"v":`+c.bad+`}`, "/v")
	}
}

func TestImportReadsReferencesAsTheDeclaredDraftDoes(t *testing.T) {
	p := importedProbe(t, `{"$schema":"http://json-schema.org/draft-04/schema#","type":"object",
		"properties":{"v":{"$ref":"#n","maximum":1}},"definitions":{"d":{"id":"#n","type":"number"}}}`)
	p.accepts(`{"v":2}`, `{"v":2}`)
	p.refuses(`{"v":true}`, "want number")
}

func TestImportReportsACheckThatIsLost(t *testing.T) {
	tool, findings, err := tooluse.Import(rawMirror("t", `{"type":"object","properties":{"v":{"description":"Dir.","pattern":"^(?!tmp)"}}}`))
	require.NoError(t, err)
	require.Len(t, findings, 1)
	assert.Regexp(t, `^t: input_schema/properties/v/pattern: .*does not compile.*it is not checked$`, findings[0].String())
	assert.Contains(t, probeOf(t, tool).schema(), `"Dir. {pattern: ^(?!tmp)}"`)
}

func TestImportFlattensTheRootAndStillChecksItsCombinator(t *testing.T) {
	p := importedProbe(t, `{"type":"object","properties":{"a":{},"b":{"default":2}},"oneOf":[{"required":["a"]},{"required":["b"]}]}`)
	p.accepts(`{"a":1}`, `{"a":1}`)
	p.refuses(`{"a":1,"b":1}`, "exactly one")
	p.refuses(`{}`, "/a: required", "/b: required")

	p = importedProbe(t, `{"anyOf":[{"$ref":"#/$defs/get"},
		{"properties":{"op":{"const":"put"},"body":{"$ref":"#/$defs/body"}},"required":["op","body"]}],
		"$defs":{"body":{"type":"integer"},"get":{"properties":{"op":{"const":"get"},"id":{}},"required":["op"],"additionalProperties":false}}}`)
	assert.Contains(t, p.schema(), `"properties":{"op":{"anyOf":[{"const":"get"},{"const":"put"}]},"id":{},"body":{"$ref":"#/$defs/body"}},"required":["op"]`)
	p.accepts(`{"op":"put","body":"1"}`, `{"op":"put","body":1}`)
	p.refuses(`{"op":"get","body":1}`, "/body: unknown property")
}

func TestAFlattenedRootKeepsItsRulesForKeys(t *testing.T) {
	p := importedProbe(t, `{"$ref":"#/$defs/m","$defs":{"n":{"type":"integer"},"m":{"additionalProperties":{"$ref":"#/$defs/n"},"minProperties":1}}}`)
	assert.JSONEq(t, `{"type":"object","properties":{},"additionalProperties":{"$ref":"#/$defs/n"},"minProperties":1,"$defs":{"n":{"type":"integer"}}}`, p.schema())
	p.accepts(`{"a":"1"}`, `{"a":1}`)

	p = importedProbe(t, `{"allOf":[{"patternProperties":{"^a":{}}},{"patternProperties":{"^b":{}},"additionalProperties":false}]}`)
	p.accepts(`{"b":1}`, `{"b":1}`)
	p.refuses(`{"c":1}`, "/c")
}

func TestImportRenamesKeysOutwardAndRestoresThem(t *testing.T) {
	p := importedProbe(t, `{"type":"object","required":["filter[id]"],"properties":{
		"filter[id]":{"type":"string"},"free":{"type":"object"},
		"rows":{"items":{"properties":{"$top":{"$ref":"#/properties/filter[id]"}}},"default":[{"$top":"d"}]}}}`)
	assert.Contains(t, p.schema(), `"required":["filter_id"]`)
	p.accepts(`{"filter_id":"x","free":{"filter_id":1}}`, `{"filter[id]":"x","free":{"filter_id":1},"rows":[{"$top":"d"}]}`)
	p.refuses(`{"filter_id":"x","rows":[{"top":[]}]}`, "/rows/0/top: want string")
	p.refuses(`{"filter_id":"x","filter[id]":1}`, "/filter_id: the key is repeated")

	p = importedProbe(t, `{"type":"object","properties":{"a b":{},"a_b":{},"名前":{},"`+strings.Repeat("k", 65)+`":{}}}`)
	var outward struct{ Properties map[string]json.RawMessage }
	require.NoError(t, json.Unmarshal([]byte(p.schema()), &outward))
	input, err := json.Marshal(outward.Properties)
	require.NoError(t, err)
	restored, _ := p.call(string(input))
	assert.JSONEq(t, `{"a b":{},"a_b":{},"名前":{},"`+strings.Repeat("k", 65)+`":{}}`, restored)
}

func TestImportedNamesAreLegalDistinctAndRestored(t *testing.T) {
	names := []string{"files.read", "files/read", "files_read", "読む", strings.Repeat("n", 129), strings.Repeat("n", 130)}
	var all []tooluse.Tool
	for _, name := range names {
		tool, _, err := tooluse.Import(tooluse.Func(name, "", func(ctx context.Context, _ struct{}) (string, error) {
			call, _ := tooluse.CallFrom(ctx)
			return call.Name, nil
		}))
		require.NoError(t, err)
		probeOf(t, tool).accepts(`{}`, name)
		all = append(all, tool)
	}
	require.NoError(t, registrationError(all...))
	assert.Equal(t, "files_read_601e4eb6", all[0].Definition().Name, "a saved conversation relies on the name")
}

func TestImportCarriesExamplesAndApprovalAcross(t *testing.T) {
	var asked tooluse.Call
	tool, findings, err := tooluse.Import(rawMirror("a.b", `{"type":"object","properties":{"x y":{"type":"integer"}}}`,
		tooluse.Examples(json.RawMessage(`{"x y":1}`), json.RawMessage(`{"x y":"no"}`)),
		tooluse.NeedsApprovalIf(func(call tooluse.Call) bool { asked = call; return false })))
	require.NoError(t, err)
	assert.Equal(t, "input_examples/1", findings[len(findings)-1].Path)
	assert.Equal(t, []json.RawMessage{json.RawMessage(`{"x_y":1}`)}, tool.Definition().Examples)
	probeOf(t, tool).accepts(`{"x_y":2}`, `{"x y":2}`)
	assert.Equal(t, `a.b {"x y":2}`, asked.Name+" "+string(asked.Input))
}

func TestImportReadsASchemaFileInAnyUnicodeEncoding(t *testing.T) {
	const schema = `{"type":"object","description":"é😀"}`
	files := []string{"\uFEFF" + schema}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, units := range []any{utf16.Encode([]rune(schema)), utf16.Encode([]rune("\uFEFF" + schema)), []rune("\uFEFF" + schema)} {
			file, err := binary.Append(nil, order, units)
			require.NoError(t, err)
			files = append(files, string(file))
		}
	}
	for _, file := range files {
		assert.Equal(t, schema, importedProbe(t, file).schema())
	}
}

func TestWhatImportCannotMendIsAnErrorThatNamesTheTool(t *testing.T) {
	for schema, want := range map[string]string{
		`{"type":"array","items":{}}`:  "the schema's type is \"array\"",
		`{"type":"object",}`:           "not JSON",
		`{"allOf":[{"$ref":"#"}]}`:     "leads back to itself",
		"{\n\"title\":\"caf\xe9\"}":    "line 2 has the byte 0xe9; save it as UTF-8",
		`{"anyOf":[{"type":"array"}]}`: "accepts none",
	} {
		_, _, err := tooluse.Import(rawMirror("odd", schema))
		assert.ErrorContains(t, err, `"odd"`)
		assert.ErrorContains(t, err, want)
	}
}

func catalogueDefinitions(tb testing.TB) (defs []tooluse.Definition) {
	data, err := os.ReadFile(corpus.Path(tb, "catalogs", "schemas", "mcp-tools.jsonl"))
	require.NoError(tb, err)
	for line := range bytes.Lines(data) {
		var entry struct {
			Name, Description string
			Schema            json.RawMessage `json:"input_schema"`
		}
		require.NoError(tb, json.Unmarshal(line, &entry))
		defs = append(defs, tooluse.Definition{Name: entry.Name, Description: entry.Description, InputSchema: entry.Schema})
	}
	return defs
}

func TestRealToolsImportRegisterAndAreAccepted(t *testing.T) {
	defs, server := catalogueDefinitions(t), toolusetest.Start(t)
	accepted, changed, strict := 0, 0, 0
	for _, def := range defs {
		tool, findings, err := tooluse.Import(rawMirror(def.Name, string(def.InputSchema), func(d *tooluse.Definition) { *d = def }))
		var tools *tooluse.Registry
		if err == nil {
			tools, err = tooluse.NewRegistry(tool)
		}
		if err == nil {
			err = offerToFake(t, server, tools)
		}
		if err != nil {
			t.Logf("%s: %v", def.Name, err)
			continue
		}
		accepted++
		changed += min(len(findings), 1)
		if tools, err := tooluse.NewRegistry(tooluse.With(tool, tooluse.Strict())); err == nil {
			strict++
			assert.NoError(t, offerToFake(t, server, tools), def.Name)
		}
	}
	t.Logf("%d of %d tools are accepted; %d needed a change; %d can be strict", accepted, len(defs), changed, strict)
	assert.GreaterOrEqual(t, float64(accepted)/float64(len(defs)), 0.998)
}

func FuzzAnImportedToolRegistersAndAnswers(f *testing.F) {
	for _, schema := range []string{
		slipsSchema, `{"a[]":"int"}`, "\xff\xfe{\x00}\x00", `{"oneOf":[{"properties":{"a b":{"$ref":"#"}}},{"required":["c"]}]}`,
		`{"properties":{"a":{"items":[{"pattern":"(?=\\u0041)"}],"required":true,"$ref":"#/x"}},"x":{"exclusiveMaximum":true}}`,
	} {
		f.Add("a.b", schema, `{"a":["1"],"a_b":{}}`)
	}
	f.Fuzz(func(t *testing.T, name, schema, input string) {
		tool, _, err := tooluse.Import(rawMirror(name, schema))
		if err != nil {
			require.ErrorContains(t, err, fmt.Sprintf("%q", name))
			return
		}
		p := probeOf(t, tool)
		require.NoError(t, offerToFake(t, toolusetest.Start(t), p.tools))
		if text, failed := p.call(input); failed {
			require.NotRegexp(t, `^[^/]*(panic|could not be checked|does not compile)`, text)
		}
	})
}

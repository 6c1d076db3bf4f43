package tooluse_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

// mirror returns a tool named "t" that answers with the In that it was given.
func mirror[In any](opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.Func("t", "", func(_ context.Context, in In) (string, error) {
		text, err := json.Marshal(in)
		return string(text), err
	}, opts...)
}

// rawMirror returns a tool that answers with the input that it was given.
func rawMirror(name, schema string, opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.NewTool(tooluse.Definition{Name: name, InputSchema: json.RawMessage(schema)},
		func(_ context.Context, call tooluse.Call) (tooluse.Result, error) {
			return tooluse.Result{Content: []tooluse.Block{tooluse.Text(string(call.Input))}}, nil
		}, opts...)
}

// A probe is a registry of one tool.
type probe struct {
	tb    testing.TB
	tools *tooluse.Registry
}

func probeOf(tb testing.TB, tool tooluse.Tool) probe {
	tb.Helper()
	tools, err := tooluse.NewRegistry(tool)
	require.NoError(tb, err)
	return probe{tb, tools}
}

// schema returns the schema that the model is shown.
func (p probe) schema() string {
	var params []struct {
		Schema json.RawMessage `json:"input_schema"`
	}
	require.NoError(p.tb, json.Unmarshal(p.tools.Params(), &params))
	return string(params[0].Schema)
}

func (p probe) call(input string) (text string, failed bool) {
	result, err := p.tools.Execute(p.tb.Context(), tooluse.Call{ID: "c", Name: p.tools.Definitions()[0].Name, Input: json.RawMessage(input)})
	require.NoError(p.tb, err)
	return result.Content[0].Text(), result.IsError
}

func (p probe) accepts(input, want string) {
	p.tb.Helper()
	text, failed := p.call(input)
	assert.False(p.tb, failed, input)
	assert.Equal(p.tb, want, text, input)
}

func (p probe) refuses(input string, reasons ...string) {
	p.tb.Helper()
	text, failed := p.call(input)
	assert.True(p.tb, failed, input)
	for _, reason := range reasons {
		assert.Contains(p.tb, text, reason, input)
	}
}

// offerToFake sends the tools to the fake API, which refuses what the API does.
func offerToFake(tb testing.TB, server *toolusetest.Server, tools *tooluse.Registry) error {
	server.Add(toolusetest.Say("Fine."))
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err == nil {
		_, err = runner.Run(tb.Context(), nil, tooluse.Text("Hello."))
	}
	return err
}

func registrationError(tools ...tooluse.Tool) error {
	_, err := tooluse.NewRegistry(tools...)
	return err
}

type holding[T any] struct {
	V T `json:"v"`
}

// schemaOfField returns the schema that is inferred for the field "v" of In.
func schemaOfField[In any](t *testing.T) string {
	t.Helper()
	var schema struct{ Properties map[string]json.RawMessage }
	require.NoError(t, json.Unmarshal([]byte(probeOf(t, mirror[In]()).schema()), &schema))
	return string(schema.Properties["v"])
}

type (
	embedsTime struct{ time.Time }
	hexColour  string
	outline    struct {
		Title string    `json:"title"`
		Parts []outline `json:"parts,omitempty"`
	}
	ownFormat  struct{ n int }
	ownLinked  map[string]any
	OpenInput  struct{ Path string }
	openInside struct {
		OpenInput
		More int
	}
	dateRange struct{ From, To int }
)

func (hexColour) JSONSchema() json.RawMessage {
	return json.RawMessage(`{"type":"string","pattern":"^#"}`)
}
func (ownLinked) JSONSchema() json.RawMessage {
	return json.RawMessage(`{"type":"object","additionalProperties":{"$ref":"#/$defs/n"},"$defs":{"n":{"type":"number"}}}`)
}
func (OpenInput) JSONSchema() json.RawMessage     { return json.RawMessage(`{"type":"object"}`) }
func (f *ownFormat) UnmarshalJSON(b []byte) error { f.n = len(b); return nil }

func (r dateRange) Validate() error {
	if r.To < r.From {
		return errors.New("the range ends before it starts")
	}
	return nil
}

func TestInferredSchemasFollowEncodingJSON(t *testing.T) {
	const dateTime = `{"type":"string","format":"date-time"}`
	for _, c := range [][2]string{
		{schemaOfField[holding[int8]](t), `{"type":"integer","minimum":-128,"maximum":127}`},
		{schemaOfField[holding[uint32]](t), `{"type":"integer","minimum":0,"maximum":4294967295}`},
		{schemaOfField[holding[*big.Int]](t), `{"type":["integer","null"]}`},
		{schemaOfField[holding[[]byte]](t), `{"type":"string","contentEncoding":"base64"}`},
		{schemaOfField[holding[[2]bool]](t), `{"type":"array","items":{"type":"boolean"},"minItems":2,"maxItems":2}`},
		{schemaOfField[holding[map[string]float64]](t), `{"type":"object","additionalProperties":{"type":"number"}}`},
		{schemaOfField[holding[time.Time]](t), dateTime},
		{schemaOfField[holding[embedsTime]](t), dateTime},
		{schemaOfField[holding[*time.Time]](t), `{"type":["string","null"],"format":"date-time"}`},
		{schemaOfField[holding[json.RawMessage]](t), `{}`},
		{schemaOfField[holding[any]](t), `{}`},
		{schemaOfField[holding[netip.Addr]](t), `{"type":"string"}`},
		{schemaOfField[holding[slog.Level]](t), `{"type":"string"}`},
		{schemaOfField[holding[*hexColour]](t), `{"type":["string","null"],"pattern":"^#"}`},
		{schemaOfField[holding[*outline]](t), `{"anyOf":[{"$ref":"#/$defs/outline"},{"type":"null"}]}`},
	} {
		assert.Equal(t, c[1], c[0])
	}
	assert.Equal(t, `{"type":"object","properties":{},"additionalProperties":false}`, probeOf(t, mirror[*struct{}]()).schema())
}

func TestFieldsKeepTheirOrderAndAreRequiredUnlessOmittable(t *testing.T) {
	type base struct{ Z, Hidden bool }
	type input struct {
		base
		Hidden  string `json:",omitempty"`
		Skipped bool   `json:"-"`
		Dash    bool   `json:"-,omitzero"` //nolint:staticcheck // the key "-" is meant
		ID      int    `json:"id,string"`
		P       *bool
		Q       *bool `jsonschema:"required"`
		R       bool  `jsonschema:"required=false"`
	}
	assert.Equal(t, `{"type":"object","properties":{"Z":{"type":"boolean"},"Hidden":{"type":"string"},"-":{"type":"boolean"},`+
		`"id":{"type":"string","pattern":"^-?[0-9]+$"},"P":{"type":["boolean","null"]},"Q":{"type":["boolean","null"]},`+
		`"R":{"type":"boolean"}},"required":["Z","id","Q"],"additionalProperties":false}`, probeOf(t, mirror[input]()).schema())
}

func TestTagsReadAsGoUsersWriteThem(t *testing.T) {
	type input struct {
		A string    `jsonschema:"A city, such as Oslo, required for x=1"`
		B *string   `jsonschema:"description=Unit, if any,enum=c,enum=f,default=c"`
		C float64   `jsonschema:"minimum=0.5, maximum=9" jsonschema_description:"Size, in m"`
		D []int     `jsonschema:"enum=1,enum=2,minItems=1,uniqueItems,default=1,default=2"`
		E string    `jsonschema:"pattern=^a{1,3}$,format=hostname,example=a\\,b"`
		F ownFormat `jsonschema:"type=string"`
		G func()    `jsonschema:"-"`
	}
	var got struct{ Properties json.RawMessage }
	require.NoError(t, json.Unmarshal([]byte(probeOf(t, mirror[input]()).schema()), &got))
	assert.JSONEq(t, `{
		"A":{"type":"string","description":"A city, such as Oslo, required for x=1"},
		"B":{"type":["string","null"],"enum":["c","f",null],"description":"Unit, if any","default":"c"},
		"C":{"type":"number","minimum":0.5,"maximum":9,"description":"Size, in m"},
		"D":{"type":"array","items":{"type":"integer","enum":[1,2]},"minItems":1,"uniqueItems":true,"default":[1,2]},
		"E":{"type":"string","pattern":"^a{1,3}$","format":"hostname","examples":["a,b"]},
		"F":{"type":"string"}}`, string(got.Properties))
}

func TestEveryBadFieldIsNamedAtRegistration(t *testing.T) {
	type input struct {
		A holding[chan int]
		B ownFormat
		C map[bool]int
		D fmt.Stringer
		E string `jsonschema:"descrlption=x"`
		F string `jsonschema:"description=x,requird"`
		G string `jsonschema:"minimum=1"`
		H int    `jsonschema:"enum=one"`
		I string `jsonschema:"enum=a,b"`
		J string `jsonschema:"enum=a,default=b"`
		K string `jsonshema:"x"`
	}
	err := registrationError(mirror[input]())
	for _, want := range []string{
		`"t"`, "field A.V: type chan int has no JSON form", "field B: type tooluse_test.ownFormat encodes or decodes itself",
		"field C: ", "field D: ", `field E: unknown key "descrlption" in the jsonschema tag; did you mean "description"?`,
		`field F: unknown key "requird"`, "field G: tag minimum=1", "field H: tag enum=one", `field I: unknown key "b"`,
		"field J: the default does not fit", `field K: unknown tag "jsonshema"`,
	} {
		assert.ErrorContains(t, err, want)
	}
}

func TestATagCannotPromiseWhatTheFieldCannotHold(t *testing.T) {
	type input struct {
		A time.Duration `jsonschema:"type=string"`
		B []ownFormat   `jsonschema:"type=string"`
		C [2]int        `jsonschema:"maxItems=3"`
		D uint8         `jsonschema:"minimum=-1"`
		E time.Time     `jsonschema:"format=date"`
		F int           `jsonschema:"enum=1,enum=1.5"`
		G int           `jsonschema:"minimum=5,maximum=1"`
		H []int         `jsonschema:"description=x,uniqueItem"`
		I chan int      `jsonschema:"type=string"`
	}
	err := registrationError(mirror[input]())
	for _, want := range []string{
		"field A: tag type=string", "field B: tag type=string", "field C: tag maxItems=3", "field D: tag minimum=-1",
		"field E: tag format=date", "field F: tag enum=1.5", "field G: tag maximum=1", `field H: unknown key "uniqueItem"`, "field I: type chan",
	} {
		assert.ErrorContains(t, err, want)
	}
}

func TestATagAddsToWhatTheTypeSays(t *testing.T) {
	type input struct {
		A []int              `json:",omitempty" jsonschema:"type=array,enum=1"`
		B *dateRange         `jsonschema:"type=object"`
		C hexColour          `json:",omitempty" jsonschema:"pattern=f$"`
		D holding[ownFormat] `json:",omitzero" jsonschema:"type=object"`
		E uint8              `json:",omitempty" jsonschema:"The size, required"`
	}
	p := probeOf(t, mirror[input]())
	p.accepts(`{"A":[1],"C":"#f"}`, `{"A":[1],"B":null,"C":"#f"}`)
	p.refuses(`{"A":[null],"B":{},"C":"f"}`, "/A/0: want", "/B/From: required", "/C: want a match for the pattern ^#")
	assert.Contains(t, p.schema(), `"description":"The size, required"`)
}

type weighted struct {
	Kids []struct {
		weighted
		Weight int
	}
}

func TestRecursionThroughAnUnnamedStructIsInferred(t *testing.T) {
	probeOf(t, mirror[weighted]()).refuses(`{"Kids":[{"Weight":1,"Kids":[{"Kids":[]}]}]}`, "/Kids/0/Kids/0/Weight: required")
}

type account struct {
	Name  string
	Admin bool `jsonschema:"-"`
}

func (account) JSONSchema() json.RawMessage { return json.RawMessage(`{"type":"object"}`) }

func TestDecodingKeepsToWhatTheModelWasShown(t *testing.T) {
	probeOf(t, mirror[account]()).accepts(`{"Name":"a","Admin":true}`, `{"Name":"a","Admin":false}`)
	probeOf(t, mirror[holding[map[int]int]]()).refuses(`{"v":{"1":1,"01":2}}`, "01")
	probeOf(t, mirror[holding[[]netip.Addr]]()).refuses(`{"v":["x","::1","y"]}`, "/v/0: ParseAddr", "/v/2: ParseAddr")
}

func TestExamplesShowNilSlicesAndMapsAsEmpty(t *testing.T) {
	type inner struct{ ByID map[int][]string }
	type input struct {
		Tags []string
		inner
		Rows     []holding[map[string]bool]
		Data     []byte
		Raw      json.RawMessage
		Pointer  *[]int
		Nullable []int  `jsonschema:"nullable,minItems=1"`
		Optional []int  `jsonschema:"optional,minItems=1"`
		Secret   string `jsonschema:"-"`
	}
	example := input{inner: inner{map[int][]string{7: nil}}, Rows: make([]holding[map[string]bool], 1), Secret: "s"}
	p := probeOf(t, mirror[input](tooluse.Examples(example)))
	assert.JSONEq(t, `{"Tags":[],"ByID":{"7":[]},"Rows":[{"v":{}}],"Data":"","Raw":null,"Pointer":null,"Nullable":null}`,
		string(p.tools.Definitions()[0].Examples[0]))
	require.NoError(t, offerToFake(t, toolusetest.Start(t), p.tools))
}

func TestRecursiveAndSuppliedSchemasAreEnforced(t *testing.T) {
	p := probeOf(t, mirror[outline]())
	assert.Regexp(t, `^\{"type":"object"`, p.schema())
	p.refuses(`{"title":"a","parts":[{"title":"b","parts":[{}]}]}`, "/parts/0/parts/0/title: required")
	probeOf(t, mirror[holding[ownLinked]]()).refuses(`{"v":{"k":true}}`, "/v/k: want number")
	probeOf(t, mirror[openInside]()).refuses(`{"Path":"a"}`, "/More: required")
}

func TestARawSchemaReachesTheModelWithEveryKeyword(t *testing.T) {
	const schema = `{"type":"object","properties":{"p":{"$ref":"#/$defs/P"}},"$defs":{"P":{"enum":["x"]}},"required":["p"]}`
	p := probeOf(t, rawMirror("t", schema))
	assert.Equal(t, schema, p.schema())
	p.refuses(`{"p":"y"}`, `/p: want one of "x", got string "y"`)
}

func TestNothingSlipsBetweenValidatingAndDecoding(t *testing.T) {
	type input struct {
		Path string `json:"path" jsonschema:"pattern=^safe"`
	}
	typed := probeOf(t, mirror[input]())
	typed.refuses(`{"PATH":"x"}`, "/path: required property is missing", "/PATH: unknown property")
	typed.refuses(`{"path":"x","path":"safe"}`, "repeated")
	probeOf(t, mirror[OpenInput]()).accepts(`{"Path":"a","path":"b"}`, `{"Path":"a"}`)
	probeOf(t, rawMirror("t", `{"type":"object","properties":{"path":{"const":"safe"}}}`)).refuses(`{"path":"safe","Path":"x"}`, "case-sensitive")
}

func TestNumbersReachTheHandlerExactly(t *testing.T) {
	probeOf(t, mirror[holding[any]]()).accepts(`{"v":9007199254740993}`, `{"v":9007199254740993}`)
	p := probeOf(t, mirror[holding[int64]]())
	p.accepts(`{"v":9007199254740993.0}`, `{"v":9007199254740993}`)
	p.refuses(`{"v":9223372036854775808}`, "/v: want an integer from")
	p.refuses(`{"v":1e999999999}`, "/v: want a number of at most 1000 digits")
}

func TestTheInputsValidateMethodAnswersTheModel(t *testing.T) {
	probeOf(t, mirror[dateRange]()).refuses(`{"From":2,"To":1}`, "the range ends before it starts")
}

func TestManyFaultsGiveOneShortStableMessage(t *testing.T) {
	members := make([]string, 3000)
	for i := range members {
		members[i] = fmt.Sprintf(`"k%d":"%s"`, i, strings.Repeat("é", 100))
	}
	p, input := probeOf(t, mirror[holding[map[string]bool]]()), `{"v":{`+strings.Join(members, ",")+`}}`
	first, _ := p.call(input)
	second, _ := p.call(input)
	assert.Equal(t, first, second)
	assert.Less(t, len(first), 16_000)
	assert.Contains(t, first, fmt.Sprintf("and %d more", len(members)-strings.Count(first, "want boolean")))
}

func TestFormatsAreAssertedUnderEveryDraft(t *testing.T) {
	for _, label := range []string{``, `"$schema":"http://json-schema.org/draft-07/schema#",`, `"$schema":"https://json-schema.org/draft/2020-12/schema",`} {
		p := probeOf(t, rawMirror("t", `{`+label+`"type":"object","properties":{"a":{"format":"email"},"b":{"format":"unheard-of"}}}`))
		p.refuses(`{"a":"nobody"}`, "want the format email")
		p.accepts(`{"b":"x"}`, `{"b":"x"}`)
	}
}

func TestAReferenceToAFileIsRefusedUnread(t *testing.T) {
	err := registrationError(rawMirror("t", `{"type":"object","properties":{"a":{"$ref":"go.mod"}}}`))
	assert.ErrorContains(t, err, `/properties/a/$ref: "go.mod" is outside this schema`)
}

const slipsSchema = `{"type":"object","required":["must"],"properties":{"must":{"type":"string"},
	"ids":{"type":"array","items":{"type":"integer"}},"either":{"type":["string","array"],"maxLength":2},
	"n":{"type":"integer","maximum":9},"mode":{"enum":["fast","Safe","SAFE"]},"page":{"type":"integer","default":1}}}`

func TestSlipsAreMendedOnlyWhereTheSchemaAsksForIt(t *testing.T) {
	p := probeOf(t, rawMirror("t", slipsSchema))
	p.accepts(`{"must":"5","ids":"[1,2]","n":"3","mode":"FAST","page":null}`, `{"must":"5","ids":[1,2],"n":3,"mode":"fast","page":1}`)
	p.refuses(`{"must":null}`, "/must: want string, got null")
	p.refuses(`{"must":"","n":"10"}`, `/n: want integer, got string "10"`)
	p.refuses(`{"must":"","ids":"[1,2"}`, "/ids: want array")
	p.refuses(`{"must":"","ids":"\"[1]\""}`, "/ids: want array")
	p.refuses(`{"must":"","either":"[1]"}`, "/either: want at most 2 characters")
	p.refuses(`{"must":"","mode":"safe"}`, "/mode: want one of")
}

func TestMendingCanBeTurnedOffAndDefaultsStay(t *testing.T) {
	p := probeOf(t, rawMirror("t", slipsSchema))
	p.tools = p.tools.With(tooluse.ExecConfig{DisableMending: true})
	p.refuses(`{"must":"","n":"3"}`, "/n: want integer")
	p.accepts(`{"must":""}`, `{"must":"","page":1}`)
}

func TestAStrictToolSendsTheSubsetAndChecksTheOriginal(t *testing.T) {
	p := probeOf(t, rawMirror("t", `{"type":"object","required":["n"],"properties":{
		"n":{"$ref":"#/$defs/n","description":"Count."},
		"tags":{"type":"array","minItems":2,"items":{"type":"string","pattern":"\\bx","format":"uuid"}},
		"unit":{"type":["string","null"],"enum":["c",null]},
		"to":{"properties":{"id":{"type":"string"}},"oneOf":[{"properties":{"a":{"const":1}}},{"allOf":[{"$ref":"#/$defs/b"}]}]}},
		"$defs":{"n":{"type":"integer","maximum":9},"b":{"properties":{"b":{"type":"boolean"}},"required":["b"]}}}`, tooluse.Strict()))
	assert.JSONEq(t, `{"type":"object","required":["n"],"additionalProperties":false,"properties":{
		"n":{"type":"integer","description":"Count. {maximum: 9}"},
		"tags":{"type":"array","minItems":1,"description":"{minItems: 2}","items":{"type":"string","format":"uuid","description":"{pattern: \\bx}"}},
		"unit":{"anyOf":[{"type":"string","enum":["c"]},{"type":"null"}]},
		"to":{"anyOf":[
			{"type":"object","properties":{"id":{"type":"string"},"a":{"type":"number","const":1}},"additionalProperties":false},
			{"type":"object","properties":{"id":{"type":"string"},"b":{"type":"boolean"}},"required":["b"],"additionalProperties":false}]}}}`, p.schema())
	p.refuses(`{"n":10}`, "/n: want at most 9")
	require.NoError(t, offerToFake(t, toolusetest.Start(t), p.tools))
}

func TestWhatCannotBeStrictFailsAtRegistration(t *testing.T) {
	assert.ErrorContains(t, registrationError(mirror[outline](tooluse.Strict())), "/properties/parts/items: recursion")
	assert.ErrorContains(t, registrationError(mirror[holding[map[string]int]](tooluse.Strict())), "/properties/v: a map")
	assert.ErrorContains(t, registrationError(mirror[holding[any]](tooluse.Strict())), "/properties/v: a value of any type")
}

func TestStrictTellsReuseFromRecursionAndDropsImpossibleBranches(t *testing.T) {
	p := probeOf(t, rawMirror("t", `{"type":"object","$defs":{"person":{"properties":{"name":{"type":"string"}}}},"properties":{
		"staff":{"allOf":[{"$ref":"#/$defs/person"}],"properties":{"boss":{"$ref":"#/$defs/person"}}},
		"note":{"type":"string","anyOf":[{"type":"string"},{"type":"null"}]}}}`, tooluse.Strict()))
	assert.Contains(t, p.schema(), `"boss":{"type":"object","properties":{"name":{"type":"string"}}`)
	assert.Contains(t, p.schema(), `"note":{"anyOf":[{"type":"string"}]}`)
}

func TestStrictNeverShutsOutAPropertyThatAConditionNeeds(t *testing.T) {
	for _, condition := range []string{`"if":{"required":["a"]},"then":{"properties":{"n":{"type":"integer"}}}`, `"dependentRequired":{"a":["n"]}`} {
		tool := rawMirror("t", `{"type":"object","properties":{"a":{"type":"string"}},`+condition+`}`, tooluse.Strict())
		assert.ErrorContains(t, registrationError(tool), `the property "n", which only a condition names`)
	}
}

func TestStrictLimitsAreCountedOverTheRequest(t *testing.T) {
	tool := func(name string, parameters int, types string) tooluse.Tool {
		members := make([]string, parameters)
		for i := range members {
			members[i] = fmt.Sprintf(`"p%d":{"type":%s}`, i, types)
		}
		return rawMirror(name, `{"type":"object","properties":{`+strings.Join(members, ",")+`}}`, tooluse.Strict())
	}
	require.NoError(t, registrationError(tool("light", 4, `"string"`), tool("heavy", 20, `"string"`)))
	assert.ErrorContains(t, registrationError(tool("light", 5, `"string"`), tool("heavy", 20, `"string"`)),
		"25 optional parameters, and a request may have 24: heavy (20), light (5)")
	assert.ErrorContains(t, registrationError(tool("nulls", 17, `["string","null"]`)), "may have 16: nulls (17)")
	many := make([]tooluse.Tool, 21)
	for i := range many {
		many[i] = tool(fmt.Sprint("t", i), 0, "")
	}
	require.NoError(t, registrationError(many[:20]...))
	assert.ErrorContains(t, registrationError(many...), "21 tools are strict")
}

type orderLine struct {
	SKU   string   `json:"sku" jsonschema:"pattern=^[a-z]+$"`
	Count uint8    `json:"count,omitempty" jsonschema:"minimum=1,default=1"`
	Unit  *string  `json:"unit" jsonschema:"enum=box,enum=kg"`
	Note  *outline `json:"note"`
}

func FuzzAHandlerSeesOnlyValidInput(f *testing.F) {
	for _, seed := range []string{
		`{"v":[{"sku":"a","count":"2","unit":"KG"}]}`, `{"v":"[{\"sku\":\"a\"}]"}`, `{"v":[{"sku":"a","SKU":"1","count":1e0}]}`,
		`{"v":[{"sku":"a","note":{"title":"","parts":null}}]}`, `{"v":[],"v":[{}]}`, `{"v":[{"count":1e999999}]}`, `[`, ``,
	} {
		f.Add(seed)
	}
	tools := probeOf(f, mirror[holding[[]orderLine]]()).tools
	f.Fuzz(func(t *testing.T, input string) {
		text, failed := probe{t, tools}.call(input)
		if failed {
			require.Less(t, len(text), 16_000)
			require.NotRegexp(t, `^[^/]*(panic|could not be checked)`, text)
			return
		}
		var got holding[[]orderLine]
		require.NoError(t, json.Unmarshal([]byte(text), &got))
		for _, line := range got.V {
			require.Regexp(t, `^[a-z]+$`, line.SKU)
			require.NotZero(t, line.Count)
			require.True(t, line.Unit == nil || *line.Unit == "box" || *line.Unit == "kg")
		}
	})
}

// BenchmarkInputSize reports what a call with 1 MB of input costs, as a multiple
// of one with 100 KB.
func BenchmarkInputSize(b *testing.B) {
	type line struct {
		SKU   string   `json:"sku" jsonschema:"pattern=^[a-z]+$"`
		Count int      `json:"count" jsonschema:"minimum=1"`
		Tags  []string `json:"tags"`
	}
	p := probeOf(b, tooluse.Func("t", "", func(context.Context, holding[[]line]) (string, error) { return "ok", nil }))
	const item = `{"sku":"widget","count":12,"tags":["red","large"]}`
	input := func(size int) string { return `{"v":[` + strings.Repeat(item+",", size/(len(item)+1)-1) + item + `]}` }
	timed := func(input string, times int) time.Duration {
		start := time.Now()
		for range times {
			p.accepts(input, "ok")
		}
		return time.Since(start) / time.Duration(times)
	}
	small, large := input(100_000), input(1_000_000)
	var smallTime, largeTime time.Duration
	for b.Loop() {
		smallTime += timed(small, 10)
		largeTime += timed(large, 1)
	}
	b.ReportMetric(float64(largeTime)/float64(smallTime), "1MB/100KB")
	b.ReportMetric(float64(largeTime.Milliseconds())/float64(b.N), "ms/1MB")
}

package validate_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/schema/validate"
)

func compile(tb testing.TB, schema string) *validate.Schema {
	tb.Helper()
	s, err := validate.Compile([]byte(schema))
	require.NoError(tb, err)
	return s
}

const expression = `{"$ref":"#/$defs/e","$defs":{"e":{"oneOf":[
	{"type":"integer"},
	{"type":"object","properties":{"op":{"const":"neg"},"x":{"$ref":"#/$defs/e"},"exact":{"default":true}},"required":["op","x"]},
	{"type":"object","properties":{"op":{"const":"abs"},"x":{"$ref":"#/$defs/e"}},"required":["op","x"]}]}}}`

var faultCases = []struct{ schema, input, want string }{
	{`{"properties":{"a":{"type":"integer"}},"required":["a"]}`, `{}`, `/a: required property is missing; want integer`},
	{`{"properties":{"a":{},"b":{}},"additionalProperties":false}`, `{"z":1,"y":2}`, "/y: unknown property; the properties are a, b\n/z: unknown property"},
	{`{"items":{"maximum":1.5}}`, `[0,0,2,0,0,0,0,0,0,0,3]`, "/2: want at most 1.5, got number 2\n/10: want at most 1.5, got number 3"},
	{`{"properties":{"a/b c":{"enum":["x",1]}}}`, `{"a/b c":"y"}`, `/a~1b c: want one of "x", 1, got string "y"`},
	{`{"anyOf":[{"type":"string"},{"type":"null"}]}`, `1`, `(root): want string or null, got number 1`},
	{`{"anyOf":[{"type":"string","minLength":2},{"type":"null"}]}`, `"é"`, `(root): want at least 2 characters, not 1, got string "é"`},
	{`{"anyOf":[{"required":["a"]},{"required":["b"]}]}`, `{}`, `(root): matches none of its alternatives; put right one of [/a: required property is missing] or [/b: required property is missing]`},
	{`{"oneOf":[{"required":["a"]},{"required":["b"]}]}`, `{"a":1,"b":1}`, `(root): want a match for exactly one alternative, not several, got an object with 2 keys`},
	{expression, `{"op":"abs","x":{"op":"neg","x":true}}`, `/x/x: want integer or object, got boolean true`},
	{`{"uniqueItems":true}`, `[{"a":1,"b":[]},2,{"b":[],"a":1.0}]`, `(root): want distinct items, but items 0 and 2 are equal`},
	{`{"propertyNames":{"pattern":"^a"}}`, `{"b":1}`, "/b: the key itself is not allowed\n/b: want a match for the pattern ^a, got string \"b\""},
	{`{"properties":{"not":false}}`, `{"not":1}`, `/not: want no value here, got number 1`},
	{`{"contains":{"const":1}}`, `[2]`, `(root): want at least 1 item that the schema's "contains" accepts, got an array of 1 item`},
	{`{"$ref":"#/x/y","unevaluatedProperties":false,"x":{"y":{"properties":{"a":{}}}}}`, `{"a":1,"b":2}`, `/b: want no value here, got number 2`},
	{`{"$id":"https://example.com/s","items":{"$ref":"t#n"},"$defs":{"t":{"$id":"t","$anchor":"n","type":"null"}}}`, `[1]`, `/0: want null, got number 1`},
	{`{"dependentRequired":{"a":["b"]}}`, `{"a":1}`, `(root): property 'b' is required, if 'a' property exists`},
	{`{"properties":{"disk":{"type":"string"}}}`, `{"disk":"a","diſK":1}`, `/diſK: unknown property; names are case-sensitive, so write "disk"`},
	{`{}`, `{"a":[{"k":1,"\u006b":2}]}`, `/a/0/k: the key is repeated; send it once`},
	{`{}`, `{"a":1,}`, `the input is not valid JSON: invalid character '}' where a key should start at byte 7`},
}

func TestFaultsSayWhereWhatWasWantedAndWhatCame(t *testing.T) {
	for _, c := range faultCases {
		assert.EqualError(t, compile(t, c.schema).Check([]byte(c.input)), c.want, c.schema)
	}
}

func TestAKeyInAnotherCaseIsFineWhereItIsNoLookalike(t *testing.T) {
	s := compile(t, `{"properties":{"name":{},"headers":{"type":"object"},"user":{"properties":{"Name":{}}}}}`)
	require.NoError(t, s.Check([]byte(`{"name":1,"headers":{"NAME":1},"user":{"Name":1}}`)))
	require.ErrorContains(t, s.Check([]byte(`{"Name":1}`)), "case-sensitive")
}

func TestCompileNamesTheCause(t *testing.T) {
	for schema, want := range map[string]string{
		`{`:                                    "not JSON",
		`[]`:                                   "a schema is a JSON object",
		`{"properties":{"a":{"type":"text"}}}`: "/properties/a/type: want string, number",
		`{"required":["a","a"]}`:               "/required: want a list of distinct names",
		`{"pattern":"(?!a)"}`:                  "/pattern: the pattern \"(?!a)\" does not compile in Go",
		`{"maximum":1e99999999}`:               "/maximum: want a number",
		`{"$ref":"other.json"}`:                "references are never loaded",
		`{"$ref":"#/$defs/none"}`:              "leads to no schema",
		`{"anyOf":[{"$ref":"#"}]}`:             "/anyOf/0/$ref: the reference leads back to itself",
		`{"$ref":"#/x","x":{"items":[]}}`:      "/x/items: want a schema",
		`{"properties":{"a":{},"a":{}}}`:       `the key "a" is repeated`,
	} {
		_, err := validate.Compile([]byte(schema))
		assert.ErrorContains(t, err, want, schema)
	}
	_, err := validate.Compile([]byte(strings.Repeat(`{"not":`, 101) + `{"items":{"$ref":"#"}}` + strings.Repeat("}", 101)))
	assert.ErrorContains(t, err, "chained over 100 deep")
}

func TestPrepareMendsAndFills(t *testing.T) {
	s := compile(t, `{"properties":{
		"n":{"type":"integer"},"on":{"type":"boolean"},"text":{"type":"string","default":null},
		"unit":{"enum":["C","F"],"default":"C"},
		"box":{"anyOf":[{"type":"null"},{"type":"object","properties":{"z":{"type":"number"},"w":{"default":1.50}}}]}}}`)
	out, mended, err := s.Prepare([]byte(`{"on":"True","n":"9007199254740993","text":null,"box":"{\"z\":1e2,\"a\":0}"}`), true)
	require.NoError(t, err)
	assert.Equal(t, `{"on":true,"n":9007199254740993,"box":{"z":1e2,"a":0,"w":1.50},"unit":"C"}`, string(out))
	assert.Equal(t, []string{
		"/box: object in a string", "/n: number in a string", "/on: boolean in a string", "/text: null for an optional property",
	}, mended)

	input := []byte(` {"text": "1", "unit":"F"}`)
	out, mended, err = s.Prepare(input, true)
	require.NoError(t, err)
	assert.Empty(t, mended)
	assert.Same(t, &input[0], &out[0])
}

func TestDefaultsNeverSpoilAValidInput(t *testing.T) {
	out, _, err := compile(t, `{"properties":{"a":{"default":1}},"maxProperties":1}`).Prepare([]byte(`{"b":2}`), true)
	require.NoError(t, err)
	assert.Equal(t, `{"b":2}`, string(out))
}

// Each of these would outlast the test's timeout if its cost were exponential.
func TestDeepUnionsAndSharedReferencesFinish(t *testing.T) {
	nest := func(leaf string) []byte {
		return []byte(strings.Repeat(`{"op":"neg","x":`, 300) + leaf + strings.Repeat("}", 300))
	}
	s := compile(t, expression)
	require.NoError(t, s.Check(nest("1")))
	require.ErrorContains(t, s.Check(nest("true")), "/x/x: want integer or object")
	out, mended, err := s.Prepare(nest(`"1"`), true)
	require.NoError(t, err)
	assert.Len(t, mended, 1)
	assert.Equal(t, 300, bytes.Count(out, []byte(`"exact":true`)))

	closed := strings.ReplaceAll(expression, `"x":{"$ref":"#/$defs/e"`, `"x":{"$ref":"#/$defs/e","unevaluatedProperties":false`)
	require.NoError(t, compile(t, closed).Check(nest("1")))

	for _, combinator := range []string{"allOf", "anyOf"} {
		defs := `"45":{"type":"string"}`
		for i := range 45 {
			defs += fmt.Sprintf(`,"%d":{%q:[{"$ref":"#/$defs/%d"},{"$ref":"#/$defs/%[3]d"}]}`, i, combinator, i+1)
		}
		_, _, err = compile(t, `{"$ref":"#/$defs/0","$defs":{`+defs+`}}`).Prepare([]byte(`[1]`), true)
		require.Error(t, err)
	}
}

func TestARecursiveSchemaServesManyGoroutines(t *testing.T) {
	s := compile(t, expression)
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			_, _, err := s.Prepare(fmt.Appendf(nil, `{"op":"neg","x":%d.%d}`, i, i%2), true)
			assert.Equal(t, i%2 == 0, err == nil)
		})
	}
	wg.Wait()
}

func TestDecodeAgreesWithTheSchema(t *testing.T) {
	type input struct {
		Path string `json:"path"`
		N    []uint8
		IDs  map[string]*int64
		Any  any
		At   time.Time
	}
	var got input
	require.NoError(t, validate.Decode([]byte(`{"path":"a","PATH":"b","IDs":{"x":1e3,"y":-1.0},"Any":[9007199254740993]}`), &got))
	assert.Equal(t, input{
		Path: "a", IDs: map[string]*int64{"x": new(int64(1000)), "y": new(int64(-1))}, Any: []any{json.Number("9007199254740993")},
	}, got)

	assert.EqualError(t, validate.Decode([]byte(`{"IDs":{"x":1e19}}`), &got),
		"/IDs/x: want an integer from -9223372036854775808 to 9223372036854775807, got number 1e19")
	assert.ErrorContains(t, validate.Decode([]byte(`{"At":"2016-12-31T23:59:60Z"}`), &got), "/At: parsing time")
	assert.ErrorContains(t, validate.Decode([]byte(`{"N":"*"}`), &got), "/N: illegal base64")
	assert.EqualError(t, validate.Decode([]byte(`{"path":1}`), &got), "/path: want a value that fits string, got number")
}

// FuzzSchemaAndInput checks that a schema which Compile accepts also compiles on
// first use, and that the verdict is the one of the validator left to itself.
func FuzzSchemaAndInput(f *testing.F) {
	for _, c := range faultCases {
		f.Add(c.schema, c.input)
	}
	f.Add(`{"properties":{"":{"default":1},"%~":{"$ref":"#/properties/"}},"patternProperties":{"^a|#":true},"dependencies":{"a":["b"],"b":{}}}`, `{"":2}`)
	f.Add(`{"if":{"type":"array"},"then":{"prefixItems":[{"type":"integer"}],"unevaluatedItems":false},"else":{"not":{"multipleOf":0.5}}}`, `["1"]`)
	f.Fuzz(func(t *testing.T, schema, input string) {
		s, err := validate.Compile([]byte(schema))
		if err != nil {
			return
		}
		out, _, err := s.Prepare([]byte(input), true)
		require.Equal(t, fmt.Sprint(err), fmt.Sprint(s.Check(out)))
		text := fmt.Sprint(s.Check([]byte(input)), err)
		require.NotContains(t, text, "the tool's schema does not compile")
		require.NotContains(t, text, "could not be checked")
		if err == nil && !strings.Contains(schema, "$schema") {
			require.NoError(t, unguarded(schema, out))
		}
	})
}

func unguarded(schema string, input []byte) error {
	c := jsonschema.NewCompiler()
	c.LoadURL = func(string) (io.ReadCloser, error) { return nil, errors.ErrUnsupported }
	if c.AddResource("schema://tool/", strings.NewReader(schema)) != nil {
		return nil
	}
	s, err := c.Compile("schema://tool/")
	if err != nil {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(input))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		return err
	}
	return s.Validate(value)
}

func BenchmarkSmallInput(b *testing.B) {
	s := compile(b, `{"type":"object","properties":{"city":{"type":"string"},"days":{"type":"integer"}},"required":["city"],"additionalProperties":false}`)
	input := []byte(`{"city":"Oslo","days":3}`)
	b.ReportAllocs()
	for b.Loop() {
		var in struct {
			City string `json:"city"`
			Days int    `json:"days"`
		}
		out, _, err := s.Prepare(input, true)
		if err = errors.Join(err, validate.Decode(out, &in)); err != nil {
			b.Fatal(err)
		}
	}
}

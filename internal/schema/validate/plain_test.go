package validate

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// shortcutAgrees reports whether the shortcut accepts input, and checks that the
// validator then does too, with the same bytes as a result.
func shortcutAgrees(t *testing.T, s *Schema, input string) bool {
	p := s.program()
	if _, ok := p.plain.accept([]byte(input), false, len(p.byLocation)); ok {
		require.NoError(t, p.run([]byte(input), func(value any) error { return p.explain(value, p.root.Validate(value)) }), input)
	}
	short, ok := p.plain.accept([]byte(input), true, len(p.byLocation))
	if !ok {
		return false
	}
	long, mended, err := p.prepare([]byte(input), true)
	require.NoError(t, err, input)
	require.Empty(t, mended)
	require.Equal(t, string(long), string(short), input)
	return true
}

func FuzzShortcut(f *testing.F) {
	const schema = `{"type":"object","required":["a"],"additionalProperties":false,"properties":{"a":{"type":"integer","minimum":1,"maximum":9},` +
		`"b":{"type":["string","null"],"enum":["x"],"default":"x"},"c":{"type":"array","items":{"type":"number","minimum":0.1}},"A":{"type":"boolean"}}}`
	for _, input := range []string{`{"a":1,"b":"x"}`, `{"a":9,"b":null}`, `{"a":2}`, `{"a":2,"b":"x","c":[0.1,0.09999999999999999999,1e3],"A":true}`, `{"a":1,"b":"x","a":0}`} {
		f.Add(schema, input)
	}
	f.Add(`{"type":"object","properties":{"a":{"$ref":"#/$defs/d"}},"$defs":{"d":{"default":1}}}`, `{}`)
	f.Add(`{"type":"object","properties":{"a":{"type":"string"},"a":{"type":"null"}}}`, `{"a":""}`)
	f.Fuzz(func(t *testing.T, schema, input string) {
		if s, err := Compile([]byte(schema)); err == nil {
			shortcutAgrees(t, s, input)
		}
	})
}

// sample makes input that mostly follows a schema.
func sample(rng *rand.Rand, n *tree.Node) *tree.Node {
	types := append(n.Get("type").Strings(), "null")
	if enum := n.Get("enum").Elements(); len(enum) > 0 && rng.IntN(4) > 0 {
		return enum[rng.IntN(len(enum))]
	}
	if rng.IntN(20) == 0 {
		types = []string{"string", "number", "array", "object"}[rng.IntN(4):]
	}
	switch types[0] {
	case "object":
		out := tree.NewObject()
		for _, m := range n.Get("properties").Entries() {
			if rng.IntN(6) > 0 {
				out.Set(m.Key, sample(rng, m.Value))
			}
		}
		return out
	case "array":
		return tree.NewArray(sample(rng, n.Get("items")))
	case "string":
		return tree.NewString("text")
	case "integer", "number":
		return tree.NewNumber([]string{"0", "1", "-1", "1.5", "100", "1e9"}[rng.IntN(6)])
	case "boolean":
		return tree.NewBool(true)
	}
	return tree.NewNull()
}

func TestTheShortcutAgreesWithTheValidatorOnRealSchemas(t *testing.T) {
	data, err := os.ReadFile(corpus.Path(t, "catalogs", "schemas", "mcp-tools.jsonl"))
	require.NoError(t, err)
	rng, accepted := rand.New(rand.NewPCG(7, 8)), 0
	for line := range strings.Lines(string(data)) {
		var tool struct {
			Schema json.RawMessage `json:"input_schema"`
		}
		require.NoError(t, json.Unmarshal([]byte(line), &tool))
		s, err := Compile(tool.Schema)
		if err != nil {
			continue
		}
		root, err := tree.Parse(tool.Schema)
		require.NoError(t, err)
		for range 4 {
			if shortcutAgrees(t, s, sample(rng, root).String()) {
				accepted++
			}
		}
	}
	require.Positive(t, accepted)
}

// randomSchema combines keywords freely, with values that randomValue often meets.
func randomSchema(rng *rand.Rand, depth int) string {
	sub := func() string { return randomSchema(rng, depth-1) }
	words := []func() string{
		func() string {
			return `"type":` + pick(rng, `"string"`, `"integer"`, `"number"`, `"object"`, `"array"`, `["string","null"]`)
		},
		func() string { return pick(rng, `"const":`, `"default":`) + randomValue(rng, 1) },
		func() string { return `"enum":[` + randomValue(rng, 1) + `,"x",1]` },
		func() string {
			return pick(rng, `"minimum":1`, `"maximum":1.0`, `"exclusiveMinimum":1`, `"exclusiveMaximum":2.5`, `"multipleOf":2`)
		},
		func() string {
			return pick(rng, `"pattern":"^x"`, `"format":"date"`, `"minLength":2`, `"maxLength":1`, `"minItems":1`, `"maxItems":1`)
		},
		func() string {
			return pick(rng, `"required":["a"]`, `"additionalProperties":false`, `"uniqueItems":true`, `"maxProperties":1`)
		},
		func() string { return `"properties":{"a":` + sub() + `,"b":` + sub() + `}` },
		func() string { return `"properties":{"b":{"default":"é"},"a":` + sub() + `}` },
		func() string {
			return pick(rng, `"oneOf"`, `"oneOf"`, `"anyOf"`, `"allOf"`, `"prefixItems"`) + `:[` + sub() + `,` + sub() + `]`
		},
		func() string {
			return pick(rng, `"items":{"$ref":"#"}`, `"dependentRequired":{"a":["b"]}`, `"dependencies":{"b":`+sub()+`}`)
		},
		func() string {
			return pick(rng, `"items":`, `"items":`, `"not":`, `"contains":`, `"additionalProperties":`, `"unevaluatedProperties":`, `"unevaluatedItems":`,
				`"propertyNames":`, `"if":{"required":["a"]},"then":`, `"else":`) + sub()
		},
	}
	if depth <= 0 {
		words = words[:6]
	}
	var members []string
	for range 1 + rng.IntN(2) {
		members = append(members, pick(rng, words...)())
	}
	return "{" + strings.Join(members, ",") + "}"
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func randomValue(rng *rand.Rand, depth int) string {
	if depth == 0 || rng.IntN(3) == 0 {
		return pick(rng, `1`, `1.0`, `2`, `2.5`, `"x"`, `"\u0078y"`, `"2026-01-02"`, `""`, `null`, `true`, `{}`, `[]`)
	}
	return strings.Replace(strings.Replace(pick(rng, `{"a":?}`, `{"b":?,"a":?}`, `{"c":?}`, `[?]`, `[?,?]`),
		"?", randomValue(rng, depth-1), 1), "?", randomValue(rng, depth-1), 1)
}

func TestRandomSchemasGetTheVerdictOfTheValidatorLeftToItself(t *testing.T) {
	rng, accepted := rand.New(rand.NewPCG(3, 4)), 0
	for range 1500 {
		text := randomSchema(rng, 2)
		s, err := Compile([]byte(text))
		if err != nil {
			continue // a keyword came twice
		}
		c := jsonschema.NewCompiler()
		c.AssertFormat = true
		require.NoError(t, c.AddResource("schema://tool/", strings.NewReader(text)))
		reference := c.MustCompile("schema://tool/")
		for range 20 {
			input := randomValue(rng, 2)
			value, err := parse([]byte(input))
			require.NoError(t, err)
			require.Equal(t, reference.Validate(value) == nil, s.Check([]byte(input)) == nil, "%s %s", text, input)
			if shortcutAgrees(t, s, input) {
				accepted++
			}
			out, _, err := s.Prepare([]byte(input), true)
			require.Equal(t, fmt.Sprint(err), fmt.Sprint(s.Check(out)), "%s %s", text, input)
		}
	}
	require.Greater(t, accepted, 1000)
}

func BenchmarkKeywords(b *testing.B) {
	input := []byte(`{"id":"ab-12","day":"2026-01-02","to":{"kind":"mail","address":"a@example.com"},"tags":["x","y"]}`)
	const mail = `{"type":"object","required":["kind"],"properties":{"kind":{"const":"mail"},"address":{"type":"string"}}}`
	for _, c := range [][2]string{
		{"plain", `"id":{"type":"string"},"day":{"type":"string"},"to":{"type":"object","properties":{"kind":{"type":"string"},"address":{"type":"string"}}}`},
		{"rich", `"id":{"type":"string","pattern":"^[a-z]+-\\d+$"},"day":{"type":"string","format":"date"},"limit":{"type":"integer","default":10},` +
			`"to":{"oneOf":[` + strings.Replace(mail, `"mail"`, `"post"`, 1) + `,` + mail + `]}`},
	} {
		s, err := Compile([]byte(`{"type":"object","properties":{"tags":{"type":"array","items":{"type":"string"}},` + c[1] + `}}`))
		require.NoError(b, err)
		b.Run(c[0], func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, _, err := s.Prepare(input, true); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

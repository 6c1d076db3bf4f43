package validate

import (
	"encoding/json"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// shortcutAgrees reports whether the shortcut accepts input, and checks that the
// validator then does too, unchanged.
func shortcutAgrees(t *testing.T, s *Schema, input string) bool {
	if !s.plain().accepts([]byte(input)) {
		return false
	}
	long := Schema{program: s.program, plain: func() *plain { return nil }}
	out, mended, err := long.Prepare([]byte(input), true)
	require.NoError(t, err, input)
	require.Empty(t, mended)
	require.Equal(t, input, string(out))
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

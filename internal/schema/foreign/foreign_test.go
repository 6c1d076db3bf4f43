package foreign_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/schema/foreign"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/strict"
	"github.com/tooluse/tooluse/internal/schema/tree"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

// Pieces of schemas, good and bad. S stands for a schema and K for a key.
var pieces = []string{
	`"type":"object"`, `"type":"string"`, `"type":["integer","null"]`, `"type":"array"`, `"type":"dict"`, `"type":7`,
	`"properties":{K:S}`, `"properties":{"a":S,"b[]":S}`, `"properties":{K:S,"c":S}`, `"properties":null`, `"required":[K]`, `"required":true`,
	`"items":S`, `"items":[S]`, `"additionalItems":S`, `"prefixItems":[S]`, `"contains":S`, `"uniqueItems":true`,
	`"anyOf":[S,S]`, `"oneOf":[S,S]`, `"allOf":[S,S]`, `"not":S`, `"if":S,"then":S`, `"dependencies":{K:S}`, `"dependentRequired":{K:[K]}`,
	`"additionalProperties":S`, `"additionalProperties":false`, `"unevaluatedProperties":false`, `"propertyNames":S`,
	`"patternProperties":{"^a":S}`, `"patternProperties":{"(?=a)":S}`, `"pattern":"(?!a)"`, `"pattern":"\\u0041"`,
	`"$ref":"#"`, `"$ref":"#/$defs/d"`, `"$ref":"#/properties/b[]"`, `"$ref":"#/x/y"`, `"$ref":"#/anyOf/0"`, `"$ref":"#n"`,
	`"$defs":{"d":S}`, `"x":{"y":S}`, `"$anchor":"n"`, `"$id":"other"`, `"$schema":"http://json-schema.org/draft-04/schema#"`,
	`"minimum":1`, `"exclusiveMinimum":true`, `"maxLength":"1"`, `"enum":["A",1]`, `"const":{K:1}`, `"default":1`, `"default":{K:1}`, `"nullable":true`,
}

type generator struct{ *rand.Rand }

func (g generator) pick(options ...string) string { return options[g.IntN(len(options))] }

func (g generator) key() string { return g.pick(`"a"`, `"A"`, `"b[]"`, `"b"`, `""`, `"é %/~"`) }

var placeholder = regexp.MustCompile(`\b[SK]\b`)

func (g generator) schema(depth int) string {
	if depth == 0 {
		return g.pick(`{}`, `true`, `false`, `{"type":"integer"}`, `{"type":"string"}`)
	}
	chosen := make([]string, g.IntN(4))
	for i := range chosen {
		chosen[i] = placeholder.ReplaceAllStringFunc(g.pick(pieces...), func(s string) string {
			if s == "K" {
				return g.key()
			}
			return g.schema(depth - 1)
		})
	}
	return "{" + strings.Join(chosen, ",") + "}"
}

func (g generator) value(depth int) string {
	if depth == 0 {
		return g.pick(`1`, `"1"`, `"a"`, `null`, `"[1]"`, `{}`, `[]`)
	}
	return fmt.Sprintf(g.pick(`{%[1]s:%[2]s}`, `{%[1]s:%[2]s,"c":%[3]s}`, `[%[2]s,%[3]s]`), g.key(), g.value(depth-1), g.value(g.IntN(depth)))
}

var legalKey = regexp.MustCompile(`^[a-zA-Z0-9_.-]{1,64}$`)

func TestGeneratedSchemasComeOutAcceptableAndUsable(t *testing.T) {
	g := generator{rand.New(rand.NewPCG(1, 2))}
	const rounds = 1000
	imported := 0
	for range rounds {
		source := g.schema(3)
		s, err := foreign.Import([]byte(source))
		if err != nil {
			require.Regexp(t, `is an object, but|leads back to itself`, err.Error(), source)
			continue
		}
		imported++
		requireAcceptable(t, s.Outward, source)
		again, err := foreign.Import(s.Outward)
		require.NoError(t, err, source)
		require.Empty(t, again.Changes, source)
		if out, _, err := strict.Rewrite(s.Outward); err == nil {
			requireAcceptable(t, out, source)
		}
		for _, schema := range [][]byte{s.Outward, s.Meant} {
			if schema != nil {
				requireUsable(t, schema, s.Expose([]byte(g.value(2))))
			}
		}
	}
	require.Greater(t, imported, rounds*3/4)
}

func requireAcceptable(t *testing.T, schema []byte, source string) {
	t.Helper()
	root, _, err := spec.Parse(schema)
	require.NoError(t, err, source)
	require.Equal(t, "object", root.Get("type").Str(), source)
	require.False(t, root.Has("anyOf") || root.Has("oneOf") || root.Has("allOf"), source)
	spec.Walk(root, nil, func(n *tree.Node, _ *tree.Path) {
		for _, m := range n.Get("properties").Entries() {
			require.Regexp(t, legalKey, m.Key, source)
		}
	})
}

func requireUsable(t *testing.T, schema, input []byte) {
	t.Helper()
	s, err := validate.Compile(schema)
	require.NoError(t, err, "%s", schema)
	out, _, err := s.Prepare(input, true)
	require.Equal(t, fmt.Sprint(err), fmt.Sprint(s.Check(out)), "%s %s", schema, input)
	require.NotRegexp(t, `does not compile|could not be checked|does not match the schema`, fmt.Sprint(err), "%s %s", schema, input)
}

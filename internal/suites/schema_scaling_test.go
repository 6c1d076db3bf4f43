package suites

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

// listOf joins n copies of format, each with its number for every "@".
func listOf(n int, format string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = strings.ReplaceAll(format, "@", fmt.Sprint(i))
	}
	return strings.Join(items, ",")
}

func nested(n int, before, leaf, after string) string {
	return strings.Repeat(before, n) + leaf + strings.Repeat(after, n)
}

// growingSchemas make a schema of size n, and an input with "?" for its integers.
var growingSchemas = map[string]struct {
	n    int
	make func(n int) (schema, input string)
}{
	"properties": {300, func(n int) (string, string) {
		return `{"type":"object","required":[` + listOf(n, `"p@"`) + `],"properties":{` + listOf(n, `"p@":{"type":"integer"},"q@":{"type":"integer","default":1}`) + `}}`,
			`{` + listOf(n, `"p@":?,"q@":null,"other@":0`) + `}`
	}},
	"illegal keys": {300, func(n int) (string, string) {
		return `{"type":"object","properties":{"a":{"type":"object","properties":{` + listOf(n, `"p @":{"type":"integer"}`) + `}}}}`, `{"a":{` + listOf(n, `"p_@":?`) + `}}`
	}},
	"references": {300, func(n int) (string, string) {
		return `{"type":"object","properties":{` + listOf(n, `"p@":{"$ref":"#/$defs/d@"}`) + `},"$defs":{` + listOf(n, `"d@":{"type":"integer"}`) + `}}`, `{` + listOf(n, `"p@":?`) + `}`
	}},
	"enum": {300, func(n int) (string, string) {
		return `{"type":"object","properties":{"n":{"type":"integer"},"a":{"type":"array","items":{"enum":[` + listOf(n, `"v@"`) + `]}}}}`, `{"n":?,"a":[` + listOf(n, `"v@"`) + `]}`
	}},
	"alternatives": {300, func(n int) (string, string) {
		return `{"type":"object","oneOf":[` + listOf(n, `{"required":["k"],"properties":{"k":{"const":"k@"},"p@":{"type":"integer"}}}`) + `]}`, `{"k":"k0","p0":?}`
	}},
	"depth": {40, func(n int) (string, string) {
		return nested(n, `{"type":"object","required":["a"],"properties":{"a":`, `{"type":"integer"}`, `}}`), nested(n, `{"a":`, "?", `}`)
	}},
	"depth of unions": {20, func(n int) (string, string) {
		return nested(n, `{"type":"object","properties":{"r":{"$ref":"#/$defs/n"},"a":{"anyOf":[{"type":"null"},`, `{"type":"integer"}`, `]}},"$defs":{"n":{"type":"null"}}}`), nested(n, `{"a":`, "?", `}`)
	}},
}

// schemaWork returns the ways in which a schema is used, each of them from scratch.
func schemaWork(tb testing.TB, schema, input string) map[string]func() {
	tool := tooluse.NewTool(tooluse.Definition{Name: "t", InputSchema: json.RawMessage(schema)},
		func(context.Context, tooluse.Call) (tooluse.Result, error) { return tooluse.Result{}, nil })
	imported, _, err := tooluse.Import(tool)
	require.NoError(tb, err)
	call := func(value string, fails bool) func() {
		return func() {
			tools, err := tooluse.NewRegistry(imported)
			require.NoError(tb, err)
			result, err := tools.Execute(tb.Context(), tooluse.Call{Name: "t", Input: json.RawMessage(strings.ReplaceAll(input, "?", value))})
			require.NoError(tb, err)
			require.Equal(tb, fails, result.IsError, result.Text())
		}
	}
	return map[string]func(){
		"import": func() { _, _, _ = tooluse.Import(tool) },
		"lint":   func() { tooluse.Lint([]tooluse.Definition{imported.Definition()}) },
		"strict": func() { _, _ = tooluse.NewRegistry(tooluse.With(imported, tooluse.Strict())) }, // the limits come last
		"accept": call("1", false), "mend": call(`"1"`, false), "refuse": call("[]", true),
	}
}

func TestASchemaCostsInProportionToItsSize(t *testing.T) {
	allocated := func(work func()) float64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		work()
		runtime.ReadMemStats(&after)
		return float64(after.TotalAlloc - before.TotalAlloc)
	}
	for shape, c := range growingSchemas {
		schema, input := c.make(c.n)
		small := schemaWork(t, schema, input)
		schema, input = c.make(10 * c.n)
		for name, large := range schemaWork(t, schema, input) {
			assert.Less(t, allocated(large)/allocated(small[name]), 20.0, "%s: %s", shape, name)
		}
	}
}

func BenchmarkSchemaSize(b *testing.B) {
	for shape, c := range growingSchemas {
		for _, n := range []int{c.n, 10 * c.n} {
			schema, input := c.make(n)
			for name, work := range schemaWork(b, schema, input) {
				b.Run(fmt.Sprint(shape, "/", name, "/", n), func(b *testing.B) {
					b.ReportAllocs()
					for b.Loop() {
						work()
					}
				})
			}
		}
	}
}

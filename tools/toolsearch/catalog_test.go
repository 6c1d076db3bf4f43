package toolsearch_test

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/tools/toolsearch"
)

type listedTool struct {
	Name, Description string
	InputSchema       json.RawMessage `json:"input_schema"`
}

func (l listedTool) definition() tooluse.Definition {
	return tooluse.Definition{Name: l.Name, Description: l.Description, InputSchema: l.InputSchema}
}

type labelledQuery struct {
	Query    string
	Relevant []string
}

// heldOut is true of the half of the queries that no parameter was chosen on.
func (q labelledQuery) heldOut() bool { return sha256.Sum256([]byte(q.Query))[0]%2 == 1 }

func readLines[T any](tb testing.TB, path string) []T {
	file, err := os.Open(corpus.Path(tb, "catalogs", path))
	require.NoError(tb, err)
	defer file.Close()
	var all []T
	for decoder := json.NewDecoder(file); decoder.More(); {
		var line T
		require.NoError(tb, decoder.Decode(&line))
		all = append(all, line)
	}
	return all
}

const mcpTools = "schemas/mcp-tools.jsonl"

// catalog returns the first definition of each name in the files.
func catalog(tb testing.TB, paths ...string) []tooluse.Definition {
	var defs []tooluse.Definition
	seen := map[string]bool{}
	for _, path := range paths {
		for _, l := range readLines[listedTool](tb, path) {
			if !seen[l.Name] {
				seen[l.Name], defs = true, append(defs, l.definition())
			}
		}
	}
	return defs
}

func toolOf(def tooluse.Definition) tooluse.Tool {
	return tooluse.NewTool(def, func(context.Context, tooluse.Call) (tooluse.Result, error) {
		return tooluse.Result{Content: []tooluse.Block{tooluse.Text("ran " + def.Name)}}, nil
	})
}

func find(tb testing.TB, index *toolsearch.Index, query string, limit int) []string {
	names, err := index.Search(tb.Context(), query, limit)
	require.NoError(tb, err)
	return names
}

func TestRecallAtFive(t *testing.T) {
	for _, set := range []struct {
		name, dir string
		padding   []string
		target    float64
	}{
		{"bfcl-live", "bfcl-live", nil, 88},
		{"bfcl-curated", "bfcl-curated", nil, 95},
		{"toole", "toole", nil, 65},
		{"bfcl-live padded", "bfcl-live", []string{mcpTools}, 85},
	} {
		t.Run(set.name, func(t *testing.T) {
			defs := catalog(t, append([]string{"search/" + set.dir + "/tools.jsonl"}, set.padding...)...)
			index := toolsearch.NewIndex(defs)
			sum, count := map[bool]float64{}, map[bool]float64{}
			for _, q := range readLines[labelledQuery](t, "search/"+set.dir+"/queries.jsonl") {
				count[q.heldOut()]++
				for _, name := range find(t, index, q.Query, 5) {
					if slices.Contains(q.Relevant, name) {
						sum[q.heldOut()] += 100 / float64(len(q.Relevant))
					}
				}
			}
			heldOut := sum[true] / count[true]
			t.Logf("%d tools: held out %.1f (%.0f queries), tuning %.1f, all %.1f", len(defs),
				heldOut, count[true], sum[false]/count[false], (sum[true]+sum[false])/(count[true]+count[false]))
			assert.GreaterOrEqual(t, heldOut, set.target)
		})
	}
}

func TestARealNameRanksItsToolFirst(t *testing.T) {
	defs := catalog(t, mcpTools)
	index := toolsearch.NewIndex(defs)
	for i := 0; i < len(defs); i += 10 {
		require.Equal(t, []string{defs[i].Name}, find(t, index, defs[i].Name, 1))
	}
}

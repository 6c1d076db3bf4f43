package toolsearch_test

import (
	"context"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch"
)

// company has many tools for its sales, and few for anything else.
func company() []tooluse.Definition {
	defs := []tooluse.Definition{
		{Name: "plot_chart", Description: "Draws a bar or line chart."},
		{Name: "send_mail", Description: "Sends mail to a colleague."},
		{Name: "read_mail", Description: "Reads mail."},
		{Name: "translate", Description: "Puts text into another language."},
		{Name: "weather", Description: "Gives the forecast."},
	}
	for by := range strings.FieldsSeq("region product customer channel store team week currency") {
		defs = append(defs, tooluse.Definition{Name: "find_sales_by_" + by, Description: "Finds quarterly sales revenue figures in the database by " + by + "."})
	}
	for thing := range strings.FieldsSeq("ticket room desk badge laptop invoice contract holiday parcel key") {
		defs = append(defs, tooluse.Definition{Name: "order_" + thing, Description: "Orders a " + thing + "."})
	}
	return defs
}

func TestEachPartOfAQueryGetsATool(t *testing.T) {
	index := toolsearch.NewIndex(company())
	for _, query := range []string{
		"find the quarterly sales revenue figures in the database, chart it, send it by mail",
		"Find the quarterly sales revenue figures in the database and chart the results. Then send that to Ann by mail.",
		"send mail with a chart; find quarterly sales revenue figures database and chart",
	} {
		found := find(t, index, query, 5)
		assert.Subset(t, found, []string{"find_sales_by_region", "plot_chart", "send_mail"}, query)
	}
	for _, query := range []string{
		"find the quarterly sales revenue figures, in the database",
		"Find the quarterly sales revenue figures. My boss wants them urgently before her holiday starts tomorrow.",
	} {
		for _, name := range find(t, index, query, 5) {
			assert.Contains(t, name, "sales", "a query with one subject keeps its alternatives")
		}
	}
}

func TestNamedToolsAllLoad(t *testing.T) {
	var tools []tooluse.Tool
	var names []string
	for _, def := range company()[:7] {
		names = append(names, def.Name)
	}
	for _, def := range company() {
		tools = append(tools, toolOf(def))
	}
	registry := deferred(t, tools, toolsearch.Config{})
	for _, query := range []string{
		strings.Join(names, " "),
		"select:" + strings.Join(names, ","),
		"load the tools " + strings.Join(names, " and ") + ", plot_chart",
		"For the report: `" + strings.Join(names, "`, `") + "`",
		strings.Repeat(" ", 5000) + strings.Join(names, "\n"),
	} {
		assert.Equal(t, names, references(t, search(t, registry, query)), query)
	}
	assert.Len(t, references(t, search(t, registry, "sales, like find_sales_by_team")), 5)
}

// recall returns the share, in percent, of the queries' tools that are among the first five.
func recall(t *testing.T, index *toolsearch.Index, queries []labelledQuery) (percent float64) {
	for _, q := range queries {
		for _, name := range find(t, index, q.Query, 5) {
			if slices.Contains(q.Relevant, name) {
				percent += 100 / float64(len(q.Relevant)*len(queries))
			}
		}
	}
	return percent
}

func half(t *testing.T, set string, heldOut bool) []labelledQuery {
	return slices.DeleteFunc(readLines[labelledQuery](t, "search/"+set+"/queries.jsonl"), func(q labelledQuery) bool { return q.heldOut() != heldOut })
}

// joined makes 300 queries of two or three parts, each part a labelled query for another tool.
func joined(queries []labelledQuery) []labelledQuery {
	rng := rand.New(rand.NewPCG(1, 2))
	all := make([]labelledQuery, 300)
	for i := range all {
		var parts []string
		for len(parts) < 2+i%2 {
			if q := queries[rng.IntN(len(queries))]; !slices.Contains(all[i].Relevant, q.Relevant[0]) && len(q.Query) <= 1000 {
				parts, all[i].Relevant = append(parts, q.Query), append(all[i].Relevant, q.Relevant...)
			}
		}
		all[i].Query = strings.Join(parts, []string{" ", " Then ", ", and "}[i%3])
	}
	return all
}

func TestRecallOfJoinedQueries(t *testing.T) {
	for set, target := range map[string]float64{"bfcl-live": 72, "bfcl-curated": 83, "toole": 53.5} {
		index := toolsearch.NewIndex(catalog(t, "search/"+set+"/tools.jsonl"))
		tuning := recall(t, index, joined(half(t, set, false)))
		t.Logf("%s: joined from the tuning half %.1f, from the held-out half %.1f", set, tuning, recall(t, index, joined(half(t, set, true))))
		assert.GreaterOrEqual(t, tuning, target, set)
	}
}

func hashOf(text string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(text))
	return h.Sum64()
}

// poorModels stand in for an embedder that knows nothing, and for one that knows only spelling.
var poorModels = map[string]func(text string, vector []float32){
	"random": func(text string, vector []float32) {
		rng := rand.New(rand.NewPCG(hashOf(text), 1))
		for i := range vector {
			vector[i] = float32(rng.NormFloat64())
		}
	},
	"trigrams": func(text string, vector []float32) {
		for text = strings.ToLower(text); len(text) >= 3; text = text[1:] {
			vector[hashOf(text[:3])>>20%uint64(len(vector))]++
		}
	},
}

func TestRecallWithAPoorEmbedder(t *testing.T) {
	for _, set := range []string{"bfcl-live", "bfcl-curated", "toole"} {
		defs, queries := catalog(t, "search/"+set+"/tools.jsonl"), half(t, set, true)
		byWords := recall(t, toolsearch.NewIndex(defs), queries)
		report := fmt.Sprintf("%s, held out: words alone %.1f", set, byWords)
		for name, fill := range poorModels {
			option, _ := withLog(func(_ context.Context, texts []string) (vectors [][]float32, _ error) {
				for i, text := range texts {
					vectors = append(vectors, make([]float32, 64))
					fill(text, vectors[i])
				}
				return vectors, nil
			})
			fused := recall(t, toolsearch.NewIndex(defs, option), queries)
			report += fmt.Sprintf(", %s %.1f", name, fused)
			assert.Greater(t, fused, byWords-1, "%s, %s", set, name)
		}
		t.Log(report)
	}
}

func TestAToolThatStandsOutByMeaningIsFoundWhateverTheRangeOfCosines(t *testing.T) {
	option, _ := withLog(func(_ context.Context, texts []string) (vectors [][]float32, _ error) {
		for i, text := range texts {
			vectors = append(vectors, make([]float32, 64))
			poorModels["random"](text, vectors[i])
			vectors[i][0] = 30 // as with models whose cosines all lie near 0.9
			if strings.Contains(text, "forecast") || strings.Contains(text, "umbrella") {
				vectors[i][1] = 12
			}
		}
		return vectors, nil
	})
	const query = "order an umbrella"
	assert.NotContains(t, find(t, toolsearch.NewIndex(company()), query, 5), "weather")
	assert.Contains(t, find(t, toolsearch.NewIndex(company(), option), query, 5), "weather")
}

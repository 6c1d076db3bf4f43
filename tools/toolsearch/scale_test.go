package toolsearch_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch"
	"github.com/tooluse/tooluse/toolusetest"
)

// realTools returns n tools of MCP servers in a seeded order. Past the end of the
// catalogue they come again, under another prefix.
func realTools(tb testing.TB, n int) []tooluse.Tool {
	defs := catalog(tb, mcpTools)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(defs), func(i, j int) { defs[i], defs[j] = defs[j], defs[i] })
	var tools []tooluse.Tool
	for i := 0; len(tools) < n; i++ {
		def := defs[i%len(defs)]
		def.Name = fmt.Sprintf("s%d_%s", i/len(defs), def.Name)
		if tool, _, err := tooluse.Import(toolOf(def)); err == nil {
			tools = append(tools, tool)
		}
	}
	return tools
}

func definitions(tools []tooluse.Tool) []tooluse.Definition {
	defs := make([]tooluse.Definition, len(tools))
	for i, tool := range tools {
		defs[i] = tool.Definition()
	}
	return defs
}

func allocated(f func()) (bytes, objects float64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc), float64(after.Mallocs - before.Mallocs)
}

// The thousand are each tenth of the ten thousand in turn, so both sides of the
// ratio work on the same definitions. Each side's best time counts, as the least
// disturbed.
func BenchmarkRegisterAndIndex(b *testing.B) {
	tools := realTools(b, 10_000)
	measure := func(size int) (seconds, bytes float64) {
		runtime.GC()
		start := cpuTime(b)
		bytes, _ = allocated(func() {
			for part := range slices.Chunk(tools, size) {
				deferred(b, part, toolsearch.Config{})
			}
		})
		return (cpuTime(b) - start).Seconds(), bytes
	}
	var small, large []float64
	var smallBytes, largeBytes float64
	for b.Loop() {
		var seconds float64
		seconds, smallBytes = measure(1000)
		small = append(small, seconds)
		seconds, largeBytes = measure(10_000)
		large = append(large, seconds)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slices.Min(large), "cpu-s/10k")
	b.ReportMetric(largeBytes/1e6, "MB/10k")
	b.ReportMetric(10*slices.Min(large)/slices.Min(small), "cpu-10k/1k")
	b.ReportMetric(10*largeBytes/smallBytes, "bytes-10k/1k")
}

func BenchmarkSearchTenThousand(b *testing.B) {
	index := toolsearch.NewIndex(definitions(realTools(b, 10_000)))
	queries := readLines[labelledQuery](b, "search/bfcl-live/queries.jsonl")
	b.ReportAllocs()
	start := cpuTime(b)
	for i := 0; b.Loop(); i++ {
		find(b, index, queries[i%len(queries)].Query, 5)
	}
	b.ReportMetric((cpuTime(b)-start).Seconds()*1000/float64(b.N), "cpu-ms/op")
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func response(contentType, body string) *http.Response {
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {contentType}}, Body: io.NopCloser(strings.NewReader(body))}
}

// costOfRun returns what a run of that many turns allocates beside n deferred
// tools, one of which is found and then called in every turn.
func costOfRun(t *testing.T, n, turns int) (bytes, objects float64) {
	tools := make([]tooluse.Tool, n)
	for i := range tools {
		tools[i] = toolOf(tooluse.Definition{Name: fmt.Sprint("tool_", i), Description: strings.Repeat("Reads a file. ", 30)})
	}
	turn := 0
	cfg := toolusetest.Start(t).ClientConfig()
	cfg.HTTPClient = &http.Client{Transport: roundTripper(func(req *http.Request) (*http.Response, error) {
		sent, err := io.Copy(io.Discard, req.Body)
		assert.Greater(t, sent, int64(400*n))
		name, input := "tool_1", `{}`
		switch turn++; turn {
		case 1:
			name, input = "search_tools", `{"query":"tool_1"}`
		case turns:
			return response("application/json", plainReply), err
		}
		return response("application/json", fmt.Sprintf(
			`{"content":[{"type":"tool_use","id":"toolu_%d","name":%q,"input":%s}],"stop_reason":"tool_use"}`, turn, name, input)), err
	})}
	client, err := tooluse.NewClient(cfg)
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(client, deferred(t, tools, toolsearch.Config{}), tooluse.Config{Model: model, MaxTurns: turns, DisableStreaming: true})
	require.NoError(t, err)
	return allocated(func() {
		out, err := runner.Run(t.Context(), nil, tooluse.Text("go"))
		require.NoError(t, err)
		require.Equal(t, []int{turns, 0}, []int{out.Turns, out.FailedCalls})
	})
}

func TestDeferredToolsAddNothingToWhatATurnAllocates(t *testing.T) {
	perTurn := func(n int) (bytes, objects float64) {
		shortBytes, shortObjects := costOfRun(t, n, 3)
		longBytes, longObjects := costOfRun(t, n, 103)
		return (longBytes - shortBytes) / 100, (longObjects - shortObjects) / 100
	}
	costOfRun(t, 10, 3) // so that lazy set-up is not counted
	fewBytes, fewObjects := perTurn(10)
	manyBytes, manyObjects := perTurn(2000)
	t.Logf("a turn: %.0f bytes in %.0f objects with 10 tools, %.0f in %.0f with 2,000", fewBytes, fewObjects, manyBytes, manyObjects)
	// One copy of the definitions would be a megabyte. The margin is for pooled buffers.
	assert.Less(t, manyBytes, fewBytes+20_000)
	assert.Less(t, manyObjects, fewObjects+10)
}

// Each of 100 tools is searched for in turn, by the words of its name.
func TestOneSearchShowsATenthOfAHundredTools(t *testing.T) {
	tools := realTools(t, 100)
	plain, err := tooluse.NewRegistry(tools...)
	require.NoError(t, err)
	registry := deferred(t, tools, toolsearch.Config{})
	sent := declarations(t, registry.Params())

	var savings []float64
	var mean float64
	for _, def := range plain.Definitions() {
		found := references(t, search(t, registry, strings.ReplaceAll(strings.TrimPrefix(def.Name, "s0_"), "_", " ")))
		require.Contains(t, found, def.Name)
		shown := 0
		for _, d := range sent {
			if !d.Deferred || slices.Contains(found, d.Name) {
				shown += len(d.raw)
			}
		}
		saving := 100 - 100*float64(shown)/float64(len(plain.Params()))
		savings, mean = append(savings, saving), mean+saving/float64(len(tools))
	}
	slices.Sort(savings)
	below, _ := slices.BinarySearch(savings, 90)
	t.Logf("of %d bytes, a search saves %.1f%% on average and %.1f%% at worst; %d save under 90%%", len(plain.Params()), mean, savings[0], below)
	assert.GreaterOrEqual(t, mean, 90.0)
}

package mcptools_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestSchemasKeepTheirOrderAndNumbers(t *testing.T) {
	schema := `{"type":"object","properties":{"z":{"type":"integer","maximum":9007199254740993},"a":{"type":"string"}}}`
	overEachTransport(t, []string{entry("first"), `{"name":"get","inputSchema":` + schema + `}`}, func(t *testing.T, f fake, server mcptools.Server) {
		tools := registry(t, connect(t, server))
		assert.Contains(t, string(tools.Params()), schema)

		assert.Equal(t, "ran get", call(t, tools, "s__get", `{"z":9007199254740993}`).Text())
		assert.Equal(t, 1, f.count(`"arguments":{"z":9007199254740993}`))
		assert.True(t, call(t, tools, "s__get", `{"z":9007199254740994}`).IsError)
	})
}

func TestNamesAreHashedOnlyWhenTheyMustBe(t *testing.T) {
	long := strings.Repeat("x", 130)
	want := map[string]string{
		"get-sum": `^s__get-sum$`, "files.read": `^s__files_read$`, "_private": `^s___private$`,
		"a_b": `^s__a_b$`, "a.b": `^s__a_b_[0-9a-f]{8}$`, "a/b": `^s__a_b_[0-9a-f]{8}$`,
		"天气": `^s__[0-9a-f]{8}$`, long: `^s__x{116}_[0-9a-f]{8}$`, long + "y": `^s__x{116}_[0-9a-f]{8}$`,
	}
	var listed []string
	for name := range want {
		listed = append(listed, entry(name))
	}
	f := newFake(t, listed...)
	set := connect(t, f.http(t, "s"))
	tools := registry(t, set)
	require.Len(t, names(set), len(want))
	assert.Empty(t, set.Findings())
	for _, name := range names(set) {
		own := strings.TrimPrefix(call(t, tools, name, `{}`).Text(), "ran ")
		require.Contains(t, want, own)
		assert.Regexp(t, want[own], name)
		delete(want, own)
	}

	random := rand.New(rand.NewPCG(1, 2))
	for range 5 {
		random.Shuffle(len(listed), func(i, j int) { listed[i], listed[j] = listed[j], listed[i] })
		f.set(t, "tools", listed...)
		assert.Equal(t, string(tools.Params()), string(registry(t, connect(t, f.http(t, "s"))).Params()))
	}
}

func TestNamesDoNotDependOnWhichServersAreUp(t *testing.T) {
	f := newFake(t, entry("c"), entry("b__c"))
	servers := []mcptools.Server{f.http(t, "a"), f.http(t, "a__b"), f.http(t, "a b"), f.http(t, "文件"), f.http(t, strings.Repeat("n", 200))}
	set := connect(t, servers...)
	all := names(set)
	assert.Len(t, registry(t, set).Definitions(), 10)

	slices.Reverse(servers)
	assert.Equal(t, all, names(connect(t, servers...)))
	for i := range servers {
		some := slices.Clone(servers)
		some[i].URL, some[i].Command = "", filepath.Join(t.TempDir(), "absent")
		rest := names(connect(t, some...))
		assert.Len(t, rest, 8)
		assert.Subset(t, all, rest)
	}
}

func TestBadToolsAreLeftOutAndOddOnesMended(t *testing.T) {
	listed := []string{
		`null`, `7`, `{"name":"typed","description":5}`, entry("twice"), entry("twice"),
		`{"name":"scalar","inputSchema":{"type":"string"}}`,
		`{"name":"task","execution":{"taskSupport":"required"}}`,
		`{"name":"bare","title":"Has a title alone","inputSchema":null,"annotations":[]}`,
		`{"name":"find","inputSchema":{"type":"object","properties":{"filter[id]":{"type":"integer"},"q":{"type":"string"}},"oneOf":[{"required":["filter[id]"]},{"required":["q"]}]}}`,
	}
	overEachTransport(t, listed, func(t *testing.T, f fake, server mcptools.Server) {
		f.set(t, "mode", "one page")
		set := connect(t, server)
		tools := registry(t, set)
		assert.Equal(t, []string{"s__bare", "s__find", "s__twice"}, names(set))
		assert.Equal(t, "Has a title alone", tools.Definitions()[0].Description)

		var leftOut []string
		for _, finding := range set.Findings() {
			if finding.Fix == "left it out" {
				leftOut = append(leftOut, finding.Tool)
			}
		}
		assert.Equal(t, []string{"s", "s", "s__scalar", "s__task", "s__twice", "s__typed"}, leftOut)

		assert.True(t, call(t, tools, "s__find", `{}`).IsError)
		assert.False(t, call(t, tools, "s__find", `{"filter_id":9007199254740993}`).IsError)
		assert.Equal(t, 1, f.count(`{"filter[id]":9007199254740993}`))
	})
}

func TestFilterDescriptionsAndOptions(t *testing.T) {
	server := newFake(t, entry("read.file"), entry("write.file")).http(t, "s")
	server.Filter = func(tool string) bool { return tool != "write.file" }
	server.Descriptions = map[string]string{"read.file": "Reads a file.", "raed.file": "A typo."}
	server.Options = []tooluse.ToolOption{tooluse.Deferred()}
	set := connect(t, server)

	require.Equal(t, []string{"s__read_file"}, names(set))
	def := set.Tools()[0].Definition()
	assert.Equal(t, "Reads a file.", def.Description)
	assert.True(t, def.Deferred)
	require.Len(t, set.Findings(), 1)
	assert.Contains(t, set.Findings()[0].Problem, `"raed.file"`)
}

func TestHintsCountOnlyWhenTrusted(t *testing.T) {
	server := newFake(t, `{"name":"a","annotations":{"readOnlyHint":true,"idempotentHint":true}}`,
		`{"name":"b","annotations":{"readOnlyHint":"true"}}`).http(t, "s")
	for _, server.TrustHints = range []bool{false, true} {
		defs := registry(t, connect(t, server)).Definitions()
		require.Len(t, defs, 2)
		assert.Equal(t, server.TrustHints, defs[0].ReadOnly)
		assert.Equal(t, server.TrustHints, defs[0].Idempotent)
		assert.False(t, defs[1].ReadOnly || defs[1].Idempotent)
	}
}

func TestRealCataloguesComeThroughWhole(t *testing.T) {
	corpus := os.Getenv("TOOLUSE_CORPUS")
	if corpus == "" {
		t.Skip("TOOLUSE_CORPUS is not set")
	}
	data, err := os.ReadFile(filepath.Join(corpus, "catalogs", "schemas", "mcp-tools.jsonl"))
	require.NoError(t, err)
	bySource := map[string][]string{}
	for line := range strings.Lines(string(data)) {
		var tool struct {
			Source, Name string
			Description  json.RawMessage
			Schema       json.RawMessage `json:"input_schema"`
		}
		require.NoError(t, json.Unmarshal([]byte(line), &tool))
		name, _ := json.Marshal(tool.Name)
		bySource[tool.Source] = append(bySource[tool.Source], fmt.Sprintf(`{"name":%s,"description":%s,"inputSchema":%s}`, name, tool.Description, tool.Schema))
	}
	var servers []mcptools.Server
	want := 0
	for sources := range slices.Chunk(slices.Sorted(maps.Keys(bySource)), 10) { // one in ten, for speed
		source := sources[0]
		want += len(bySource[source])
		f := newFake(t, bySource[source]...)
		f.set(t, "mode", "one page")
		servers = append(servers, f.http(t, source))
	}
	tools := registry(t, connect(t, servers...))
	assert.Len(t, tools.Definitions(), want)
	t.Logf("%d tools of %d servers", len(tools.Definitions()), len(servers))
	run(t, tools, nil, toolusetest.Say("Hello."))
}

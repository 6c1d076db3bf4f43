package mcptools_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
	"github.com/tooluse/tooluse/tools/toolsearch"
	"github.com/tooluse/tooluse/toolusetest"
)

// installed returns the script of a server from testdata/install-servers.sh.
func installed(t *testing.T, name string) string {
	need(t, "node", "nodejs")
	pkg := "@modelcontextprotocol/" + name
	script, err := filepath.Abs(filepath.Join("..", "..", ".cache", "mcp-servers", "node_modules", pkg, "dist", "index.js"))
	require.NoError(t, err)
	if _, err := os.Stat(script); err != nil {
		missing(t, "the npm package "+pkg+" (see make test)")
	}
	return script
}

// An everything is the real server-everything, with testdata/probe.cjs in it.
type everything struct {
	server mcptools.Server
	probe  fake   // has the log
	revive func() // after a kill
}

func overEachRealTransport(t *testing.T, test func(*testing.T, everything)) {
	for _, transport := range []string{"stdio", "streamableHttp"} {
		t.Run(transport, func(t *testing.T) {
			e := everything{probe: fake{t.TempDir()}, revive: func() {}}
			args := []string{"--require", "./testdata/probe.cjs", installed(t, "server-everything"), transport}
			log := filepath.Join(e.probe.dir, "log")
			e.server = mcptools.Server{Name: "all", Command: "node", Args: args, Env: map[string]string{"PROBE_LOG": log}}
			if transport != "stdio" {
				port := 0
				e.revive = func() {
					starts := e.probe.count("port")
					cmd := exec.Command("node", args...)
					cmd.Env = []string{"PROBE_LOG=" + log, fmt.Sprint("PORT=", port)}
					require.NoError(t, cmd.Start())
					t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
					eventually(t, func() bool { return e.probe.count("port") > starts })
					port = e.noted(t, "port")
				}
				e.revive()
				e.server = mcptools.Server{Name: "all", URL: fmt.Sprintf("http://127.0.0.1:%d/mcp", port)}
			}
			test(t, e)
		})
	}
}

func (e everything) noted(t *testing.T, word string) int {
	var match []string
	eventually(t, func() bool {
		match = regexp.MustCompile(word + ` (\d+)\n`).FindStringSubmatch(e.probe.read("log"))
		return match != nil
	})
	number, err := strconv.Atoi(match[1])
	require.NoError(t, err)
	return number
}

func TestServerEverythingThroughTheRunner(t *testing.T) {
	overEachRealTransport(t, func(t *testing.T, e everything) {
		var conv tooluse.Conversation
		results := run(t, registry(t, connect(t, e.server)), &conv, toolusetest.Turn(
			toolusetest.Call("all__echo", `{"message":"<b>hei, 世界</b>"}`),
			toolusetest.Call("all__get-sum", `{"a":2,"b":3}`),
			toolusetest.Call("all__get-tiny-image", `{}`),
			toolusetest.Call("all__get-structured-content", `{"location":"Chicago"}`),
			toolusetest.Call("all__get-resource-links", `{"count":2}`),
			toolusetest.Call("all__get-resource-reference", `{"resourceType":"Text","resourceId":1}`),
			toolusetest.Call("all__get-resource-reference", `{"resourceType":"Blob","resourceId":2}`),
			toolusetest.Call("all__get-resource-reference", `{"resourceType":"Text","resourceId":-1}`),
		), toolusetest.Say("Done."))

		require.Len(t, results, 8)
		for i, want := range []string{
			`^Echo: <b>hei, 世界</b>$`, `is 5\.`, `MCP logo`, `^\{"temperature":[^{]*\}$`, `\[Link to resource demo://`,
			`\[Resource demo://.*\]\nResource 1`, `\[Resource demo://.*blob`, `resourceId`,
		} {
			assert.Regexp(t, want, results[i].Text)
			assert.Equal(t, i == 7, results[i].IsError, results[i].Text)
		}
		sent := conv.Messages()[2].Content
		assert.Contains(t, sent[2].String(), `"media_type":"image/png"`)
		assert.Contains(t, sent[6].String(), "Resource 2: This is a base64 blob")
	})
}

func TestServerEverythingKilledInTheMiddleOfACall(t *testing.T) {
	overEachRealTransport(t, func(t *testing.T, e everything) {
		api := toolusetest.Start(t,
			calling("all__trigger-long-running-operation", `{"duration":600,"steps":1}`),
			calling("all__echo", `{"message":"back"}`),
			toolusetest.Say("Done."))
		runner, err := tooluse.NewRunner(api.Client(), registry(t, connect(t, e.server)), tooluse.Config{Model: "claude-opus-5-5"})
		require.NoError(t, err)

		var conv tooluse.Conversation
		stepped := make(chan error, 1)
		go func() {
			_, err := runner.Step(t.Context(), &conv, tooluse.Text("Work."))
			stepped <- err
		}()
		process, err := os.FindProcess(e.noted(t, "busy"))
		require.NoError(t, err)
		require.NoError(t, process.Kill())
		require.NoError(t, <-stepped)
		e.revive()
		_, err = runner.Run(t.Context(), &conv)
		require.NoError(t, err)

		killed, next := api.Requests()[1].Results()[0], api.Requests()[2].Results()[0]
		assert.True(t, killed.IsError)
		assert.Contains(t, killed.Text, "outcome unknown")
		assert.Equal(t, "Echo: back", next.Text)
		assert.Equal(t, 1, e.probe.count("busy"))
	})
}

func TestSeveralServersBehindToolSearch(t *testing.T) {
	set := connect(t,
		mcptools.Server{Name: "all", Command: "node", Args: []string{installed(t, "server-everything")}},
		mcptools.Server{Name: "files", Command: "node", Args: []string{installed(t, "server-filesystem"), t.TempDir()}})
	require.NoError(t, set.Err())
	deferred, err := toolsearch.Defer(set.Tools(), toolsearch.Config{Limit: 1})
	require.NoError(t, err)
	tools, err := tooluse.NewRegistry(deferred...)
	require.NoError(t, err)

	var conv tooluse.Conversation
	results := run(t, tools, &conv,
		calling("search_tools", `{"query":"add two numbers"}`), calling("all__get-sum", `{"a":2,"b":3}`),
		calling("search_tools", `{"query":"rename a file"}`), toolusetest.Say("Done."))
	assert.Contains(t, conv.Messages()[2].Content[0].String(), `"tool_name":"all__get-sum"`)
	assert.Contains(t, results[1].Text, "is 5.")
	assert.Contains(t, conv.Messages()[6].Content[0].String(), `"tool_name":"files__move_file"`)
}

func TestServerFilesystemFromAFileThroughTheRunner(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	t.Setenv("SCRIPT", installed(t, "server-filesystem"))
	t.Setenv("NOTES", dir)
	servers, err := mcptools.Parse([]byte(`{"mcpServers": {"files": {"command": "node", "args": ["${SCRIPT}", "${NOTES}"],},}}`))
	require.NoError(t, err)
	servers[0].TrustHints = true
	set := connect(t, servers...)
	tools := registry(t, set)

	note, _ := json.Marshal(filepath.Join(dir, "note.txt"))
	outside, _ := json.Marshal(filepath.Join(t.TempDir(), "other.txt"))
	picture, _ := json.Marshal(filepath.Join(dir, "dot.png"))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "dot.png"), smallPNG(t), 0o600))
	var conv tooluse.Conversation
	results := run(t, tools, &conv,
		calling("files__write_file", fmt.Sprintf(`{"path":%s,"content":"milk"}`, note)),
		calling("files__read_text_file", fmt.Sprintf(`{"path":%s}`, note)),
		calling("files__read_text_file", fmt.Sprintf(`{"path":%s}`, outside)),
		calling("files__read_media_file", fmt.Sprintf(`{"path":%s}`, picture)),
		toolusetest.Say("Done."))

	written, err := os.ReadFile(filepath.Join(dir, "note.txt"))
	require.NoError(t, err)
	assert.Equal(t, "milk", string(written))
	assert.Equal(t, "milk", results[1].Text)
	assert.True(t, results[2].IsError)
	assert.Contains(t, results[2].Text, "Access denied")
	media, _ := conv.Messages()[8].Content[0].Result()
	require.Len(t, media.Content, 1, "the structured copy is not sent as text")
	assert.Equal(t, "image", media.Content[0].Type())
	assert.Contains(t, media.Content[0].String(), base64.StdEncoding.EncodeToString(smallPNG(t)))

	readOnly := map[string]bool{}
	for _, def := range tools.Definitions() {
		readOnly[def.Name] = def.ReadOnly
	}
	assert.Subset(t, readOnly, map[string]bool{"files__read_text_file": true, "files__write_file": false})
	assert.Empty(t, set.Findings())
}

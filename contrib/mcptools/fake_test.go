package mcptools_test

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
)

// The test binary is also the stdio server.
func TestMain(m *testing.M) {
	if dir := os.Getenv("FAKE_MCP_DIR"); dir != "" {
		fake{dir}.serveStdio()
		return
	}
	os.Exit(m.Run())
}

// A fake is an MCP server that writes raw JSON, right or wrong. Its state is in
// files, so that a test can reach it in another process:
//
//	tools  its entries, one a line and one a page
//	mode   how it misbehaves
//	log    each start, and each message that it got
type fake struct{ dir string }

// entries are tools whose names say how the fake answers.
var entries = []string{
	entry("reply"), entry("refuse"), entry("hang"), entry("die"), entry("notify"), entry("env"),
}

func entry(name string) string {
	quoted, _ := json.Marshal(name)
	return fmt.Sprintf(`{"name":%s,"description":"Does it.","inputSchema":{"type":"object"}}`, quoted)
}

func newFake(t *testing.T, tools ...string) fake {
	f := fake{t.TempDir()}
	f.set(t, "tools", tools...)
	return f
}

func (f fake) set(t *testing.T, file string, lines ...string) {
	draft := filepath.Join(f.dir, "draft")
	require.NoError(t, os.WriteFile(draft, []byte(strings.Join(lines, "\n")), 0o600))
	require.NoError(t, os.Rename(draft, filepath.Join(f.dir, file)))
}

func (f fake) read(file string) string {
	data, _ := os.ReadFile(filepath.Join(f.dir, file))
	return string(data)
}

func (f fake) log(line string) {
	file, err := os.OpenFile(filepath.Join(f.dir, "log"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err == nil {
		fmt.Fprintln(file, line)
		file.Close()
	}
}

func (f fake) count(text string) int { return strings.Count(f.read("log"), text) }

func (f fake) await(t *testing.T, text string) {
	t.Helper()
	eventually(t, func() bool { return f.count(text) > 0 }, "the server never saw %s", text)
}

// patience bounds every wait for what must happen, however busy the machine is.
const patience = 2 * time.Minute

func eventually(t *testing.T, condition func() bool, msgAndArgs ...any) {
	t.Helper()
	require.Eventually(t, condition, patience, 5*time.Millisecond, msgAndArgs...)
}

type message struct {
	ID     json.RawMessage
	Method string
	Params struct {
		Name, Cursor string
		Arguments    struct {
			Result, Error json.RawMessage
			Lines         string // to send as they are, with the id for ID
		}
	}
}

const listChanged = `{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`

// answer returns the messages to send for one that came.
func (f fake) answer(line []byte) (m message, out []string) {
	f.log(string(line))
	if json.Unmarshal(line, &m) != nil || m.ID == nil {
		return m, nil
	}
	reply := func(key, value string) []string {
		return []string{fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,%q:%s}`, m.ID, key, value)}
	}
	mode := f.read("mode")
	switch {
	case mode == "silent", m.Params.Name == "hang", m.Params.Name == "die":
		return m, nil
	case m.Method == "initialize" && mode != "newest":
		return m, reply("result", `{"protocolVersion":"2025-11-25","capabilities":{"tools":{"listChanged":true}},"serverInfo":{"name":"fake","version":"1"}}`)
	case m.Method == "server/discover" && strings.HasPrefix(mode, "newest"):
		return m, reply("result", fmt.Sprintf(`{"supportedVersions":["2026-07-28"],"capabilities":{"tools":{"listChanged":%t}}}`, mode != "newest"))
	case m.Method == "tools/list" && mode != "no tools":
		return m, reply("result", f.page(m.Params.Cursor, mode))
	case m.Method != "tools/call":
		return m, reply("error", `{"code":-32601,"message":"no such method"}`)
	case m.Params.Arguments.Lines != "":
		return m, []string{strings.ReplaceAll(m.Params.Arguments.Lines, "ID", string(m.ID))}
	case m.Params.Name == "refuse":
		return m, reply("error", string(m.Params.Arguments.Error))
	case m.Params.Name == "notify":
		return m, append([]string{listChanged}, reply("result", `{"content":[]}`)...)
	case m.Params.Name == "env":
		return m, reply("result", textResult(strings.Join(os.Environ(), "\n")))
	}
	return m, reply("result", cmp.Or(string(m.Params.Arguments.Result), textResult("ran "+m.Params.Name)))
}

func textResult(text string) string {
	quoted, _ := json.Marshal(text)
	return fmt.Sprintf(`{"content":[{"type":"text","text":%s}]}`, quoted)
}

func (f fake) page(cursor, mode string) string {
	i, _ := strconv.Atoi(cursor)
	tools := strings.Split(f.read("tools"), "\n")
	switch {
	case mode == "endless":
		return fmt.Sprintf(`{"tools":[],"nextCursor":"%d"}`, i+1)
	case mode == "circle":
		return `{"tools":[],"nextCursor":"0"}`
	case mode == "one page":
		return fmt.Sprintf(`{"tools":[%s]}`, strings.Join(tools, ","))
	case i+1 < len(tools):
		return fmt.Sprintf(`{"tools":[%s],"nextCursor":"%d"}`, tools[i], i+1)
	}
	return fmt.Sprintf(`{"tools":[%s]}`, tools[len(tools)-1])
}

func (f fake) serveStdio() {
	f.log("started")
	switch f.read("mode") {
	case "crash":
		fmt.Fprintln(os.Stderr, strings.Repeat("noise\n", 20000)+"the key", os.Getenv("API_KEY"), "is not valid")
		os.Exit(3)
	case "banner":
		fmt.Println("Listening on stdio\r\n{\"level\":\"info\"}")
	}
	lines := bufio.NewScanner(os.Stdin)
	lines.Buffer(nil, 1<<24)
	for lines.Scan() {
		m, out := f.answer(lines.Bytes())
		if m.Params.Name == "die" {
			fmt.Fprintln(os.Stderr, "out of memory")
			os.Exit(7)
		}
		if m.Params.Name == "hang" && f.read("mode") == "one at a time" {
			for f.read("mode") == "one at a time" {
				time.Sleep(5 * time.Millisecond)
			}
			out = []string{fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"result":%s}`, m.ID, textResult("at last"))}
		}
		for _, line := range out {
			fmt.Println(line)
		}
		for m.Method == "tools/call" && f.read("mode") == "deaf" {
			time.Sleep(5 * time.Millisecond)
		}
	}
}

func (f fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		w.WriteHeader(http.StatusMethodNotAllowed)
		return
	}
	body, _ := io.ReadAll(r.Body)
	m, out := f.answer(body)
	switch {
	case m.ID == nil:
		w.WriteHeader(http.StatusAccepted)
	case m.Params.Name == "die":
		panic(http.ErrAbortHandler)
	case out == nil, m.Method == "subscriptions/listen":
		<-r.Context().Done()
	case len(out) == 1 && r.URL.Path == "/json":
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, out[0])
	default:
		w.Header().Set("Content-Type", "text/event-stream")
		for _, line := range out {
			fmt.Fprintf(w, ": hello\r\nevent: message\r\ndata: {\r\ndata:%s\r\n\r\n", line[1:])
		}
	}
}

func (f fake) stdio(t *testing.T, name string) mcptools.Server {
	self, err := os.Executable()
	require.NoError(t, err)
	return mcptools.Server{Name: name, Command: self, Env: map[string]string{"FAKE_MCP_DIR": f.dir, "GORACE": "atexit_sleep_ms=0"}}
}

func (f fake) http(t *testing.T, name string) mcptools.Server {
	return mcptools.Server{Name: name, URL: serve(t, f) + "/json"}
}

func (f fake) events(t *testing.T, name string) mcptools.Server {
	return mcptools.Server{Name: name, URL: serve(t, f) + "/events"}
}

func serve(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// overEachTransport runs a test on a fake named "s".
func overEachTransport(t *testing.T, tools []string, test func(*testing.T, fake, mcptools.Server)) {
	for name, reach := range map[string]func(fake, *testing.T, string) mcptools.Server{
		"stdio": fake.stdio, "json": fake.http, "events": fake.events,
	} {
		t.Run(name, func(t *testing.T) {
			f := newFake(t, tools...)
			test(t, f, reach(f, t, "s"))
		})
	}
}

func connect(t *testing.T, servers ...mcptools.Server) *mcptools.Set {
	t.Helper()
	servers = slices.Clone(servers)
	for i := range servers {
		servers[i].StartTimeout = cmp.Or(servers[i].StartTimeout, patience)
	}
	set, err := mcptools.Connect(t.Context(), servers...)
	require.NoError(t, err)
	t.Cleanup(func() { set.Close() })
	return set
}

func registry(t *testing.T, set *mcptools.Set) *tooluse.Registry {
	t.Helper()
	require.NoError(t, set.Err())
	tools, err := tooluse.NewRegistry(set.Tools()...)
	require.NoError(t, err)
	return tools
}

func call(t *testing.T, tools *tooluse.Registry, name, input string) tooluse.Result {
	result, _ := tools.Execute(t.Context(), tooluse.Call{ID: "toolu_1", Name: name, Input: json.RawMessage(input)})
	return result
}

func names(set *mcptools.Set) []string {
	var names []string
	for _, tool := range set.Tools() {
		names = append(names, tool.Definition().Name)
	}
	return names
}

// missing skips a test that lacks something, but not in CI.
func missing(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed", what)
	}
	t.Skipf("%s is not installed", what)
}

func need(t *testing.T, command, pkg string) {
	t.Helper()
	if _, err := exec.LookPath(command); err != nil {
		missing(t, "the package "+pkg)
	}
}

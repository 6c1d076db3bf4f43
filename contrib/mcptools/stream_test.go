package mcptools_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
	"github.com/tooluse/tooluse/toolusetest"
)

// peek returns a request's body, and leaves it to be read again.
func peek(r *http.Request) string {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	return string(body)
}

func respond(status int, contentType, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var m message
		_ = json.Unmarshal([]byte(peek(r)), &m)
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		fmt.Fprint(w, strings.ReplaceAll(body, "ID", string(m.ID)))
	}
}

func TestOneCallsFailureSparesTheSessionAndTheOtherCalls(t *testing.T) {
	for want, fail := range map[string]http.HandlerFunc{
		"refused.*HTTP 403 Forbidden: no":  respond(403, "text/plain", "no"),
		"refused.*HTTP 401":                respond(401, "application/json", `{"error":"invalid_token"}`),
		"refused.*HTTP 413":                respond(413, "text/html", "<html>"),
		"refused.*odd":                     respond(400, "application/json", `{"error":{"code":1,"message":"odd"}}`),
		"unknown.*text/html":               respond(200, "text/html", "<html>"),
		"unknown.*HTTP 202":                respond(202, "", ""),
		"unknown.*reply is malformed":      respond(200, "application/json", `{"jsonrpc":`),
		"unknown.*malformed":               respond(200, "text/event-stream", `data: {"jsonrpc":"2.0","id":ID,"result":NaN}`+"\n\n"),
		"unknown.*without response":        respond(200, "text/event-stream", "noise\ndata: hello\n\n"),
		"unknown.*be resumed: HTTP 405":    respond(200, "text/event-stream", "id: 1\nretry: 1\n\n"),
		"not made.*redirects.*drops the r": http.RedirectHandler("/login", http.StatusFound).ServeHTTP,
	} {
		t.Run(want, func(t *testing.T) {
			f := newFake(t, entries...)
			release := make(chan struct{})
			set := connect(t, mcptools.Server{Name: "s", URL: serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				switch body := peek(r); {
				case strings.Contains(body, `"name":"refuse"`):
					fail(w, r)
				case strings.Contains(body, `"name":"hang"`):
					f.log(body)
					select {
					case <-release:
					case <-r.Context().Done():
					}
					respond(200, "application/json", `{"jsonrpc":"2.0","id":ID,"result":`+textResult("at last")+`}`)(w, r)
				default:
					f.ServeHTTP(w, r)
				}
			}))})
			tools := registry(t, set)
			_, slow := startCall(t, f, tools, "hang")
			assert.Regexp(t, want, call(t, tools, "s__refuse", `{}`).Text())
			close(release)
			assert.Equal(t, "at last", <-slow)
			assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
			assert.Equal(t, 1, f.count(`"initialize"`))
			assert.NoError(t, set.Err())
		})
	}
}

func TestACutReplyIsResumed(t *testing.T) {
	f := newFake(t, entries...)
	var id atomic.Value
	tools := registry(t, connect(t, mcptools.Server{Name: "s", URL: serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var m message
		switch _ = json.Unmarshal([]byte(peek(r)), &m); {
		case m.Method == "tools/call":
			id.Store(string(m.ID))
			respond(200, "text/event-stream", "id: first\nretry: 1\n\n")(w, r)
		case r.Header.Get("Last-Event-ID") == "first":
			respond(200, "text/event-stream", fmt.Sprintf(`data: {"jsonrpc":"2.0","id":%s,"result":%s}`, id.Load(), textResult("resumed")))(w, r)
		default:
			f.ServeHTTP(w, r)
		}
	}))}))
	assert.Equal(t, "resumed", call(t, tools, "s__reply", `{}`).Text())
}

func TestTheNotificationStreamOutlivesAProxyThatCutsIt(t *testing.T) {
	t.Parallel()
	f := newFake(t, entry("a"))
	var streams atomic.Int32
	changed := make(chan struct{})
	set := connect(t, mcptools.Server{Name: "s", URL: serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			f.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		switch n := streams.Add(1); {
		case n == 2:
			w.WriteHeader(http.StatusBadGateway)
		case n == 3:
			fmt.Fprint(w, "data: {\"cut")
		case n > 7:
			w.(http.Flusher).Flush()
			for {
				select {
				case <-changed:
					fmt.Fprintf(w, "data: %s\n\n", listChanged)
					w.(http.Flusher).Flush()
				case <-r.Context().Done():
					return
				}
			}
		}
	}))})
	changed <- struct{}{}
	f.set(t, "tools", entry("b"))
	changed <- struct{}{}
	awaitChange(t, set)
	assert.Equal(t, []string{"s__b"}, names(set))
	assert.NoError(t, set.Err())
	assert.Equal(t, 1, f.count(`"initialize"`))
}

func addTool(server *mcp.Server, name string, handler mcp.ToolHandler) {
	server.AddTool(&mcp.Tool{Name: name, Description: "Does it.", InputSchema: json.RawMessage(`{"type":"object"}`)}, handler)
}

// overEachVersion runs a test on a server of the SDK's, with sessions and without.
// The handler forgets its sessions at restart.
func overEachVersion(t *testing.T, test func(t *testing.T, server *mcp.Server, web *httptest.Server, restart func())) {
	for name, stateless := range map[string]bool{"2025-11-25": false, "2026-07-28": true} {
		t.Run(name, func(t *testing.T) {
			server := mcp.NewServer(&mcp.Implementation{Name: "sdk", Version: "1"}, &mcp.ServerOptions{Instructions: "Search first."})
			var handler atomic.Pointer[mcp.StreamableHTTPHandler]
			restart := func() {
				handler.Store(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{Stateless: stateless}))
			}
			restart()
			web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handler.Load().ServeHTTP(w, r) }))
			t.Cleanup(web.Close)
			test(t, server, web, restart)
		})
	}
}

func TestChangesAreHeardAfterADroppedConnectionOrARestart(t *testing.T) {
	overEachVersion(t, func(t *testing.T, server *mcp.Server, web *httptest.Server, restart func()) {
		addTool(server, "first", nil)
		set := connect(t, mcptools.Server{Name: "s", URL: web.URL})
		for i, upset := range []func(){web.CloseClientConnections, func() {}, func() { restart(); web.CloseClientConnections() }, func() {}} {
			upset()
			addTool(server, fmt.Sprint("more", i), nil)
			awaitChange(t, set)
			assert.Len(t, set.Tools(), i+2)
		}
	})
}

func TestInstructionsAreGivenForServersWithTools(t *testing.T) {
	overEachVersion(t, func(t *testing.T, server *mcp.Server, web *httptest.Server, _ func()) {
		addTool(server, "a", nil)
		set := connect(t,
			mcptools.Server{Name: "my wiki", URL: web.URL}, newFake(t, entry("a")).http(t, "mute"),
			mcptools.Server{Name: "unused", URL: web.URL, Filter: func(string) bool { return false }})
		assert.Equal(t, "## The tools whose names begin with my_wiki__\n\nSearch first.", set.Instructions())
	})
}

func TestAServersQuestionGoesToElicit(t *testing.T) {
	overEachVersion(t, func(t *testing.T, server *mcp.Server, web *httptest.Server, _ func()) {
		addTool(server, "ask", func(_ context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if answer, ok := r.Params.InputResponses["q"].(*mcp.ElicitResult); ok {
				return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: fmt.Sprint(answer.Content["city"])}}}, nil
			}
			schema := json.RawMessage(`{"type":"object","properties":{"city":{"type":"string"}}}`)
			return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{"q": &mcp.ElicitParams{Message: "Where?", RequestedSchema: schema}}}, nil
		})
		asked := make(chan struct{})
		set := connect(t,
			mcptools.Server{Name: "mute", URL: web.URL},
			mcptools.Server{Name: "s", URL: web.URL, Elicit: func(_ context.Context, r *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
				return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"city": r.Params.Message + " Oslo"}}, nil
			}},
			mcptools.Server{Name: "broken", URL: web.URL, Elicit: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) { panic("oops") }},
			mcptools.Server{Name: "away", URL: web.URL, Elicit: func(ctx context.Context, _ *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
				close(asked)
				<-ctx.Done()
				return nil, ctx.Err()
			}})
		tools := registry(t, set)
		assert.Equal(t, "Where? Oslo", call(t, tools, "s__ask", `{}`).Text())
		assert.Contains(t, call(t, tools, "mute__ask", `{}`).Text(), "does not support elicitation")
		assert.Contains(t, call(t, tools, "broken__ask", `{}`).Text(), "failed to ask")

		failed := make(chan bool)
		go func() { failed <- call(t, tools, "away__ask", `{}`).IsError }()
		<-asked
		require.NoError(t, set.Close())
		assert.True(t, <-failed)
	})
}

func TestAnEmptyCursorIsFollowedOnTheNewestVersion(t *testing.T) {
	first, second := `"result":{"tools":[`+entry("a")+`],"nextCursor":""}`, `"result":{"tools":[`+entry("b")+`]}`
	for name, c := range map[string]struct {
		mode, next string
		want       []string
	}{
		"a cursor":         {"newest", second, []string{"s__a", "s__b"}},
		"the first again":  {"newest", first, []string{"s__a"}},
		"refused":          {"newest", `"error":{"code":-32602,"message":"bad cursor"}`, []string{"s__a"}},
		"an older version": {"", second, []string{"s__a"}},
	} {
		f := newFake(t)
		f.set(t, "mode", c.mode)
		set := connect(t, mcptools.Server{Name: "s", URL: serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch body := peek(r); {
			case strings.Contains(body, `"cursor":""`):
				assert.Contains(t, body, "2026-07-28")
				respond(200, "application/json", `{"jsonrpc":"2.0","id":ID,`+c.next+`}`)(w, r)
			case strings.Contains(body, "tools/list"):
				respond(200, "application/json", `{"jsonrpc":"2.0","id":ID,`+first+`}`)(w, r)
			default:
				f.ServeHTTP(w, r)
			}
		}))})
		require.NoError(t, set.Err(), name)
		assert.Equal(t, c.want, names(set), name)
		assert.Empty(t, set.Findings(), name)
	}
}

func TestToolsForAnAppAloneAreLeftOut(t *testing.T) {
	with := func(name, meta string) string { return `{"_meta":` + meta + "," + entry(name)[1:] }
	set := connect(t, newFake(t,
		with("app", `{"ui":{"visibility":["app"]}}`), with("nobody", `{"ui":{"visibility":[]}}`), with("private", `{"openai/visibility":"private"}`),
		with("both", `{"ui":{"visibility":["app","model"]}}`), with("plain", `{"ui":{"resourceUri":"ui://a"}}`), with("odd", `{"ui":1}`),
	).http(t, "s"))
	assert.Equal(t, []string{"s__both", "s__odd", "s__plain"}, names(set))
	require.Len(t, set.Findings(), 3)
	assert.Contains(t, set.Findings()[0].Problem, "own app")
}

func TestAServersProgressReachesTheHostAndNotTheModel(t *testing.T) {
	overEachVersion(t, func(t *testing.T, server *mcp.Server, web *httptest.Server, _ func()) {
		seen := make(chan struct{}, 1)
		addTool(server, "index", func(ctx context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			for _, p := range []mcp.ProgressNotificationParams{{Progress: 1, Total: 4}, {Progress: 2, Total: 4, Message: "Reading"}, {Progress: 3, Message: "Writing"}} {
				p.ProgressToken = r.Params.GetProgressToken()
				assert.NoError(t, r.Session.NotifyProgress(ctx, &p))
				<-seen
			}
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "done"}}}, nil
		})
		var progress []string
		api := toolusetest.Start(t, calling("s__index", `{}`), toolusetest.Say("Indexed."))
		runner, err := tooluse.NewRunner(api.Client(), registry(t, connect(t, mcptools.Server{Name: "s", URL: web.URL})), tooluse.Config{
			Model: "claude-opus-5-5",
			Observers: []tooluse.Observer{{Event: func(_ context.Context, e tooluse.Event) {
				if p, ok := e.(tooluse.CallProgress); ok {
					progress = append(progress, p.Text)
					seen <- struct{}{}
				}
			}}},
		})
		require.NoError(t, err)
		_, err = runner.Run(t.Context(), nil, tooluse.Text("Index it."))
		require.NoError(t, err)
		assert.Equal(t, []string{"1/4", "Reading (2/4)", "Writing"}, progress)
		assert.NotContains(t, string(api.Requests()[1].Body), "Reading")
	})
}

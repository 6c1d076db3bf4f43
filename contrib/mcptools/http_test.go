package mcptools_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/contrib/mcptools"
)

func TestSecretsStayOutOfErrors(t *testing.T) {
	quoting := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusUnauthorized)
		token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":1,"error":{"code":1,"message":"bad token %s at %s"}}`, token, r.URL)
	}))
	dropping := serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	for base, want := range map[string]string{quoting: "bad token [Authorization] at /[URL]/mcp?[URL]", dropping: "/[URL]/mcp?[URL]"} {
		err := connect(t, mcptools.Server{
			Name: "s", URL: base + "/hunter-in-the-path/mcp?key=hunter%2Fquery",
			Headers: map[string]string{"Authorization": "Bearer hunter22"},
		}).Err()
		require.ErrorContains(t, err, want)
		assert.NotContains(t, fmt.Sprintf("%v %#v", err, err), "hunter")
	}

	server := newFake(t, entries...).http(t, "s")
	server.Headers = map[string]string{"X-Key": "hunter22"}
	result := call(t, registry(t, connect(t, server)), "s__reply", `{"result":{"isError":true,"content":[{"type":"text","text":"hunter22 expired"}]}}`)
	assert.Equal(t, "[X-Key] expired", result.Text())
}

func TestAnErrorStatusGivesItsReason(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{http.StatusUnauthorized, `{"error":"invalid_token"}`, `HTTP 401 Unauthorized: \{"error":"invalid_token"\}$`},
		{http.StatusForbidden, "hunter22 lacks a scope", `HTTP 403 Forbidden: \[X-Key\] lacks a scope$`},
		{http.StatusForbidden, "<html>", `HTTP 403 Forbidden$`},
		{http.StatusForbidden, strings.Repeat("long ", 1000), `HTTP 403 Forbidden$`},
		{http.StatusInternalServerError, "the database is down", `HTTP 500 Internal Server Error: the database is down`},
		{http.StatusMethodNotAllowed, "", `HTTP 405 .*streamable HTTP`},
	} {
		url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, c.body, c.status) }))
		err := connect(t, mcptools.Server{Name: "s", URL: url, Headers: map[string]string{"X-Key": "hunter22"}}).Err()
		require.Error(t, err)
		assert.Regexp(t, c.want, err.Error())
	}
}

func TestAServerErrorLeavesTheOutcomeUnknown(t *testing.T) {
	f := newFake(t, entries...)
	var failing atomic.Bool
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost && failing.Swap(false) {
			http.Error(w, "the database is down", http.StatusInternalServerError)
			return
		}
		f.ServeHTTP(w, r)
	}))
	tools := registry(t, connect(t, mcptools.Server{Name: "s", URL: url}))
	failing.Store(true)
	assert.Regexp(t, "outcome unknown.*the database is down", call(t, tools, "s__reply", `{}`).Text())
	assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
	assert.Equal(t, 1, f.count(`"initialize"`))
}

func TestAStreamThatHoldsBackItsHeadersDoesNotHoldTheStart(t *testing.T) {
	f := newFake(t, entry("a"))
	changed := make(chan struct{}, 1)
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			f.ServeHTTP(w, r)
			return
		}
		select {
		case <-changed:
			w.Header().Set("Content-Type", "text/event-stream")
			fmt.Fprintf(w, "data: %s\n\n", listChanged)
		case <-r.Context().Done():
		}
	}))
	set := connect(t, mcptools.Server{Name: "s", URL: url})
	require.NoError(t, set.Err())

	f.set(t, "tools", entry("b"))
	changed <- struct{}{}
	awaitChange(t, set)
	assert.Equal(t, []string{"s__b"}, names(set))
}

func TestAPathIsNoSecretButAKeyWithASlashIs(t *testing.T) {
	f := newFake(t, entries...)
	server := f.stdio(t, "s") // has f.dir in its Env
	server.Env["KEY"] = "/hunter22"
	text, _ := json.Marshal("/hunter22 cannot open " + f.dir)
	result := call(t, registry(t, connect(t, server)), "s__reply", `{"result":{"isError":true,"content":[{"type":"text","text":`+string(text)+`}]}}`)
	assert.Equal(t, "[KEY] cannot open "+f.dir, result.Text())
}

func TestRedirectsAreFollowedOnlyWithinTheOrigin(t *testing.T) {
	var strays atomic.Int32
	elsewhere := serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { strays.Add(1) }))
	f := newFake(t, entry("a"))
	mux := http.NewServeMux()
	mux.Handle("/away", http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect))
	mux.Handle("/near", http.RedirectHandler("/json", http.StatusTemporaryRedirect))
	mux.HandleFunc("/json", func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "hunter22", r.Header.Get("X-Key"))
		f.ServeHTTP(w, r)
	})
	base, headers := serve(t, mux), map[string]string{"X-Key": "hunter22"}
	set := connect(t,
		mcptools.Server{Name: "away", URL: base + "/away", Headers: headers},
		mcptools.Server{Name: "near", URL: base + "/near", Headers: headers})
	assert.Equal(t, []string{"near__a"}, names(set))
	assert.ErrorContains(t, set.Err(), "another origin")
	assert.Zero(t, strays.Load())
}

func TestAForgottenSessionIsReplacedUnnoticed(t *testing.T) {
	for status, body := range map[int]string{
		http.StatusNotFound:   "",
		http.StatusBadRequest: `{"jsonrpc":"2.0","error":{"code":-32000,"message":"No valid session ID provided"}}`,
	} {
		f := newFake(t, entries...)
		var generation atomic.Int32
		url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			current := fmt.Sprint("session-", generation.Load())
			if id := r.Header.Get("Mcp-Session-Id"); id != "" && id != current {
				http.Error(w, body, status)
				return
			}
			w.Header().Set("Mcp-Session-Id", current)
			f.ServeHTTP(w, r)
		}))
		tools := registry(t, connect(t, mcptools.Server{Name: "s", URL: url}))
		generation.Add(1)

		var calls sync.WaitGroup
		for range 10 {
			calls.Go(func() { assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text()) })
		}
		calls.Wait()
		assert.Equal(t, 10, f.count(`"name":"reply"`))
		assert.Equal(t, 2, f.count(`"initialize"`))
	}
}

// inProcess serves requests with no socket, so that they run on a fake clock.
type inProcess http.HandlerFunc

func (h inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	h(w, r)
	return w.Result(), nil
}

func TestReconnectsBackOffButNeverGiveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(t, entry("reply"))
		var down atomic.Bool
		var requests atomic.Int32
		client := &http.Client{Transport: inProcess(func(w http.ResponseWriter, r *http.Request) {
			if down.Load() {
				requests.Add(1)
				w.WriteHeader(http.StatusNotFound)
				return
			}
			w.Header().Set("Mcp-Session-Id", "1")
			f.ServeHTTP(w, r)
		})}
		tools := registry(t, connect(t, mcptools.Server{Name: "s", URL: "http://127.0.0.1/json", HTTPClient: client}))

		down.Store(true)
		for range 600 {
			require.Contains(t, call(t, tools, "s__reply", `{}`).Text(), "the call was not made")
			time.Sleep(100 * time.Millisecond)
		}
		assert.Less(t, requests.Load(), int32(25), "requests for 600 calls in a minute")

		down.Store(false)
		time.Sleep(30 * time.Second)
		assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
	})
}

func TestAServerOfTheNewestProtocolVersion(t *testing.T) {
	server := mcp.NewServer(&mcp.Implementation{Name: "new", Version: "1"}, nil)
	server.AddReceivingMiddleware(func(next mcp.MethodHandler) mcp.MethodHandler {
		return func(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
			assert.NotEqual(t, "initialize", method)
			result, err := next(ctx, method, req)
			if list, ok := result.(*mcp.ListToolsResult); ok {
				list.TTLMs = 60_000
			}
			return result, err
		}
	})
	add := func(name string) {
		schema := json.RawMessage(`{"type":"object","properties":{"region":{"type":"string","x-mcp-header":"Region"}}}`)
		server.AddTool(&mcp.Tool{Name: name, InputSchema: schema}, func(_ context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return &mcp.CallToolResult{StructuredContent: r.Params.Arguments}, nil
		})
	}
	add("echo")
	url := serve(t, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{Stateless: true}))
	set := connect(t, mcptools.Server{Name: "s", URL: url})
	require.NoError(t, set.Refresh(t.Context()))

	input := `{"region":"north","id":9007199254740993}`
	assert.Equal(t, input, call(t, registry(t, set), "s__echo", input).Text())
	add("more")
	awaitChange(t, set)
	assert.Equal(t, []string{"s__echo", "s__more"}, names(set))
}

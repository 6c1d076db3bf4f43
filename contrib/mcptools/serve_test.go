package mcptools_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"image"
	"image/png"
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

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
)

type order struct {
	ID int64 `json:"id"`
}

func newRegistry(t *testing.T, tools ...tooluse.Tool) *tooluse.Registry {
	registry, err := tooluse.NewRegistry(tools...)
	require.NoError(t, err)
	return registry
}

// sdkClient connects the SDK's own client, which says yes to every question.
func sdkClient(t *testing.T, transport mcp.Transport, version string) *mcp.ClientSession {
	client := mcp.NewClient(&mcp.Implementation{Name: "sdk", Version: "1"}, &mcp.ClientOptions{
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept"}, nil
		},
	})
	session, err := client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: version})
	require.NoError(t, err)
	t.Cleanup(func() { session.Close() })
	return session
}

func inMemory(t *testing.T, tools *tooluse.Registry) mcp.Transport {
	server, err := mcptools.NewServer(tools, mcptools.ServeConfig{})
	require.NoError(t, err)
	near, far := mcp.NewInMemoryTransports()
	session, err := server.Connect(t.Context(), far, nil)
	require.NoError(t, err)
	t.Cleanup(func() { session.Close() })
	return near
}

func overHTTP(t *testing.T, tools *tooluse.Registry) mcp.Transport {
	handler, err := mcptools.NewHandler(tools, mcptools.ServeConfig{})
	require.NoError(t, err)
	return &mcp.StreamableClientTransport{Endpoint: serve(t, handler)}
}

func overEachClient(t *testing.T, tools *tooluse.Registry, test func(*testing.T, *mcp.ClientSession)) {
	for _, version := range []string{"2025-06-18", "2026-07-28"} {
		t.Run("pipe "+version, func(t *testing.T) { test(t, sdkClient(t, inMemory(t, tools), version)) })
		t.Run("http "+version, func(t *testing.T) { test(t, sdkClient(t, overHTTP(t, tools), version)) })
	}
}

func callServed(t *testing.T, client *mcp.ClientSession, name, input string) (text string, isError bool) {
	result, err := client.CallTool(t.Context(), &mcp.CallToolParams{Name: name, Arguments: json.RawMessage(input)})
	require.NoError(t, err)
	return result.Content[0].(*mcp.TextContent).Text, result.IsError
}

func TestTheSDKsClientListsAndCallsAServedRegistry(t *testing.T) {
	var picture bytes.Buffer
	require.NoError(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 1, 1))))
	var ids sync.Map
	tools := newRegistry(t,
		tooluse.Func("echo", "Echoes.", func(_ context.Context, in order) (order, error) { return in, nil }, tooluse.ReadOnly()),
		tooluse.Func("crash", "Panics.", func(context.Context, struct{}) (string, error) { panic("oops") }),
		tooluse.Func("media", "Shows.", func(context.Context, struct{}) (tooluse.Result, error) {
			return tooluse.Result{Content: []tooluse.Block{
				tooluse.Image(picture.Bytes()), tooluse.Document("a", []byte("words")), tooluse.SearchResult("wiki", "Title", "passage"),
			}}, nil
		}),
		tooluse.ServerTool(json.RawMessage(`{"type":"web_search_20250305","name":"web_search"}`)),
	).With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{func(next tooluse.Handler) tooluse.Handler {
		return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
			_, repeated := ids.LoadOrStore(call.ID, true)
			assert.False(t, repeated, "an id is a key for idempotency")
			if strings.Contains(string(call.Input), "13") {
				return tooluse.Result{}, errors.New("unlucky")
			}
			return next(ctx, call)
		}
	}}})

	overEachClient(t, tools, func(t *testing.T, client *mcp.ClientSession) {
		list, err := client.ListTools(t.Context(), nil)
		require.NoError(t, err)
		require.Len(t, list.Tools, 3)
		echo := list.Tools[1]
		schema, _ := json.Marshal(echo.InputSchema)
		assert.JSONEq(t, string(tools.Definitions()[0].InputSchema), string(schema))
		assert.Equal(t, "Echoes.", echo.Description)
		assert.True(t, echo.Annotations.ReadOnlyHint)

		for _, c := range []struct {
			name, input, want string
			isError           bool
		}{
			{"echo", `{"id":9007199254740993}`, `{"id":9007199254740993}`, false},
			{"echo", `{"id":"7"}`, `{"id":7}`, false},
			{"echo", `{"id":true}`, "id", true},
			{"echo", `{"id":13}`, "unlucky", true},
			{"crash", `null`, "the tool crashed", true},
		} {
			text, isError := callServed(t, client, c.name, c.input)
			assert.Contains(t, text, c.want)
			assert.Equal(t, c.isError, isError, c.input)
		}

		result, err := client.CallTool(t.Context(), &mcp.CallToolParams{Name: "media"})
		require.NoError(t, err)
		require.Len(t, result.Content, 3)
		assert.Equal(t, &mcp.ImageContent{MIMEType: "image/png", Data: picture.Bytes()}, result.Content[0])
		assert.Equal(t, "words", result.Content[1].(*mcp.EmbeddedResource).Resource.Text)
		assert.Contains(t, result.Content[2].(*mcp.TextContent).Text, "passage")
	})
}

func TestAServedToolNeverRunsWithoutApproval(t *testing.T) {
	var ran atomic.Int32
	tools := newRegistry(t, tooluse.Func("refund", "Refunds.", func(context.Context, order) (string, error) {
		ran.Add(1)
		return "refunded", nil
	}, tooluse.NeedsApproval()))
	overEachClient(t, tools, func(t *testing.T, client *mcp.ClientSession) {
		text, isError := callServed(t, client, "refund", `{"id":1}`)
		assert.True(t, isError)
		assert.Contains(t, text, "needs approval")
	})
	assert.Zero(t, ran.Load())

	overEachClient(t, tools.With(tooluse.ExecConfig{Approve: func(_ context.Context, call tooluse.Call) error {
		if string(call.Input) != `{"id":1}` {
			return errors.New("too old")
		}
		return nil
	}}), func(t *testing.T, client *mcp.ClientSession) {
		text, _ := callServed(t, client, "refund", `{"id":2}`)
		assert.Contains(t, text, "too old")
		text, _ = callServed(t, client, "refund", `{"id":1}`)
		assert.Equal(t, "refunded", text)
	})
	assert.EqualValues(t, 4, ran.Load())
}

func TestAServedSerialToolRunsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		work := func(context.Context, struct{}) (string, error) { time.Sleep(time.Second); return "done", nil }
		client := sdkClient(t, inMemory(t, newRegistry(t,
			tooluse.Func("read", "Reads.", work), tooluse.Func("write", "Writes.", work, tooluse.Serial()))), "")
		for name, want := range map[string]time.Duration{"read": time.Second, "write": 3 * time.Second} {
			began := time.Now()
			var calls sync.WaitGroup
			for range 3 {
				calls.Go(func() { callServed(t, client, name, `{}`) })
			}
			calls.Wait()
			assert.Equal(t, want, time.Since(began), name)
		}
	})
}

func TestAHandlerPassesOnTheRequestsValuesAndRefusesOtherOrigins(t *testing.T) {
	type userKey struct{}
	handler, err := mcptools.NewHandler(newRegistry(t, tooluse.Func("who", "Tells.", func(ctx context.Context, _ struct{}) (string, error) {
		return ctx.Value(userKey{}).(string), nil
	})), mcptools.ServeConfig{Instructions: "Ask."})
	require.NoError(t, err)
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, r.URL.Path)))
	}))
	for _, version := range []string{"2025-06-18", "2026-07-28"} {
		client := sdkClient(t, &mcp.StreamableClientTransport{Endpoint: url + "/" + version}, version)
		text, _ := callServed(t, client, "who", `{}`)
		assert.Equal(t, "/"+version, text)
		assert.Equal(t, "Ask.", client.InitializeResult().Instructions)
	}

	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", strings.NewReader(`{}`))
	r.Header.Set("Sec-Fetch-Site", "cross-site")
	handler.ServeHTTP(w, r)
	assert.Equal(t, http.StatusForbidden, w.Code)
}

func TestAServedToolThatAnswersLaterIsNotTakenForDone(t *testing.T) {
	client := sdkClient(t, inMemory(t, newRegistry(t, tooluse.Func("ship", "Ships.", func(context.Context, struct{}) (string, error) {
		return "", tooluse.Later("job 7")
	}))), "")
	result, err := client.CallTool(t.Context(), &mcp.CallToolParams{Name: "ship"})
	require.NoError(t, err)
	assert.True(t, result.IsError)
	content, _ := json.Marshal(result.Content)
	assert.Contains(t, string(content), "may still take effect")
}

// Package suites tests the library as a whole: by simulation, on recorded traffic,
// and for what it allocates.
package suites

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"image"
	"image/png"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

const (
	newestModel = "claude-opus-5-5"
	olderModel  = "claude-haiku-4-5"
)

// A rig is a Runner and a conversation on the fake. The test fails if the fake
// refuses any request.
type rig struct {
	*fake.Server
	t      *testing.T
	runner *tooluse.Runner
	conv   *tooluse.Conversation

	refusalsExpected bool
	// gateway, if set, rewrites the body of each request on its way to the fake.
	gateway func([]byte) []byte
}

// Client returns a new client of the fake, behind the gateway if there is one.
func (r *rig) Client() *tooluse.Client {
	cfg := r.ClientConfig()
	if r.gateway != nil {
		cfg.HTTPClient = &http.Client{Transport: rewriting{cfg.HTTPClient.Transport, r.gateway}}
	}
	client, err := tooluse.NewClient(cfg)
	require.NoError(r.t, err)
	return client
}

type rewriting struct {
	next    http.RoundTripper
	rewrite func([]byte) []byte
}

func (g rewriting) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(req.Body)
	if err = errors.Join(err, req.Body.Close()); err != nil {
		return nil, err
	}
	body, req = g.rewrite(body), req.Clone(req.Context())
	req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return g.next.RoundTrip(req)
}

func newRig(t *testing.T, cfg tooluse.Config, tools ...tooluse.Tool) *rig {
	t.Helper()
	r := &rig{Server: fake.Start(t), t: t, conv: new(tooluse.Conversation)}
	r.deploy(cfg, registryOf(t, tools...))
	t.Cleanup(func() {
		for _, req := range r.Refused() {
			assert.True(t, r.refusalsExpected, "the fake refused a request: %s\n%.3000s", req.Refusal, req.Body)
		}
	})
	return r
}

func registryOf(tb testing.TB, tools ...tooluse.Tool) *tooluse.Registry {
	tb.Helper()
	reg, err := tooluse.NewRegistry(tools...)
	require.NoError(tb, err)
	return reg
}

// deploy replaces the Runner.
func (r *rig) deploy(cfg tooluse.Config, tools *tooluse.Registry) {
	r.t.Helper()
	if cfg.Model == "" {
		cfg.Model = newestModel
	}
	var err error
	r.runner, err = tooluse.NewRunner(r.Client(), tools, cfg)
	require.NoError(r.t, err)
}

func texts(input ...string) (blocks []tooluse.Block) {
	for _, s := range input {
		blocks = append(blocks, tooluse.Text(s))
	}
	return blocks
}

func (r *rig) run(input ...string) (*tooluse.Outcome, error) {
	return r.runner.Run(r.t.Context(), r.conv, texts(input...)...)
}

func (r *rig) mustRun(input ...string) *tooluse.Outcome {
	r.t.Helper()
	out, err := r.run(input...)
	require.NoError(r.t, err)
	return out
}

func (r *rig) reload() {
	r.t.Helper()
	saved, err := json.Marshal(r.conv)
	require.NoError(r.t, err)
	r.conv = new(tooluse.Conversation)
	require.NoError(r.t, json.Unmarshal(saved, r.conv))
}

// field returns a top-level member of a request's body, or "".
func field(req fake.Request, key string) string {
	var body map[string]json.RawMessage
	_ = json.Unmarshal(req.Body, &body) // the fake has parsed it already
	return string(body[key])
}

// shape sums a history up as "user[text] assistant[tool_use]".
func shape(messages []tooluse.Message) string {
	var parts []string
	for _, m := range messages {
		var types []string
		for _, b := range m.Content {
			types = append(types, b.Type())
		}
		parts = append(parts, m.Role+"["+strings.Join(types, ",")+"]")
	}
	return strings.Join(parts, " ")
}

// A counter is a tool that takes any input and counts its runs.
type counter struct {
	tooluse.Tool
	runs atomic.Int32
}

func counting(name string, opts ...tooluse.ToolOption) *counter {
	c := new(counter)
	c.Tool = tooluse.NewTool(tooluse.Definition{Name: name}, func(_ context.Context, call tooluse.Call) (tooluse.Result, error) {
		c.runs.Add(1)
		return tooluse.Result{Content: texts(name + " " + string(call.Input))}, nil
	}, opts...)
	return c
}

// doing returns a tool without parameters.
func doing[Out any](name string, fn func(context.Context) (Out, error), opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.Func(name, "", func(ctx context.Context, _ struct{}) (Out, error) { return fn(ctx) }, opts...)
}

func returning[Out any](name string, out Out) tooluse.Tool {
	return doing(name, func(context.Context) (Out, error) { return out, nil })
}

func parse[T any](tb testing.TB, data string) (v T) {
	tb.Helper()
	dec := json.NewDecoder(strings.NewReader(data))
	dec.UseNumber()
	require.NoError(tb, dec.Decode(&v))
	return v
}

var webSearch = tooluse.ServerTool(json.RawMessage(`{"type":"web_search_20250305","name":"web_search"}`))

func searchCall(id string) fake.Block { return fake.ServerCall(id, "web_search", `{"query":"q"}`) }

func searchResult(id string) fake.Block {
	return fake.Raw(`{"type":"web_search_tool_result","tool_use_id":"` + id + `","content":[]}`)
}

const messageStart = `{"type":"message_start","message":{"id":"m","content":[],"usage":{"input_tokens":10,"cache_read_input_tokens":5,"output_tokens":1}}}`

func messageEnd(stop string) string {
	return `{"type":"message_delta","delta":{"stop_reason":"` + stop + `"},"usage":{"output_tokens":7}}` + "\n\n" + `data: {"type":"message_stop"}`
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func clientOn(tb testing.TB, f transportFunc) *tooluse.Client {
	tb.Helper()
	client, err := tooluse.NewClient(tooluse.ClientConfig{
		APIKey: "dummy", BaseURL: "http://127.0.0.1:1", IgnoreEnv: true, MaxAttempts: 1, HTTPClient: &http.Client{Transport: f},
	})
	require.NoError(tb, err)
	return client
}

func response(status int, contentType string, body io.Reader) *http.Response {
	return &http.Response{StatusCode: status, Header: http.Header{"Content-Type": {contentType}}, Body: io.NopCloser(body)}
}

func jsonResponse(body []byte) *http.Response {
	return response(http.StatusOK, "application/json", bytes.NewReader(body))
}

func marshalled[T any](tb testing.TB, v T) string {
	tb.Helper()
	data, err := json.Marshal(v)
	require.NoError(tb, err)
	return string(data)
}

func pngOf(tb testing.TB, width, height int) []byte {
	tb.Helper()
	var buf bytes.Buffer
	require.NoError(tb, png.Encode(&buf, image.NewGray(image.Rect(0, 0, width, height))))
	return buf.Bytes()
}

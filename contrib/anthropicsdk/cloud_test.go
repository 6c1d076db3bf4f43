package anthropicsdk_test

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/anthropicsdk"
	"github.com/tooluse/tooluse/toolusetest"
)

// A cloud is a loopback server in a platform's wire format. It fails the test
// for a request that is not in that format, or is not authenticated.
type cloud struct {
	t        *testing.T
	platform platform
	server   *httptest.Server

	mu   sync.Mutex
	seen []invocation
}

// A backend answers what a cloud has accepted.
type backend func(http.ResponseWriter, invocation)

func startCloud(t *testing.T, p platform, answer backend) *cloud {
	c := &cloud{t: t, platform: p}
	c.server = serve(t, func(w http.ResponseWriter, r *http.Request) {
		body := must(io.ReadAll(r.Body))
		in, err := p.read(r, body)
		if !assert.NoError(t, err) || !assert.NoError(t, p.auth(r, body)) {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		c.mu.Lock()
		c.seen = append(c.seen, in)
		c.mu.Unlock()
		answer(w, in)
	})
	return c
}

func (c *cloud) requests() []invocation {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.seen)
}

func (c *cloud) options(more ...option.RequestOption) options {
	return slices.Concat(more, c.platform.options(c.server.URL, option.WithHTTPClient(clientOf(c.server.URL))))
}

func (c *cloud) client(cfg tooluse.ClientConfig, more ...option.RequestOption) *tooluse.Client {
	client, err := anthropicsdk.NewClient(cfg, c.options(more...)...)
	require.NoError(c.t, err)
	return client
}

// ask runs a conversation without tools.
func ask(t *testing.T, client *tooluse.Client, cfg tooluse.Config) (*tooluse.Outcome, error) {
	return must(tooluse.NewRunner(client, nil, cfg)).Run(t.Context(), nil, tooluse.Text("Hello"))
}

// scripted answers from a fake of the Claude API, which applies the API's rules.
func scripted(t *testing.T, replies ...toolusetest.Reply) backend {
	api := toolusetest.Start(t, replies...)
	cfg := api.ClientConfig()
	return func(w http.ResponseWriter, in invocation) {
		req := must(http.NewRequest(http.MethodPost, cfg.BaseURL+in.path, strings.NewReader(in.body)))
		req.Header = http.Header{
			"Content-Type": {"application/json"}, "Anthropic-Version": {"2026-10-21"}, "Authorization": {"Bearer " + cfg.APIKey},
		}
		if in.betas != "" {
			req.Header.Set("Anthropic-Beta", in.betas)
		}
		res, err := cfg.HTTPClient.Do(req)
		if assert.NoError(t, err) {
			defer res.Body.Close()
			relay(w, in, res.StatusCode, res.Header, res.Body)
		}
	}
}

// relay writes a response of the Claude API in the format that in asks for.
func relay(w http.ResponseWriter, in invocation, status int, header http.Header, body io.Reader) {
	maps.Copy(w.Header(), header)
	w.Header().Del("Content-Length")
	switch {
	case in.bedrock && status == http.StatusOK && in.path == countPath:
		fmt.Fprintf(w, `{"inputTokens":%s}`, gjson.GetBytes(must(io.ReadAll(body)), "input_tokens").Raw)
	case strings.HasPrefix(header.Get("Content-Type"), "text/event-stream"):
		if in.bedrock {
			w.Header().Set("Content-Type", "application/vnd.amazon.eventstream")
		}
		lines := bufio.NewScanner(body)
		for lines.Buffer(nil, 1<<24); lines.Scan(); w.(http.Flusher).Flush() {
			if !in.bedrock {
				fmt.Fprintln(w, lines.Text())
			} else if event, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				writeChunk(w, event)
			}
		}
	default:
		w.WriteHeader(status)
		_, _ = io.Copy(w, body)
	}
}

func onEach(t *testing.T, list []platform, test func(*testing.T, platform)) {
	for _, p := range list {
		t.Run(p.name, func(t *testing.T) { test(t, p) })
	}
}

package anthropicsdk_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/anthropicsdk"
	"github.com/tooluse/tooluse/toolusetest"
)

const oddInput = `{"z":9007199254740993,"a":"<b> & 1.10","m":1.10}`

func echoTool(opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.NewTool(tooluse.Definition{Name: "echo", Description: "Echoes."}, func(_ context.Context, call tooluse.Call) (tooluse.Result, error) {
		return tooluse.Result{Content: []tooluse.Block{tooluse.Text(string(call.Input))}}, nil
	}, opts...)
}

func TestToolLoopSendsTheSameBytesAsWithoutTheSDK(t *testing.T) {
	long := strings.Repeat("é", 10_000) // more than one read buffer
	script := []toolusetest.Reply{
		toolusetest.Turn(toolusetest.Thinking("Echo it."), toolusetest.Call("echo", oddInput).WithID("toolu_1")),
		toolusetest.Turn(toolusetest.Raw(`{"type":"novel","data":"`+long+`"}`), toolusetest.Text("Done.")),
	}
	onEach(t, platforms, func(t *testing.T, p platform) {
		for _, whole := range []bool{false, true} {
			var found tooluse.Platform
			watch := tooluse.Observer{Run: func(ctx context.Context, info tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
				found = info.Platform
				return ctx, nil
			}}
			run := func(client *tooluse.Client) {
				cfg := tooluse.Config{Model: model, DisableStreaming: whole, Observers: []tooluse.Observer{watch}}
				out, err := must(tooluse.NewRunner(client, must(tooluse.NewRegistry(echoTool())), cfg)).Run(t.Context(), nil, tooluse.Text("Hi"))
				require.NoError(t, err)
				assert.Equal(t, "Done.", out.Text())
				assert.Contains(t, out.Reply.Message.Content[0].String(), long)
			}
			direct := toolusetest.Start(t, script...)
			cfg := direct.ClientConfig()
			cfg.Platform = p.want
			run(must(tooluse.NewClient(cfg)))
			c := startCloud(t, p, scripted(t, script...))
			run(c.client(tooluse.ClientConfig{}))

			assert.Equal(t, p.want, found)
			require.Len(t, c.requests(), 2)
			for i, in := range c.requests() {
				assert.Equal(t, without(string(direct.Requests()[i].Body), "model", "stream"), without(in.body, "model", "stream"))
				assert.Equal(t, !whole, gjson.Get(in.body, "stream").Bool())
				assert.Equal(t, "2026-10-21", in.version)
			}
			assert.Contains(t, c.requests()[1].body, oddInput)
		}
	})
}

func TestCountTokens(t *testing.T) {
	onEach(t, platforms, func(t *testing.T, p platform) {
		c := startCloud(t, p, func(w http.ResponseWriter, in invocation) {
			relay(w, in, http.StatusOK, nil, strings.NewReader(`{"input_tokens":42}`))
		})
		runner := must(tooluse.NewRunner(c.client(tooluse.ClientConfig{}), nil, tooluse.Config{Model: model, Betas: []string{"b-1"}}))
		n, err := runner.CountTokens(t.Context(), nil, tooluse.Text("Count me"))
		require.NoError(t, err)
		assert.Equal(t, 42, n)
		require.Len(t, c.requests(), 1)
		in := c.requests()[0]
		assert.Equal(t, []string{countPath, "2026-10-21", "b-1", model}, []string{in.path, in.version, in.betas, gjson.Get(in.body, "model").Str})
		assert.Contains(t, in.body, "Count me")
	})
}

func refuse(status int, body string, header ...string) backend {
	return func(w http.ResponseWriter, _ invocation) {
		w.Header().Set("Retry-After", "0")
		for i := 0; i < len(header); i += 2 {
			w.Header().Set(header[i], header[i+1])
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func apiError(t *testing.T, err error) *tooluse.APIError {
	t.Helper()
	var e *tooluse.APIError
	require.ErrorAs(t, err, &e)
	return e
}

func TestOnlyOurRetriesApplyAndBetasAreJoined(t *testing.T) {
	onEach(t, platforms, func(t *testing.T, p platform) {
		c := startCloud(t, p, refuse(529, `{"type":"error","error":{"type":"overloaded_error","message":"Busy"}}`))
		client := c.client(tooluse.ClientConfig{MaxAttempts: 2}, option.WithMaxRetries(5),
			option.WithHeaderAdd("anthropic-beta", "b-1, b-2"), option.WithHeaderAdd("anthropic-beta", "b-3"))
		_, err := ask(t, client, tooluse.Config{Model: model, Betas: []string{"b-2", "b-4"}})
		assert.Equal(t, "overloaded_error", apiError(t, err).Type)
		require.Len(t, c.requests(), 2)
		assert.Equal(t, "b-1,b-2,b-3,b-4", c.requests()[1].betas)
	})
}

func TestCloudErrorsAreAPIErrors(t *testing.T) {
	const quota = `{"error":{"code":429,"message":"Quota","status":"RESOURCE_EXHAUSTED"}}`
	exhausted := tooluse.APIError{StatusCode: 429, Type: "rate_limit_error", Code: "RESOURCE_EXHAUSTED", Message: "Quota", Retryable: true}
	for name, tc := range map[string]struct {
		on     platform
		answer backend
		want   tooluse.APIError
	}{
		"throttled": {
			bedrockRuntime, refuse(429, `{"message":"Slow"}`, "X-Amzn-ErrorType", "ThrottlingException:http://x/", "X-Amzn-RequestId", "r1"),
			tooluse.APIError{StatusCode: 429, Type: "rate_limit_error", Code: "ThrottlingException", Message: "Slow", RequestID: "r1", Retryable: true},
		},
		"capitalised": {bedrockRuntime, refuse(403, `{"Message":"No"}`), tooluse.APIError{StatusCode: 403, Type: "permission_error", Message: "No"}},
		"google":      {vertexAI, refuse(429, quota), exhausted},
		"google list": {vertexAI, refuse(429, "["+quota+"]"), exhausted},
		"azure": {
			foundryKey, refuse(404, `{"error":{"code":"DeploymentNotFound","message":"None"}}`, "Apim-Request-Id", "r2"),
			tooluse.APIError{StatusCode: 404, Type: "not_found_error", Code: "DeploymentNotFound", Message: "None", RequestID: "r2"},
		},
		"claude": {
			claude, refuse(429, `{"error":{"type":"rate_limit_error","message":"Cap","details":{"error_code":"enforced_spend_limit_reached"}}}`, "Request-Id", "r3"),
			tooluse.APIError{StatusCode: 429, Type: "rate_limit_error", Code: "enforced_spend_limit_reached", Message: "Cap", RequestID: "r3"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := ask(t, startCloud(t, tc.on, tc.answer).client(tooluse.ClientConfig{MaxAttempts: 1}), tooluse.Config{Model: model})
			e := apiError(t, err)
			assert.Equal(t, tc.want, tooluse.APIError{
				StatusCode: e.StatusCode, Type: e.Type, Code: e.Code, Message: e.Message, RequestID: e.RequestID, Retryable: e.Retryable,
			})
		})
	}
}

func TestErrorPageKeepsItsStatusAndHidesTheCredential(t *testing.T) {
	onEach(t, platforms, func(t *testing.T, p platform) {
		c := startCloud(t, p, refuse(502, "[proxy] You sent "+token))
		_, err := ask(t, c.client(tooluse.ClientConfig{MaxAttempts: 1}), tooluse.Config{Model: model})
		assert.Equal(t, 502, apiError(t, err).StatusCode)
		assert.ErrorContains(t, err, "You sent [redacted]")
	})
}

func TestErrorBodyThatBreaksOffKeepsItsStatus(t *testing.T) {
	c := startCloud(t, claude, refuse(401, "{", "Content-Length", "100"))
	_, err := ask(t, c.client(tooluse.ClientConfig{}), tooluse.Config{Model: model})
	assert.Equal(t, 401, apiError(t, err).StatusCode)
}

func TestNoRedirectIsFollowed(t *testing.T) {
	var followed atomic.Int32
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { followed.Add(1) })
	onEach(t, platforms, func(t *testing.T, p platform) {
		for _, status := range []int{301, 302, 303, 307, 308} {
			for _, target := range []string{elsewhere.URL, "/other"} {
				c := startCloud(t, p, refuse(status, "", "Location", target))
				opts := p.options(c.server.URL, option.WithHTTPClient(clientOf(c.server.URL, elsewhere.URL)))
				_, err := ask(t, must(anthropicsdk.NewClient(tooluse.ClientConfig{}, opts...)), tooluse.Config{Model: model})
				assert.Equal(t, status, apiError(t, err).StatusCode)
				assert.Len(t, c.requests(), 1)
			}
		}
	})
	assert.Zero(t, followed.Load())
}

func TestClaudeKeyInTheEnvironmentGoesToNoCloud(t *testing.T) {
	t.Setenv("ANTHROPIC_API_KEY", "dummy-ambient-key")
	t.Setenv("ANTHROPIC_CUSTOM_HEADERS", "X-Api-Key: dummy-ambient-key")
	onEach(t, platforms, func(t *testing.T, p platform) {
		cfg := tooluse.ClientConfig{IgnoreEnv: p.want == tooluse.PlatformClaude}
		_, err := ask(t, startCloud(t, p, scripted(t, toolusetest.Say("Hi"))).client(cfg), tooluse.Config{Model: model})
		assert.NoError(t, err)
	})
}

func TestFederatedTokenIsFetchedOnceAndBringsItsBeta(t *testing.T) {
	var exchanges atomic.Int32
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.URL.Path == "/v1/oauth/token" {
			exchanges.Add(1)
			fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":3600}`, token)
			return
		}
		assert.NoError(t, bearer(r, nil))
		assert.Equal(t, "b-1,oauth-2025-04-20", r.Header.Get("Anthropic-Beta"))
		fmt.Fprint(w, `{"role":"assistant","content":[{"type":"text","text":"Hi"}],"stop_reason":"end_turn"}`)
	})
	sdk := anthropic.NewClient(option.WithBaseURL(server.URL), option.WithHTTPClient(clientOf(server.URL)), option.WithFederationTokenProvider(
		func(context.Context) (string, error) { return "dummy-identity", nil },
		option.FederationOptions{FederationRuleID: "fdrl_1", OrganizationID: "org"}))
	client := must(anthropicsdk.NewClient(tooluse.ClientConfig{}, sdk.Options...))
	assert.Zero(t, exchanges.Load())
	for range 2 {
		_, err := ask(t, client, tooluse.Config{Model: model, Betas: []string{"b-1"}})
		require.NoError(t, err)
	}
	assert.EqualValues(t, 1, exchanges.Load())
}

const messageStart = `{"type":"message_start","message":{"id":"msg_1","role":"assistant","content":[]}}`

// The sockets are real, so the clock is too.
func TestPingsCountAsLifeAndSilenceDoesNot(t *testing.T) {
	const idle = 500 * time.Millisecond
	for _, p := range []platform{bedrockRuntime, bedrockMantle, vertexAI} {
		for _, beat := range []string{`{"type":"ping"}`, ""} {
			t.Run(p.name+beat, func(t *testing.T) {
				t.Parallel()
				c := startCloud(t, p, func(w http.ResponseWriter, in invocation) {
					events, out := io.Pipe()
					go beatThenFinish(out, beat, 2*idle)
					relay(w, in, http.StatusOK, http.Header{"Content-Type": {"text/event-stream"}}, events)
				})
				_, err := ask(t, c.client(tooluse.ClientConfig{MaxAttempts: 1, IdleTimeout: idle}), tooluse.Config{Model: model})
				if beat == "" {
					assert.ErrorContains(t, err, "idle")
				} else {
					assert.NoError(t, err)
				}
			})
		}
	}
}

func beatThenFinish(out io.WriteCloser, beat string, after time.Duration) {
	defer out.Close()
	fmt.Fprintf(out, "data: %s\n\n", messageStart)
	for range 40 {
		if time.Sleep(after / 40); beat != "" {
			fmt.Fprintf(out, "data: %s\n\n", beat)
		}
	}
	fmt.Fprint(out, `data: {"type":"content_block_start","index":0,"content_block":{"type":"text","text":"Hi"}}

data: {"type":"content_block_stop","index":0}

data: {"type":"message_delta","delta":{"stop_reason":"end_turn"}}

data: {"type":"message_stop"}

`)
}

func TestBadSettingsAreNamed(t *testing.T) {
	c := startCloud(t, vertexAI, nil)
	for want, cfg := range map[string]tooluse.ClientConfig{
		"option.WithAPIKey":        {APIKey: token},
		"option.WithBaseURL":       {BaseURL: c.server.URL},
		"option.WithHeader":        {Header: http.Header{"A": {"b"}}},
		"option.WithHTTPClient":    {HTTPClient: clientOf()},
		`options are for "vertex"`: {Platform: tooluse.PlatformBedrock},
		"MaxAttempts is negative":  {MaxAttempts: -1},
	} {
		_, err := anthropicsdk.NewClient(cfg, c.options()...)
		assert.ErrorContains(t, err, want)
	}
	for want, opt := range map[string]option.RequestOption{
		"option 3 is nil":                  nil,
		"failed to parse url":              option.WithBaseURL(":"),
		"needs http:// or https://":        option.WithBaseURL("no-scheme"),
		"got WithAPIKey and WithAuthToken": option.WithAuthToken(token),
	} {
		opts := append(claude.options(c.server.URL, option.WithHTTPClient(clientOf())), opt)
		_, err := anthropicsdk.NewClient(tooluse.ClientConfig{}, opts...)
		assert.ErrorContains(t, err, want)
	}
}

func TestNewClientSendsNothingAndRunsNoMiddleware(t *testing.T) {
	onEach(t, platforms, func(t *testing.T, p platform) {
		c := startCloud(t, p, refuse(http.StatusForbidden, ""))
		c.client(tooluse.ClientConfig{}, option.WithMiddleware(func(req *http.Request, next option.MiddlewareNext) (*http.Response, error) {
			t.Error("the middleware ran")
			return next(req)
		}))
		assert.Empty(t, c.requests())
	})
}

func TestPlatformIsFoundWithTheSDKsTracingOff(t *testing.T) {
	t.Setenv("ANTHROPIC_OPEN_TELEMETRY", "false")
	onEach(t, platforms[1:], func(t *testing.T, p platform) {
		opts := append(startCloud(t, p, nil).options(), option.WithoutOpenTelemetry())
		_, err := anthropicsdk.NewClient(tooluse.ClientConfig{Platform: "other"}, opts...)
		assert.ErrorContains(t, err, fmt.Sprintf("the options are for %q", p.want))
	})
}

type countingDoer struct {
	*http.Client
	calls int
}

func (d *countingDoer) Do(req *http.Request) (*http.Response, error) {
	d.calls++
	return d.Client.Do(req)
}

func TestOwnKindOfHTTPClientIsUsed(t *testing.T) {
	c := startCloud(t, claude, scripted(t, toolusetest.Say("Hi")))
	doer := &countingDoer{Client: clientOf(c.server.URL)}
	client := must(anthropicsdk.NewClient(tooluse.ClientConfig{}, claude.options(c.server.URL, option.WithHTTPClient(doer))...))
	_, err := ask(t, client, tooluse.Config{Model: model})
	require.NoError(t, err)
	assert.Equal(t, 1, doer.calls)
}

func TestPlatformCanBeGivenForAGateway(t *testing.T) {
	c := startCloud(t, claude, scripted(t, toolusetest.Say("Hi")))
	_, err := ask(t, c.client(tooluse.ClientConfig{Platform: tooluse.PlatformBedrock}), tooluse.Config{Model: model, Threads: true})
	require.NoError(t, err)
	assert.False(t, gjson.Get(c.requests()[0].body, "thread").Exists())
}

package tooluse_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func runWith(t *testing.T, cfg tooluse.ClientConfig) (*tooluse.Outcome, error) {
	t.Helper()
	client, err := tooluse.NewClient(cfg)
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(client, nil, tooluse.Config{Model: newestModel})
	require.NoError(t, err)
	return runner.Run(t.Context(), nil, tooluse.Text("hi"))
}

func TestTheClientReadsTheEnvironment(t *testing.T) {
	server := fake.NewServer(fake.Say("a"), fake.Say("b"))
	defer server.Close()
	t.Setenv("ANTHROPIC_BASE_URL", server.URL()+"/")
	t.Setenv("ANTHROPIC_API_KEY", "")
	t.Setenv("ANTHROPIC_AUTH_TOKEN", "dummy-token\n")
	t.Setenv("ANTHROPIC_CUSTOM_HEADERS", "X-Team: blue\r\nX-Site: a:b\n")
	_, err := runWith(t, tooluse.ClientConfig{Header: http.Header{"x-team": {"red"}}})
	require.NoError(t, err)
	t.Setenv("ANTHROPIC_API_KEY", "dummy-key")
	_, err = runWith(t, tooluse.ClientConfig{})
	require.NoError(t, err)

	first, second := server.Requests()[0].Header, server.Requests()[1].Header
	assert.Equal(t, []string{"Bearer dummy-token", "red", "a:b"}, []string{first.Get("Authorization"), first.Get("X-Team"), first.Get("X-Site")})
	assert.Equal(t, "Bearer dummy-key", second.Get("Authorization"))

	_, err = tooluse.NewClient(tooluse.ClientConfig{IgnoreEnv: true})
	require.ErrorContains(t, err, "ANTHROPIC_API_KEY")
	_, err = tooluse.NewClient(tooluse.ClientConfig{BaseURL: "localhost:1"})
	require.ErrorContains(t, err, "BaseURL")
}

func TestAFailedAttemptIsRetriedAndLeavesNothing(t *testing.T) {
	attempt := fake.Turn(fake.Text("discard me"), fake.Call("t", `{}`))
	for name, reply := range map[string]fake.Reply{
		"529": fake.Error(529, "overloaded_error", "Overloaded"), "429": fake.Error(429, "rate_limit_error", "slow down"),
		"408": fake.HTTP(408, "text/plain", ""), "502 page": fake.HTTP(502, "text/html", "<html>"),
		"advised":     fake.Error(400, "invalid_request_error", "odd").WithHeader("X-Should-Retry", "true"),
		"error event": attempt.ErrorAfter(99, "overloaded_error"), "clean end": attempt.CutAfter(99), "dropped": attempt.DropAfter(4),
		"idle": attempt.StallAfter(1), "no response": attempt.StallAfter(0),
	} {
		for _, whole := range []bool{false, true} {
			t.Run(fmt.Sprint(name, whole), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					tool := counting("t")
					r := newRig(t, tooluse.Config{DisableStreaming: whole}, tool)
					r.Add(reply, fake.Say("ok"))
					events, err := r.stream("go")
					require.NoError(t, err)
					assert.Len(t, eventsOf[tooluse.Retry](events), 1)
					assert.Equal(t, r.Requests()[0].Body, r.Requests()[1].Body)
					assert.Equal(t, "user[text] assistant[text]", shape(r.conv.Messages()))
					assert.Zero(t, tool.count())
				})
			})
		}
	}
}

func TestWhenTheClientGivesUp(t *testing.T) {
	limited := fake.Error(429, "rate_limit_error", "slow down")
	for name, c := range map[string]struct {
		reply            fake.Reply
		status, attempts int
		waited, asked    time.Duration
	}{
		"in a stream": {fake.Say("x").ErrorAfter(2, "overloaded_error").WithHeader("Retry-After-Ms", "0"), 529, 3, 0, 0},
		"seconds":     {limited.WithHeader("Retry-After", "1.5"), 429, 3, 3 * time.Second, 1500 * time.Millisecond},
		"a date":      {limited.WithHeader("Retry-After", "Sat, 01 Jan 2000 00:05:00 GMT"), 429, 1, 0, 5 * time.Minute},
		"too long":    {limited.WithHeader("Retry-After", "61"), 429, 1, 0, 61 * time.Second},
		"spend cap":   {limited.WithErrorCode("enforced_spend_limit_reached"), 429, 1, 0, 0},
		"advised":     {fake.Error(500, "api_error", "x").WithHeader("X-Should-Retry", "false"), 500, 1, 0, 0},
		"bad key":     {fake.Error(401, "authentication_error", "x"), 401, 1, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, tooluse.Config{})
				r.Respond(func(fake.Request) fake.Reply { return c.reply })
				began := time.Now()
				_, err := r.run("go")
				var apiErr *tooluse.APIError
				require.ErrorAs(t, err, &apiErr)
				assert.Equal(t, c.status, apiErr.StatusCode)
				assert.NotEmpty(t, apiErr.RequestID)
				assert.Equal(t, c.asked, apiErr.RetryAfter)
				assert.Equal(t, c.waited, time.Since(began))
				assert.Len(t, r.Requests(), c.attempts)
			})
		})
	}
}

func TestPingsAndASlowConsumerAreNotIdleness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := clientOn(t, func(req *http.Request) (*http.Response, error) {
			body, w := io.Pipe()
			go func() {
				fmt.Fprint(w, "data: "+messageStart+"\n\n")
				for range 20 {
					<-time.After(time.Minute)
					fmt.Fprint(w, "event: ping\ndata: {\"type\":\"ping\"}\n\n")
				}
				fmt.Fprint(w, "data: "+textStart("0")+"\n\ndata: "+textDelta("0", "ok")+"\n\n")
				fmt.Fprint(w, "data: "+messageEnd("end_turn")+"\n\n")
				w.CloseWithError(req.Context().Err())
			}()
			return response(200, "text/event-stream", body), nil
		})
		runner, err := tooluse.NewRunner(client, nil, tooluse.Config{Model: newestModel})
		require.NoError(t, err)
		for _, err := range runner.Stream(t.Context(), nil, tooluse.Text("go")) {
			require.NoError(t, err)
			<-time.After(5 * time.Minute)
		}
	})
}

const secretKey = "dummy-secret-0123456789"

func TestTheKeyIsNeverShown(t *testing.T) {
	server := fake.Start(t, fake.Error(401, "authentication_error", "bad key "+secretKey), fake.HTTP(200, "application/json", `{"echo":"`+strings.Repeat(".", 175)+secretKey+`"}`))
	cfg := server.ClientConfig()
	cfg.APIKey, cfg.Header = secretKey, http.Header{"X-Api-Key": {secretKey}}
	client, err := tooluse.NewClient(cfg)
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(client, nil, tooluse.Config{Model: newestModel})
	require.NoError(t, err)
	_, echoed := runWith(t, cfg)
	_, page := runWith(t, cfg)
	cfg.HTTPClient, cfg.MaxAttempts = &http.Client{Transport: transportFunc(func(*http.Request) (*http.Response, error) { return nil, errors.New(secretKey) })}, 1
	_, failed := runWith(t, cfg)
	require.ErrorIs(t, failed, tooluse.ErrConnection)
	_, illegal := tooluse.NewClient(tooluse.ClientConfig{APIKey: secretKey + "\nx", IgnoreEnv: true})

	var shown strings.Builder
	for _, v := range []any{cfg, &cfg, client, *client, runner, echoed, page, failed, illegal} {
		require.NotNil(t, v)
		fmt.Fprintf(&shown, "%v %+v %#v %s", v, v, v, v)
		slog.New(slog.NewJSONHandler(&shown, nil)).Info("", "v", v)
		_ = json.NewEncoder(&shown).Encode(v) // what has no JSON form shows nothing
	}
	assert.NotContains(t, shown.String(), secretKey[:10])
}

func TestARedirectIsFollowedOnlyWithinTheHost(t *testing.T) {
	other := fake.NewServer(fake.Say("leaked"))
	defer other.Close()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		target := other.URL() + "/v1/messages"
		if req.URL.Path == "/v1/messages" {
			target = "/moved"
		}
		w.Header().Set("Request-Id", req.URL.Path)
		http.Redirect(w, req, target, http.StatusTemporaryRedirect)
	}))
	defer proxy.Close()
	_, err := runWith(t, tooluse.ClientConfig{APIKey: secretKey, BaseURL: proxy.URL, IgnoreEnv: true})
	require.ErrorContains(t, err, "redirect was not followed")
	require.ErrorContains(t, err, "request /moved")
	assert.Empty(t, other.Requests())
}

package check_test

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/cmd/tooluse/internal/check"
	fake "github.com/tooluse/tooluse/toolusetest"
)

const (
	model  = "claude-haiku-5-5"
	plenty = 1_000_000
)

// A gateway stands before the fake, and may break a rule. Each field is optional.
type gateway struct {
	// refuse is a pattern for the requests, with their path, that get a 400 with complaint.
	refuse, complaint string
	// request and response are each a pattern and its replacement.
	request, response [2]string
	// model may change the reply.
	model func(fake.Request, fake.Reply) fake.Reply

	next http.RoundTripper
}

func replace(text string, edit [2]string) string {
	if edit[0] == "" {
		return text
	}
	return regexp.MustCompile(edit[0]).ReplaceAllString(text, edit[1])
}

func (g *gateway) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Body != nil {
		body, _ := io.ReadAll(req.Body)
		if g.refuse != "" && regexp.MustCompile(g.refuse).MatchString(req.URL.Path+string(body)) {
			refusal := `{"type":"error","error":{"type":"invalid_request_error","message":` + strconv.Quote(g.complaint) + `}}`
			return &http.Response{StatusCode: http.StatusBadRequest, Body: io.NopCloser(strings.NewReader(refusal))}, nil
		}
		req.Body = io.NopCloser(strings.NewReader(replace(string(body), g.request)))
	}
	req.URL.Path = req.URL.Path[strings.Index(req.URL.Path+"/v1/", "/v1/"):]
	resp, err := g.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return &http.Response{StatusCode: resp.StatusCode, Header: resp.Header, Body: io.NopCloser(strings.NewReader(replace(string(body), g.response)))}, err
}

func (g *gateway) start(t *testing.T) (*fake.Server, tooluse.ClientConfig) {
	server := fake.Start(t)
	server.Respond(func(r fake.Request) fake.Reply {
		if g.model != nil {
			return g.model(r, obedient(r))
		}
		return obedient(r)
	})
	api := server.ClientConfig()
	g.next, api.HTTPClient = api.HTTPClient.Transport, &http.Client{Transport: g}
	return server, api
}

// A report has the names of the scenarios by verdict, and their details by name.
type report struct {
	names   map[check.Verdict][]string
	details map[string]string
	checker *check.Checker
}

func runAll(t *testing.T, api tooluse.ClientConfig, model string, tokens int, names ...string) report {
	checker, err := check.New(api, model, tokens)
	require.NoError(t, err)
	scenarios, err := check.Select(names...)
	require.NoError(t, err)
	r := report{map[check.Verdict][]string{}, map[string]string{}, checker}
	for _, s := range scenarios {
		found, err := checker.Run(t.Context(), s)
		require.NoError(t, err)
		r.names[found.Verdict] = append(r.names[found.Verdict], s.Name)
		if found.Detail != "" {
			r.details[s.Name] = found.Detail
		}
	}
	return r
}

func simulate(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func TestEverythingHoldsOnTheFake(t *testing.T) {
	for model, skipped := range map[string][]string{
		model: nil, "claude-opus-5-5": nil,
		"claude-haiku-4-5": {"compaction", "new-tool", "container", "async", "async-wait", "async-input", "new-prompt"},
	} {
		simulate(t, model, func(t *testing.T) {
			_, api := new(gateway).start(t)
			r := runAll(t, api, model, 150_000)
			assert.Empty(t, slices.Concat(r.names[check.Fails], r.names[check.Capped]), r.details)
			assert.Equal(t, []string{"stream-error"}, r.names[check.Unknown], r.details)
			assert.Equal(t, skipped, r.names[check.Skipped])
			t.Log(r.checker.Tokens(), "tokens")
		})
	}
	simulate(t, "in a batch", func(t *testing.T) {
		server, api := new(gateway).start(t)
		r := runAll(t, api, model, plenty, "batch")
		assert.Equal(t, []string{"batch"}, r.names[check.Holds], r.details)
		assert.NotEmpty(t, server.Requests()[0].Batch)
		assert.Less(t, r.checker.Tokens(), 200)
	})
}

func on(text string, reply fake.Reply) func(fake.Request, fake.Reply) fake.Reply {
	return func(r fake.Request, usual fake.Reply) fake.Reply {
		if bytes.Contains(r.Body, []byte(text)) {
			return reply
		}
		return usual
	}
}

func once(f func(fake.Reply) fake.Reply) func(fake.Request, fake.Reply) fake.Reply {
	done := false
	return func(r fake.Request, reply fake.Reply) fake.Reply {
		if done || !r.Stream {
			return reply
		}
		done = true
		return f(reply)
	}
}

func TestABrokenRuleFailsItsScenariosAndNoOthers(t *testing.T) {
	overload := func(reply fake.Reply) fake.Reply { return reply.ErrorAfter(1, "overloaded_error") }
	for name, c := range map[string]struct {
		gateway      gateway
		fails, words string
	}{
		"no usage":        {gateway{response: [2]string{`(?s)^(\{"id".*)"usage":\{[^}]*\}`, `$1"usage":{}`}}, "reply", "usage is missing"},
		"no message_stop": {gateway{response: [2]string{`event: message_stop\n.*\n`, ""}}, "stream", "message_start to message_delta"},
		"no streaming":    {gateway{request: [2]string{`"stream":true,`, ""}}, "stream", "came whole"},
		"a refusal that sticks": {gateway{model: func() func(fake.Request, fake.Reply) fake.Reply {
			left := 0
			return func(_ fake.Request, reply fake.Reply) fake.Reply {
				if left--; reply.StopReason == "refusal" {
					left = 1
				} else if left == 0 {
					return reply.Stop("refusal")
				}
				return reply
			}
		}()}, "refusal", "refused too"},
		"no threads":                       {gateway{refuse: `"thread":`, complaint: "thread: Extra inputs are not permitted"}, "thread thread-lost", "works around it"},
		"threads ignored":                  {gateway{request: [2]string{`"thread":\{[^}]*\},`, ""}}, "thread thread-lost", "HTTP 400"},
		"no code for a thread":             {gateway{response: [2]string{`thread_not_found`, "gone"}}, "thread-lost", "lacks that code"},
		"no compaction":                    {gateway{refuse: `"compaction":`, complaint: "compaction: Extra inputs are not permitted"}, "compaction", "Extra inputs"},
		"no tool definitions":              {gateway{refuse: `tool_addition`, complaint: "Input tag 'tool_addition' is unknown"}, "new-tool", "works around it"},
		"no system messages":               {gateway{refuse: `"role":"system"`, complaint: "role 'system' is not supported"}, "new-tool new-prompt", "did without system messages"},
		"system messages dropped":          {gateway{request: [2]string{`,\{"role":"system","content":\[\{"type":"text"[^\]]*\]\}`, ""}}, "new-prompt", "marble-2093"},
		"other words for a container":      {gateway{response: [2]string{"Container not found", "No such sandbox"}}, "container", "not recognised"},
		"no wait tool":                     {gateway{refuse: `wait_2026`, complaint: "tools.1: the wait tool is unknown"}, "async async-wait async-input", "wait tool is unknown"},
		"no late result beside the wait's": {gateway{refuse: `"name":"wait","input"`, complaint: "a late result must be alone"}, "async-wait", "must be alone"},
		"no input beside a late result":    {gateway{refuse: `heron-4417.*"status".*marble|"status".*heron-4417.*marble`, complaint: "a late result must be alone"}, "async-input", "must be alone"},
		"mangled input":                    {gateway{response: [2]string{`ø`, "?"}}, "tool-call", "Troms?"},
		"tools dropped":                    {gateway{model: on("get_door_code", fake.Say("I have no tools."))}, "tool-call", "no call"},
		"end_turn for a call":              {gateway{response: [2]string{`"stop_reason":"tool_use"`, `"stop_reason":"end_turn"`}}, "tool-call", "end_turn"},
		"error results dropped":            {gateway{request: [2]string{`error marble-2093`, "error"}}, "parallel", "marble-2093"},
		"tool_choice ignored":              {gateway{request: [2]string{`"tool_choice":\{[^}]*\},`, ""}}, "choice", "in spite of"},
		"forced choice ignored":            {gateway{request: [2]string{`"tool_choice":\{"type":"tool"[^}]*\},`, ""}}, "choice", "forced call"},
		"format ignored":                   {gateway{model: on("json_schema", fake.Say("Oslo is by the sea."))}, "typed-answer", "no valid answer"},
		"signatures mangled":               {gateway{response: [2]string{`("signature_delta","signature":".{20}).{4}`, "${1}AAAA"}}, "thinking", "signature"},
		"images dropped":                   {gateway{request: [2]string{`\{"type":"image","source":\{[^}]*\}\}`, `{"type":"text","text":"[image]"}`}}, "image", "yellow"},
		"markers dropped":                  {gateway{request: [2]string{`,"cache_control":\{[^}]*\}`, ""}}, "cache", "no tokens read"},
		"max_tokens ignored":               {gateway{model: on("1 to 200", fake.Say(strings.Repeat("1, ", 200)))}, "cut-off", "limit of 16"},
		"errors without a place":           {gateway{response: [2]string{`messages\.0[.\w]*`, "somewhere"}}, "bad-request", "names no message"},
		"no counting":                      {gateway{refuse: "count_tokens", complaint: "unknown route"}, "count", "unknown route"},
		"a stream error as a string":       {gateway{model: once(overload), response: [2]string{`"error":\{"type":"overloaded_error"[^}]*\}`, `"error":"overloaded"`}}, "stream-error", "no type"},
	} {
		simulate(t, name, func(t *testing.T) {
			_, api := c.gateway.start(t)
			r := runAll(t, api, model, plenty)
			want := strings.Fields(c.fails)
			assert.Equal(t, want, r.names[check.Fails], r.details)
			assert.Contains(t, r.details[want[0]], c.words)
		})
	}
	simulate(t, "but an overload is no broken rule", func(t *testing.T) {
		_, api := (&gateway{model: once(overload)}).start(t)
		r := runAll(t, api, model, plenty)
		assert.Empty(t, r.details)
	})
	simulate(t, "nor is a model that does not do as it is asked", func(t *testing.T) {
		_, api := (&gateway{model: on("", fake.Say("OK"))}).start(t)
		names := []string{"refusal", "thread-lost", "async", "async-wait", "parallel", "thinking", "image", "cut-off"}
		r := runAll(t, api, model, plenty, names...)
		assert.Equal(t, names, r.names[check.Unknown], r.details)
	})
}

func TestTheCapIsHard(t *testing.T) {
	// This endpoint bills the most that it can, and in one case does not say so.
	for _, hides := range []bool{false, true} {
		for _, limit := range []int{1, 6000, 20_000, 60_000} {
			simulate(t, strconv.Itoa(limit), func(t *testing.T) {
				billed := 0
				g := &gateway{model: func(r fake.Request, reply fake.Reply) fake.Reply {
					if reply.Fault != (fake.Fault{}) {
						return reply
					}
					reply.Usage = fake.Usage{InputTokens: len(r.Body) + 2000, OutputTokens: r.MaxTokens}
					billed += reply.Usage.InputTokens + reply.Usage.OutputTokens
					return reply
				}}
				if hides {
					g.response = [2]string{`_tokens":\d+`, `_tokens":0`}
				}
				_, api := g.start(t)
				r := runAll(t, api, model, limit)
				assert.LessOrEqual(t, billed, r.checker.Tokens())
				assert.LessOrEqual(t, r.checker.Tokens(), limit)
				assert.Equal(t, limit > 1, billed > 0)
				assert.Contains(t, r.names[check.Capped], "cache")
			})
		}
	}
}

func TestWhatIsShownAndSavedHasNoCredentials(t *testing.T) {
	secrets := []string{"sk-dummy-0123456789", "tenant/of-the-gateway", "password-in-url", "account-in-path", "token-in-query"}
	simulate(t, "though the endpoint repeats them", func(t *testing.T) {
		echo := strings.Join(secrets, " ") + " " + secrets[0][:12] + "… \x1b[2J\u202e\nholds"
		_, api := (&gateway{model: on("numbers", fake.Error(403, "permission_error", echo).WithHeader("Set-Cookie", "session-cookie").WithHeader("Request-Id", secrets[0]))}).start(t)
		api.APIKey, api.Header = secrets[0], http.Header{"X-Who": {secrets[1]}}
		api.BaseURL = "http://user:" + secrets[2] + "@private-host.invalid/" + secrets[3] + "?t=" + secrets[4]
		r := runAll(t, api, model, plenty, "reply", "cut-off")
		var saved strings.Builder
		require.NoError(t, r.checker.Save(&saved))
		assert.Contains(t, saved.String(), "permission_error")
		for _, secret := range append(secrets, "sk-dummy", "private-host", "session-cookie") {
			assert.NotContains(t, saved.String()+r.details["cut-off"], secret)
		}
		assert.Regexp(t, `^API error 403[ -~…]*$`, r.details["cut-off"])
	})
}

func TestSavedTrafficCanBeReplayed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, api := new(gateway).start(t)
		live, path := runAll(t, api, model, plenty), filepath.Join(t.TempDir(), "traffic.json")
		var saved bytes.Buffer
		require.NoError(t, live.checker.Save(&saved))
		require.NoError(t, os.WriteFile(path, saved.Bytes(), 0o600))
		api.HTTPClient = &http.Client{Transport: fake.Replay(t, path)}
		assert.Equal(t, live.names, runAll(t, api, model, plenty).names)
	})
}

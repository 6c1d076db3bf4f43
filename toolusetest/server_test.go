package toolusetest_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest"
)

const (
	hello    = `{"role":"user","content":"hello"}`
	streamed = `"stream":true,`
	secret   = "sk-a-secret-key"
)

func body(fields string, messages ...string) string {
	return `{` + fields + `"model":"claude-opus-5-5","max_tokens":100,"messages":[` + strings.Join(messages, ",") + `]}`
}

// A caller speaks plain HTTP, so that these tests see what is on the wire.
type caller struct {
	client    *http.Client
	url, beta string
}

func callerOf(s *toolusetest.Server) caller {
	return caller{client: s.ClientConfig().HTTPClient, url: s.URL() + "/v1/messages"}
}

type answer struct {
	status int
	header http.Header
	body   string
	err    error
}

func (c caller) post(ctx context.Context, body string) answer {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, strings.NewReader(body))
	if err != nil {
		return answer{err: err}
	}
	req.Header = http.Header{"Authorization": {"Bearer " + secret}, "Anthropic-Version": {"2026-10-21"}, "Anthropic-Beta": {c.beta}}
	resp, err := c.client.Do(req)
	if err != nil {
		return answer{err: err}
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	return answer{resp.StatusCode, resp.Header, string(data), err}
}

func (a answer) field(t *testing.T, name string) string {
	t.Helper()
	var fields map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(a.body), &fields), a.body)
	return string(fields[name])
}

func (a answer) echo(t *testing.T) string {
	t.Helper()
	return `{"role":"assistant","content":` + a.field(t, "content") + `}`
}

func (a answer) events() (n int) { return strings.Count(a.body, "\n\n") }

func onBothTransports(t *testing.T, test func(*testing.T, *toolusetest.Server)) {
	t.Run("loopback", func(t *testing.T) {
		s := toolusetest.NewServer()
		defer s.Close()
		test(t, s)
	})
	t.Run("in process", func(t *testing.T) { test(t, toolusetest.Start(t)) })
}

func TestAnUnstreamedReplyHasTheAPIsShape(t *testing.T) {
	reply := toolusetest.Turn(toolusetest.Text("a<b"), toolusetest.Call("f", `{"z":1,"a":2}`), toolusetest.Call("g", `{"cut`).WithID("mine"))
	reply.Usage = toolusetest.Usage{InputTokens: 1, OutputTokens: 2, CacheReadTokens: 3, CacheWriteTokens: 4}
	reply.Extra = map[string]json.RawMessage{"model": json.RawMessage(`"other"`), "novel": json.RawMessage(`true`)}
	onBothTransports(t, func(t *testing.T, s *toolusetest.Server) {
		s.Add(reply)
		got := callerOf(s).post(t.Context(), body("", hello))
		assert.JSONEq(t, `{"id":"msg_000001","type":"message","role":"assistant","model":"other","novel":true,
			"stop_reason":"tool_use","stop_sequence":null,
			"usage":{"input_tokens":1,"output_tokens":2,"cache_read_input_tokens":3,"cache_creation_input_tokens":4},
			"content":[{"type":"text","text":"a<b"},{"type":"tool_use","id":"toolu_000001","name":"f","input":{"z":1,"a":2}},
				{"type":"tool_use","id":"mine","name":"g","input":{}}]}`, got.body)
		assert.Contains(t, got.body, `{"z":1,"a":2}`)
		assert.Equal(t, "req_000001", got.header.Get("Request-Id"))
	})
}

func TestAStreamComesInSmallDeltas(t *testing.T) {
	reply := toolusetest.Turn(toolusetest.Thinking("let me see"), toolusetest.Text("héé 日本語"), toolusetest.Call("f", `{"cut":`),
		toolusetest.Raw("{\"type\":\"text\",\n\"text\":\"cited\",\"citations\":[{\"n\":1}]}"), toolusetest.Raw(`{"type":"novel","x":1}`))
	reply.Container = "box"
	got := callerOf(toolusetest.Start(t, reply.Stop("max_tokens"))).post(t.Context(), body(streamed, hello))

	deltas := map[int][]string{}
	for line := range strings.Lines(got.body) {
		var event struct {
			Index int
			Delta struct {
				Text, Thinking string
				PartialJSON    string `json:"partial_json"`
			}
		}
		if data, ok := strings.CutPrefix(line, "data: "); ok {
			require.NoError(t, json.Unmarshal([]byte(data), &event))
		}
		if piece := event.Delta.Text + event.Delta.Thinking + event.Delta.PartialJSON; piece != "" {
			deltas[event.Index] = append(deltas[event.Index], piece)
		}
	}
	for i, want := range []string{"let me see", "héé 日本語", `{"cut":`, "cited"} {
		assert.Equal(t, want, strings.Join(deltas[i], ""))
		assert.Greater(t, len(deltas[i]), 1)
	}
	assert.Regexp(t, `(?s)^event: message_start.*"stop_reason":null.*event: ping.*signature_delta.*"citation":\{"n":1\}`+
		`.*"content_block":\{"type":"novel","x":1\}.*message_delta.*"max_tokens".*"id":"box".*message_stop"\}\n\n$`, got.body)
}

func TestRepliesComeFromTheScriptThenFromRespond(t *testing.T) {
	s := toolusetest.Start(t, toolusetest.Turn(toolusetest.Call("f", "")))
	c := callerOf(s)

	refused := c.post(t.Context(), body(""))
	assert.Equal(t, http.StatusBadRequest, refused.status)
	assert.JSONEq(t, `{"type":"error","request_id":"req_000001",
		"error":{"type":"invalid_request_error","message":"messages: at least one message is required"}}`, refused.body)

	next := body("", hello, c.post(t.Context(), body("", hello)).echo(t),
		`{"role":"user","content":[{"type":"tool_result","tool_use_id":"toolu_000001","content":"no","is_error":true}]}`)
	usedUp := c.post(t.Context(), next)
	assert.Contains(t, usedUp.body, "no reply left for request 3")
	assert.Equal(t, "false", usedUp.header.Get("X-Should-Retry"))

	s.Respond(func(r toolusetest.Request) toolusetest.Reply {
		assert.Equal(t, []toolusetest.Result{{CallID: "toolu_000001", Name: "f", Text: "no", IsError: true}}, r.Results())
		return toolusetest.Say(r.Model)
	})
	assert.Contains(t, c.post(t.Context(), next).field(t, "content"), "claude-opus-5-5")

	require.Len(t, s.Refused(), 1)
	require.Len(t, s.Requests(), 4)
	last := s.Requests()[3]
	assert.Equal(t, next, string(last.Body))
	assert.Equal(t, 100, last.MaxTokens)
	assert.Len(t, last.Messages, 3)
}

func TestAConversationMovesBetweenServers(t *testing.T) {
	reply := toolusetest.Turn(toolusetest.Thinking("one"), toolusetest.Text(" so"), toolusetest.Thinking("two"), toolusetest.Call("f", "{}"))
	messages := []string{hello}
	for _, id := range []string{"toolu_000001", "toolu_000002", "toolu_000003"} {
		got := callerOf(toolusetest.Start(t, reply)).post(t.Context(), body("", messages...))
		require.Equal(t, http.StatusOK, got.status, got.body)
		messages = append(messages, got.echo(t), `{"role":"user","content":[{"type":"tool_result","tool_use_id":"`+id+`"}]}`)
	}
	edited := callerOf(toolusetest.Start(t)).post(t.Context(), body(`"system":"new",`, messages...))
	assert.Contains(t, edited.body, "bound to a different conversation")
}

func TestWhatTheServerSentItTakesBack(t *testing.T) {
	s := toolusetest.Start(t, toolusetest.Turn(toolusetest.Raw(`{"type":"text","text":"wait","novel":1}`)).Stop("pause_turn"), toolusetest.Say("done"))
	c := callerOf(s)
	paused := c.post(t.Context(), body("", hello)).echo(t)
	finished := c.post(t.Context(), body("", hello, paused)).echo(t)
	assert.Empty(t, s.Refused())
	assert.Contains(t, c.post(t.Context(), body("", hello, paused, finished)).body, "prefill")
}

func TestAllowAdmitsWhatTheServerDoesNotKnow(t *testing.T) {
	s := toolusetest.Start(t, toolusetest.Say("ok"))
	c := callerOf(s)
	c.beta = "novel-2030-01-01"
	request := body(`"novel":1,"tools":[{"type":"novel_20300101"}],`, hello)
	for _, name := range []string{c.beta, "novel", "novel_20300101"} {
		assert.Contains(t, c.post(t.Context(), request).body, name)
		s.Allow(name)
	}
	assert.Equal(t, http.StatusOK, c.post(t.Context(), request).status)
}

func TestCompactionMakesRoomInTheWindow(t *testing.T) {
	s := toolusetest.Start(t, toolusetest.Error(529, "overloaded_error", "busy").WithErrorCode("compaction_unavailable"), toolusetest.Say("ok"))
	s.SetContextWindow(150)
	c := callerOf(s)
	c.beta = "compact-2026-09-04"
	long := `{"role":"user","content":"` + strings.Repeat("word", 100) + `"}`
	assert.Regexp(t, `prompt is too long: \d+ tokens > 150 maximum`, c.post(t.Context(), body("", long, long)).body)

	compact := body(`"compaction":{"type":"summarize"},`, long)
	assert.Contains(t, c.post(t.Context(), compact).body, `"details":{"error_code":"compaction_unavailable"}`)
	summary := c.post(t.Context(), compact)
	assert.Equal(t, `"compaction"`, summary.field(t, "stop_reason"))
	assert.Contains(t, c.post(t.Context(), body("", summary.echo(t), long)).field(t, "content"), "ok")
}

func TestCountingAgreesWithUsage(t *testing.T) {
	c := callerOf(toolusetest.Start(t, toolusetest.Say("ok")))
	counter := caller{client: c.client, url: c.url + "/count_tokens"}
	count := counter.post(t.Context(), `{"model":"m","messages":[`+hello+`]}`).field(t, "input_tokens")
	assert.Contains(t, c.post(t.Context(), body("", hello)).field(t, "usage"), `"input_tokens":`+count+",")
}

func TestFaults(t *testing.T) {
	onBothTransports(t, func(t *testing.T, s *toolusetest.Server) {
		try := func(reply toolusetest.Reply, fields string) answer {
			s.Add(reply)
			return callerOf(s).post(t.Context(), body(fields, hello))
		}
		say := toolusetest.Say("some text")

		got := try(say.CutAfter(3), streamed)
		assert.NoError(t, got.err)
		assert.Equal(t, 3, got.events())
		got = try(say.CutAfter(1000), streamed)
		assert.Contains(t, got.body, "message_delta")
		assert.NotContains(t, got.body, "message_stop")
		assert.False(t, json.Valid([]byte(try(say.CutAfter(3), "").body)))

		for _, events := range []int{0, 2} {
			got = try(say.DropAfter(events), streamed)
			assert.ErrorIs(t, got.err, io.ErrUnexpectedEOF)
			assert.Equal(t, events, got.events())
		}
		assert.ErrorIs(t, try(say.DropAfter(2), "").err, io.ErrUnexpectedEOF)

		got = try(say.ErrorAfter(2, "overloaded_error"), streamed)
		assert.Equal(t, 3, got.events())
		assert.Contains(t, got.body, "event: error\n"+`data: {"type":"error","error":{"type":"overloaded_error"`)
		assert.Equal(t, 529, try(say.ErrorAfter(2, "overloaded_error"), "").status)

		got = try(toolusetest.Error(429, "rate_limit_error", "slow").WithHeader("retry-after", "3"), streamed)
		assert.Equal(t, http.StatusTooManyRequests, got.status)
		assert.Equal(t, "3", got.header.Get("Retry-After"))

		got = try(toolusetest.HTTP(502, "text/html", "<p>"), streamed)
		assert.Equal(t, []any{502, "text/html", "<p>"}, []any{got.status, got.header.Get("Content-Type"), got.body})
		assert.Equal(t, ":a\n\n", try(toolusetest.HTTP(200, "text/event-stream", ":a\n\n:b\n\n").CutAfter(1), "").body)

		assert.Contains(t, try(toolusetest.Reply{Extra: map[string]json.RawMessage{"x": nil}}, "").body, "is not JSON")
	})
	assert.Panics(t, func() { toolusetest.Raw(`[]`) })
}

func TestCloseReleasesAStall(t *testing.T) {
	for _, fields := range []string{"", streamed} {
		onBothTransports(t, func(t *testing.T, s *toolusetest.Server) {
			arrived, done := make(chan struct{}), make(chan answer)
			s.Respond(func(toolusetest.Request) toolusetest.Reply {
				close(arrived)
				return toolusetest.Say("text").StallAfter(1)
			})
			go func() { done <- callerOf(s).post(t.Context(), body(fields, hello)) }()
			<-arrived
			s.Close()
			assert.Error(t, (<-done).err)
			assert.Error(t, callerOf(s).post(t.Context(), body(fields, hello)).err)
		})
	}
}

func TestPaceAndStallsRunOnABubblesClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := toolusetest.Say("some text")
		slow.Pace = time.Minute
		c, start := callerOf(toolusetest.Start(t, slow, slow.StallAfter(2), slow.StallAfter(2))), time.Now()
		got := c.post(t.Context(), body(streamed, hello))
		assert.Equal(t, time.Duration(got.events()-1)*time.Minute, time.Since(start))

		for _, want := range []struct {
			fields string
			events int
		}{{streamed, 2}, {"", 0}} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			got = c.post(ctx, body(want.fields, hello))
			cancel()
			assert.ErrorIs(t, got.err, context.DeadlineExceeded)
			assert.Equal(t, want.events, got.events())
		}
	})
}

func TestConcurrentRequestsGetDistinctCallIDs(t *testing.T) {
	onBothTransports(t, func(t *testing.T, s *toolusetest.Server) {
		s.Respond(func(toolusetest.Request) toolusetest.Reply {
			assert.NotEmpty(t, s.Requests())
			return toolusetest.Turn(toolusetest.Call("f", ""))
		})
		answers := make([]answer, 16)
		var group sync.WaitGroup
		for i := range answers {
			group.Go(func() { answers[i] = callerOf(s).post(t.Context(), body("", hello)) })
		}
		group.Wait()
		distinct := map[string]bool{}
		for _, a := range answers {
			distinct[a.field(t, "content")] = true
		}
		assert.Len(t, distinct, len(answers))
	})
}

func TestAScriptedErrorCarriesItsPaths(t *testing.T) {
	s := toolusetest.Start(t, toolusetest.Error(400, "invalid_request_error", "no").WithErrorPaths("messages.0.content.0", "messages.0.content.1"))
	assert.Contains(t, callerOf(s).post(t.Context(), body("", `{"role":"user","content":"hi"}`)).body,
		`"details":{"paths":["messages.0.content.0","messages.0.content.1"]}`)
}

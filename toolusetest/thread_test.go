package toolusetest_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest"
)

const (
	threadsBeta = "message-threads-2026-08-12"
	create      = `"thread":{"type":"create"},`
	firstReply  = "msg_000001"
	marker      = `"cache_control":{"type":"ephemeral"}`
)

func after(id string) string {
	return `"thread":{"type":"continue","previous_message_id":"` + id + `"},`
}

// A threaded server answers "ok" once its script is used up.
type threaded struct {
	*toolusetest.Server
	caller
	t *testing.T
}

func startThreaded(t *testing.T, script ...toolusetest.Reply) *threaded {
	s := &threaded{Server: toolusetest.Start(t, script...), t: t}
	s.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Say("ok") })
	s.caller = callerOf(s.Server)
	s.beta = threadsBeta + ",context-management-2025-06-27,compact-2026-09-04,mcp-client-2025-11-20,server-side-fallback-2026-07-01"
	return s
}

func (s *threaded) send(fields string, messages ...string) answer {
	return s.post(s.t.Context(), body(fields, messages...))
}

func (s *threaded) accepts(fields string, messages ...string) {
	s.t.Helper()
	a := s.send(fields, messages...)
	require.Equal(s.t, http.StatusOK, a.status, a.body)
}

// fails checks an error, and whether the server blames the client for it.
func (s *threaded) fails(a answer, status int, mention string, blamed bool) {
	s.t.Helper()
	assert.Equal(s.t, status, a.status)
	assert.Contains(s.t, a.body, mention)
	all := s.Requests()
	assert.Equal(s.t, blamed, all[len(all)-1].Refusal != "", a.body)
}

func TestAThreadHoldsTheReplyAsItWasSent(t *testing.T) {
	s := startThreaded(t, toolusetest.Turn(toolusetest.Text(" "), toolusetest.Call("f", `{}`).WithID("a")))
	s.accepts(create+`"tools":[{"name":"f","input_schema":{"type":"object"}}],`, hello)
	s.fails(s.send(after(firstReply), hello), 400, "tool_result", true)

	result := `{"role":"user","content":[{"type":"tool_result","tool_use_id":"a","content":"x"}]}`
	s.accepts(after(firstReply), result)
	got := s.Requests()[2]
	assert.Equal(t, body(after(firstReply), result), string(got.Body))
	require.Len(t, got.Messages, 3)
	assert.Equal(t, " ", got.Messages[1].Text())
	assert.Equal(t, []toolusetest.Result{{CallID: "a", Name: "f", Text: "x"}}, got.Results())
}

func TestAThreadWorksOverASocket(t *testing.T) {
	server := toolusetest.NewServer(toolusetest.Say("one"), toolusetest.Say("two"))
	defer server.Close()
	c := callerOf(server)
	c.beta = threadsBeta
	c.post(t.Context(), body(create+streamed, hello))
	assert.Contains(t, c.post(t.Context(), body(after(firstReply), hello)).body, "two")
}

func TestAThreadExpiresFiveMinutesAfterItsLastRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startThreaded(t)
		s.accepts(create, hello)
		for _, id := range []string{firstReply, "msg_000002"} {
			time.Sleep(5*time.Minute - time.Second)
			s.accepts(after(id), hello)
		}
		time.Sleep(5 * time.Minute)
		s.fails(s.send(after("msg_000003"), hello), 404, "thread_not_found", false)
	})
}

func TestRepliesThatCannotBeContinued(t *testing.T) {
	fellBack := toolusetest.Say("hi")
	fellBack.Extra = map[string]json.RawMessage{"usage": json.RawMessage(`{"iterations":[{"type":"fallback_message"}]}`)}
	for name, c := range map[string]struct {
		fields string
		reply  toolusetest.Reply
		blamed bool
	}{
		"no thread": {"", toolusetest.Say("hi"), true},
		"dropped":   {create + streamed, toolusetest.Say("hi").DropAfter(99), true},
		"refusal":   {create, toolusetest.Say("hi").Stop("refusal"), true},
		"fallback":  {create, fellBack, true},
		"cut call":  {create, toolusetest.Turn(toolusetest.Call("f", `{"a`)).Stop("max_tokens"), false},
	} {
		t.Run(name, func(t *testing.T) {
			s := startThreaded(t, c.reply)
			s.send(c.fields, hello)
			s.fails(s.send(after(firstReply), hello), 404, "thread_not_found", c.blamed)
		})
	}
}

func TestThreadsCanBeLostOrUnsupported(t *testing.T) {
	s := startThreaded(t)
	s.accepts(create, hello)
	s.LoseThreads()
	s.fails(s.send(after(firstReply), hello), 404, "thread_not_found", false)
	s.accepts(create, hello)
	s.accepts(after("msg_000003"), hello)
	s.DisableThreads("hipaa")
	s.fails(s.send(create, hello), 400, `{"error_code":"thread_unsupported_request","unsupported":["hipaa"]}`, false)
	s.accepts("", hello)
}

func TestAnIDIsContinuedOnceAndOnlyAfterItsReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := toolusetest.Say("slowly")
		slow.Pace = time.Second
		s := startThreaded(t, slow, toolusetest.Error(529, "overloaded_error", "busy"), slow.DropAfter(3))
		go s.send(create+streamed, hello)
		synctest.Wait()
		s.fails(s.send(after(firstReply), hello), 400, "thread_continue_in_flight", true)
		time.Sleep(time.Minute)

		s.fails(s.send(after(firstReply), hello), 529, "busy", false)
		go s.send(after(firstReply)+streamed, hello)
		synctest.Wait()
		s.fails(s.send(after(firstReply), hello), 400, "thread_continue_in_flight", false)
		time.Sleep(time.Minute)
		s.fails(s.send(after(firstReply), hello), 400, "thread_already_continued", false)

		s.accepts(create, hello)
		s.accepts(after("msg_000007"), hello)
		s.fails(s.send(after("msg_000007"), hello), 400, "thread_already_continued", true)
	})
}

func TestAContinuationRepeatsTheThreadsSettings(t *testing.T) {
	mcp := func(token string) string {
		return `"mcp_servers":[{"type":"url","name":"m","url":"https://example.com","authorization_token":"` + token + `"}],`
	}
	s := startThreaded(t)
	s.accepts(create, hello)
	for _, changed := range []string{
		`"tool_choice":{"type":"none"},`, `"thinking":{"type":"adaptive"},`, `"output_config":{"effort":"low"},`, marker + ",", mcp("a"),
		`"context_management":{"edits":[]},`, `"container":{"skills":[{"skill_id":"pdf"}]},`, `"fallbacks":"default",`,
	} {
		s.fails(s.send(after(firstReply)+changed, hello), 400, "thread_fingerprint_mismatch", true)
	}
	next := body(after(firstReply), hello)
	s.fails(s.post(t.Context(), strings.Replace(next, "opus", "haiku", 1)), 400, "model: differs", true)
	fewer := s.caller
	fewer.beta = threadsBeta
	s.fails(fewer.post(t.Context(), next), 400, "anthropic-beta: differs", true)

	s.beta = "compact-2026-09-04," + s.beta
	s.accepts(after(firstReply)+`"stop_sequences":["x"],"container":"c",`, hello)

	s = startThreaded(t)
	toolset := `"tools":[{"type":"mcp_toolset","mcp_server_name":"m"}],`
	s.accepts(create+toolset+mcp("a")+`"fallbacks":"default",`, hello)
	s.accepts(after(firstReply)+mcp("b")+`"fallbacks":[{"model":"claude-sonnet-5"}],`, hello)
}

func TestWhatAThreadForbids(t *testing.T) {
	edit := func(e string) string { return `"context_management":{"edits":[` + e + `]},` }
	s := startThreaded(t)
	s.accepts(create, hello)
	s.fails(s.send(after(firstReply)+`"system":null,`, hello), 400, "system: cannot", true)
	s.fails(s.send(after(firstReply)+`"tools":[],`, hello), 400, "tools: cannot", true)
	s.fails(s.send(after(firstReply)), 400, "at least one message", true)
	s.fails(s.send(after(firstReply), `{"role":"assistant","content":"ok"}`, hello), 400, "already holds", true)
	s.fails(s.send(`"thread":{"type":"continue"},`, hello), 400, "previous_message_id", true)
	for _, fields := range []string{`"compaction":{"type":"summarize"},`, edit(`{"type":"clear_tool_uses_20250919"}`), edit(`{"type":"clear_thinking_20251015"}`)} {
		s.fails(s.send(create+fields, hello), 400, "thread_unsupported_request", true)
	}
	summary := `{"role":"assistant","content":[{"type":"compaction","content":"x","signature":"y"}]}`
	s.fails(s.send(create, summary, hello), 400, "thread_unsupported_request", true)
	s.accepts(create+edit(`{"type":"clear_thinking_20251015","keep":"all"}`), hello)

	s.url += "/count_tokens"
	s.fails(s.post(t.Context(), `{`+create+`"model":"m","messages":[`+hello+`]}`), 400, "thread: Extra inputs", true)
}

func TestOnlyThePromptsMarkersKeepCountingInAThread(t *testing.T) {
	marked := func(n int) string {
		return "[" + strings.TrimSuffix(strings.Repeat(`{"type":"text","text":"x",`+marker+`},`, n), ",") + "]"
	}
	message := func(n int) string { return `{"role":"user","content":` + marked(n) + `}` }
	s := startThreaded(t)
	s.accepts(create+`"system":`+marked(2)+",", message(2))
	s.fails(s.send(after(firstReply), message(3)), 400, "Found 5", true)
	s.accepts(after(firstReply), message(2))
}

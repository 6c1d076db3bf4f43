package tooluse

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
)

const betaThreads = "message-threads-2026-08-12"

// A thread is what the server holds of a conversation. It is not saved: the log
// is whole, so a thread that is lost costs one request that sends everything.
type thread struct {
	// previous is the reply to continue from, or "" if there is none.
	previous string
	// held and rewrites are the log's length and rewrite count after that reply.
	held, rewrites int
	// settings and prompt are those of the last request, which a continuation must repeat.
	settings string
	prompt   prompt.Prompt

	sent   threadUse // by the last request
	losses int       // continuations in a row that the server did not know
	off    bool
}

type threadUse int

const (
	noThread threadUse = iota
	created
	continued
)

// forget leaves nothing to continue, not even a reply to the last request.
func (t *thread) forget() { t.previous, t.sent = "", noThread }

// advance notes that the log now ends in the reply to the last request.
func (t *thread) advance(replyID string, held, rewrites int) {
	if t.sent == continued {
		t.losses = 0
	}
	t.previous, t.held, t.rewrites = replyID, held, rewrites
	if t.sent == noThread {
		t.forget()
	}
	t.sent = noThread
}

// attach makes req continue the thread, or else start one, and returns its betas.
func (t *thread) attach(r *run, req *request.Request, betas []string) []string {
	if t.sent = noThread; t.off || !r.client.platform.threads || req.Fields.Get("context_management") != "" ||
		slices.Contains(betas, history.BetaCompactOnDemand) || slices.Contains(betas, history.BetaCompactThreshold) {
		return betas
	}
	var settings strings.Builder
	for _, key := range [...]string{"model", "tool_choice", "thinking", "output_config", "mcp_servers", "fallbacks"} {
		settings.WriteString(req.Fields.Get(key) + "\n")
	}
	settings.WriteString(rawjson.Get(req.Fields.Get("container"), "skills") + req.TopMarker() + strings.Join(betas, ","))

	if t.previous != "" && t.rewrites == r.Rewrites && t.settings == settings.String() && t.prompt.Equal(req.Prompt) {
		t.sent, req.Held = continued, t.held
		req.Fields.Set("thread", `{"type":"continue","previous_message_id":`+rawjson.Quote(t.previous)+`}`)
	} else {
		t.sent, t.settings, t.prompt = created, settings.String(), req.Prompt
		req.Fields.Set("thread", `{"type":"create"}`)
	}
	t.previous = "" // an id can be continued once
	if slices.Contains(betas, betaThreads) {
		return betas
	}
	return append(betas, betaThreads)
}

// recoverFrom reports whether an error is the thread's, and so cured by sending
// everything.
func (t *thread) recoverFrom(e *APIError) bool {
	sent := t.sent
	t.sent = noThread
	switch {
	case sent == noThread:
		return false
	case e.Code == "thread_unsupported_request", e.mentions(betaThreads, "thread: extra inputs"):
		t.off = true
	case !strings.HasPrefix(e.Code, "thread_"):
		return false
	case sent == created:
		t.off = true
	case e.Code == "thread_not_found":
		t.losses++
		t.off = t.losses > 1
	}
	return true
}

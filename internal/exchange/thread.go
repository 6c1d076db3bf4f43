package exchange

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

const betaThreads = "message-threads-2026-08-12"

// A Thread is what the server holds of a conversation. It is not saved: the log
// is whole, so a thread that is lost costs one request that sends everything.
type Thread struct {
	// previous is the reply to continue from, or "" if there is none.
	previous string
	// held and rewrites are the log's length and rewrite count after that reply.
	held, rewrites int
	// settings and prompt are those of the last request, which a continuation must repeat.
	settings rawjson.Value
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
func (t *Thread) forget() { t.previous, t.sent = "", noThread }

// attach makes req continue the thread, or else start one, where it can.
func (t *Thread) attach(req *request.Request, wanted bool, rewrites int) {
	if t.sent = noThread; !wanted || t.off || req.Fields.Get("context_management") != "" ||
		slices.Contains(req.Betas, history.BetaCompactOnDemand) || slices.Contains(req.Betas, history.BetaCompactThreshold) {
		return
	}
	settings := []rawjson.Value{rawjson.Get(req.Fields.Get("container"), "skills"), req.TopMarker(), rawjson.Quote(strings.Join(req.Betas, ","))}
	for _, key := range [...]string{"model", "tool_choice", "thinking", "output_config", "mcp_servers", "fallbacks"} {
		settings = append(settings, req.Fields.Get(key))
	}
	if all := rawjson.Array(settings); t.previous != "" && t.rewrites == rewrites && t.settings == all && t.prompt.Equal(req.Prompt) {
		t.sent, req.Held = continued, t.held
		req.Fields.Set("thread", `{"type":"continue","previous_message_id":`+rawjson.Quote(t.previous)+`}`)
	} else {
		t.sent, t.settings, t.prompt = created, all, req.Prompt
		req.Fields.Set("thread", `{"type":"create"}`)
	}
	t.previous = "" // an id can be continued once
	if !slices.Contains(req.Betas, betaThreads) {
		req.Betas = append(req.Betas, betaThreads)
	}
}

// replied takes the reply as the one to continue, if the log will have it as the server does.
func (t *Thread) replied(s *state.State, rep *Reply, altered bool) {
	if t.sent == noThread || altered || len(rep.Kept.Blocks) == 0 || rep.Raw.FellBack || rep.Raw.StopReason == "refusal" {
		t.forget()
		return
	}
	if t.sent == continued {
		t.losses = 0
	}
	t.previous, t.held, t.rewrites = rep.Raw.ID, s.Log().Len()+len(rep.Kept.Tail)+1, s.View().Rewrites
}

// blamedBy reports whether a refusal is the thread's, and so cured by sending everything.
func (t *Thread) blamedBy(r *transport.Rejection) bool {
	return t.sent != noThread && (strings.HasPrefix(r.Code, "thread_") || r.Mentions(betaThreads, "thread: extra inputs"))
}

// refused gives up threads, unless a new one is likely to work.
func (t *Thread) refused(r *transport.Rejection) {
	if r.Code == "thread_not_found" {
		t.losses++
	}
	t.off = t.sent == created || t.losses > 1 || r.Code == "thread_unsupported_request" || r.Mentions(betaThreads, "thread: extra inputs")
}

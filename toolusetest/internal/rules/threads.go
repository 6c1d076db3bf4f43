package rules

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"sync"
	"time"
)

const threadLifetime = 5 * time.Minute

var threadShapes = map[string]shape{
	"create":   {"type": need(text)},
	"continue": {"type": need(text), "previous_message_id": need(text)},
}

// threads is what a server holds of conversations. Its lock guards every thread and link.
type threads struct {
	sync.Mutex
	replies     map[string]*link // by message id
	losses      int
	disabled    bool
	unsupported []string
}

// A thread is what the request that created it has fixed.
type thread struct {
	system, tools node
	fingerprint   node
	key           string
	losses        int // the server's, at creation
	used          time.Time
}

// A link is one request of a thread, and its reply.
type link struct {
	*thread
	history []json.RawMessage // as uploaded, and as the server sent it
	checked []any             // the same, as the rules are to see it later
	images  bool

	stop      string
	reply     []node
	fellBack  bool
	playing   context.Context // ends with the response; nil before it
	delivered bool
	next      *link
}

func (l *link) inFlight() bool { return !l.delivered && (l.playing == nil || l.playing.Err() == nil) }

// LoseThreads forgets every thread so far.
func (m *Memory) LoseThreads() {
	m.threads.Lock()
	defer m.threads.Unlock()
	m.threads.losses++
}

// DisableThreads refuses threads from now on, for these reasons.
func (m *Memory) DisableThreads(unsupported []string) {
	m.threads.Lock()
	defer m.threads.Unlock()
	m.threads.disabled, m.threads.unsupported = true, unsupported
}

func (r *Refusal) unforeseeable() *Refusal {
	r.Unforeseeable = true
	return r
}

func threadNotFound(why string) *Refusal {
	return &Refusal{Status: http.StatusNotFound, Type: "not_found_error", Code: "thread_not_found", Message: "thread: not found: " + why}
}

func unsupportedInThread(what string, details ...string) *Refusal {
	refusal := invalid("thread: not supported with %s", what).coded("thread_unsupported_request")
	refusal.Unsupported = details
	return refusal
}

// joinThread turns a continuation into the whole request that it stands for.
func (r *Request) joinThread() *Refusal {
	if !r.body.has("thread") {
		return nil
	}
	if refusal := cmp.Or(r.conformTagged("thread", r.body.get("thread"), threadShapes), r.checkThreadSettings()); refusal != nil {
		return refusal
	}
	var uploaded struct{ Messages []json.RawMessage }
	_ = json.Unmarshal(r.raw, &uploaded) // the body has passed its shape

	all := &r.memory.threads
	all.Lock()
	defer all.Unlock()
	switch {
	case all.disabled:
		return unsupportedInThread("this organization or request", all.unsupported...).unforeseeable()
	case r.body.get("thread").typ() == "continue":
		return r.continueThread(all, uploaded.Messages)
	}
	r.link = &link{history: uploaded.Messages, thread: &thread{
		system: r.body.get("system"), tools: r.body.get("tools"), fingerprint: r.fingerprint(),
		key: r.key, losses: all.losses, used: time.Now(),
	}}
	return nil
}

func (r *Request) checkThreadSettings() *Refusal {
	if r.Compacting {
		return unsupportedInThread("compaction")
	}
	for _, edit := range r.edits() {
		if keep := edit.get("keep"); edit.typ() != "clear_thinking_20251015" || cmp.Or(keep.str(), keep.typ()) != "all" {
			return unsupportedInThread("the edit "+edit.typ(), "context_management")
		}
	}
	for _, key := range []string{"system", "tools"} {
		if _, present := r.body.members()[key]; present && r.body.get("thread").typ() == "continue" {
			return invalid("%s: cannot be sent when continuing a thread", key)
		}
	}
	return nil
}

func (r *Request) continueThread(all *threads, uploaded []json.RawMessage) *Refusal {
	previous := all.replies[r.body.get("thread").get("previous_message_id").str()]
	if previous == nil {
		return threadNotFound("previous_message_id is no reply in a thread")
	}
	if refusal := cmp.Or(previous.checkOpen(), r.checkRepeats(previous), r.checkAlive(previous, all.losses)); refusal != nil {
		return refusal
	}
	r.link = &link{thread: previous.thread, history: slices.Concat(previous.history, uploaded)}
	r.previous, previous.next, previous.used = previous, r.link, time.Now()
	body := r.body.members()
	body["system"], body["tools"] = previous.system.v, previous.tools.v
	body["messages"] = slices.Concat(previous.checked, r.body.get("messages").arrayOnly())
	return nil
}

// checkOpen says whether the reply can be continued.
func (l *link) checkOpen() *Refusal {
	used := invalid("thread: this reply has already been continued").coded("thread_already_continued")
	switch {
	case l.inFlight():
		return invalid("thread: this reply has not reached message_stop").coded("thread_continue_in_flight")
	case !l.delivered:
		return threadNotFound("the reply broke off before message_stop")
	case l.stop == "refusal":
		return threadNotFound("the reply was a refusal")
	case l.fellBack:
		return threadNotFound("a fallback model gave the reply")
	case l.next == nil:
		return nil
	case l.next.inFlight():
		return invalid("thread: another request is continuing this reply").coded("thread_continue_in_flight").unforeseeable()
	case !l.next.delivered:
		return used.unforeseeable()
	}
	return used
}

// checkRepeats applies the rules for what a continuation must, and must not, repeat.
func (r *Request) checkRepeats(previous *link) *Refusal {
	now := r.fingerprint()
	for _, key := range now.keys() {
		if !bytes.Equal(now.get(key).canonical(), previous.fingerprint.get(key).canonical()) {
			return invalid("%s: differs from the request that created the thread", key).coded("thread_fingerprint_mismatch")
		}
	}
	messages := r.body.get("messages").items()
	sameBlock := func(a, b node) bool { return bytes.Equal(essence(a).canonical(), essence(b).canonical()) }
	switch {
	case len(messages) == 0 && previous.stop != "pause_turn":
		return invalid("messages: at least one message is required, unless the reply was paused")
	case len(messages) > 0 && messages[0].get("role").str() == assistant &&
		slices.EqualFunc(messages[0].get("content").blocks(), previous.reply, sameBlock):
		return invalid("messages.0: the thread already holds this reply")
	}
	return nil
}

func (r *Request) checkAlive(previous *link, losses int) *Refusal {
	var why string
	switch {
	case previous.losses != losses:
		why = "it is no longer stored"
	case time.Since(previous.used) >= threadLifetime:
		why = "it has expired"
	case previous.key != r.key:
		why = "it belongs to another key"
	case previous.stop == "max_tokens" && countOf(previous.reply, "tool_use") > 0:
		why = "max_tokens cut a call"
	case !previous.images && holdsImage(r.body.get("messages")):
		why = "it cannot take its first image"
	default:
		return nil
	}
	return threadNotFound(why).unforeseeable()
}

func holdsImage(content node) bool {
	return slices.ContainsFunc(content.items(), func(n node) bool { return n.typ() == "image" || holdsImage(n.get("content")) })
}

// fingerprint has what every request of a thread must repeat.
func (r *Request) fingerprint() node {
	var servers []any
	for _, server := range r.body.get("mcp_servers").items() {
		servers = append(servers, server.without("authorization_token").v)
	}
	fields := map[string]any{
		"mcp_servers":      servers,
		"container.skills": r.body.get("container").get("skills").v,
		"fallbacks":        r.body.has("fallbacks"),
		"anthropic-beta":   slices.Compact(slices.Sorted(slices.Values(r.betas))),
	}
	for _, key := range []string{"model", "tool_choice", "thinking", "output_config", "context_management", "cache_control"} {
		fields[key] = r.body.get(key).v
	}
	return node{fields}
}

func (r *Request) checkThreadHistory() *Refusal {
	if r.link != nil && slices.ContainsFunc(r.flat, func(b block) bool { return b.typ() == "compaction" }) {
		return unsupportedInThread("a `compaction` block")
	}
	return nil
}

// History returns the whole conversation of a request in a thread, and else nil.
func (r *Request) History() []json.RawMessage {
	if r.link == nil {
		return nil
	}
	return slices.Clip(r.link.history)
}

// Unanswered notes that the request got an error, which uses up no id.
func (r *Request) Unanswered() {
	if r.previous != nil {
		r.memory.threads.Lock()
		defer r.memory.threads.Unlock()
		r.previous.next = nil
	}
}

// Hold adds a reply to the request's thread, if it has one. playing ends with the
// response. The reply can be continued once delivered has been called.
func (r *Request) Hold(playing context.Context, reply func() []byte) (delivered func()) {
	if r.link == nil {
		return nil
	}
	data := reply()
	message, _ := parse(data)
	var sent struct{ Content json.RawMessage }
	_ = json.Unmarshal(data, &sent) // the server has just encoded it

	all, l := &r.memory.threads, r.link
	all.Lock()
	defer all.Unlock()
	l.playing, l.stop, l.reply = playing, message.get("stop_reason").str(), message.get("content").items()
	l.fellBack = countOf(message.get("usage").get("iterations").items(), "fallback_message") > 0
	l.images = holdsImage(r.body.get("messages"))
	l.history = append(slices.Clip(l.history), slices.Concat([]byte(`{"role":"assistant","content":`), sent.Content, []byte(`}`)))
	l.checked = append(r.messagesToHold(), ownReply(l.reply)...)
	if all.replies == nil {
		all.replies = map[string]*link{}
	}
	all.replies[message.get("id").str()] = l
	return func() {
		all.Lock()
		defer all.Unlock()
		l.delivered = true
	}
}

// messagesToHold drops the cache markers, which count only in the request that brings them.
func (r *Request) messagesToHold() (held []any) {
	if r.previous != nil {
		held = slices.Clone(r.previous.checked)
	}
	for _, m := range r.body.get("messages").items()[len(held):] {
		held = append(held, unmarked(m).v)
	}
	return held
}

func unmarked(n node) node {
	if n.kind() != object {
		return n
	}
	n = n.without("cache_control")
	if content := n.get("content"); content.kind() == list {
		parts := []any{}
		for _, part := range content.items() {
			parts = append(parts, unmarked(part).v)
		}
		n.members()["content"] = parts
	}
	return n
}

// ownReply hides from the rules what the API sends but would not take from a
// client: blank text, thinking at the end, and a message with nothing else.
func ownReply(content []node) []any {
	var blocks []any
	end := 0
	for _, n := range content {
		if b := (block{node: n}); !b.isBlankText() {
			if blocks = append(blocks, n.v); !b.isThinking() {
				end = len(blocks)
			}
		}
	}
	if end == 0 {
		return nil
	}
	return []any{map[string]any{"role": assistant, "content": blocks[:end]}}
}

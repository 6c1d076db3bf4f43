package toolusetest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse/toolusetest/internal/render"
	"github.com/tooluse/tooluse/toolusetest/internal/rules"
)

// compose turns a reply into the response to the server's nth request. ctx
// ends with that response.
func (s *Server) compose(ctx context.Context, reply Reply, req *rules.Request, n int) render.Response {
	requestID := fmt.Sprintf("req_%06d", n)
	for key, value := range reply.Extra {
		if !json.Valid(value) {
			reply = scriptError("Reply.Extra[%q] is not JSON", key)
		}
	}
	var resp render.Response
	if reply.Fault.status != 0 {
		req.Unanswered()
		resp = reply.Fault.response(requestID)
	} else {
		message := s.message(reply, req, n)
		resp = encode(message, req.Stream)
		resp.Delivered = req.Hold(ctx, message.JSON)
	}
	resp = reply.Fault.strike(resp, requestID)
	resp.Pace = reply.Pace
	if !reply.Fault.verbatim {
		resp.Header.Set("Request-Id", requestID)
	}
	for name, values := range reply.Header {
		resp.Header[http.CanonicalHeaderKey(name)] = slices.Clone(values)
	}
	return resp
}

func encode(message render.Message, stream bool) render.Response {
	if stream {
		return response(http.StatusOK, streamType+"; charset=utf-8", message.Events()...)
	}
	return response(http.StatusOK, jsonType, message.JSON())
}

// scriptError reports a mistake in the test. Its status is not one that a client
// retries, nor a 400, which would put the blame on the conversation.
func scriptError(format string, args ...any) Reply {
	return Error(http.StatusTeapot, "toolusetest_error", "toolusetest: "+fmt.Sprintf(format, args...)).WithHeader("X-Should-Retry", "false")
}

func (s *Server) message(reply Reply, req *rules.Request, n int) render.Message {
	stop := "end_turn"
	if slices.ContainsFunc(reply.Content, func(b Block) bool { return b.is("tool_use") }) {
		stop = "tool_use"
	} else if req.Compacting {
		stop = "compaction"
	}
	stop = cmp.Or(reply.StopReason, stop)
	content := s.content(reply.Content, req, stop == "pause_turn")
	fields := render.Object{}.WithString("id", fmt.Sprintf("msg_%06d", n)).WithString("type", "message").
		WithString("role", "assistant").WithString("model", req.Model).
		WithString("stop_reason", stop).With("stop_sequence", json.RawMessage(`null`)).
		With("usage", usage(reply.Usage, req, content).JSON())
	if reply.Container != "" {
		expiry := time.Now().Add(5 * time.Minute).UTC().Format(time.RFC3339)
		fields = fields.With("container", render.Object{}.WithString("id", reply.Container).WithString("expires_at", expiry).JSON())
	}
	if req.Dropped != nil {
		var dropped []render.Object
		for _, path := range req.Dropped {
			dropped = append(dropped, render.Typed("thinking_dropped").WithString("path", path).WithString("reason", "prefix_binding_mismatch"))
		}
		fields = fields.With("input_transformations", render.List(dropped))
	}
	for _, key := range slices.Sorted(maps.Keys(reply.Extra)) {
		var value bytes.Buffer
		_ = json.Compact(&value, reply.Extra[key]) // compose has found it valid
		fields = fields.With(key, value.Bytes())
	}
	return render.Message{Fields: fields, Content: content}
}

// content gives the calls their ids and the thinking its signatures.
func (s *Server) content(blocks []Block, req *rules.Request, paused bool) []render.Block {
	signs := slices.ContainsFunc(blocks, func(b Block) bool { return b.unsigned })
	content := make([]render.Block, len(blocks))
	for i, b := range blocks {
		if strings.HasSuffix(b.fields.GetString("type"), "tool_use") && b.fields.GetString("id") == "" {
			b = b.WithID(s.newCallID(req))
		}
		if b.unsigned {
			b.fields = b.fields.WithString("signature", req.Signer().Sign(b.fields.GetString("thinking")))
		}
		// Thinking from before a fallback is not sent back, so nothing is bound to it.
		if signs && !slices.ContainsFunc(blocks[i:], func(b Block) bool { return b.is("fallback") }) {
			req.Signer().Pass(b.fields.JSON())
		}
		s.memory.Sent(b.fields.JSON(), paused)
		content[i] = render.Block{Fields: b.fields, Input: b.input}
	}
	return content
}

// newCallID counts, so that runs repeat exactly, and skips the ids of a
// conversation that began on another server.
func (s *Server) newCallID(req *rules.Request) string {
	for {
		if id := fmt.Sprintf("toolu_%06d", s.calls.Add(1)); !req.UsesID(id) {
			return id
		}
	}
}

func usage(u Usage, req *rules.Request, content []render.Block) render.Object {
	if u == (Usage{}) {
		u = Usage{InputTokens: req.InputTokens(), OutputTokens: 1}
		for _, b := range content {
			u.OutputTokens += rules.Tokens(len(b.Fields.JSON()))
		}
	}
	if req.Compacting { // the API reports its cost as an iteration only
		return Usage{}.appendTo(nil).With("iterations", render.List([]render.Object{u.appendTo(render.Typed("compaction"))}))
	}
	return u.appendTo(nil)
}

func (u Usage) appendTo(o render.Object) render.Object {
	return o.WithInt("input_tokens", u.InputTokens).WithInt("cache_creation_input_tokens", u.CacheWriteTokens).
		WithInt("cache_read_input_tokens", u.CacheReadTokens).WithInt("output_tokens", u.OutputTokens)
}

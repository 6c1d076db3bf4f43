package chat_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/chat"
	"github.com/tooluse/tooluse/store"
	"github.com/tooluse/tooluse/toolusetest"
)

// A service is a Handler on the fake API. The user is the one that the header X-User names.
type service struct {
	*chat.Handler
	t      *testing.T
	api    *toolusetest.Server
	store  tooluse.Store
	runner *tooluse.Runner
	log    bytes.Buffer
	paid   atomic.Int32
}

type none struct{}

func newService(t *testing.T, cfg chat.Config, replies ...toolusetest.Reply) *service {
	s := &service{t: t, api: toolusetest.Start(t, replies...), store: cfg.Store}
	if s.store == nil {
		s.store = new(store.Memory)
	}
	later := func(context.Context, none) (string, error) { return "", tooluse.Later("asked") }
	tools, err := tooluse.NewRegistry(
		tooluse.Func("slow", "Takes a minute.", func(ctx context.Context, _ none) (string, error) {
			select {
			case <-time.After(time.Minute):
				return "worked", nil
			case <-ctx.Done():
				return "", ctx.Err()
			}
		}),
		tooluse.Func("big", "Says much.", func(context.Context, none) (string, error) { return strings.Repeat("x", 10_000), nil }),
		tooluse.Func("pay", "Pays.", func(context.Context, none) (int32, error) { return s.paid.Add(1), nil }, tooluse.NeedsApproval()),
		tooluse.Func("hook", "Waits for a webhook.", later),
		tooluse.Func("page", "Waits for the page.", later),
	)
	require.NoError(t, err)
	s.runner, err = tooluse.NewRunner(s.api.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)
	cfg.Store, cfg.BrowserTools, cfg.Logger = s.store, []string{"page"}, slog.New(slog.NewTextHandler(&s.log, nil))
	if cfg.Authorize == nil {
		cfg.Authorize = func(r *http.Request) (string, *tooluse.Runner, error) {
			if user := r.Header.Get("X-User"); user != "" {
				return user, s.runner, nil
			}
			return "", nil, errors.New("no session in secret-table")
		}
	}
	s.Handler, err = chat.New(cfg)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = s.Shutdown(t.Context()) // which has ended, so that runs are stopped
		assert.Empty(t, s.api.Refused())
	})
	return s
}

// bubble runs a test on a fake clock. It fails if a goroutine is left.
func bubble(t *testing.T, cfg chat.Config, replies []toolusetest.Reply, test func(*testing.T, *service)) {
	synctest.Test(t, func(t *testing.T) { test(t, newService(t, cfg, replies...)) })
}

func calls(names ...string) toolusetest.Reply {
	var reply toolusetest.Reply
	for _, name := range names {
		reply.Content = append(reply.Content, toolusetest.Call(name, `{}`).WithID("toolu_"+name))
	}
	return reply
}

func callsThenDone(names ...string) []toolusetest.Reply {
	return []toolusetest.Reply{calls(names...), toolusetest.Say("Done.")}
}

func newRequest(user, method, path, body string) *http.Request {
	r := httptest.NewRequest(method, path, strings.NewReader(body))
	r.Header.Set("X-User", user)
	r.Header.Set("Content-Type", "application/json")
	return r
}

func (s *service) serve(r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	s.ServeHTTP(w, r)
	return w
}

func (s *service) do(user, method, path string) *httptest.ResponseRecorder {
	return s.serve(newRequest(user, method, path, ""))
}

func (s *service) post(user, body string) *httptest.ResponseRecorder {
	return s.serve(newRequest(user, http.MethodPost, "/", body))
}

// begin posts, and leaves once the run can go no further without time passing.
func (s *service) begin(user, body string) {
	ctx, leave := context.WithCancel(s.t.Context())
	defer synctest.Wait()
	defer leave()
	go func() {
		assert.Equal(s.t, http.StatusOK, s.serve(newRequest(user, http.MethodPost, "/", body).WithContext(ctx)).Code)
	}()
	synctest.Wait()
}

// says returns a request with new input, whose id is its text.
func says(chatID, text string) string {
	return fmt.Sprintf(`{"id":%q,"trigger":"submit-message","messages":[{"id":%q,"role":"user","parts":[{"type":"text","text":%[2]q}]}]}`, chatID, text)
}

func answers(chatID string, parts ...string) string {
	return fmt.Sprintf(`{"id":%q,"messages":[{"id":"r","role":"assistant","parts":[%s]}]}`, chatID, strings.Join(parts, ","))
}

func approves(callID, approvalID string) string {
	return fmt.Sprintf(`{"toolCallId":%q,"state":"approval-responded","input":{"euros":9},"approval":{"id":%q,"approved":true}}`, callID, approvalID)
}

func gives(callID string) string {
	return fmt.Sprintf(`{"toolCallId":%q,"state":"output-available","output":"from the page"}`, callID)
}

type chunk struct{ Type, Delta, ErrorText, ApprovalID, FinishReason string }

type chunks []chunk

func chunksOf(t assert.TestingT, stream string) (all chunks) {
	for line := range strings.Lines(stream) {
		if data, ok := strings.CutPrefix(line, "data: "); ok && data != "[DONE]\n" {
			var c chunk
			assert.NoError(t, json.Unmarshal([]byte(data), &c))
			all = append(all, c)
		}
	}
	return all
}

func (all chunks) text() (text string) {
	for _, c := range all {
		text += c.Delta
	}
	return text
}

func (all chunks) of(kind string) (found chunks) {
	for _, c := range all {
		if c.Type == kind {
			found = append(found, c)
		}
	}
	return found
}

type loaded struct {
	Running  bool
	Messages []struct {
		Parts []struct {
			Text, State string
			Output      json.RawMessage
		}
	}
}

func (s *service) load(user, chatID string) (l loaded) {
	w := s.do(user, http.MethodGet, "/"+chatID)
	assert.Equal(s.t, http.StatusOK, w.Code)
	assert.NoError(s.t, json.Unmarshal(w.Body.Bytes(), &l))
	return l
}

// lines has each message's text and outputs.
func (l loaded) lines() (lines []string) {
	for _, m := range l.Messages {
		var line strings.Builder
		for _, p := range m.Parts {
			line.WriteString(p.Text + string(p.Output))
		}
		lines = append(lines, line.String())
	}
	return lines
}

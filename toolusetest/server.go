package toolusetest

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tooluse/tooluse/toolusetest/internal/render"
	"github.com/tooluse/tooluse/toolusetest/internal/rules"
)

// A Server is a fake Messages API. It is safe for concurrent use.
type Server struct {
	url      string
	client   *http.Client
	listener *httptest.Server // nil in process
	open     context.Context  // ends at Close
	shut     context.CancelFunc
	memory   rules.Memory
	calls    atomic.Int64
	batches  batches

	mu       sync.Mutex
	script   []Reply
	respond  func(Request) Reply
	window   int
	requests []Request
}

// NewServer starts a server on a loopback port. The caller must close it.
func NewServer(replies ...Reply) *Server {
	s := newServer(replies)
	s.listener = httptest.NewServer(http.HandlerFunc(s.serveHTTP))
	s.url, s.client = s.listener.URL, s.listener.Client()
	return s
}

// Start returns a server that has no socket, and closes it when the test ends.
// Only its own [Server.Client] and [Server.ClientConfig] reach it. Started inside
// a testing/synctest bubble, it runs on the bubble's clock.
func Start(tb testing.TB, replies ...Reply) *Server {
	s := newServer(replies)
	s.url, s.client = "http://toolusetest.invalid", &http.Client{Transport: inProcess{s}}
	tb.Cleanup(s.Close)
	return s
}

func newServer(replies []Reply) *Server {
	s := &Server{script: slices.Clone(replies)}
	s.open, s.shut = context.WithCancel(context.Background())
	return s
}

// URL returns the base URL. For a server from [Start] it is a placeholder, which only that
// server's own clients reach.
func (s *Server) URL() string { return s.url }

// Close breaks off the responses in progress, stalled ones too, and waits for
// the server's handlers to return.
func (s *Server) Close() {
	s.shut()
	if s.listener != nil {
		s.listener.CloseClientConnections()
		s.listener.Close()
	}
	s.batches.close()
}

// Add appends replies to the script.
func (s *Server) Add(replies ...Reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.script = append(s.script, replies...)
}

// Respond has f give the replies once the script is used up. Concurrent requests call it
// concurrently. With no f, such a request gets an error with status 418, which is not retried.
func (s *Server) Respond(f func(Request) Reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.respond = f
}

// SetContextWindow has the server refuse a longer prompt with "prompt is too long",
// at about four bytes a token. The default, zero, is no limit.
func (s *Server) SetContextWindow(tokens int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.window = tokens
}

// Allow has the server accept betas, field names and tool or block types that it
// does not know, such as those that are newer than this package.
func (s *Server) Allow(names ...string) {
	for _, name := range names {
		s.memory.Allow(name)
	}
}

// LoseThreads has the server forget the message threads that it holds, as the API
// may at any time.
func (s *Server) LoseThreads() { s.memory.LoseThreads() }

// DisableThreads has the server answer every later request in a thread with
// thread_unsupported_request. The reasons, such as "hipaa", go in its details.
func (s *Server) DisableThreads(reasons ...string) { s.memory.DisableThreads(slices.Clone(reasons)) }

// Requests returns every request so far, in order.
func (s *Server) Requests() []Request { return s.received(func(Request) bool { return true }) }

// Refused returns the requests that broke a rule of the API. They use up no scripted reply.
// Requests that failed through no fault of the client's, as when a message thread has
// expired, are not among them.
func (s *Server) Refused() []Request {
	return s.received(func(r Request) bool { return r.Refusal != "" })
}

func (s *Server) received(keep func(Request) bool) []Request {
	s.mu.Lock()
	all := slices.Clip(s.requests)
	s.mu.Unlock()
	var kept []Request
	for _, r := range all {
		if keep(r) {
			kept = append(kept, r.withMessages())
		}
	}
	return kept
}

// answer reads a request, logs it and decides on the response.
func (s *Server) answer(ctx context.Context, r *http.Request) (render.Response, error) {
	if strings.HasPrefix(r.URL.Path, rules.BatchesPath) {
		return s.answerBatches(r)
	}
	var body []byte
	if r.Body != nil {
		var err error
		if body, err = io.ReadAll(io.LimitReader(r.Body, rules.MaxBody+1)); err != nil {
			return render.Response{}, fmt.Errorf("toolusetest: reading the request: %w", err)
		}
	}
	req, refusal := rules.Check(r.Method, r.URL.Path, r.Header, body, &s.memory)
	logged := Request{Path: r.URL.Path, Header: r.Header.Clone(), Body: body, Model: req.Model, MaxTokens: req.MaxTokens, Stream: req.Stream}
	logged.history = req.History()
	n, reply := s.admit(logged, req, refusal)
	return s.compose(ctx, reply(), req, n), nil
}

// admit numbers a request and picks the source of its reply in one step, so that
// the log and the script agree on the order. The reply is made outside the lock.
func (s *Server) admit(logged Request, req *rules.Request, refusal *rules.Refusal) (int, func() Reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if refusal == nil && s.window > 0 {
		refusal = req.CheckWindow(s.window)
	}
	if refusal != nil && !refusal.Unforeseeable {
		logged.Refusal = refusal.Message
	}
	s.requests = append(s.requests, logged)
	n := len(s.requests)

	var reply Reply
	switch respond := s.respond; {
	case refusal != nil:
		reply = Error(refusal.Status, refusal.Type, refusal.Message).WithErrorCode(refusal.Code).WithErrorPaths(refusal.Paths...)
		reply.Fault.unsupported = strings.Join(refusal.Unsupported, " ")
	case req.Counting:
		reply = HTTP(http.StatusOK, jsonType, fmt.Sprintf(`{"input_tokens":%d}`, req.InputTokens()))
	case req.Compacting && (len(s.script) == 0 || !s.script[0].answersCompaction()):
		reply = Turn(Raw(string(req.Summary("A summary of the conversation so far."))))
	case len(s.script) > 0:
		reply, s.script = s.script[0], s.script[1:]
	case respond != nil:
		return n, func() Reply { return respond(logged.withMessages()) }
	default:
		reply = scriptError("the script has no reply left for request %d; use Server.Add or Server.Respond", n)
	}
	return n, func() Reply { return reply }
}

func (r Reply) answersCompaction() bool {
	return r.Fault != Fault{} || r.StopReason == "compaction" ||
		slices.ContainsFunc(r.Content, func(b Block) bool { return b.is("compaction") })
}

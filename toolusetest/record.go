package toolusetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/tooluse/tooluse/toolusetest/internal/render"
	"github.com/tooluse/tooluse/toolusetest/internal/tape"
)

// Record returns a transport that sends requests through next, or through
// [http.DefaultTransport] if next is nil, and writes the traffic to a file when
// the test ends. A test that gets no response leaves the file as it was.
//
// The file has no host, query or request header. Keys from the headers and the
// tokens of MCP servers are removed from the bodies; all else in them is kept.
func Record(tb testing.TB, path string, next http.RoundTripper) http.RoundTripper {
	if next == nil {
		next = http.DefaultTransport
	}
	r := &recorder{next: next}
	tb.Cleanup(func() {
		if err := r.save(path); err != nil {
			tb.Errorf("toolusetest: saving the recording: %v", err)
		}
	})
	return r
}

type recorder struct {
	next  http.RoundTripper
	mu    sync.Mutex // guards the takes and their exchanges
	takes []*take
}

// A take is a response body that notes what is read from it.
type take struct {
	io.ReadCloser
	mu       *sync.Mutex
	exchange tape.Exchange
	secrets  http.Header
}

func (r *recorder) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := drain(req)
	if err != nil {
		return nil, err
	}
	onward := req.Clone(req.Context())
	if req.Body != nil {
		onward.Body = io.NopCloser(bytes.NewReader(body))
	}
	resp, err := r.next.RoundTrip(onward)
	if err != nil {
		return nil, err
	}
	t := &take{ReadCloser: resp.Body, mu: &r.mu, exchange: exchangeFor(req, body), secrets: req.Header.Clone()}
	t.exchange.Status, t.exchange.Header = resp.StatusCode, tape.KeptHeader(resp.Header)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.takes, resp.Body = append(r.takes, t), t
	return resp, nil
}

func (t *take) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.exchange.Response = append(t.exchange.Response, p[:n]...)
	if err != nil && !errors.Is(err, io.EOF) {
		t.exchange.Broken = true
	}
	return n, err
}

func (r *recorder) save(path string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.takes) == 0 {
		return nil
	}
	exchanges := make([]tape.Exchange, len(r.takes))
	for i, t := range r.takes {
		exchanges[i] = t.exchange
		exchanges[i].Response = tape.Scrub(t.exchange.Response, t.secrets)
	}
	return tape.Save(path, exchanges)
}

func drain(req *http.Request) ([]byte, error) {
	if req.Body == nil {
		return nil, nil
	}
	defer req.Body.Close()
	return io.ReadAll(req.Body)
}

func exchangeFor(req *http.Request, body []byte) tape.Exchange {
	return tape.Exchange{Method: req.Method, Path: req.URL.Path, Request: tape.Scrub(body, req.Header)}
}

// Replay returns a transport that answers from a file that [Record] wrote, and
// never uses the network. Each recorded response is given once, to a request
// with the same path and the same JSON. Any other request fails the test, with
// the place where it differs.
func Replay(tb testing.TB, path string) http.RoundTripper {
	tb.Helper()
	exchanges, err := tape.Load(path)
	if err != nil {
		tb.Fatalf("toolusetest: reading the recording: %v", err)
	}
	p := &player{tb: tb, path: path}
	for _, e := range exchanges {
		p.left = append(p.left, keyed{e.Key(), e})
	}
	return p
}

type player struct {
	tb   testing.TB
	path string
	mu   sync.Mutex
	left []keyed
}

type keyed struct {
	key string
	tape.Exchange
}

func (p *player) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := drain(req)
	if err != nil {
		return nil, err
	}
	if err := context.Cause(req.Context()); err != nil {
		return nil, err
	}
	resp, err := p.match(exchangeFor(req, body).Key())
	if err != nil {
		p.tb.Errorf("toolusetest: %v", err)
		failure := scriptError("%v", err)
		resp = failure.Fault.response("")
		maps.Copy(resp.Header, failure.Header)
	}
	ctx, release := context.WithCancel(req.Context())
	return httpResponse(req, resp.Status, resp.Header, resp.Body(ctx, release)), nil
}

func (p *player) match(key string) (render.Response, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.left) == 0 {
		return render.Response{}, fmt.Errorf("%s has no response left; record it again", p.path)
	}
	i := slices.IndexFunc(p.left, func(k keyed) bool { return k.key == key })
	if i < 0 {
		return render.Response{}, fmt.Errorf("%s has no such request; record it again if the change is meant%s", p.path, tape.Difference(key, p.left[0].key))
	}
	e := p.left[i]
	p.left = slices.Delete(p.left, i, i+1)
	resp := render.Response{Status: e.Status, Header: tape.KeptHeader(e.Header), Chunks: [][]byte{e.Response}}
	if e.Broken {
		resp.Ending = render.Drop
	}
	return resp, nil
}

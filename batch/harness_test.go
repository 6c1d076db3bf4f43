package batch_test

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch"
	fake "github.com/tooluse/tooluse/toolusetest"
)

const model = "claude-opus-5-5"

// The routes, as a rig names them.
const (
	create  = "POST "
	list    = "GET "
	poll    = "GET id"
	cancel  = "POST id/cancel"
	results = "GET id/results"
)

// A fault stands between the Batcher and the server, which pass reaches.
type fault func(pass func() (*http.Response, error)) (*http.Response, error)

// A rig is a Batcher on a fake API whose batches take an hour, and whose model echoes.
type rig struct {
	t       *testing.T
	server  *fake.Server
	cfg     batch.Config
	batcher *batch.Batcher
	runner  *tooluse.Runner

	mu       sync.Mutex
	faults   map[string][]fault
	hits     map[string]int
	progress batch.Progress
}

// simulate runs a test on a fake clock.
func simulate(t *testing.T, name string, cfg batch.Config, test func(*testing.T, *rig)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := &rig{t: t, server: fake.Start(t), cfg: cfg, faults: map[string][]fault{}, hits: map[string]int{}}
			r.server.SetBatchTime(time.Hour)
			r.server.Respond(func(req fake.Request) fake.Reply { return fake.Say("re: " + req.Messages[0].Text()) })
			own := r.server.ClientConfig()
			r.cfg.API.APIKey, r.cfg.API.IgnoreEnv, r.cfg.API.BaseURL = own.APIKey, true, own.BaseURL+cfg.API.BaseURL
			r.cfg.API.HTTPClient, r.cfg.Poll = &http.Client{Transport: r}, cmp.Or(cfg.Poll, time.Minute)
			r.cfg.OnProgress = func(p batch.Progress) {
				r.mu.Lock()
				defer r.mu.Unlock()
				r.progress = p
			}
			r.open()
			test(t, r)
		})
	})
}

func (r *rig) open() {
	batcher, err := batch.New(r.cfg)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { assert.NoError(r.t, batcher.Close()) })
	r.batcher = batcher
	r.runner = r.newRunner(tooluse.Config{})
}

func (r *rig) restart() {
	require.NoError(r.t, r.batcher.Close())
	r.open()
}

func (r *rig) newRunner(cfg tooluse.Config, tools ...tooluse.Tool) *tooluse.Runner {
	registry, err := tooluse.NewRegistry(tools...)
	require.NoError(r.t, err)
	cfg.Model = model
	runner, err := tooluse.NewRunner(r.batcher.Client(), registry, cfg)
	require.NoError(r.t, err)
	return runner
}

func (r *rig) RoundTrip(req *http.Request) (*http.Response, error) {
	path := strings.TrimPrefix(strings.TrimPrefix(req.URL.Path, "/v1/messages/batches"), "/")
	if strings.HasPrefix(path, "msgbatch_") {
		path = "id" + path[len("msgbatch_000000"):]
	}
	route := req.Method + " " + path
	pass := func() (*http.Response, error) { return r.server.ClientConfig().HTTPClient.Transport.RoundTrip(req) }
	r.mu.Lock()
	r.hits[route]++
	faults := r.faults[route]
	r.faults[route] = faults[min(1, len(faults)):]
	r.mu.Unlock()
	if len(faults) > 0 {
		return faults[0](pass)
	}
	return pass()
}

// fail has the next n requests on a route meet a fault.
func (r *rig) fail(route string, n int, f fault) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for range n {
		r.faults[route] = append(r.faults[route], f)
	}
}

func (r *rig) count(route string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.hits[route]
}

func (r *rig) reported() batch.Progress {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.progress
}

// direct makes a request to the server as someone else would.
func (r *rig) direct(method, path, body string) {
	req, err := http.NewRequestWithContext(r.t.Context(), method, r.server.URL()+"/v1/messages/batches"+path, strings.NewReader(body))
	require.NoError(r.t, err)
	req.Header = http.Header{"X-Api-Key": {"other"}, "Anthropic-Version": {"2026-10-21"}}
	resp, err := r.server.ClientConfig().HTTPClient.Do(req)
	require.NoError(r.t, err)
	defer resp.Body.Close()
	require.Equal(r.t, http.StatusOK, resp.StatusCode)
}

// A run is a conversation of one question that is under way.
type run struct {
	question string
	cancel   func()
	wait     func() (*tooluse.Outcome, error)
}

func (r *rig) start(question string) run {
	ctx, stop := context.WithCancel(r.t.Context())
	runner := r.runner
	wait := sync.OnceValues(func() (*tooluse.Outcome, error) { return runner.Run(ctx, nil, tooluse.Text(question)) })
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = wait()
	}()
	synctest.Wait()
	return run{question, stop, func() (*tooluse.Outcome, error) { <-done; return wait() }}
}

func (r *rig) startMany(n int) (runs []run) {
	for i := range n {
		runs = append(runs, r.start(fmt.Sprint("question ", i)))
	}
	return runs
}

func (u run) err() error {
	_, err := u.wait()
	return err
}

// finish checks that each run gets its own answer.
func (r *rig) finish(runs ...run) {
	r.t.Helper()
	for _, u := range runs {
		out, err := u.wait()
		require.NoError(r.t, err)
		assert.Equal(r.t, "re: "+u.question, out.Text())
	}
}

// sizes returns the number of requests that were run in each batch, once all have ended.
func (r *rig) sizes() (sizes []int) {
	time.Sleep(2 * time.Hour)
	byBatch := map[string]int{}
	for _, req := range r.server.Requests() {
		byBatch[req.Batch]++
	}
	for _, n := range byBatch {
		sizes = append(sizes, n)
	}
	return sizes
}

func answer(status int, body string) fault {
	return func(func() (*http.Response, error)) (*http.Response, error) {
		return &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}, nil
	}
}

func refuse(status int, kind, message string) fault {
	return answer(status, fmt.Sprintf(`{"type":"error","error":{"type":%q,"message":%q}}`, kind, message))
}

// dropped is a connection that breaks before the server has had the request.
func dropped(func() (*http.Response, error)) (*http.Response, error) { return nil, io.ErrUnexpectedEOF }

// after lets the server carry the request out, and has f answer in its place.
func after(f fault) fault {
	return func(pass func() (*http.Response, error)) (*http.Response, error) {
		if resp, err := pass(); err == nil {
			resp.Body.Close()
		}
		return f(nil)
	}
}

// edited changes the body of the server's answer.
func edited(edit func(string) io.Reader) fault {
	return func(pass func() (*http.Response, error)) (*http.Response, error) {
		resp, err := pass()
		if err != nil {
			return nil, err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		return &http.Response{StatusCode: resp.StatusCode, Header: resp.Header, Body: io.NopCloser(edit(string(body)))}, err
	}
}

func apiError(t *testing.T, err error) *tooluse.APIError {
	t.Helper()
	var e *tooluse.APIError
	require.ErrorAs(t, err, &e)
	return e
}

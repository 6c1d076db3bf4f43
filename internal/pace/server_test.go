package pace_test

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

// A limit is a server's rate limit, and how the server shows it.
type limit struct {
	on          string  // "requests", "input-tokens" or "output-tokens"
	rate, depth float64 // a second; the size of the bucket
	// window, if set, fills the bucket at a stroke so often, and not evenly.
	window               time.Duration
	noHeaders, noWait    bool
	roundTrip, replyTime time.Duration
	// others is the rate that other clients take.
	others float64
}

// A server answers each request in memory, with a stream that says "ok".
type server struct {
	limit
	// fail may answer in the server's place.
	fail func(body string) *http.Response

	mu                sync.Mutex
	rng               *rand.Rand
	began, at         time.Time
	level, taken      float64
	requests, refused int
	// late and lateRefused leave out the first burst: what was sent before a refusal came back.
	hasRefused        atomic.Bool
	late, lateRefused int
	order             []string
}

const outputTokens = 200

func newServer(l limit) *server {
	return &server{limit: l, rng: rand.New(rand.NewPCG(1, 2)), began: time.Now(), at: time.Now(), level: l.depth}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// about varies a time by half.
func (s *server) about(d time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Duration(float64(d) * (0.5 + s.rng.Float64()))
}

func failure(status int, header ...string) *http.Response {
	resp := &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(`{"error":{"message":"no"}}`))}
	for i := 0; i < len(header); i += 2 {
		resp.Header.Set(header[i], header[i+1])
	}
	return resp
}

func (s *server) RoundTrip(req *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(req.Body)
	first := !s.hasRefused.Load() || time.Since(s.began) == 0
	pause(req.Context(), s.about(s.roundTrip/2))
	resp := s.admit(string(body), first)
	if pause(req.Context(), s.about(s.roundTrip/2)); resp.StatusCode == http.StatusOK && resp.Header.Get("Content-Type") == "" {
		pause(req.Context(), s.about(s.replyTime))
		resp.Header.Set("Content-Type", "text/event-stream")
		resp.Body = io.NopCloser(strings.NewReader(fmt.Sprintf(`data: {"content":"ok","stop_reason":"end_turn","usage":{"input_tokens":%d,"output_tokens":%d}}`,
			len(body)/3, outputTokens)))
	} else {
		s.hasRefused.Store(true)
	}
	return resp, nil
}

func (s *server) admit(body string, first bool) (resp *http.Response) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() {
		refused := 0
		if resp.StatusCode != http.StatusOK {
			refused = 1
		} else {
			s.order = append(s.order, body)
		}
		if s.requests, s.refused = s.requests+1, s.refused+refused; !first {
			s.late, s.lateRefused = s.late+1, s.lateRefused+refused
		}
	}()
	if s.fail != nil {
		if resp := s.fail(body); resp != nil {
			return resp
		}
	}
	if resp = failure(http.StatusOK); s.rate == 0 {
		return resp
	}
	now := time.Now()
	if s.window == 0 {
		s.level = min(s.level+(s.rate-s.others)*now.Sub(s.at).Seconds(), s.depth)
	} else if now.Sub(s.began)/s.window != s.at.Sub(s.began)/s.window {
		s.level = s.depth
	}
	s.at = now
	cost := map[string]float64{"requests": 1, "input-tokens": float64(len(body) / 3), "output-tokens": outputTokens}[s.on]
	if wait := (cost - s.level) / s.rate; wait <= 1e-9 {
		s.level, s.taken = s.level-cost, s.taken+cost
	} else if resp.StatusCode = http.StatusTooManyRequests; !s.noWait {
		if s.window > 0 {
			wait = (s.window - now.Sub(s.began)%s.window).Seconds()
		}
		resp.Header.Set("Retry-After", fmt.Sprint(math.Ceil(wait)))
	}
	if !s.noHeaders {
		remaining := math.Floor(s.level)
		if s.on != "requests" {
			remaining = math.Round(s.level/1000) * 1000
		}
		resp.Header.Set("Anthropic-Ratelimit-"+s.on+"-Limit", fmt.Sprintf("%.0f", s.rate*60))
		resp.Header.Set("Anthropic-Ratelimit-"+s.on+"-Remaining", fmt.Sprintf("%.0f", remaining))
	}
	return resp
}

// least is the least time in which the limit lets through what the server has accepted.
func (s *server) least() time.Duration {
	wait := time.Duration((s.taken - s.depth) / (s.rate - s.others) * float64(time.Second))
	if s.window > 0 {
		wait = time.Duration(math.Ceil(s.taken/s.depth)-1) * s.window
	}
	return wait + s.roundTrip + s.replyTime
}

func (s *server) runner(t *testing.T, client tooluse.ClientConfig, observers ...tooluse.Observer) *tooluse.Runner {
	client.APIKey, client.BaseURL, client.IgnoreEnv, client.HTTPClient = "dummy", "http://127.0.0.1:1", true, &http.Client{Transport: s}
	c, err := tooluse.NewClient(client)
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(c, nil, tooluse.Config{Model: "claude-opus-5-5", Observers: observers})
	require.NoError(t, err)
	return runner
}

// crowd runs n conversations at once, each of so many requests, and returns the errors.
func crowd(ctx context.Context, runner *tooluse.Runner, n, turns int) (errs []error) {
	var wg sync.WaitGroup
	var mu sync.Mutex
	for i := range n {
		wg.Go(func() {
			var conv tooluse.Conversation
			var err error
			for turn := 0; turn < turns && err == nil; turn++ {
				_, err = runner.Run(ctx, &conv, tooluse.Text(strings.Repeat("word ", 100+i*7919%500)))
			}
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				errs = append(errs, err)
			}
		})
	}
	wg.Wait()
	return errs
}

package pace_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func requireStatus(t *testing.T, status int, errs ...error) {
	t.Helper()
	for _, err := range errs {
		var apiErr *tooluse.APIError
		require.ErrorAs(t, err, &apiErr)
		require.Equal(t, status, apiErr.StatusCode)
	}
}

// The times here are those of a virtual clock.
func TestACrowdFinishesNearlyAsSoonAsTheLimitAllows(t *testing.T) {
	for name, l := range map[string]limit{
		"requests":                     {on: "requests", rate: 66, depth: 66},
		"requests, few":                {on: "requests", rate: 1, depth: 60},
		"input tokens":                 {on: "input-tokens", rate: 50_000, depth: 50_000},
		"output tokens":                {on: "output-tokens", rate: 10_000, depth: 10_000},
		"requests, no headers":         {on: "requests", rate: 66, depth: 66, noHeaders: true},
		"requests, no retry-after":     {on: "requests", rate: 66, depth: 66, noHeaders: true, noWait: true},
		"output tokens, no headers":    {on: "output-tokens", rate: 10_000, depth: 10_000, noHeaders: true},
		"a minute's window, no header": {on: "requests", rate: 1, depth: 60, window: time.Minute, noHeaders: true},
	} {
		inBubble(t, name, func(t *testing.T) {
			l.roundTrip, l.replyTime = 50*time.Millisecond, time.Second
			s := newServer(l)
			require.Empty(t, crowd(t.Context(), s.runner(t, tooluse.ClientConfig{}), 500, 2))
			slowdown, refused := float64(time.Since(s.began))/float64(s.least()), float64(s.lateRefused)/float64(s.late)
			t.Logf("%.2f times the least time; %.1f%% refused", slowdown, 100*refused)
			assert.Less(t, slowdown, 1.2)
			assert.Less(t, refused, 0.05)
		})
	}
}

func TestTheRateFollowsALimitThatChanges(t *testing.T) {
	for _, noHeaders := range []bool{false, true} {
		for _, rate := range []float64{10, 200} {
			inBubble(t, fmt.Sprint(noHeaders, rate), func(t *testing.T) {
				s := newServer(limit{on: "requests", rate: 50, depth: 50, noHeaders: noHeaders, roundTrip: 20 * time.Millisecond})
				time.AfterFunc(10*time.Second, func() {
					s.mu.Lock()
					defer s.mu.Unlock()
					s.rate = rate
				})
				require.Empty(t, crowd(t.Context(), s.runner(t, tooluse.ClientConfig{}), 300, 5))
				assert.Less(t, time.Since(s.began).Seconds(), 1.3*(10+950/rate))
				assert.Less(t, s.lateRefused, s.late/10)
			})
		}
	}
}

func TestStray429sDoNotBringACrowdToACrawl(t *testing.T) {
	for _, share := range []float64{0.02, 0.1} {
		inBubble(t, fmt.Sprint(share), func(t *testing.T) {
			s := newServer(limit{roundTrip: 20 * time.Millisecond, replyTime: time.Second})
			s.fail = func(string) *http.Response {
				if s.rng.Float64() < share {
					return failure(429)
				}
				return nil
			}
			require.Empty(t, crowd(t.Context(), s.runner(t, tooluse.ClientConfig{}), 100, 20))
			t.Log(time.Since(s.began))
			assert.Less(t, time.Since(s.began), time.Minute) // the replies alone take 20 seconds
		})
	}
}

func countingQueued(n *atomic.Int32) tooluse.Observer {
	return tooluse.Observer{Event: func(_ context.Context, e tooluse.Event) {
		if q, ok := e.(tooluse.Queued); ok && q.Model == "claude-opus-5-5" {
			n.Add(1)
		}
	}}
}

func TestNothingWaitsWithNoLimitInSight(t *testing.T) {
	for name, l := range map[string]limit{"no headers": {}, "a far limit": {on: "input-tokens", rate: 1e5, depth: 6e6}} {
		inBubble(t, name, func(t *testing.T) {
			var queued atomic.Int32
			l.roundTrip = 20 * time.Millisecond
			require.Empty(t, crowd(t.Context(), newServer(l).runner(t, tooluse.ClientConfig{}, countingQueued(&queued)), 300, 3))
			assert.Zero(t, queued.Load())
		})
	}
}

func TestOneConversationAloneIsNotPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var queued atomic.Int32
		s := newServer(limit{on: "requests", rate: 0.5, depth: 1})
		runner := s.runner(t, tooluse.ClientConfig{}, countingQueued(&queued))
		require.Empty(t, crowd(t.Context(), runner, 1, 10))
		assert.Equal(t, []int{9, 0}, []int{s.refused, int(queued.Load())})
		assert.Equal(t, 18*time.Second, time.Since(s.began))

		s.fail = func(string) *http.Response { return failure(429, "Retry-After", "1") }
		requireStatus(t, 429, crowd(t.Context(), runner, 1, 1)[0])
		assert.Equal(t, 9+3, s.refused)
	})
}

func TestWaitingIsFairShowsAndEndsWithTheContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var queued atomic.Int32
		s := newServer(limit{on: "requests", rate: 1, depth: 1, replyTime: 5 * time.Second, roundTrip: 2 * time.Millisecond})
		runner := s.runner(t, tooluse.ClientConfig{}, countingQueued(&queued))
		var wg sync.WaitGroup
		var want []string
		for i := range 30 {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			if i == 20 {
				time.AfterFunc(time.Second, cancel)
			} else if i >= 10 {
				want = append(want, fmt.Sprint("#", i))
			}
			wg.Go(func() {
				began := time.Now()
				if _, err := runner.Run(ctx, nil, tooluse.Text(fmt.Sprint("#", i))); i == 20 {
					assert.ErrorIs(t, err, context.Canceled)
					assert.Equal(t, time.Second, time.Since(began))
				} else {
					assert.NoError(t, err)
				}
			})
			<-time.After(10 * time.Millisecond)
		}

		other, err := runner.With(func(cfg *tooluse.Config) { cfg.Model = "claude-haiku-5-5" })
		require.NoError(t, err)
		for event, err := range other.Stream(t.Context(), nil, tooluse.Text("another model")) {
			require.NoError(t, err)
			require.IsType(t, tooluse.Retry{}, event, "it is sent at once, and this server refuses it")
			break
		}

		wg.Wait()
		order := regexp.MustCompile(`#\d\d`).FindAllString(strings.Join(s.order, ""), -1)
		assert.Equal(t, want, order)
		assert.GreaterOrEqual(t, int(queued.Load()), 28)
	})
}

func TestLeavingTheQueueByABreakOrAPanicHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(limit{on: "requests", rate: 10, depth: 10, roundTrip: 2 * time.Millisecond})
		runner := s.runner(t, tooluse.ClientConfig{})
		var wg sync.WaitGroup
		var left atomic.Int32
		for i := range 100 {
			wg.Go(func() {
				defer func() { _ = recover() }()
				for event, err := range runner.Stream(t.Context(), nil, tooluse.Text("go")) {
					assert.NoError(t, err)
					if _, ok := event.(tooluse.Queued); ok && i%3 > 0 {
						if left.Add(1); i%3 == 1 {
							panic("the consumer's")
						}
						break
					}
				}
			})
		}
		wg.Wait()
		assert.Positive(t, left.Load())
		assert.Len(t, s.order, 100-int(left.Load()))
		assert.Less(t, time.Since(s.began), 5*time.Second)
	})
}

func TestA429UsesNoAttemptWhileOthersGetThrough(t *testing.T) {
	for _, refusals := range []int{10, 1000} {
		inBubble(t, fmt.Sprint(refusals), func(t *testing.T) {
			s := newServer(limit{replyTime: 800 * time.Millisecond})
			refused := 0
			s.fail = func(body string) *http.Response {
				if strings.Contains(body, "unlucky") && refused < refusals {
					refused++
					return failure(429, "Retry-After", "1")
				}
				return nil
			}
			runner := s.runner(t, tooluse.ClientConfig{})
			var wg sync.WaitGroup
			wg.Go(func() { assert.Empty(t, crowd(t.Context(), runner, 3, 100)) })
			if _, err := runner.Run(t.Context(), nil, tooluse.Text("unlucky")); refusals == 10 {
				require.NoError(t, err)
			} else {
				requireStatus(t, 429, err)
				assert.Less(t, refused, 60)
			}
			wg.Wait()
			assert.Less(t, time.Since(s.began), 100*time.Second)
		})
	}
}

func TestACrowdGivesUpWhenNothingGetsThrough(t *testing.T) {
	for name, c := range map[string]struct {
		client tooluse.ClientConfig
		status int
		wait   string
		within time.Duration
		most   int
	}{
		"429":                    {tooluse.ClientConfig{}, 429, "1", 5 * time.Second, 220},
		"429 with no wait":       {tooluse.ClientConfig{}, 429, "", 5 * time.Second, 220},
		"429 for an hour":        {tooluse.ClientConfig{RetryFor: time.Minute}, 429, "3600", time.Second, 200},
		"429 with no retries":    {tooluse.ClientConfig{MaxAttempts: 1}, 429, "1", time.Second, 200},
		"429 with RetryFor":      {tooluse.ClientConfig{RetryFor: time.Minute}, 429, "1", 62 * time.Second, 270},
		"529":                    {tooluse.ClientConfig{}, 529, "", 2 * time.Second, 600},
		"529 with RetryFor":      {tooluse.ClientConfig{RetryFor: time.Minute}, 529, "", 62 * time.Second, 220},
		"a bad key and RetryFor": {tooluse.ClientConfig{RetryFor: time.Minute}, 401, "", time.Second, 200},
	} {
		inBubble(t, name, func(t *testing.T) {
			s := newServer(limit{roundTrip: 20 * time.Millisecond})
			s.fail = func(string) *http.Response { return failure(c.status, "Retry-After", c.wait) }
			runner := s.runner(t, c.client)
			errs := crowd(t.Context(), runner, 200, 1)
			require.Len(t, errs, 200)
			requireStatus(t, c.status, errs...)
			assert.Less(t, time.Since(s.began), c.within)
			assert.LessOrEqual(t, s.requests, c.most)

			s.fail, s.began = nil, time.Now()
			assert.Empty(t, crowd(t.Context(), runner, 200, 1))
			assert.Less(t, time.Since(s.began), 5*time.Second, "afterwards")
		})
	}
}

// A slowEnd is a reader that takes a minute to find that it is empty.
type slowEnd struct{}

func (slowEnd) Read([]byte) (int, error) {
	<-time.After(time.Minute)
	return 0, io.EOF
}

func TestWithRetryForACrowdSitsOutAnOutage(t *testing.T) {
	stream := func(parts ...io.Reader) *http.Response {
		return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"text/event-stream"}}, Body: io.NopCloser(io.MultiReader(parts...))}
	}
	const (
		start = `data: {"type":"message_start"}` + "\n\n"
		text  = `data: {"type":"content_block_start","index":0,"content_block":{"type":"text","text":"ok"}}` + "\n\n"
		end   = `data: {"type":"message_delta","delta":{"stop_reason":"end_turn"}}` + "\n\n" + `data: {"type":"message_stop"}`
	)
	for name, fail := range map[string]func() *http.Response{
		"529":         func() *http.Response { return failure(529) },
		"429":         func() *http.Response { return failure(429) },
		"cut streams": func() *http.Response { return stream(strings.NewReader(start)) },
		"in a stream": func() *http.Response {
			return stream(strings.NewReader(start + `data: {"type":"error","error":{"type":"overloaded_error"}}`))
		},
	} {
		for _, n := range []int{1, 300} {
			inBubble(t, fmt.Sprint(name, " ", n), func(t *testing.T) {
				const outage = 5 * time.Minute
				s := newServer(limit{roundTrip: 20 * time.Millisecond})
				var arrivals []time.Duration
				s.fail = func(string) *http.Response {
					if time.Since(s.began) < outage {
						return fail()
					}
					arrivals = append(arrivals, time.Since(s.began)-outage)
					return stream(strings.NewReader(start+text), slowEnd{}, strings.NewReader(end))
				}
				require.Empty(t, crowd(t.Context(), s.runner(t, tooluse.ClientConfig{RetryFor: 10 * time.Minute}), n, 1))
				assert.Less(t, s.requests, 2*n+60)
				assert.Less(t, slices.Max(arrivals), 15*time.Second, "the crowd does not wait for the end of the probe's reply")
			})
		}
	}
}

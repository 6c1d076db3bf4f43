package batch_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch"
	fake "github.com/tooluse/tooluse/toolusetest"
)

type text struct {
	Text string `json:"text"`
}

var upper = tooluse.Func("upper", "Makes text upper case.", func(_ context.Context, in text) (string, error) { return strings.ToUpper(in.Text), nil })

// twoTurns has the tool work on the question, and answers with its result.
func twoTurns(req fake.Request) fake.Reply {
	if done := req.Results(); len(done) > 0 {
		return fake.Say(done[0].Text)
	}
	return fake.Turn(fake.Thinking("<é> & so on"), fake.Call("upper", fmt.Sprintf(`{"text":%q}`, req.Messages[0].Text())))
}

func TestRunsShareBatches(t *testing.T) {
	simulate(t, "a tool loop takes a batch a turn", batch.Config{}, func(t *testing.T, r *rig) {
		r.server.Respond(twoTurns)
		r.runner = r.newRunner(tooluse.Config{}, upper)
		for _, u := range r.startMany(20) {
			out, err := u.wait()
			require.NoError(t, err)
			assert.Equal(t, strings.ToUpper(u.question), out.Text())
		}
		assert.Equal(t, []int{20, 20}, r.sizes())
		assert.Empty(t, r.server.Refused())
		assert.Equal(t, batch.Progress{Succeeded: 40}, r.reported())
	})
	simulate(t, "a typed answer", batch.Config{}, func(t *testing.T, r *rig) {
		r.server.Add(fake.Say(`{"text":[]}`), fake.Say(`{"text":"three"}`))
		got, _, err := tooluse.Extract[text](t.Context(), r.runner, nil, tooluse.Text("Spell 3."))
		require.NoError(t, err)
		assert.Equal(t, "three", got.Text)
	})
	simulate(t, "agents", batch.Config{}, func(t *testing.T, r *rig) {
		r.server.Add(fake.Turn(fake.Call("helper", `{"task":"a"}`), fake.Call("helper", `{"task":"b"}`)))
		r.runner = r.newRunner(tooluse.Config{}, tooluse.Agent("helper", "Does a task.", r.runner))
		r.finish(r.start("q"))
		assert.ElementsMatch(t, []int{1, 2, 1}, r.sizes())
		results := r.server.Requests()[3].Results()
		assert.Equal(t, []string{"re: a", "re: b"}, []string{results[0].Text, results[1].Text})
	})
	simulate(t, "equal requests get a reply each", batch.Config{Dir: t.TempDir()}, func(t *testing.T, r *rig) {
		r.server.Add(fake.Say("heads"), fake.Say("tails"), fake.Say("edge"))
		toss := func(n int) (got []string) {
			for _, u := range []run{r.start("toss"), r.start("toss")}[:n] {
				out, err := u.wait()
				require.NoError(t, err)
				got = append(got, out.Text())
			}
			return got
		}
		assert.Equal(t, []string{"heads", "tails"}, toss(2))
		r.restart()
		assert.ElementsMatch(t, []string{"heads", "tails"}, toss(2))
		assert.Equal(t, []string{"edge", "re: toss"}, toss(2))
	})
	simulate(t, "other betas need another batch", batch.Config{}, func(t *testing.T, r *rig) {
		r.server.Allow("new-beta")
		runs := r.startMany(2)
		r.runner = r.newRunner(tooluse.Config{Betas: []string{"new-beta"}})
		r.finish(append(runs, r.start("beta"))...)
		assert.ElementsMatch(t, []int{2, 1}, r.sizes())
		for _, req := range r.server.Requests() {
			assert.Equal(t, req.Messages[0].Text() == "beta", req.Header.Get("Anthropic-Beta") == "new-beta")
		}
	})
	simulate(t, "a base URL that ends in /v1", batch.Config{API: tooluse.ClientConfig{BaseURL: "/v1"}}, func(_ *testing.T, r *rig) {
		r.finish(r.startMany(2)...)
	})
	simulate(t, "tokens are counted at once", batch.Config{}, func(t *testing.T, r *rig) {
		began := time.Now()
		n, err := r.runner.CountTokens(t.Context(), nil, tooluse.Text("Count me."))
		require.NoError(t, err)
		assert.Positive(t, n)
		assert.Zero(t, time.Since(began))
	})
}

func TestWhatBatchesRefuseIsLeftOut(t *testing.T) {
	simulate(t, "settings", batch.Config{}, func(t *testing.T, r *rig) {
		r.server.Add(fake.Turn(fake.Call("upper", `{"text":"a","speed":1}`)), fake.Say("done"))
		runner := r.newRunner(tooluse.Config{Threads: true, EarlyStart: true, Extra: map[string]json.RawMessage{
			"speed": []byte(`"fast"`), "fallbacks": []byte(`[{"model":"claude-opus-5"}]`), "service_tier": []byte(`"auto"`),
		}}, upper)
		var said string
		for event, err := range runner.Stream(t.Context(), nil, tooluse.Text("Go.")) {
			require.NoError(t, err)
			if delta, ok := event.(tooluse.TextDelta); ok {
				said += delta.Text
			}
		}
		assert.Equal(t, "done", said)
		require.Len(t, r.server.Requests(), 2)
		last := r.server.Requests()[1]
		assert.Contains(t, string(last.Body), `"service_tier":"auto"`)
		assert.Contains(t, string(last.Body), `{"text":"a","speed":1}`)
		assert.Empty(t, last.Header.Get("Anthropic-Beta"))
	})
}

func TestAnAsyncToolBlocks(t *testing.T) {
	simulate(t, "as a batch has no late results", batch.Config{}, func(t *testing.T, r *rig) {
		r.server.Add(fake.Turn(fake.Call("slow", `{"text":"a"}`)), fake.Say("re: q"))
		r.runner = r.newRunner(tooluse.Config{}, tooluse.Func("slow", "Takes its time.", func(_ context.Context, in text) (string, error) {
			time.Sleep(10 * time.Second)
			return in.Text, nil
		}, tooluse.Async()))
		r.finish(r.start("q"))
		assert.Empty(t, r.server.Refused())
	})
}

func TestBatchesAreSplit(t *testing.T) {
	simulate(t, "by count", batch.Config{MaxRequests: 4}, func(t *testing.T, r *rig) {
		r.finish(r.startMany(10)...)
		assert.ElementsMatch(t, []int{4, 4, 2}, r.sizes())
	})
	simulate(t, "by size", batch.Config{MaxBytes: 25_000}, func(t *testing.T, r *rig) {
		long := strings.Repeat("x", 10_000)
		r.finish(r.start(long+"a"), r.start(long+"b"), r.start(long+"c"), r.start(long+long+long))
		assert.ElementsMatch(t, []int{2, 1, 1}, r.sizes())
	})
	simulate(t, "when a gateway finds one too large", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(create, 1, answer(413, "<html>Too large</html>"))
		r.finish(r.startMany(6)...)
		assert.Equal(t, []int{3, 3}, r.sizes())
	})
	simulate(t, "when one request spoils it", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(create, 2, refuse(400, "invalid_request_error", "requests.0.params.model: unknown"))
		r.runner = r.newRunner(tooluse.Config{DisableLossyRemedies: true})
		var failures []string
		for _, u := range r.startMany(2) {
			if err := u.err(); err != nil {
				failures = append(failures, apiError(t, err).Message)
			}
		}
		assert.Equal(t, []string{"model: unknown"}, failures)
	})
	simulate(t, "by time", batch.Config{Gather: 10 * time.Second}, func(t *testing.T, r *rig) {
		var runs []run
		for i := range 5 {
			runs = append(runs, r.start(fmt.Sprint(i)))
			time.Sleep(4 * time.Second)
		}
		r.finish(runs...)
		assert.ElementsMatch(t, []int{3, 2}, r.sizes())
	})
}

func TestResults(t *testing.T) {
	impatient := batch.Config{API: tooluse.ClientConfig{Timeout: time.Second, IdleTimeout: time.Second}, Poll: time.Hour}
	simulate(t, "no timeout cuts a wait, and what expires is sent again", impatient, func(t *testing.T, r *rig) {
		r.server.SetBatchTime(24 * time.Hour)
		r.server.Add(fake.Expired(), fake.Say("re: question 1"), fake.Expired(), fake.Expired(), fake.Expired())
		r.finish(r.startMany(2)...)
		assert.Equal(t, 5, r.count(create))
		assert.Equal(t, batch.Progress{Succeeded: 2, Resent: 4}, r.reported())
	})
	for kind, status := range map[string]int{"permission_error": 403, "rate_limit_error": 429, "overloaded_error": 529, "new_error": 500} {
		simulate(t, kind+" is its run's alone, and slows no other", batch.Config{}, func(t *testing.T, r *rig) {
			r.server.Add(fake.Error(status, kind, "no").WithErrorCode("why"))
			runs := r.startMany(3)
			e := apiError(t, runs[0].err())
			assert.Equal(t, []any{status, kind, "why", "no"}, []any{e.StatusCode, e.Type, e.Code, e.Message})
			assert.NotEmpty(t, e.RequestID)
			r.finish(runs[1:]...)
			r.finish(r.startMany(50)...)
			assert.ElementsMatch(t, []int{3, 50}, r.sizes())
		})
	}
	simulate(t, "many 429s are not paced", batch.Config{API: tooluse.ClientConfig{RetryFor: time.Hour}}, func(t *testing.T, r *rig) {
		for range 40 {
			r.server.Add(fake.Error(429, "rate_limit_error", "slow down"))
		}
		runs := r.startMany(50)
		r.finish(runs[40:]...)
		assert.Equal(t, 429, apiError(t, runs[0].err()).StatusCode)
		r.finish(r.startMany(500)...)
		assert.ElementsMatch(t, []int{50, 500}, r.sizes())
	})
	half := func(body string) io.Reader { return strings.NewReader(body[:len(body)/2]) }
	for name, f := range map[string]fault{
		"cut cleanly": edited(half),
		"broken off":  edited(func(body string) io.Reader { return io.MultiReader(half(body), iotest.ErrReader(io.ErrUnexpectedEOF)) }),
		"doubled":     edited(func(body string) io.Reader { return strings.NewReader(body + "\r\nnoise\n" + body) }),
		"not there":   refuse(404, "not_found_error", "not yet"),
	} {
		simulate(t, name, batch.Config{}, func(t *testing.T, r *rig) {
			r.fail(results, 2, f)
			r.finish(r.startMany(5)...)
			assert.Equal(t, []int{5}, r.sizes())
		})
	}
	simulate(t, "one that never comes is an error", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(results, 9, edited(func(body string) io.Reader { return strings.NewReader(strings.SplitN(body, "\n", 2)[1]) }))
		runs := r.startMany(2)
		r.finish(runs[0])
		assert.ErrorIs(t, runs[1].err(), batch.ErrLost)
		assert.Equal(t, 1, r.count(create))
	})
	simulate(t, "a long reply", batch.Config{Dir: t.TempDir()}, func(t *testing.T, r *rig) {
		long := strings.Repeat("line\n", 100_000) + "end"
		r.finish(r.start(long))
		r.restart()
		r.finish(r.start(long))
		assert.Equal(t, 1, r.count(create))
	})
}

func TestTroubleWithTheAPI(t *testing.T) {
	simulate(t, "an outage is sat out, and reported", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(poll, 200, refuse(503, "api_error", "down, toolusetest-dummy-key"))
		u := r.start("q")
		time.Sleep(2 * time.Hour)
		assert.EqualError(t, r.reported().Err, "batch: polling a batch: HTTP 503 Service Unavailable")
		r.finish(u)
		assert.NoError(t, r.reported().Err)
	})
	simulate(t, "a refused poll does not lose the batch", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(poll, 3, refuse(401, "authentication_error", "bad key toolusetest-dummy-key"))
		assert.Equal(t, "bad key [redacted]", apiError(t, r.start("q").err()).Message)
		r.finish(r.start("q"))
		assert.Equal(t, 1, r.count(create))
	})
	simulate(t, "a create is tried again", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(create, 7, refuse(529, "overloaded_error", "busy"))
		r.finish(r.startMany(3)...)
		assert.Zero(t, r.count(list))
	})
	simulate(t, "but not for ever", batch.Config{API: tooluse.ClientConfig{MaxAttempts: 2}}, func(t *testing.T, r *rig) {
		r.fail(create, 9, refuse(500, "api_error", "broken"))
		for _, u := range r.startMany(3) {
			assert.Equal(t, 500, apiError(t, u.err()).StatusCode)
		}
		assert.Equal(t, 2, r.count(create))
	})
	simulate(t, "or for RetryFor", batch.Config{API: tooluse.ClientConfig{RetryFor: time.Hour}}, func(t *testing.T, r *rig) {
		r.fail(create, 99, refuse(529, "overloaded_error", "busy"))
		began := time.Now()
		assert.Equal(t, 529, apiError(t, r.start("q").err()).StatusCode)
		assert.InDelta(t, 60, time.Since(began).Minutes(), 2)
	})
	simulate(t, "nor with a bad key", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(create, 1, refuse(401, "authentication_error", "who?"))
		assert.Equal(t, 401, apiError(t, r.start("q").err()).StatusCode)
	})
	simulate(t, "a full queue is waited for", batch.Config{}, func(_ *testing.T, r *rig) {
		first := r.start("first")
		time.Sleep(time.Minute)
		r.fail(create, 30, refuse(429, "rate_limit_error", "too many queued"))
		r.finish(first, r.start("second"))
	})
	simulate(t, "a redirect takes the key nowhere", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(results, 3, func(func() (*http.Response, error)) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusFound, Header: http.Header{"Location": {"http://other.invalid/file"}}, Body: http.NoBody}, nil
		})
		assert.Equal(t, 302, apiError(t, r.start("q").err()).StatusCode)
		assert.Zero(t, r.count("GET file"))
	})
}

func TestACreateWithoutAnAnswerIsNotPaidTwice(t *testing.T) {
	for name, f := range map[string]fault{
		"a broken connection": dropped, "a gateway's timeout": answer(504, "<html>"), "an error": refuse(500, "api_error", "oops"), "half a body": answer(200, `{"id":`),
	} {
		simulate(t, name+" after the batch was made", batch.Config{}, func(t *testing.T, r *rig) {
			r.fail(create, 1, after(f))
			r.finish(r.startMany(3)...)
			assert.Equal(t, []int{3}, r.sizes())
		})
		simulate(t, name+" before", batch.Config{}, func(t *testing.T, r *rig) {
			r.fail(create, 1, f)
			r.finish(r.startMany(3)...)
			assert.Equal(t, []int{3}, r.sizes())
		})
	}
	foreign := `{"requests":[{"custom_id":"theirs","params":{"model":"` + model + `","max_tokens":9,"messages":[{"role":"user","content":"other"}]}}]}`
	for name, f := range map[string]fault{"made": after(dropped), "not made": dropped} {
		simulate(t, name+", among others' batches of its size", batch.Config{}, func(t *testing.T, r *rig) {
			r.fail(create, 1, f)
			r.fail(list, 1, dropped)
			u := r.start("q")
			time.Sleep(2*time.Second + time.Millisecond)
			for range 120 {
				r.direct("POST", "", foreign)
			}
			r.finish(u)
			assert.Len(t, r.sizes(), 121)
			assert.Zero(t, r.count(cancel))
		})
	}
	simulate(t, "listed late", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(create, 1, after(dropped))
		r.fail(list, 2, answer(200, `{"data":[]}`))
		r.finish(r.start("q"))
		assert.Equal(t, 1, r.count(create))
	})
	simulate(t, "with no list, the run is told", batch.Config{}, func(t *testing.T, r *rig) {
		r.fail(create, 1, after(dropped))
		r.fail(list, 9, answer(404, "no such route"))
		assert.ErrorIs(t, r.start("q").err(), batch.ErrLost)
		assert.Equal(t, 1, r.count(create))
		r.finish(r.start("q"))
	})
}

func TestCancelling(t *testing.T) {
	simulate(t, "before the batch is sent", batch.Config{}, func(t *testing.T, r *rig) {
		runs := r.startMany(3)
		runs[1].cancel()
		assert.ErrorIs(t, runs[1].err(), context.Canceled)
		r.finish(runs[0], runs[2])
		last := r.start("alone")
		last.cancel()
		assert.Equal(t, []int{2}, r.sizes())
		assert.Equal(t, 1, r.count(create))
	})
	simulate(t, "the last to leave cancels the batch", batch.Config{}, func(t *testing.T, r *rig) {
		runs := r.startMany(2)
		time.Sleep(90 * time.Second)
		runs[0].cancel()
		assert.Equal(t, batch.Progress{Sent: 1, Batches: 1}, r.reported())
		assert.Zero(t, r.count(cancel))
		runs[1].cancel()
		assert.Zero(t, r.reported().Sent)
		assert.Equal(t, 1, r.count(cancel))
		assert.Empty(t, r.sizes())
		r.finish(r.start(runs[0].question))
	})
	simulate(t, "a run that comes back takes its place again", batch.Config{}, func(t *testing.T, r *rig) {
		runs := r.startMany(2)
		time.Sleep(time.Minute)
		runs[0].cancel()
		require.Error(t, runs[0].err())
		r.finish(r.start(runs[0].question), runs[1])
		assert.Equal(t, []int{2}, r.sizes())
	})
	simulate(t, "or comes back while its batch is being cancelled", batch.Config{}, func(t *testing.T, r *rig) {
		u := r.start("q")
		time.Sleep(time.Minute)
		r.fail(poll, 1, dropped)
		u.cancel()
		require.Error(t, u.err())
		r.reported()
		r.finish(r.start("q"))
		assert.Equal(t, []int{1}, r.sizes())
	})
	simulate(t, "by someone else", batch.Config{}, func(t *testing.T, r *rig) {
		u := r.start("q")
		time.Sleep(time.Minute)
		r.direct("POST", "/msgbatch_000001/cancel", "")
		assert.ErrorIs(t, u.err(), batch.ErrCanceled)
	})
	simulate(t, "by Close", batch.Config{}, func(t *testing.T, r *rig) {
		sent := r.start("sent")
		time.Sleep(time.Minute)
		queued := r.start("queued")
		require.NoError(t, r.batcher.Close())
		for _, u := range []run{sent, queued, r.start("late")} {
			assert.ErrorIs(t, u.err(), batch.ErrClosed)
		}
		assert.Empty(t, r.sizes())
	})
	simulate(t, "in a crowd", batch.Config{MaxRequests: 7}, func(t *testing.T, r *rig) {
		var crowd sync.WaitGroup
		for i := range 200 {
			crowd.Go(func() {
				question := fmt.Sprint(i)
				ctx, stop := context.WithTimeout(t.Context(), time.Duration(i*i%61)*time.Duration(1+i%2*60)*time.Second)
				defer stop()
				out, err := r.runner.Run(ctx, nil, tooluse.Text(question))
				if err != nil {
					out, err = r.runner.Run(t.Context(), nil, tooluse.Text(question))
				}
				assert.NoError(t, err)
				assert.Equal(t, "re: "+question, out.Text())
			})
		}
		crowd.Wait()
		r.sizes()
		assert.Len(t, r.server.Requests(), 200)
		p := r.reported()
		assert.Equal(t, batch.Progress{Succeeded: 200, Reused: p.Reused, Resent: p.Resent}, p)
	})
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	api := tooluse.ClientConfig{APIKey: "dummy-secret-key", IgnoreEnv: true}
	bedrock := api
	bedrock.Platform = tooluse.PlatformBedrock
	for want, cfg := range map[string]batch.Config{
		"APIKey": {API: tooluse.ClientConfig{IgnoreEnv: true}}, "Gather": {API: api, Gather: -1}, "Poll": {API: api, Poll: -1},
		"MaxRequests": {API: api, MaxRequests: 100_001}, "MaxBytes": {API: api, MaxBytes: -1}, "bedrock": {API: bedrock},
		"Dir": {API: api, Dir: "batch_test.go"},
	} {
		_, err := batch.New(cfg)
		assert.ErrorContains(t, err, want)
		assert.NotContains(t, fmt.Sprintf("%+v", cfg), api.APIKey)
	}
}

//go:build unix

package durable_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

// BenchmarkSteps has worker processes finish runs of five steps, four of them with
// a call. The model answers at once, or after a second.
func BenchmarkSteps(b *testing.B) {
	for _, latency := range []time.Duration{0, time.Second} {
		for _, workers := range []int{1, 3} {
			b.Run(fmt.Sprintf("model=%v/workers=%d", latency, workers), func(b *testing.B) { benchmarkSteps(b, latency, workers) })
		}
	}
}

func benchmarkSteps(b *testing.B, latency time.Duration, workers int) {
	const runs, steps = 300, 5
	r := newRig(b)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		time.Sleep(latency)
		if len(req.Messages) == 2*steps-1 {
			return toolusetest.Say("Done.")
		}
		return toolusetest.Turn(toolusetest.Call("pay", `{}`))
	})
	for range workers {
		r.spawn(workerSettings{Ledger: os.DevNull})
	}
	r.start("warm-up")
	r.answer("warm-up")
	for round := 0; b.Loop(); round++ {
		var starters sync.WaitGroup
		for i := range runs {
			starters.Go(func() { assert.NoError(b, r.runs.Start(r.ctx, newRun(fmt.Sprint(round, "-", i), "Go."))) })
		}
		starters.Wait()
		for i := range runs {
			r.answer(fmt.Sprint(round, "-", i))
		}
	}
	b.ReportMetric(float64(b.N*runs*steps)/b.Elapsed().Seconds(), "steps/s")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkFollow streams a reply of 63 deltas, 50 ms apart, and measures how long each takes
// from the API to a follower.
func BenchmarkFollow(b *testing.B) {
	r := newRig(b)
	url, say := dictatedAPI(b)
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runnerWith(tooluse.ClientConfig{BaseURL: url, APIKey: "dummy", IgnoreEnv: true}, tooluse.Config{}))})
	var delays []time.Duration
	for b.Loop() {
		id := rand.Text()
		r.start(id)
		go func() {
			say <- " " // which waits for the request
			for range 63 {
				time.Sleep(50 * time.Millisecond)
				say <- fmt.Sprint(time.Now().UnixNano(), " ")
			}
			say <- ""
		}()
		for p, err := range r.runs.Follow(r.ctx, id, 0) {
			require.NoError(b, err)
			delta, _ := p.Event.(tooluse.TextDelta)
			for sent := range strings.FieldsSeq(delta.Text) {
				delays = append(delays, time.Since(time.Unix(0, must(strconv.ParseInt(sent, 10, 64)))))
			}
		}
	}
	slices.Sort(delays)
	b.ReportMetric(float64(delays[len(delays)/2].Milliseconds()), "median-ms")
	b.ReportMetric(float64(delays[len(delays)-1].Milliseconds()), "worst-ms")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkIdle counts for a minute the queries of a worker with a paused run for each of
// 100 tenants, and those of a client that follows 100 runs in which nothing happens.
func BenchmarkIdle(b *testing.B) {
	r := newRig(b)
	r.api.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Turn(call("pay")) })
	worker, pool := r.meter()
	r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, instant("pay", tooluse.NeedsApproval())))})
	client, pool := r.meter()
	runs := must(durable.NewClient(pool))
	var followers sync.WaitGroup
	for i := range 100 {
		paused, unserved := newRun(fmt.Sprint("paused", i), "Go."), newRun(fmt.Sprint("unserved", i), "Go.")
		paused.Tenant, unserved.Runner = fmt.Sprint(i), "unserved"
		require.NoError(b, r.runs.Start(r.ctx, paused))
		require.NoError(b, r.runs.Start(r.ctx, unserved))
		r.stops(paused.ID, durable.Paused, tooluse.ErrApprovalNeeded)
		followers.Go(func() {
			for _, err := range runs.Follow(r.ctx, unserved.ID, 0) {
				assert.ErrorIs(b, err, tooluse.ErrNotFound)
			}
		})
	}
	r.until("the followers are quiet", client.quiet)
	worker.queries.Store(0)
	client.queries.Store(0)
	for b.Loop() {
		time.Sleep(time.Minute)
	}
	b.ReportMetric(float64(worker.queries.Load())/b.Elapsed().Seconds(), "worker-queries/s")
	b.ReportMetric(float64(client.queries.Load())/b.Elapsed().Seconds(), "follower-queries/s")
	b.ReportMetric(0, "ns/op")
	must(r.runs.DeleteAll(r.ctx, durable.Filter{States: []durable.State{durable.Running}}))
	followers.Wait()
}

// BenchmarkBytesPerStep measures 20 steps at several depths of a conversation.
func BenchmarkBytesPerStep(b *testing.B) {
	for _, turns := range []int{1, 100, 1000} {
		b.Run(fmt.Sprintf("turns=%d", turns), func(b *testing.B) {
			var rows, wal float64
			for b.Loop() {
				rows, wal = bytesPerStep(b, turns)
			}
			b.ReportMetric(rows, "row-B/step")
			b.ReportMetric(wal, "WAL-B/step")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func TestBytesPerStepDoNotGrowWithTheConversation(t *testing.T) {
	t.Parallel()
	short, _ := bytesPerStep(t, 1)
	long, _ := bytesPerStep(t, 200)
	assert.InEpsilon(t, short, long, 0.05)
}

// bytesPerStep returns what a step with a result of 1 kB adds to the records and
// events, and to the whole cluster's write-ahead log, after that many turns.
func bytesPerStep(tb testing.TB, turns int) (rows, wal float64) {
	const steps = 20
	r := newRig(tb, toolusetest.Say("Ready."))
	for range steps - 1 {
		r.api.Add(toolusetest.Turn(toolusetest.Call("look", `{}`)))
	}
	r.api.Add(toolusetest.Say("Done."))
	look := tooluse.Func("look", "Looks.", func(context.Context, struct{}) (string, error) { return noise(), nil })
	stop := r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, look))})
	defer stop()

	var history []tooluse.Message
	for range turns {
		history = append(history,
			tooluse.Message{Role: "user", Content: []tooluse.Block{tooluse.Text(noise())}},
			tooluse.Message{Role: "assistant", Content: []tooluse.Block{tooluse.Text("Noted.")}})
	}
	conv, err := tooluse.NewConversation(history...)
	require.NoError(tb, err)
	require.NoError(tb, conv.Save(r.ctx, durable.NewStore(r.pool)))
	r.start(conv.ID())
	r.answer(conv.ID())

	const rowBytes = `SELECT (SELECT sum(length(data)) FROM tooluse.record) + (SELECT sum(length(data)) FROM tooluse.event)`
	const walBytes = `SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint`
	rowsBefore, walBefore := r.count(rowBytes), r.count(walBytes)
	require.NoError(tb, r.runs.Add(r.ctx, conv.ID(), tooluse.Text("Go on.")))
	require.Equal(tb, "Done.", r.answer(conv.ID()))
	return float64(r.count(rowBytes)-rowsBefore) / steps, float64(r.count(walBytes)-walBefore) / steps
}

// noise is about 1 kB of text that PostgreSQL cannot compress.
func noise() string {
	var text strings.Builder
	for text.Len() < 1000 {
		text.WriteString(rand.Text())
	}
	return text.String()
}

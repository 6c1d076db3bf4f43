package store_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

// A meter adds up what goes into a store. Its runs make one call at a time.
type meter struct {
	tooluse.Store
	bytes, appends int
	elapsed        time.Duration
}

func (m *meter) Append(ctx context.Context, id string, index int, record []byte) error {
	start := time.Now()
	err := m.Store.Append(ctx, id, index, record)
	m.elapsed += time.Since(start)
	m.bytes += len(record)
	m.appends++
	return err
}

// endlessModel answers each request with a call. Unlike the fake API it does not
// read the request, which would take most of the time.
type endlessModel struct{ calls int }

func (m *endlessModel) RoundTrip(r *http.Request) (*http.Response, error) {
	m.calls++
	body := fmt.Sprintf(`{"id":"msg_1","type":"message","role":"assistant","model":%q,"stop_reason":"tool_use",
		"content":[{"type":"tool_use","id":"toolu_%08d","name":"read","input":{}}],
		"usage":{"input_tokens":100,"output_tokens":20}}`, model, m.calls)
	return &http.Response{
		StatusCode: http.StatusOK,
		Header:     http.Header{"Content-Type": {"application/json"}},
		Body:       io.NopCloser(strings.NewReader(body)),
	}, r.Body.Close()
}

// A longRun is conversation "a", in which each turn is one call with a result of 1 kB.
type longRun struct {
	meter
	tb     testing.TB
	runner *tooluse.Runner
	conv   *tooluse.Conversation
}

func newLongRun(tb testing.TB, s tooluse.Store, turns int) *longRun {
	r := &longRun{meter: meter{Store: s}, tb: tb, conv: new(tooluse.Conversation)}
	tools, err := tooluse.NewRegistry(tooluse.Func("read", "Reads a page.",
		func(context.Context, struct{}) (string, error) { return strings.Repeat("some text ", 100), nil }))
	require.NoError(tb, err)
	client, err := tooluse.NewClient(tooluse.ClientConfig{
		APIKey: "dummy", BaseURL: "http://127.0.0.1", IgnoreEnv: true, HTTPClient: &http.Client{Transport: new(endlessModel)},
	})
	require.NoError(tb, err)
	r.runner, err = tooluse.NewRunner(client, tools, tooluse.Config{Model: model, Store: &r.meter, MaxTurns: 1e6, DisableStreaming: true})
	require.NoError(tb, err)
	require.NoError(tb, r.conv.SetID("a"))
	require.NoError(tb, r.conv.Add(tooluse.Text("Read on.")))
	for range turns {
		r.step()
	}
	return r
}

func (r *longRun) load() {
	var err error
	r.conv, err = tooluse.Load(r.tb.Context(), r.Store, "a")
	require.NoError(r.tb, err)
}

// step takes a turn, and returns what storing it cost.
func (r *longRun) step() meter {
	r.meter = meter{Store: r.Store}
	out, err := r.runner.Step(r.tb.Context(), r.conv)
	require.NoError(r.tb, err)
	require.Equal(r.tb, 1, out.Calls)
	return r.meter
}

func TestTurn1000StoresAsMuchAsTurn10(t *testing.T) {
	early := newLongRun(t, new(store.Memory), 9).step()
	require.Greater(t, early.bytes, 1000)

	run := newLongRun(t, new(store.Memory), 999)
	late := run.step()
	run.load()
	for _, cost := range []meter{late, run.step()} {
		assert.Equal(t, early.appends, cost.appends)
		assert.InEpsilon(t, early.bytes, cost.bytes, 0.03, "only the counters gain digits")
	}
}

// beforeTurn returns a run on files, and a function that puts it back before that
// turn, as a worker has it that has just opened the store and loaded it.
func beforeTurn(b *testing.B, turn int) (run *longRun, rewind func()) {
	folder := b.TempDir()
	run = newLongRun(b, open(b, folder), turn-1)
	file, err := os.OpenFile(onlyFile(b, folder), os.O_RDWR, 0)
	require.NoError(b, err)
	b.Cleanup(func() { file.Close() })
	before, err := file.Stat()
	require.NoError(b, err)
	return run, func() {
		require.NoError(b, file.Truncate(before.Size()))
		require.NoError(b, file.Sync())
		run.Store = open(b, folder)
		run.load()
	}
}

// BenchmarkStoreTurn reports the time inside the file store and the bytes given to
// it. The two turns alternate in going first, so that both meet the same conditions.
func BenchmarkStoreTurn(b *testing.B) {
	turns := [2]int{10, 1000}
	early, rewindEarly := beforeTurn(b, turns[0])
	late, rewindLate := beforeTurn(b, turns[1])
	runs := [2]*longRun{early, late}
	var total [2]meter
	for first := 0; b.Loop(); first = 1 - first {
		rewindEarly()
		rewindLate()
		runtime.GC() // loading's garbage is no cost of storing
		for _, i := range []int{first, 1 - first} {
			cost := runs[i].step()
			total[i].elapsed += cost.elapsed
			total[i].bytes += cost.bytes
		}
	}
	for i, turn := range turns {
		b.ReportMetric(float64(total[i].elapsed)/float64(b.N), fmt.Sprintf("ns/turn%d", turn))
		b.ReportMetric(float64(total[i].bytes)/float64(b.N), fmt.Sprintf("B/turn%d", turn))
	}
	b.ReportMetric(float64(total[1].elapsed)/float64(total[0].elapsed), "time-ratio")
	b.ReportMetric(0, "ns/op") // mostly setting up
}

// BenchmarkLoad shows a steady time per turn if loading grows in step with size.
func BenchmarkLoad(b *testing.B) {
	for _, turns := range []int{10, 100, 1000, 4000} {
		b.Run(fmt.Sprintf("turns=%d", turns), func(b *testing.B) {
			run := newLongRun(b, open(b, b.TempDir()), turns)
			for b.Loop() {
				run.load()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*turns), "ns/turn")
		})
	}
}

//go:build unix

package durable_test

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/contrib/durable/internal/pgtest"
	"github.com/tooluse/tooluse/toolusetest"
)

const model = "claude-opus-5-5"

var postgres pgtest.Server

func TestMain(m *testing.M) {
	if settings := os.Getenv(workerVariable); settings != "" {
		workerMain(settings)
		return
	}
	postgres.Main(m)
}

// A rig is a migrated database, a client and a fake API.
type rig struct {
	testing.TB
	ctx  context.Context
	url  string
	pool *pgxpool.Pool
	runs *durable.Client
	api  *toolusetest.Server
}

func newRig(tb testing.TB, replies ...toolusetest.Reply) *rig {
	r := &rig{TB: tb, url: postgres.Database(tb), api: toolusetest.NewServer(replies...)}
	tb.Cleanup(r.api.Close)
	tb.Cleanup(func() { assert.Empty(tb, r.api.Refused()) })
	var cancel context.CancelFunc
	r.ctx, cancel = context.WithTimeout(tb.Context(), 5*time.Minute)
	tb.Cleanup(cancel)
	r.pool = r.connect(func(*pgxpool.Config) {})
	require.NoError(tb, durable.Migrate(r.ctx, r.pool))
	var err error
	r.runs, err = durable.NewClient(r.pool)
	require.NoError(tb, err)
	return r
}

func (r *rig) connect(change func(*pgxpool.Config)) *pgxpool.Pool {
	config, err := pgxpool.ParseConfig(r.url)
	require.NoError(r, err)
	change(config)
	pool, err := pgxpool.NewWithConfig(r.ctx, config)
	require.NoError(r, err)
	r.Cleanup(pool.Close)
	return pool
}

func (r *rig) runner(cfg tooluse.Config, tools ...tooluse.Tool) *tooluse.Runner {
	clientConfig := r.api.ClientConfig()
	clientConfig.MaxAttempts = 1
	return r.runnerWith(clientConfig, cfg, tools...)
}

func (r *rig) runnerWith(clientConfig tooluse.ClientConfig, cfg tooluse.Config, tools ...tooluse.Tool) *tooluse.Runner {
	client, err := tooluse.NewClient(clientConfig)
	require.NoError(r, err)
	registry, err := tooluse.NewRegistry(tools...)
	require.NoError(r, err)
	cfg.Model = model
	runner, err := tooluse.NewRunner(client, registry, cfg)
	require.NoError(r, err)
	return runner
}

func serving(runner *tooluse.Runner) map[string]*tooluse.Runner {
	return map[string]*tooluse.Runner{"agent": runner}
}

// work starts a worker with these tools and default settings.
func (r *rig) work(tools ...tooluse.Tool) (stop func()) {
	return r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}, tools...))})
}

func (r *rig) workWith(pool *pgxpool.Pool, cfg durable.WorkerConfig) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	wait := r.workUntil(ctx, pool, cfg)
	stop = func() {
		cancel()
		wait()
	}
	r.Cleanup(stop)
	return stop
}

func (r *rig) workUntil(ctx context.Context, pool *pgxpool.Pool, cfg durable.WorkerConfig) (wait func()) {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	var worker sync.WaitGroup
	worker.Go(func() { assert.NoError(r, durable.Work(ctx, pool, cfg)) })
	r.Cleanup(worker.Wait)
	return worker.Wait
}

func newRun(id, text string) durable.Run {
	return durable.Run{ID: id, Runner: "agent", Input: []tooluse.Block{tooluse.Text(text)}}
}

func (r *rig) start(id string) {
	r.Helper()
	require.NoError(r, r.runs.Start(r.ctx, newRun(id, "Go.")))
}

// answer waits for a run to finish, and returns its text.
func (r *rig) answer(id string) string {
	r.Helper()
	status, err := r.runs.Wait(r.ctx, id)
	require.NoError(r, err)
	require.Equal(r, durable.Finished, status.State)
	return status.Reply.Text()
}

// stops waits for a run to stop in that state and with that error.
func (r *rig) stops(id string, state durable.State, want error) durable.Status {
	r.Helper()
	status, err := r.runs.Wait(r.ctx, id)
	require.ErrorIs(r, err, want)
	require.Equal(r, state, status.State)
	return status
}

func (r *rig) load(id string) *tooluse.Conversation {
	r.Helper()
	conv, err := tooluse.Load(r.ctx, durable.NewStore(r.pool), id)
	require.NoError(r, err)
	return conv
}

// results returns the text of each result in a conversation, by call id.
func (r *rig) results(id string) map[string]string {
	return resultsOf(r.load(id), "")
}

func resultsOf(conv *tooluse.Conversation, prefix string) map[string]string {
	texts := map[string]string{}
	for _, m := range conv.Messages() {
		for _, b := range m.Content {
			if result, ok := b.Result(); ok {
				texts[prefix+b.CallID()] = result.Text()
				if child := conv.Child(b.CallID()); child != nil {
					maps.Copy(texts, resultsOf(child, prefix+b.CallID()+"."))
				}
			}
		}
	}
	return texts
}

func (r *rig) events(id string, after int64) (events []tooluse.Event) {
	r.Helper()
	for p, err := range r.runs.Follow(r.ctx, id, after) {
		require.NoError(r, err)
		events = append(events, p.Event)
		require.Equal(r, after+int64(len(events)), p.Seq)
	}
	return events
}

func (r *rig) list(f durable.Filter) (ids []string) {
	r.Helper()
	for run, err := range r.runs.List(r.ctx, f) {
		require.NoError(r, err)
		ids = append(ids, run.ID)
	}
	return ids
}

// only returns the events of one kind.
func only[E tooluse.Event](events []tooluse.Event) (found []E) {
	for _, event := range events {
		if e, ok := event.(E); ok {
			found = append(found, e)
		}
	}
	return found
}

func (r *rig) count(query string) (n int) {
	r.Helper()
	require.NoError(r, r.pool.QueryRow(r.ctx, query).Scan(&n))
	return n
}

func (r *rig) exec(statement string) {
	r.Helper()
	_, err := r.pool.Exec(r.ctx, statement)
	require.NoError(r, err)
}

const liveJobs = `SELECT count(*) FROM tooluse.river_job WHERE finalized_at IS NULL`

// until polls, since a real database is outside any synctest bubble.
func (r *rig) until(what string, holds func() bool) {
	r.Helper()
	for !holds() {
		require.NoError(r, r.ctx.Err(), "waiting until "+what)
		time.Sleep(10 * time.Millisecond)
	}
}

func call(name string) toolusetest.Block { return toolusetest.Call(name, `{}`).WithID("toolu_" + name) }

// A probe is a tool that counts its calls. Each returns once the probe is opened.
type probe struct {
	tooluse.Tool
	calls atomic.Int32
	open  func()
}

func gated(name string, opts ...tooluse.ToolOption) *probe {
	opened := make(chan struct{})
	p := &probe{open: sync.OnceFunc(func() { close(opened) })}
	p.Tool = tooluse.Func(name, "A tool for tests.", func(ctx context.Context, _ struct{}) (string, error) {
		p.calls.Add(1)
		select {
		case <-opened:
			return name + " done", nil
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}, opts...)
	return p
}

func instant(name string, opts ...tooluse.ToolOption) *probe {
	p := gated(name, opts...)
	p.open()
	return p
}

func (p *probe) called() bool { return p.calls.Load() > 0 }

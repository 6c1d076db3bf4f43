//go:build unix

package durable_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

// A meter counts a pool's queries, and the bytes that it reads.
type meter struct{ queries, bytes atomic.Int64 }

func (m *meter) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	m.queries.Add(1)
	return ctx
}

func (*meter) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

type meteredConn struct {
	net.Conn
	meter *meter
}

func (c meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.meter.bytes.Add(int64(n))
	return n, err
}

func (r *rig) meter() (*meter, *pgxpool.Pool) {
	m := new(meter)
	return m, r.connect(func(c *pgxpool.Config) {
		dial := c.ConnConfig.DialFunc
		c.ConnConfig.Tracer = m
		c.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dial(ctx, network, address)
			return meteredConn{conn, m}, err
		}
	})
}

// quiet reports whether no query is made for longer than the slowest poll.
func (m *meter) quiet() bool {
	before := m.queries.Load()
	time.Sleep(time.Second)
	return before > 0 && m.queries.Load() == before
}

// dictatedAPI streams what is sent to say as a reply's text, which "" ends.
func dictatedAPI(tb testing.TB) (url string, say chan<- string) {
	texts := make(chan string)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		_, _ = io.Copy(io.Discard, req.Body)
		w.Header().Set("Content-Type", "text/event-stream")
		send := func(event string) {
			fmt.Fprintf(w, "data: %s\n\n", event)
			w.(http.Flusher).Flush()
		}
		send(`{"type":"message_start","message":{"id":"msg_1","role":"assistant","content":[]}}`)
		send(`{"type":"content_block_start","index":0,"content_block":{"type":"text","text":""}}`)
		for text := " "; text != ""; {
			select {
			case text = <-texts:
				send(fmt.Sprintf(`{"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":%q}}`, text))
			case <-req.Context().Done():
				return
			}
		}
		send(`{"type":"content_block_stop","index":0}`)
		send(`{"type":"message_delta","delta":{"stop_reason":"end_turn"}}`)
		send(`{"type":"message_stop"}`)
	}))
	tb.Cleanup(server.Close)
	return server.URL, texts
}

const listeners = `FROM pg_stat_activity WHERE datname = current_database() AND query = 'LISTEN tooluse_run'`

func TestIdleFollowersMakeNoQueriesAndOutlastTheirConnection(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Say("Done."))
	m, pool := r.meter()
	runs := must(durable.NewClient(pool))
	r.start("a")
	var followers sync.WaitGroup
	for range 50 {
		followers.Go(func() {
			var events []tooluse.Event
			for p, err := range runs.Follow(r.ctx, "a", 0) {
				assert.NoError(t, err)
				events = append(events, p.Event)
			}
			assert.Len(t, only[tooluse.Reply](events), 1)
		})
		followers.Go(func() {
			_, err := runs.Wait(r.ctx, "a")
			assert.NoError(t, err)
		})
	}
	r.until("the followers are quiet", m.quiet)
	require.Equal(t, 1, r.count(`SELECT count(pg_terminate_backend(pid)) `+listeners))
	r.until("they listen again", func() bool { return m.quiet() && r.count(`SELECT count(*) `+listeners) == 1 })
	r.work()
	followers.Wait()
	r.until("the connection is closed", func() bool { return r.count(`SELECT count(*) `+listeners) == 0 })
}

func TestDeletingARunEndsItsWaits(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.start("a")
	go func() {
		r.until("it listens", func() bool { return r.count(`SELECT count(*) `+listeners) == 1 })
		assert.NoError(t, durable.NewStore(r.pool).Delete(r.ctx, "a"))
	}()
	ctx, cancel := context.WithTimeout(r.ctx, 40*time.Second) // less than the wait without a notice
	defer cancel()
	_, err := r.runs.Wait(ctx, "a")
	assert.ErrorIs(t, err, tooluse.ErrNotFound)
}

func TestFollowCarriesThinkingProgressAndChildren(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(toolusetest.Thinking("A plan."), errand("clerk")), toolusetest.Turn(call("look")),
		toolusetest.Say("Errand done."), toolusetest.Say("Done."))
	seen := make(chan struct{})
	look := tooluse.Func("look", "Looks.", func(ctx context.Context, _ struct{}) (string, error) {
		tooluse.Progress(ctx, "Half.")
		<-seen
		return "Found.", nil
	})
	r.work(tooluse.Agent("clerk", "Looks.", r.runner(tooluse.Config{}, look)))
	r.start("a")
	var thinking, input, childText string
	for p, err := range r.runs.Follow(r.ctx, "a", 0) {
		require.NoError(t, err)
		switch e := p.Event.(type) {
		case tooluse.ThinkingDelta:
			thinking += e.Text
		case tooluse.InputDelta:
			input += e.JSON
		case tooluse.ChildEvent:
			switch e := e.Event.(type) {
			case tooluse.CallProgress:
				assert.Equal(t, "toolu_clerk.toolu_look", e.Call.ID)
				close(seen)
			case tooluse.TextDelta:
				childText += e.Text
			}
		}
	}
	assert.Equal(t, []string{"A plan.", `{"task":"An errand."}`, "Errand done."}, []string{thinking, input, childText})
}

func TestFollowGivesAReplyWhileAChildWorksInTheBackground(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		switch {
		case req.Messages[0].Text() == "An errand.":
			return toolusetest.Say("Never.").StallAfter(1)
		case len(req.Messages) == 1:
			return toolusetest.Turn(errand("clerk"))
		}
		return toolusetest.Say("The clerk is on it.")
	})
	clerk := tooluse.Agent("clerk", "Does errands.", r.runner(tooluse.Config{}), tooluse.Async())
	r.workWith(r.pool, durable.WorkerConfig{
		Runners: serving(r.runner(tooluse.Config{}, clerk)), Answers: map[string]durable.AnswerType{"agent": durable.AnswerOf[ticket]()},
	})
	r.start("a")
	for p, err := range r.runs.Follow(r.ctx, "a", 0) {
		require.NoError(t, err)
		require.IsNotType(t, tooluse.CallResult{}, p.Event, "the child is still at work")
		if reply, ok := p.Event.(tooluse.Reply); ok && reply.StopReason == "end_turn" {
			require.NoError(t, r.runs.Cancel(r.ctx, "a"))
			break
		}
	}
	r.stops("a", durable.Cancelled, durable.ErrCancelled)
}

func TestWorkerReadsOnlyNewRecords(t *testing.T) {
	t.Parallel()
	const size = 400_000
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		return toolusetest.Say(userText(req.Messages[len(req.Messages)-1:])[:3])
	})
	m, pool := r.meter()
	r.workWith(pool, durable.WorkerConfig{Runners: serving(r.runner(tooluse.Config{}))})
	require.NoError(t, r.runs.Start(r.ctx, newRun("a", strings.Repeat("word ", size/5))))
	for range 4 {
		r.answer("a")
		require.NoError(t, r.runs.Add(r.ctx, "a", tooluse.Text("More.")))
	}
	assert.Equal(t, "Mor", r.answer("a"))
	assert.Less(t, m.bytes.Load(), int64(3*size), "five steps")

	require.NoError(t, durable.NewStore(r.pool).Delete(r.ctx, "a"))
	var conv tooluse.Conversation
	require.NoError(t, conv.SetID("a"))
	for range 30 { // more records than the worker has of the deleted one
		require.NoError(t, conv.Add(tooluse.Text("New.")))
		require.NoError(t, conv.Save(r.ctx, durable.NewStore(r.pool)))
	}
	r.start("a")
	r.answer("a")
	assert.Equal(t, strings.Repeat("New.", 30)+"Go.", userText(r.api.Requests()[5].Messages))
}

func TestEventsAreWrittenOftenOnlyForAFollower(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	url, say := dictatedAPI(t)
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runnerWith(tooluse.ClientConfig{BaseURL: url, APIKey: "dummy", IgnoreEnv: true}, tooluse.Config{}))})
	deltas := func(id string) (n int) {
		for p, err := range r.runs.Follow(r.ctx, id, 0) {
			require.NoError(t, err)
			if _, ok := p.Event.(tooluse.TextDelta); ok {
				n++
			}
		}
		return n
	}
	dictate := func() {
		for range 30 {
			say <- "word "
			time.Sleep(100 * time.Millisecond)
		}
		say <- ""
	}
	r.start("alone")
	dictate()
	_, err := r.runs.Wait(r.ctx, "alone")
	require.NoError(t, err)
	r.start("followed")
	go dictate()
	assert.Greater(t, deltas("followed"), deltas("alone")*3/2, "deltas that are written together are joined")
}

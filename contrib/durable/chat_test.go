//go:build unix

package durable_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/chat"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

func chatsOf(runs *durable.Client) chat.Backend {
	return runs.Chats(func(_ context.Context, job chat.Job) durable.Run {
		return durable.Run{Runner: "agent", Tenant: job.User}
	})
}

func serveChats(pool *pgxpool.Pool, runner *tooluse.Runner, addressFile string) {
	handler := must(chat.New(chat.Config{
		Store: durable.NewStore(pool), Backend: chatsOf(must(durable.NewClient(pool))),
		Authorize: func(*http.Request) (string, *tooluse.Runner, error) { return "ann", runner, nil },
	}))
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	must(0, os.WriteFile(addressFile, []byte("http://"+listener.Addr().String()), 0o600))
	must(0, http.Serve(listener, handler))
}

func (r *rig) spawnWebServer() (p process, url string) {
	file := filepath.Join(r.TempDir(), "address")
	p = r.spawn(workerSettings{Ledger: os.DevNull, ServesChats: file})
	r.until("it listens", func() bool {
		address, _ := os.ReadFile(file)
		url = string(address)
		return url != ""
	})
	return p, url
}

// A response is read as far as a test needs.
type response struct {
	status int
	body   io.Reader
	read   []byte
}

func (r *rig) request(method, url, body string) *response {
	req := must(http.NewRequestWithContext(r.ctx, method, url, strings.NewReader(body)))
	req.Header.Set("Content-Type", "application/json")
	resp, err := new(http.Transport).RoundTrip(req)
	require.NoError(r, err)
	r.Cleanup(func() { resp.Body.Close() })
	return &response{status: resp.StatusCode, body: resp.Body}
}

func (p *response) upTo(t *testing.T, text string) string {
	t.Helper()
	for buf := make([]byte, 4096); !strings.Contains(string(p.read), text); {
		n, err := p.body.Read(buf)
		require.False(t, n == 0 && err != nil, "%v before %q in %s", err, text, p.read)
		p.read = append(p.read, buf[:n]...)
	}
	return string(p.read)
}

const question = `{"id":"c","trigger":"submit-message","messages":[{"id":"m1","role":"user","parts":[{"type":"text","text":"Hello."}]}]}`

func TestReplyThatBeganInOneProcessIsResumedFromAnother(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	api, say := dictatedAPI(t)
	r.workWith(r.pool, durable.WorkerConfig{Runners: serving(r.runnerWith(tooluse.ClientConfig{BaseURL: api, APIKey: "dummy", IgnoreEnv: true}, tooluse.Config{}))})
	first, one := r.spawnWebServer()
	_, other := r.spawnWebServer()

	began := r.request(http.MethodPost, one, question)
	require.Equal(t, http.StatusOK, began.status)
	say <- "Before."
	began.upTo(t, "Before.")
	first.kill()

	assert.Equal(t, http.StatusConflict, r.request(http.MethodPost, other, strings.Replace(question, "m1", "m2", 1)).status)
	resumed := r.request(http.MethodGet, other+"/c/stream", "")
	resumed.upTo(t, "Before.")
	say <- "After."
	say <- ""
	stream := resumed.upTo(t, "[DONE]")
	assert.Equal(t, []int{1, 1}, []int{strings.Count(stream, "Before."), strings.Count(stream, "After.")})
	assert.Contains(t, stream, `"type":"finish"`)
	assert.Equal(t, http.StatusNoContent, r.request(http.MethodGet, other+"/c/stream", "").status)
	r.request(http.MethodGet, other+"/c", "").upTo(t, "Before.After.")
	r.request(http.MethodGet, other, "").upTo(t, "Hello.")

	stopped := r.request(http.MethodPost, other, strings.Replace(question, "m1", "m2", 1))
	say <- "Half."
	stopped.upTo(t, "Half.")
	assert.Equal(t, http.StatusNoContent, r.request(http.MethodPost, other+"/c/stop", "").status)
	assert.NotContains(t, stopped.upTo(t, "[DONE]"), `"type":"error"`)
	r.request(http.MethodGet, other+"/c", "").upTo(t, "Half.")
}

func saying(text string) func(*tooluse.Conversation) error {
	return func(conv *tooluse.Conversation) error { return conv.Add(tooluse.Text(text)) }
}

// hear returns a run's text and its error.
func hear(t *testing.T, events chat.Events) (text string, err error) {
	var last tooluse.Event
	for last, err = range events {
		if delta, ok := last.(tooluse.TextDelta); ok {
			text += delta.Text
		}
	}
	assert.IsType(t, tooluse.Done{}, last)
	return text, err
}

func TestChatEventsEndWithTheirOwnRun(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(toolusetest.Text("First."), call("pay")), toolusetest.Turn(call("ship")), toolusetest.Say("Last."))
	chats, job := chatsOf(r.runs), chat.Job{ID: "a", User: "ann"}
	r.work(instant("pay", tooluse.NeedsApproval()), webhook(func(tooluse.Call) {}))
	first := must(chats.Start(r.ctx, job, saying("Go.")))
	r.stops("a", durable.Paused, tooluse.ErrApprovalNeeded)
	_, _, err := chats.Follow(r.ctx, "a")
	require.ErrorIs(t, err, chat.ErrIdle)
	require.NoError(t, chats.Stop(r.ctx, "a"))

	second := must(chats.Start(r.ctx, job, func(conv *tooluse.Conversation) error { return conv.Approve("toolu_pay") }))
	r.stops("a", durable.Paused, tooluse.ErrResultNeeded)
	require.NoError(t, chats.Resolve(r.ctx, job, "toolu_ship", textResult("Here.")))
	assert.Equal(t, "Last.", r.answer("a"))
	assert.ErrorIs(t, chats.Resolve(r.ctx, job, "toolu_ship", textResult("Again.")), tooluse.ErrNotPending)
	assert.ErrorIs(t, chats.Resolve(r.ctx, chat.Job{ID: "none"}, "toolu_ship", textResult("Here.")), tooluse.ErrNotFound)

	text, err := hear(t, first)
	assert.Equal(t, "First.", text)
	assert.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
	text, err = hear(t, second)
	assert.Empty(t, text)
	assert.ErrorIs(t, err, tooluse.ErrResultNeeded)
}

func TestChatIsJoinedStoppedRewoundAndDeleted(t *testing.T) {
	t.Parallel()
	r := newRig(t, toolusetest.Turn(toolusetest.Text("Earlier."), call("look")), toolusetest.Turn(toolusetest.Text("Now."), call("slow")),
		toolusetest.Say("Edited."), toolusetest.Say("Never.").StallAfter(1))
	chats, job, slow := chatsOf(r.runs), chat.Job{ID: "a", User: "ann"}, gated("slow")
	r.work(instant("look"), slow)
	must(chats.Start(r.ctx, job, saying("Go.")))
	r.until("the call runs", slow.called)
	conv, events, err := chats.Follow(r.ctx, "a")
	require.NoError(t, err)
	assert.Len(t, conv.Messages(), 3, "the events have the reply that the copy lacks")
	_, err = chats.Start(r.ctx, job, saying("Meanwhile."))
	require.ErrorIs(t, err, tooluse.ErrBusy)
	require.NoError(t, chats.Stop(r.ctx, "a"))

	must(chats.Start(r.ctx, job, func(conv *tooluse.Conversation) error {
		return errors.Join(conv.Rewind(conv.Transcript()[0].ID), conv.Add(tooluse.Text("Instead.")))
	}))
	assert.Equal(t, "Edited.", r.answer("a"))
	assert.Len(t, r.api.Requests()[2].Messages, 1)
	text, err := hear(t, events)
	assert.Equal(t, "Now.", text)
	assert.ErrorIs(t, err, context.Canceled)

	events = must(chats.Start(r.ctx, job, saying("More.")))
	require.NoError(t, chats.Delete(r.ctx, "a"))
	require.NoError(t, chats.Delete(r.ctx, "a"))
	_, err = hear(t, events)
	assert.ErrorIs(t, err, context.Canceled)
	assert.Zero(t, r.count(`SELECT count(*) FROM tooluse.conversation`))
}

func TestChatsThatAreRefusedLeaveNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	chats, refusal := chatsOf(r.runs), errors.New("no")
	_, err := chats.Start(r.ctx, chat.Job{ID: "a"}, func(*tooluse.Conversation) error { return refusal })
	assert.Same(t, refusal, err)

	var starters sync.WaitGroup
	var refused atomic.Int32
	for i := range 8 {
		starters.Go(func() {
			if _, err := chats.Start(r.ctx, chat.Job{ID: fmt.Sprint(i), User: "ann", MaxRuns: 2}, saying("Go.")); err != nil {
				assert.ErrorIs(t, err, chat.ErrTooManyRuns)
				refused.Add(1)
			}
		})
	}
	starters.Wait()
	must(chats.Start(r.ctx, chat.Job{ID: "b", User: "bob", MaxRuns: 2}, saying("Go.")))
	assert.EqualValues(t, 6, refused.Load())
	assert.Len(t, r.list(durable.Filter{}), 3)
}

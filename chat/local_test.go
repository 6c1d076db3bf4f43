package chat_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/chat"
	"github.com/tooluse/tooluse/store"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestASecondTabLeavesARunningCallAlone(t *testing.T) {
	bubble(t, chat.Config{}, callsThenDone("slow"), func(t *testing.T, s *service) {
		s.begin("ann", says("c", "Work"))
		for _, body := range []string{says("c", "Other"), strings.Replace(says("c", "Work"), "submit", "regenerate", 1), answers("c", gives("toolu_slow"))} {
			assert.Equal(t, http.StatusConflict, s.post("ann", body).Code)
		}
		stream := s.do("ann", http.MethodGet, "/c/stream").Body.String()
		assert.Equal(t, "Done.", chunksOf(t, stream).text())
		assert.GreaterOrEqual(t, strings.Count(stream, ": keep-alive\n\n"), 3)
		assert.True(t, strings.HasSuffix(stream, "data: [DONE]\n\n"))
		assert.Equal(t, []string{"Work", `"worked"Done.`}, s.load("ann", "c").lines())
	})
}

func TestAUsersRunsAreBounded(t *testing.T) {
	bubble(t, chat.Config{MaxRunsPerUser: 2}, []toolusetest.Reply{calls("slow"), calls("slow"), calls("slow"), calls("slow")}, func(t *testing.T, s *service) {
		s.begin("ann", says("a", "Work"))
		s.begin("ann", says("b", "Work"))
		assert.Equal(t, http.StatusTooManyRequests, s.post("ann", says("c", "Work")).Code)
		assert.Equal(t, http.StatusNotFound, s.do("ann", http.MethodGet, "/c").Code)
		s.begin("bob", says("a", "Work"))
		s.do("ann", http.MethodDelete, "/a")
		s.begin("ann", says("c", "Work"))
		assert.Equal(t, http.StatusNotFound, s.do("ann", http.MethodGet, "/a").Code, "a run does not bring a deleted chat back")
	})
}

// A stuckPage takes nothing until it is let go.
type stuckPage struct {
	*httptest.ResponseRecorder
	stuck chan struct{}
}

func (p stuckPage) Write(data []byte) (int, error) {
	<-p.stuck
	return p.ResponseRecorder.Write(data)
}

func bigTurns(n int, last ...toolusetest.Reply) (replies []toolusetest.Reply) {
	for i := range n {
		replies = append(replies, toolusetest.Turn(toolusetest.Text(fmt.Sprint(i)), toolusetest.Call("big", `{}`)))
	}
	return append(replies, last...)
}

func TestASlowPageHoldsNothingUp(t *testing.T) {
	for lag, last := range map[time.Duration]string{time.Second: "finish", time.Hour: "error"} {
		bubble(t, chat.Config{MaxReplayBytes: 15_000}, bigTurns(8, toolusetest.Say("Done.")), func(t *testing.T, s *service) {
			page := stuckPage{httptest.NewRecorder(), make(chan struct{})}
			var served sync.WaitGroup
			served.Go(func() { s.ServeHTTP(page, newRequest("ann", http.MethodPost, "/", says("c", "Go"))) })
			synctest.Wait()
			finished := s.load("ann", "c")
			assert.False(t, finished.Running)
			assert.True(t, strings.HasSuffix(finished.lines()[1], "Done."))

			time.Sleep(lag)
			close(page.stuck)
			served.Wait()
			got := chunksOf(t, page.Body.String())
			assert.Equal(t, last, got[len(got)-1].Type)
			assert.Equal(t, last == "finish", got.text() == "01234567Done.")
		})
	}
}

func TestALateJoinerGetsTheWholeReplyWhateverWasKept(t *testing.T) {
	callStarts := map[int]int{}
	for _, limit := range []int{1, 300, 1000, 12_000, 35_000, 1 << 20} {
		bubble(t, chat.Config{MaxReplayBytes: limit}, bigTurns(8, callsThenDone("slow")...), func(t *testing.T, s *service) {
			s.begin("ann", says("c", "Go"))
			got := chunksOf(t, s.do("ann", http.MethodGet, "/c/stream").Body.String())
			assert.Equal(t, "01234567Done.", got.text())
			assert.Len(t, got.of("tool-output-available"), 9)
			callStarts[limit] = len(got.of("tool-input-start"))
		})
	}
	assert.Equal(t, 9, callStarts[1<<20])
	assert.LessOrEqual(t, callStarts[35_000], 4, "the events of earlier calls are let go")
	assert.Zero(t, callStarts[1])
}

func TestShutdownDrains(t *testing.T) {
	for grace, want := range map[time.Duration]error{time.Hour: nil, time.Second: context.DeadlineExceeded} {
		bubble(t, chat.Config{}, callsThenDone("slow"), func(t *testing.T, s *service) {
			s.begin("ann", says("c", "Work"))
			ctx, cancel := context.WithTimeout(t.Context(), grace)
			defer cancel()
			ended := make(chan error)
			go func() { ended <- s.Shutdown(ctx) }()
			synctest.Wait()
			assert.Equal(t, http.StatusServiceUnavailable, s.post("ann", says("d", "New")).Code)
			got := chunksOf(t, s.do("ann", http.MethodGet, "/c/stream").Body.String())
			assert.Equal(t, want, <-ended)
			assert.Equal(t, want == nil, got.text() == "Done.")
			assert.Equal(t, want != nil, len(got.of("abort")) == 1)

			conv, err := tooluse.Load(t.Context(), s.store, chat.ConversationID("ann", "c"))
			require.NoError(t, err)
			assert.Len(t, conv.Transcript()[1].Results, 1, "the call is closed")
			assert.ErrorIs(t, s.Resolve(t.Context(), s.runner, conv.ID(), "toolu_slow", tooluse.Result{}), chat.ErrShutDown)
		})
	}
}

func TestShutdownWithNoRunNeedsNoTime(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	s := newService(t, chat.Config{})
	for range 20 {
		assert.NoError(t, s.Shutdown(ended))
	}
}

var hookResult = tooluse.TextResult("hooked")

func TestAWebhooksResultIsTakenUpWheneverItComes(t *testing.T) {
	id := chat.ConversationID("ann", "c")
	for _, moment := range []string{"in the run", "as it ends", "after it"} {
		bubble(t, chat.Config{}, callsThenDone("hook", "slow"), func(t *testing.T, s *service) {
			resolve := sync.OnceFunc(func() { assert.NoError(t, s.Resolve(t.Context(), s.runner, id, "toolu_hook", hookResult)) })
			if moment == "as it ends" {
				s.runner, _ = s.runner.With(func(cfg *tooluse.Config) {
					cfg.Observers = []tooluse.Observer{{Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
						return ctx, func(*tooluse.Outcome, error) { resolve() }
					}}}
				})
			}
			if s.begin("ann", says("c", "Go")); moment == "in the run" {
				resolve()
			}
			time.Sleep(time.Hour)
			resolve()
			synctest.Wait()
			assert.Equal(t, []string{"Go", `"hooked""worked"Done.`}, s.load("ann", "c").lines(), moment)
			assert.ErrorIs(t, s.Resolve(t.Context(), s.runner, id, "toolu_hook", hookResult), tooluse.ErrNotPending)
			assert.ErrorIs(t, s.Resolve(t.Context(), s.runner, id+"x", "toolu_hook", hookResult), tooluse.ErrNotFound)
			assert.ErrorIs(t, s.Resolve(t.Context(), s.runner, "conv_1", "toolu_hook", hookResult), tooluse.ErrNotFound)
		})
	}
}

func TestAWebhookIsTooLateOnceTheUserHasMovedOn(t *testing.T) {
	for _, body := range []string{
		says("c", "Other"), strings.Replace(says("c", "Edited"), "{", `{"messageId":"Go",`, 1), strings.Replace(says("c", "Go"), "submit", "regenerate", 1),
	} {
		s := newService(t, chat.Config{}, callsThenDone("hook", "pay", "page")...)
		s.post("ann", says("c", "Go"))
		assert.Equal(t, "Done.", chunksOf(t, s.post("ann", body).Body.String()).text())
		assert.ErrorIs(t, s.Resolve(t.Context(), s.runner, chat.ConversationID("ann", "c"), "toolu_hook", hookResult), tooluse.ErrNotPending)
		assert.Zero(t, s.paid.Load())
	}
}

// A failingStore fails each append once it has had enough of them.
type failingStore struct {
	store.Memory
	left atomic.Int32
}

func (f *failingStore) Append(ctx context.Context, id string, index int, record []byte) error {
	if f.left.Add(-1) < 0 {
		return errors.New("secret-host is down")
	}
	return f.Memory.Append(ctx, id, index, record)
}

func TestAFailureGoesToTheLogAndFreesTheChat(t *testing.T) {
	for _, fault := range []string{"first write", "later write", "panic", "API"} {
		kept := new(failingStore)
		bubble(t, chat.Config{Store: kept, MaxRunsPerUser: 1}, nil, func(t *testing.T, s *service) {
			working := s.runner
			s.api.Respond(func(toolusetest.Request) toolusetest.Reply { return toolusetest.Say("Hi.") })
			switch kept.left.Store(100); fault {
			case "first write":
				kept.left.Store(0)
			case "later write":
				kept.left.Store(1)
			case "panic":
				s.runner, _ = working.With(func(cfg *tooluse.Config) {
					cfg.BeforeTurn = func(context.Context, *tooluse.Turn) error { panic("secret-host") }
				})
			default:
				s.api.Add(toolusetest.Error(http.StatusUnauthorized, "authentication_error", "secret-host"))
			}
			body := s.post("ann", says("c", "Hello")).Body.String()
			assert.Contains(t, body, "Something went wrong", fault)
			assert.NotContains(t, body, "secret", fault)
			assert.Contains(t, s.log.String(), "secret-host", fault)

			kept.left.Store(100)
			s.runner = working
			s.post("ann", strings.Replace(says("c", "Hello"), "submit", "regenerate", 1))
			assert.Equal(t, []string{"Hello", "Hi."}, s.load("ann", "c").lines(), fault)
		})
	}
}

// wholeReplies is a Backend as one in another process may be: it reports no deltas, and its run never ends.
type wholeReplies struct{ chat.Backend }

func (wholeReplies) Start(ctx context.Context, _ chat.Job, prepare func(*tooluse.Conversation) error) (chat.Events, error) {
	return func(yield func(tooluse.Event, error) bool) {
		if yield(tooluse.Reply{Message: tooluse.Message{Content: []tooluse.Block{tooluse.Text("Whole.")}}}, nil) {
			<-ctx.Done()
			yield(nil, ctx.Err())
		}
	}, errors.Join(prepare(new(tooluse.Conversation)), prepare(new(tooluse.Conversation)))
}

func TestShutdownEndsTheStreamsOfAnotherBackend(t *testing.T) {
	bubble(t, chat.Config{Backend: wholeReplies{}}, nil, func(t *testing.T, s *service) {
		time.AfterFunc(time.Second, func() { assert.NoError(t, s.Shutdown(t.Context())) })
		got := chunksOf(t, s.post("ann", says("c", "Hello")).Body.String())
		assert.Equal(t, "Whole.", got.text())
		assert.Contains(t, got[len(got)-1].ErrorText, "Reload")
	})
}

func TestFiveHundredChatsWithRandomDisconnects(t *testing.T) {
	const chats, messages = 500, 2
	before := runtime.NumGoroutine()
	var cuts, resumes atomic.Int32
	t.Run("serving", func(t *testing.T) {
		s := newService(t, chat.Config{MaxRunsPerUser: 5, MaxReplayBytes: 2000})
		var arrived atomic.Int32
		allRunning := make(chan struct{})
		s.api.Respond(func(r toolusetest.Request) toolusetest.Reply {
			if arrived.Add(1) == chats {
				close(allRunning)
			}
			select {
			case <-allRunning:
			case <-t.Context().Done():
			}
			if len(r.Results()) > 0 && r.Messages[len(r.Messages)-1].Text() == "" {
				return toolusetest.Say(" and that is all about " + r.Messages[len(r.Messages)-3].Text())
			}
			return toolusetest.Turn(toolusetest.Text("I look"), toolusetest.Call("big", `{}`))
		})
		server := httptest.NewServer(s)
		defer server.Close()

		// read returns the status and the stream, which it leaves after that many lines.
		read := func(user, method, path, body string, lines int) (status int, stream string) {
			r, _ := http.NewRequestWithContext(t.Context(), method, server.URL+path, strings.NewReader(body))
			r.Header = newRequest(user, method, path, "").Header
			response, err := server.Client().Do(r)
			if !assert.NoError(t, err) {
				return http.StatusNoContent, ""
			}
			defer response.Body.Close()
			var seen strings.Builder
			for scanner := bufio.NewScanner(response.Body); lines > 0 && scanner.Scan(); lines-- {
				seen.WriteString(scanner.Text() + "\n")
			}
			return response.StatusCode, seen.String()
		}
		var pages sync.WaitGroup
		for i := range chats {
			pages.Go(func() {
				random, user, id := rand.New(rand.NewPCG(1, uint64(i))), fmt.Sprint("user", i%100), fmt.Sprint("c", i)
				var want []string
				for n := range messages {
					text := fmt.Sprintf("%s message %d", id, n)
					want = append(want, text, `I look"`+strings.Repeat("x", 10_000)+`" and that is all about `+text)
					status, stream := read(user, http.MethodPost, "/", says(id, text), random.IntN(60))
					assert.Equal(t, http.StatusOK, status)
					for patience := 30; status == http.StatusOK && !strings.Contains(stream, `"finish"`); patience *= 2 {
						cuts.Add(1)
						if status, stream = read(user, http.MethodGet, "/"+id+"/stream", "", random.IntN(patience)); status == http.StatusOK {
							resumes.Add(1)
						}
					}
					if status == http.StatusOK {
						assert.Equal(t, "I look and that is all about "+text, chunksOf(t, stream).text())
					}
				}
				assert.Equal(t, want, s.load(user, id).lines())
			})
		}
		pages.Wait()
		assert.Len(t, s.api.Requests(), 2*chats*messages)
		assert.Empty(t, s.log.String())
	})
	t.Logf("%d disconnects, %d of which were resumed in mid-run", cuts.Load(), resumes.Load())
	assert.Greater(t, int(cuts.Load()), chats/2)
	assert.Positive(t, resumes.Load())
	// Eventually has a goroutine of its own.
	assert.Eventually(t, func() bool { return runtime.NumGoroutine() <= before+1 }, 30*time.Second, 10*time.Millisecond)
}

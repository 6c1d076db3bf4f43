package mcptools

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
)

// headerWait is how long the stream of notifications may hold up a handshake.
// Some servers and proxies hold back its headers until the first event.
const headerWait = time.Second

// replyEvents returns the stream of one request, with nothing in it that the SDK
// cannot decode. The reply goes to e first.
func (t *tap) replyEvents(body io.ReadCloser, e *exchange) io.ReadCloser {
	events, feed := io.Pipe()
	go func() {
		defer body.Close()
		defer feed.Close()
		for ev, err := range eventsOf(body) {
			if errors.Is(err, errTooLarge) {
				ev = failureEvent(e, err)
			} else if err != nil {
				return // the SDK resumes the stream if it can
			} else if offer(e, ev.data); !t.accept(ev.data) {
				if brokenReply(ev.data) != nil {
					ev = failureEvent(e, errMalformed)
				} else {
					ev.data = nil
				}
			}
			if _, err := feed.Write(ev.encode()); err != nil {
				return
			}
		}
	}()
	return events
}

// accept reports whether data is a message, and if so shows it to the inbox.
func (t *tap) accept(data []byte) bool {
	msg, err := jsonrpc.DecodeMessage(data)
	if err == nil {
		t.inbox.see(msg)
	}
	return err == nil
}

// failureEvent ends the SDK's wait for the reply to e's request.
func failureEvent(e *exchange, cause error) event {
	text, _ := json.Marshal(cause.Error())
	return event{data: fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%s}}`, e.requestID(), jsonrpc.CodeInternalError, text)}
}

// resume takes up the stream of a request that was cut before its reply.
func (t *tap) resume(req *http.Request) (*http.Response, error) {
	e := exchangeOf(req.Context())
	resp, err := t.next.RoundTrip(req)
	if err == nil && isEventStream(resp) {
		resp.Body = t.replyEvents(resp.Body, e)
		return resp, nil
	}
	if err == nil {
		resp.Body.Close()
		err = fmt.Errorf("HTTP %d", resp.StatusCode)
	} else if !isDialError(err) {
		return nil, err // the SDK tries again
	}
	failure := failureEvent(e, fmt.Errorf("its stream was cut, and cannot be resumed: %w", err))
	return standIn(req, io.NopCloser(bytes.NewReader(failure.encode()))), nil
}

// notifications gives the SDK a stream of notifications that lasts as long as the
// session, however often the real one is cut. Only versions of MCP before
// 2026-07-28 have this stream; see inbox.keepListening for the later ones.
func (t *tap) notifications(req *http.Request) *http.Response {
	events, feed := io.Pipe()
	context.AfterFunc(req.Context(), func() { feed.Close() })
	answered := make(chan struct{})
	l := &listener{tap: t, feed: feed, answered: sync.OnceFunc(func() { close(answered) })}
	go keepOpen(req.Context(), t.inbox.suspectChange, func() (time.Duration, bool) { return l.listen(req) })
	select {
	case <-answered:
	case <-time.After(headerWait):
	}
	return standIn(req, events)
}

// A listener copies one real stream of notifications after another to feed.
type listener struct {
	tap      *tap
	feed     io.Writer
	answered func()

	tries   int
	offered bool // the server has given a stream before
	lastID  string
	retry   time.Duration
}

// listen returns when one stream has ended, as keepOpen asks.
func (l *listener) listen(req *http.Request) (wait time.Duration, again bool) {
	req = req.Clone(req.Context())
	if l.lastID != "" {
		req.Header.Set(lastEventID, l.lastID)
	}
	resp, err := l.tap.next.RoundTrip(req)
	l.answered()
	if l.tries++; err != nil {
		return l.retry, true
	}
	defer resp.Body.Close()
	if status := resp.StatusCode; !isEventStream(resp) {
		l.lastID = "" // the server may have forgotten it
		passing := status >= http.StatusInternalServerError && status != http.StatusNotImplemented ||
			status == http.StatusRequestTimeout || status == http.StatusTooManyRequests
		return l.retry, l.offered || passing
	}
	if l.offered = true; l.tries > 1 {
		l.tap.inbox.suspectChange()
	}
	for ev, err := range eventsOf(resp.Body) {
		if err != nil {
			break
		}
		l.lastID, l.retry = cmp.Or(ev.id, l.lastID), cmp.Or(ev.retry, l.retry)
		if l.tap.accept(ev.data) {
			if _, err := l.feed.Write(event{data: ev.data}.encode()); err != nil {
				return 0, false
			}
		}
	}
	return l.retry, true
}

// keepOpen calls listen again each time that it returns, until ctx ends or it
// says not to. The pause is at least its wait, and grows while streams are brief.
// After a brief one it calls failing, as the server may be down or have restarted.
func keepOpen(ctx context.Context, failing func(), listen func() (wait time.Duration, again bool)) {
	const shortest, brief = 100 * time.Millisecond, time.Second
	for pause := shortest; ; pause = min(pause*3/2, longestPause) {
		began := time.Now()
		wait, again := listen()
		if !again {
			return
		}
		if time.Since(began) >= brief {
			pause = shortest
		} else {
			failing()
		}
		if !sleep(ctx, max(pause, min(wait, longestPause))) {
			return
		}
	}
}

package mcptools

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strconv"
	"time"
)

const (
	eventStream = "text/event-stream"
	lastEventID = "Last-Event-ID"
)

// An event is one server-sent event.
type event struct {
	id    string
	retry time.Duration // how long the server wants a client to wait before it reconnects
	data  []byte        // on one line, and empty unless the event is a message
}

// eventsOf reads a stream. An event that a failure cuts short is left out.
func eventsOf(body io.Reader) iter.Seq2[event, error] {
	return func(yield func(event, error) bool) {
		lines := bufio.NewScanner(body)
		lines.Buffer(nil, maxMessage)
		var next event
		var name string
		flush := func() bool {
			whole := next
			if name != "" && name != "message" {
				whole.data = nil
			}
			next, name = event{}, ""
			return whole.id == "" && whole.retry == 0 && len(whole.data) == 0 || yield(whole, nil)
		}
		for len(next.data) <= maxMessage && lines.Scan() {
			field, value, _ := bytes.Cut(lines.Bytes(), []byte(":"))
			switch value = bytes.TrimSpace(value); string(field) {
			case "data":
				next.data = append(next.data, value...)
			case "event":
				name = string(value)
			case "id":
				next.id = string(value)
			case "retry":
				ms, _ := strconv.ParseUint(string(value), 10, 32)
				next.retry = time.Duration(ms) * time.Millisecond
			}
			if len(lines.Bytes()) == 0 && !flush() {
				return
			}
		}
		switch err := lines.Err(); {
		case len(next.data) > maxMessage || errors.Is(err, bufio.ErrTooLong):
			yield(event{}, errTooLarge)
		case err != nil:
			yield(event{}, err)
		default:
			flush() // the last event may lack its blank line
		}
	}
}

func (e event) encode() []byte {
	return fmt.Appendf(nil, "id: %s\nretry: %d\ndata: %s\n\n", e.id, e.retry.Milliseconds(), e.data)
}

func isEventStream(resp *http.Response) bool {
	return resp.StatusCode == http.StatusOK && mediaTypeOf(resp) == eventStream
}

// standIn is a response that the SDK takes for the server's stream.
func standIn(req *http.Request, events io.ReadCloser) *http.Response {
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {eventStream}}, Body: events, Request: req}
}

package mcptools

import (
	"context"
	"io"
	"net/http"
	"time"
)

const (
	eventStream = "text/event-stream"

	// headerWait is how long the stream of notifications may hold up a handshake.
	headerWait = time.Second
)

// openStream asks for a server's stream of notifications. The SDK's handshake
// waits for the headers, which some servers and proxies hold back until the first
// event. So a late response is stood in for, and its events follow when it comes.
func openStream(req *http.Request, send func(*http.Request) (*http.Response, error)) (*http.Response, error) {
	var resp *http.Response
	var err error
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		resp, err = send(req) //nolint:bodyclose // closed by the caller, or below
	}()
	select {
	case <-answered:
		return resp, err
	case <-time.After(headerWait):
	}

	events, feed := io.Pipe()
	context.AfterFunc(req.Context(), func() { feed.Close() })
	go func() {
		if <-answered; err != nil {
			return
		}
		defer resp.Body.Close()
		// Anything else leaves the stream silent: at its end the SDK would ask again.
		if resp.StatusCode == http.StatusOK && mediaTypeOf(resp) == eventStream {
			_, err := io.Copy(feed, resp.Body)
			feed.CloseWithError(err)
		}
	}()
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {eventStream}}, Body: events, Request: req}, nil
}

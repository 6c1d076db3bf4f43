package chat

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	// keepAlive is well within the minute after which proxies close a silent response.
	keepAlive = 15 * time.Second
	// A page that does not take writeSize bytes in writeTimeout is dropped.
	writeTimeout = 30 * time.Second
	writeSize    = 64 << 10
)

// A stream is a response of server-sent events.
type stream struct {
	mu      sync.Mutex // the timer writes too
	w       http.ResponseWriter
	control *http.ResponseController
	timer   *time.Timer
	err     error
}

var errStreamClosed = errors.New("the stream is closed")

func openStream(w http.ResponseWriter) *stream {
	header := w.Header()
	header.Set("Content-Type", "text/event-stream")
	header.Set("Cache-Control", "no-cache, no-store, no-transform")
	header.Set("X-Vercel-Ai-Ui-Message-Stream", "v1")
	header.Set("X-Accel-Buffering", "no")
	s := &stream{w: w, control: http.NewResponseController(w)}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer = time.AfterFunc(keepAlive, func() {
		s.write([]byte(": keep-alive\n\n"))
		_ = s.flush()
	})
	return s
}

func (s *stream) send(c chunk) {
	data, err := json.Marshal(c)
	if err != nil {
		data = encode(chunk{Type: "error", ErrorText: somethingWentWrong})
	}
	s.write(slices.Concat([]byte("data: "), data, []byte("\n\n")))
}

func (s *stream) write(data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for piece := range slices.Chunk(data, writeSize) {
		if s.err != nil {
			return
		}
		// This also takes the place of a server's WriteTimeout, which would cut a long reply.
		_ = s.control.SetWriteDeadline(time.Now().Add(writeTimeout))
		_, s.err = s.w.Write(piece)
		s.timer.Reset(keepAlive)
	}
}

// flush returns an error once the page is gone.
func (s *stream) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil {
		if err := s.control.Flush(); !errors.Is(err, http.ErrNotSupported) {
			s.err = err
		}
	}
	return s.err
}

func (s *stream) close() {
	s.write([]byte("data: [DONE]\n\n"))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer.Stop()
	s.err = errStreamClosed
}

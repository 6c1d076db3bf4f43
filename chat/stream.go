package chat

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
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
	locked  chan struct{} // the timer writes too
	w       http.ResponseWriter
	control *http.ResponseController
	timer   *time.Timer
	err     error
}

var errStreamClosed = errors.New("the stream is closed")

func openStream(w http.ResponseWriter) *stream {
	header := w.Header()
	header.Set("Content-Type", "text/event-stream")
	header.Set("Cache-Control", "no-cache")
	header.Set("Connection", "keep-alive")
	header.Set("X-Vercel-Ai-Ui-Message-Stream", "v1")
	header.Set("X-Accel-Buffering", "no")
	s := &stream{locked: make(chan struct{}, 1), w: w, control: http.NewResponseController(w)}
	defer s.lock()()
	s.timer = time.AfterFunc(keepAlive, s.ping)
	return s
}

// lock returns the function that unlocks. It uses a channel because waiting for a Mutex would
// stop the clock of testing/synctest while a write is blocked.
func (s *stream) lock() func() {
	s.locked <- struct{}{}
	return func() { <-s.locked }
}

func (s *stream) ping() {
	defer s.lock()()
	s.write([]byte(": keep-alive\n\n"))
	s.push()
}

func (s *stream) send(c chunk) {
	data, err := json.Marshal(c)
	if err != nil {
		data = encode(chunk{Type: "error", ErrorText: somethingWentWrong})
	}
	defer s.lock()()
	s.write(slices.Concat([]byte("data: "), data, []byte("\n\n")))
}

// flush returns an error once the page is gone.
func (s *stream) flush() error {
	defer s.lock()()
	s.push()
	return s.err
}

func (s *stream) close() {
	defer s.lock()()
	s.write([]byte("data: [DONE]\n\n"))
	s.timer.Stop()
	s.err = errStreamClosed
}

// write and push need the lock.
func (s *stream) write(data []byte) {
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

func (s *stream) push() {
	if s.err != nil {
		return
	}
	if err := s.control.Flush(); !errors.Is(err, http.ErrNotSupported) {
		s.err = err
	}
}

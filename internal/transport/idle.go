package transport

import (
	"io"
	"time"
)

// A watchedBody cancels its request when a read gets no byte for too long. The
// clock runs only during a read, so a slow consumer is not taken for a dead
// server.
type watchedBody struct {
	src    io.Reader
	idle   time.Duration // 0 for no limit
	cancel func()
	timer  *time.Timer
}

// arm starts the clock, with extra time to upload so many bytes on a slow line.
func (b *watchedBody) arm(upload int) {
	const bytesPerSecond = 100 << 10
	switch wait := b.idle + time.Duration(upload/bytesPerSecond)*time.Second; {
	case b.idle == 0:
	case b.timer == nil:
		b.timer = time.AfterFunc(wait, b.cancel)
	default:
		b.timer.Reset(wait)
	}
}

func (b *watchedBody) disarm() {
	if b.timer != nil {
		b.timer.Stop()
	}
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.arm(0)
	defer b.disarm()
	return b.src.Read(p)
}

// drain reads the end of a finished stream, without which the connection cannot
// be used again. It does not wait for a server that keeps the stream open.
func (b *watchedBody) drain() {
	b.idle = 250 * time.Millisecond
	b.arm(0)
	defer b.disarm()
	_, _ = io.Copy(io.Discard, b.src)
}

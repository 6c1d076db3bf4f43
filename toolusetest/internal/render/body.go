package render

import (
	"context"
	"io"
	"net/http"
	"time"
)

// An Ending is what a body does after its last chunk.
type Ending int

// The endings.
const (
	EOF   Ending = iota
	Drop         // fail as a broken connection does
	Stall        // say nothing more
)

// A Response is an HTTP response that is yet to be played.
type Response struct {
	Status int
	Header http.Header
	Chunks [][]byte
	Pace   time.Duration // between chunks
	Ending Ending
	// Delivered, if set, is called as the last chunk goes out.
	Delivered func()
}

// Silent reports whether not even the header is ever sent.
func (r Response) Silent() bool { return r.Status == 0 }

// Body plays the chunks, at most one to a read. When ctx ends, reading fails
// with its cause. Closing the body calls release, which must end ctx.
//
// It starts no goroutine, so a client that forgets it leaks none.
func (r Response) Body(ctx context.Context, release func()) io.ReadCloser {
	return &body{rest: r, ctx: ctx, release: release}
}

type body struct {
	rest    Response
	ctx     context.Context
	release func()
	chunk   []byte
	started bool
}

func (b *body) Read(p []byte) (int, error) {
	if b.ctx.Err() == nil && len(b.chunk) == 0 {
		if err := b.advance(); err != nil {
			return 0, err
		}
	}
	if err := context.Cause(b.ctx); err != nil {
		return 0, err
	}
	n := copy(p, b.chunk)
	b.chunk = b.chunk[n:]
	return n, nil
}

func (b *body) advance() error {
	switch {
	case len(b.rest.Chunks) > 0:
		if b.started && b.rest.Pace > 0 {
			select {
			case <-time.After(b.rest.Pace):
			case <-b.ctx.Done():
			}
		}
		b.chunk, b.rest.Chunks, b.started = b.rest.Chunks[0], b.rest.Chunks[1:], true
		if len(b.rest.Chunks) == 0 && b.rest.Delivered != nil && b.ctx.Err() == nil {
			b.rest.Delivered()
		}
	case b.rest.Ending == Stall:
		<-b.ctx.Done()
	case b.rest.Ending == Drop:
		return io.ErrUnexpectedEOF
	default:
		return io.EOF
	}
	return nil
}

func (b *body) Close() error {
	b.release()
	return nil
}

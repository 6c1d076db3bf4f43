// Package sse splits a server-sent event stream into events.
package sse

import (
	"bytes"
	"errors"
	"io"
	"sync"
)

// MaxEvent is the size limit of one event, in bytes.
const MaxEvent = 32 << 20

// ErrTooLarge reports an event over [MaxEvent].
var ErrTooLarge = errors.New("stream event is over 32 MiB")

// An Event is valid until the next call to [Reader.Next].
type Event struct {
	Name, Data []byte
	// Unterminated is set when the stream ended before the event's blank
	// line, so that Data may be cut short.
	Unterminated bool
}

const bufferSize = 16 << 10

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// A Reader reads events. It must be released after use.
type Reader struct {
	src        io.Reader
	err        error
	pooled     *[bufferSize]byte
	buf        []byte // read from src; buf[pos:] is not yet consumed
	pos        int
	afterCR    bool // a leading LF belongs to the previous line's ending
	name, data []byte
}

// NewReader returns a Reader of src.
func NewReader(src io.Reader) *Reader {
	pooled := buffers.Get().(*[bufferSize]byte)
	return &Reader{src: src, pooled: pooled, buf: pooled[:0]}
}

// Release gives up the Reader's buffer.
func (r *Reader) Release() {
	buffers.Put(r.pooled)
	*r = Reader{err: io.ErrClosedPipe}
}

// Next returns the next event that has data, or io.EOF after the last.
func (r *Reader) Next() (Event, error) {
	r.name, r.data = r.name[:0], r.data[:0]
	for {
		line, err := r.line()
		switch {
		case errors.Is(err, io.EOF) && len(r.data) > 0, err == nil && len(line) == 0 && len(r.data) > 0:
			return Event{Name: r.name, Data: r.data[:len(r.data)-1], Unterminated: err != nil}, nil
		case err != nil:
			return Event{}, err
		case len(line) == 0:
			r.name = r.name[:0]
		}
		line = bytes.TrimPrefix(line, []byte("\uFEFF"))
		if data, ok := field(line, "data:"); ok {
			if len(r.data)+len(data) > MaxEvent {
				return Event{}, ErrTooLarge
			}
			r.data = append(append(r.data, data...), '\n')
		} else if name, ok := field(line, "event:"); ok {
			r.name = append(r.name[:0], name...)
		}
	}
}

func field(line []byte, prefix string) ([]byte, bool) {
	if len(line) < len(prefix) || string(line[:len(prefix)]) != prefix {
		return nil, false
	}
	line = line[len(prefix):]
	if len(line) > 0 && line[0] == ' ' {
		line = line[1:]
	}
	return line, true
}

// line returns the next line, which may end in LF, CR or both.
func (r *Reader) line() ([]byte, error) {
	for searched := 0; ; r.fill() {
		if r.afterCR && r.pos < len(r.buf) {
			r.afterCR = false
			if r.buf[r.pos] == '\n' {
				r.pos++
			}
		}
		rest := r.buf[r.pos:]
		if i := lineEnd(rest[searched:]); i >= 0 {
			i += searched
			r.pos, r.afterCR = r.pos+i+1, rest[i] == '\r'
			return rest[:i], nil
		}
		searched = len(rest)
		switch {
		case searched > MaxEvent+len("data: "):
			return nil, ErrTooLarge
		case errors.Is(r.err, io.EOF) && searched > 0:
			r.pos = len(r.buf)
			return rest, nil
		case r.err != nil:
			return nil, r.err
		}
	}
}

func lineEnd(b []byte) int {
	lf := bytes.IndexByte(b, '\n')
	if lf >= 0 {
		b = b[:lf]
	}
	if cr := bytes.IndexByte(b, '\r'); cr >= 0 {
		return cr
	}
	return lf
}

func (r *Reader) fill() {
	if r.pos > 0 {
		r.buf, r.pos = r.buf[:copy(r.buf, r.buf[r.pos:])], 0
	}
	if len(r.buf) == cap(r.buf) {
		r.buf = append(make([]byte, 0, 2*cap(r.buf)), r.buf...)
	}
	var n int
	n, r.err = r.src.Read(r.buf[len(r.buf):cap(r.buf)])
	r.buf = r.buf[:len(r.buf)+n]
}

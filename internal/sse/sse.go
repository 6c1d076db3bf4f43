// Package sse splits a server-sent event stream into events.
package sse

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
)

const (
	// MaxEvent is the size limit of one event, in bytes.
	MaxEvent = 32 << 20
	// maxStream bounds the bytes of a stream, and maxFiller its lines that carry
	// nothing, so that an endless one is refused soon.
	maxStream = 1 << 30
	maxFiller = 1_000_000
)

// ErrTooLarge reports a stream that is over a limit.
var ErrTooLarge = errors.New("the stream is too large")

var (
	errEvent  = fmt.Errorf("%w: an event is over 32 MiB", ErrTooLarge)
	errStream = fmt.Errorf("%w: it is over 1 GiB", ErrTooLarge)
	errFiller = fmt.Errorf("%w: it has over 1,000,000 lines that carry nothing", ErrTooLarge)
)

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
	src          io.Reader
	err          error
	pooled       *[bufferSize]byte
	buf          []byte // read from src; buf[pos:] is not yet consumed
	pos          int
	afterCR      bool // a leading LF belongs to the previous line's ending
	name, data   []byte
	unframed     []byte // lines since the last event that are no field
	size, filler int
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

// Next returns the next event that has a name or data, or io.EOF after the last.
//
// Servers that fail in mid-stream often forget the framing. So a JSON object on a line
// of its own is an event, and so is any other text that the stream ends with.
func (r *Reader) Next() (Event, error) {
	r.name, r.data, r.unframed = r.name[:0], r.data[:0], r.unframed[:0]
	for r.filler <= maxFiller {
		line, err := r.line()
		switch {
		case errors.Is(err, io.EOF) && len(r.data)+len(r.unframed) > 0, err == nil && len(line) == 0 && len(r.data)+len(r.name) > 0:
			if len(r.data) == 0 {
				r.data = append(r.data, r.unframed...)
			}
			return Event{Name: r.name, Data: r.data[:max(0, len(r.data)-1)], Unterminated: err != nil}, nil
		case err != nil:
			return Event{}, err
		case len(r.data)+len(r.unframed)+len(line) > MaxEvent+len("data: "):
			return Event{}, errEvent
		}
		line = bytes.TrimPrefix(line, []byte("\uFEFF"))
		if data, ok := field(line, "data:"); ok {
			if len(r.data) > 0 && len(data) == 0 {
				r.filler++
			}
			r.data = append(append(r.data, data...), '\n')
		} else if name, ok := field(line, "event:"); ok {
			if len(r.name) > 0 {
				r.filler++
			}
			r.name = append(r.name[:0], name...)
		} else if r.other(line) {
			return Event{Name: r.name, Data: line}, nil
		}
	}
	return Event{}, errFiller
}

// other takes a line that is neither data nor a name, and reports whether it is an
// event by itself.
func (r *Reader) other(line []byte) bool {
	data, isError := field(line, "error:") // llama.cpp's
	_, isID := field(line, "id:")
	_, isRetry := field(line, "retry:")
	switch {
	case isError:
		r.name, r.data = append(r.name[:0], "error"...), append(append(r.data[:0], data...), '\n')
	case isID, isRetry, len(bytes.TrimSpace(line)) == 0, line[0] == ':':
	case len(r.data)+len(r.unframed) == 0 && line[0] == '{' && line[len(line)-1] == '}':
		return true
	default:
		r.unframed = append(append(r.unframed, line...), '\n')
	}
	r.filler++
	return false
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
			return nil, errEvent
		case r.size > maxStream:
			return nil, errStream
		case errors.Is(r.err, io.EOF) && searched > 0:
			r.pos = len(r.buf)
			return rest, nil
		case r.err != nil:
			return nil, r.err
		}
	}
}

// lineEnd searches in steps, so that lines that end in CR alone do not each cost a
// search of the whole buffer for LF.
func lineEnd(b []byte) int {
	const step = 2048
	for at := 0; at < len(b); at += step {
		part := b[at:min(at+step, len(b))]
		lf := bytes.IndexByte(part, '\n')
		if lf >= 0 {
			part = part[:lf]
		}
		if cr := bytes.IndexByte(part, '\r'); cr >= 0 {
			return at + cr
		} else if lf >= 0 {
			return at + lf
		}
	}
	return -1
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
	r.buf, r.size = r.buf[:len(r.buf)+n], r.size+n
}

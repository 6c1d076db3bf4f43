// Package request assembles a request's body from bytes that are already
// encoded, without copying them.
package request

import (
	"io"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Body is a request body in pieces. It is immutable once built.
type Body struct {
	runs [][]rawjson.Value
	size int
}

// Size returns the body's length in bytes.
func (b *Body) Size() int { return b.size }

// Open returns a new reader of the body.
func (b *Body) Open() io.ReadCloser { return &reader{runs: b.runs} }

// add appends pieces. It keeps the slice itself.
func (b *Body) add(pieces ...rawjson.Value) {
	for _, piece := range pieces {
		b.size += len(piece)
	}
	b.runs = append(b.runs, pieces)
}

type reader struct {
	runs  [][]rawjson.Value
	run   []rawjson.Value
	piece rawjson.Value
}

func (r *reader) Read(p []byte) (n int, err error) {
	for n < len(p) {
		switch {
		case r.piece != "":
			copied := copy(p[n:], r.piece)
			r.piece, n = r.piece[copied:], n+copied
		case len(r.run) > 0:
			r.piece, r.run = r.run[0], r.run[1:]
		case len(r.runs) > 0:
			r.run, r.runs = r.runs[0], r.runs[1:]
		default:
			return n, io.EOF
		}
	}
	return n, nil
}

func (*reader) Close() error { return nil }

package api

import (
	"bytes"
	"errors"
	"io"
	"strings"
)

// A Body is the content of a request, which can be read more than once.
type Body struct {
	Size int64
	Open func() (io.ReadCloser, error)
}

// Bytes returns a Body of data.
func Bytes(data []byte) Body {
	return Body{int64(len(data)), func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}
}

// An Item is one request of a batch. Its ID must need no escaping in JSON.
type Item struct {
	ID     string
	Params Body
}

const opening, closing = `{"requests":[`, `]}`

// Envelope is at least the bytes that a batch adds for one item, and for itself.
const Envelope = 100

func (it Item) prefix() string { return `,{"custom_id":"` + it.ID + `","params":` }

// upload returns the body that creates a batch. It is put together as it is read,
// so that no copy is made of what may be 256 MB.
func upload(items []Item) Body {
	size := int64(len(opening) + len(closing) - len(","))
	for _, it := range items {
		size += int64(len(it.prefix())+len("}")) + it.Params.Size
	}
	return Body{size, func() (io.ReadCloser, error) {
		return io.NopCloser(io.MultiReader(strings.NewReader(opening), &itemReader{items: items}, strings.NewReader(closing))), nil
	}}
}

type itemReader struct {
	items   []Item
	next    int
	current io.Reader
}

func (r *itemReader) Read(p []byte) (int, error) {
	if r.current == nil {
		if r.next == len(r.items) {
			return 0, io.EOF
		}
		params, err := r.items[r.next].Params.Open() // it is in memory, and needs no closing
		if err != nil {
			return 0, err
		}
		prefix := r.items[r.next].prefix()
		if r.next++; r.next == 1 {
			prefix = prefix[len(","):]
		}
		r.current = io.MultiReader(strings.NewReader(prefix), params, strings.NewReader("}"))
	}
	n, err := r.current.Read(p)
	if errors.Is(err, io.EOF) {
		r.current, err = nil, nil
	}
	return n, err
}

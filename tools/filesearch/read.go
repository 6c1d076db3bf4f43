package filesearch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/tools/filesearch/internal/walk"
)

const (
	pieceBytes = 256 << 10
	// maxPieceBytes bounds a line, and a file in UTF-16 or UTF-32, which is read whole.
	maxPieceBytes = 64 << 20
)

// A reader reads files of any size as text, and reuses its memory.
type reader struct{ buffer []byte }

// read calls use with a file's text in pieces of whole lines, until it returns
// false. The text is what the editor would show. The error is [charset.ErrBinary]
// for a binary file, even after some pieces.
func (r *reader) read(ctx context.Context, dir *os.Root, name string, use func(text []byte) bool) error {
	file, err := walk.Open(dir, name)
	if err != nil {
		return err
	}
	defer file.Close()
	if r.buffer == nil {
		r.buffer = make([]byte, pieceBytes)
	}
	buffer, held, wide := r.buffer, 0, false
	for first := true; ; first = false {
		if err := ctx.Err(); err != nil {
			return err
		}
		n, err := io.ReadFull(file, buffer[held:])
		last := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		if held += n; err != nil && !last {
			return err
		}
		end := held
		if !last {
			if first && charset.Binary(buffer) {
				return charset.ErrBinary
			}
			wide = wide || first && charset.Detect(buffer).Width() > 1
			end = bytes.LastIndexByte(buffer, '\n') + 1
		}
		if !last && (wide || end == 0) {
			if held >= maxPieceBytes {
				return fmt.Errorf("it has a line of over %d MiB, or is that large and in UTF-16 or UTF-32", maxPieceBytes>>20)
			}
			buffer = slices.Grow(buffer, held)[:2*held]
			continue
		}
		text, err := decode(buffer[:end])
		if err != nil || !use(text) || last {
			return err
		}
		held = copy(buffer, buffer[end:held])
	}
}

// decode returns raw itself if that is UTF-8 with LF or CRLF between its lines.
func decode(raw []byte) ([]byte, error) {
	text := raw
	if bytes.IndexByte(raw, 0) >= 0 || !charset.Detect(raw).Plain() {
		decoded, _, err := charset.Read(raw)
		if err != nil {
			return nil, err
		}
		text = []byte(decoded)
	}
	if bytes.IndexByte(text, '\n') < 0 && bytes.IndexByte(bytes.TrimRight(text, "\r"), '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	return text, nil
}

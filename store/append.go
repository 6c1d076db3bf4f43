package store

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"

	"github.com/tooluse/tooluse"
)

// appendRecord adds a record to a file whose lock is held.
func appendRecord(f *os.File, id string, index int, record []byte) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	end, err := findEnd(f, info.Size())
	switch {
	case err != nil:
		return err
	case end.index != int64(index):
		return tooluse.ErrStale
	}
	if err := keepID(f, id, index, record); err != nil {
		return err
	}
	if end.offset < info.Size() {
		// Synced first, so that a second crash cannot mix two torn frames.
		if err := cut(f, end.offset); err != nil {
			return err
		}
	}
	if index == 0 {
		if end, err = begin(f, end); err != nil {
			return err
		}
	}
	return write(f, end.offset, encodeFrame(end, record))
}

// begin makes the header and the file's name durable before any record is written.
func begin(f *os.File, at position) (position, error) {
	if at == (position{}) {
		at.offset = headerSize
		rand.Read(at.tag[:])
	}
	if err := write(f, 0, encodeHeader(at.tag)); err != nil {
		return at, err
	}
	return at, syncFolder(filepath.Dir(f.Name()))
}

// findEnd returns the position after the last whole frame.
func findEnd(f *os.File, size int64) (position, error) {
	if end, ok := endOfIntactFile(f, size); ok {
		return end, nil
	}
	_, end, err := readWhole(f, size)
	return end, err
}

// endOfIntactFile is the short way, for a file that ends in a whole frame. If it
// fails, reading the whole file tells why.
func endOfIntactFile(f *os.File, size int64) (position, bool) {
	first, ok := readHeader(f)
	if !ok {
		return first, false
	}
	last, ok := markEndingAt(f, size, first.tag)
	if !ok {
		return first, false
	}
	_, end, ok := decodeFrame(readAt(f, last.offset, size-last.offset), last.position)
	return end, ok
}

// write makes data durable at the end of the file, or else takes it back.
func write(f *os.File, offset int64, data []byte) error {
	_, err := f.WriteAt(data, offset)
	if err == nil {
		err = f.Sync()
	}
	if err != nil {
		return errors.Join(err, cut(f, offset))
	}
	return nil
}

func cut(f *os.File, size int64) error {
	if err := f.Truncate(size); err != nil {
		return err
	}
	return f.Sync()
}

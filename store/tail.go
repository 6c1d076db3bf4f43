package store

import (
	"io"
	"os"

	"github.com/tooluse/tooluse"
)

// recordsFrom returns those of a conversation's records from number index on.
func recordsFrom(all [][]byte, index int) ([][]byte, error) {
	switch {
	case len(all) == 0:
		return nil, tooluse.ErrNotFound
	case index < 0 || index > len(all):
		return nil, tooluse.ErrStale
	}
	return all[index:], nil
}

// readFrom returns the records from number index on, of a file whose lock is held.
func readFrom(f *os.File, index int) ([][]byte, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if index > 0 {
		if records, ok := intactTail(f, info.Size(), int64(index)); ok {
			return records, nil
		}
	}
	records, _, err := readWhole(f, info.Size())
	if err != nil {
		return nil, err
	}
	return recordsFrom(records, index)
}

func readWhole(f io.ReaderAt, size int64) (records [][]byte, end position, err error) {
	data := make([]byte, size)
	if _, err := f.ReadAt(data, 0); err != nil {
		return nil, position{}, err
	}
	return decodeFile(data)
}

// intactTail is the short way: it steps back from the end of the file, mark by mark, to
// the end of the record before index. If it fails, reading the whole file tells why.
func intactTail(f io.ReaderAt, size, index int64) (records [][]byte, ok bool) {
	first, ok := readHeader(f)
	if !ok {
		return nil, false
	}
	m, ok := markEndingAt(f, size, first.tag)
	for ok && m.index >= index {
		m, ok = markEndingAt(f, m.offset, first.tag)
	}
	if !ok || m.index != index-1 {
		return nil, false
	}
	start := m.next()
	data := readAt(f, start.offset, size-start.offset)
	for at := start; at.offset < size; {
		var record []byte
		if record, at, ok = decodeFrame(data[at.offset-start.offset:], at); !ok {
			return nil, false
		}
		records = append(records, record)
	}
	return records, true
}

// readHeader returns the position of a file's first frame, if it has a sound header.
func readHeader(f io.ReaderAt) (position, bool) {
	first, err := decodeHeader(readAt(f, 0, headerSize))
	return first, err == nil && first != (position{})
}

// markEndingAt returns the mark of the frame that ends at that offset.
func markEndingAt(f io.ReaderAt, end int64, t tag) (mark, bool) {
	m, ok := decodeMark(readAt(f, end-markSize, markSize), t)
	return m, ok && m.offset < end && m.next().offset == end
}

// readAt ignores errors, since what is short does not decode.
func readAt(f io.ReaderAt, offset, n int64) []byte {
	data := make([]byte, n)
	got, _ := f.ReadAt(data, offset)
	return data[:got]
}

package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/tooluse/tooluse"
)

// The layout is in the package comment.
const (
	magic      = "tooluse.log\n"
	version    = 1
	headerSize = 28
	markSize   = 40
)

var (
	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// seal appends b's checksum, and sealed checks it.
func seal(b []byte) []byte { return order.AppendUint32(b, checksum(b)) }
func sealed(b []byte) bool { return order.Uint32(b[len(b)-4:]) == checksum(b[:len(b)-4]) }

// A tag is random for each file, so that a record's bytes cannot pass for a mark.
type tag [8]byte

// A position is where a file's next frame belongs. It is zero if the file has no
// header yet.
type position struct {
	tag           tag
	index, offset int64
}

func encodeHeader(t tag) []byte {
	return seal(append(order.AppendUint32([]byte(magic), version), t[:]...))
}

// decodeHeader returns the position of the first frame of the file that data begins.
func decodeHeader(data []byte) (position, error) {
	if len(data) < headerSize || !bytes.HasPrefix(data, []byte(magic)) || !sealed(data[:headerSize]) {
		if isTornHeader(data) {
			return position{}, nil
		}
		return position{}, fmt.Errorf("%w: its file has no valid header", tooluse.ErrDamaged)
	}
	switch v := order.Uint32(data[len(magic):]); {
	case v > version:
		return position{}, fmt.Errorf("%w: its file has version %d, and this release reads up to %d", tooluse.ErrNewerFormat, v, version)
	case v < 1:
		return position{}, fmt.Errorf("%w: its file has no version", tooluse.ErrDamaged)
	}
	return position{tag: tag(data[len(magic)+4:]), offset: headerSize}, nil
}

// isTornHeader reports whether a crash could have left data as it created the file.
// After a power cut, what was not written may read as zeros.
func isTornHeader(data []byte) bool {
	written := bytes.TrimRight(data, "\x00")
	n := min(len(written), len(magic))
	return len(data) <= headerSize && len(written) < headerSize && string(written[:n]) == magic[:n]
}

// A mark stands before and after a record.
type mark struct {
	position
	length   int64
	checksum uint32
}

// next returns the position after the mark's frame.
func (m mark) next() position {
	return position{m.tag, m.index + 1, m.offset + m.length + 2*markSize}
}

func encodeFrame(at position, record []byte) []byte {
	m := append(make([]byte, 0, markSize), at.tag[:]...)
	m = order.AppendUint64(m, uint64(at.index))
	m = order.AppendUint64(m, uint64(at.offset))
	m = order.AppendUint64(m, uint64(len(record)))
	m = seal(order.AppendUint32(m, checksum(record)))
	return slices.Concat(m, record, m)
}

// decodeMark decodes the mark that data begins with, if it is one of t's file.
func decodeMark(data []byte, t tag) (mark, bool) {
	if len(data) < markSize || tag(data) != t || !sealed(data[:markSize]) {
		return mark{}, false
	}
	number := func(at int) int64 { return int64(order.Uint64(data[at:])) }
	m := mark{position{t, number(8), number(16)}, number(24), order.Uint32(data[32:])}
	return m, m.index >= 0 && m.offset >= headerSize && m.length >= 0
}

// decodeFrame returns the record of the frame that data begins with, if it is whole
// and belongs at that position.
func decodeFrame(data []byte, at position) (record []byte, next position, ok bool) {
	m, ok := decodeMark(data, at.tag)
	if !ok || m.position != at || m.length > int64(len(data)-2*markSize) {
		return nil, at, false
	}
	end := markSize + m.length
	record = data[markSize:end:end]
	return record, m.next(), checksum(record) == m.checksum && bytes.HasPrefix(data[end:], data[:markSize])
}

// decodeFile returns a file's records, without a torn last one, and where they end.
func decodeFile(data []byte) (records [][]byte, end position, err error) {
	if end, err = decodeHeader(data); err != nil || end == (position{}) {
		return nil, end, err
	}
	for {
		record, next, ok := decodeFrame(data[end.offset:], end)
		if !ok {
			break
		}
		records, end = append(records, record), next
	}
	if !isLastFrame(data, end) {
		return nil, end, fmt.Errorf("%w: record %d, at byte %d of its file, fails its checks", tooluse.ErrDamaged, end.index, end.offset)
	}
	return records, end, nil
}

// isLastFrame reports whether all from a bad frame on could be one torn write. It
// cannot if a surviving mark is of a later frame, or has this one end before the file.
func isLastFrame(data []byte, bad position) bool {
	for at := bad.offset; ; at++ {
		skip := bytes.Index(data[at:], bad.tag[:])
		if skip < 0 {
			return true
		}
		at += int64(skip)
		if m, ok := decodeMark(data[at:], bad.tag); ok && (m.index > bad.index || m.position == bad && m.next().offset < int64(len(data))) {
			return false
		}
	}
}

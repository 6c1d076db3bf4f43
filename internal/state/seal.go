package state

import (
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
)

// A record ends in a seal: a member with the checksum of all that comes before it. While
// that matches, the record is the canonical JSON that was written, and need not be checked
// byte by byte. One that has been indented, edited or damaged is checked in full.
const sealSize = len(`,"crc":"01234567"}`)

// seal closes a record.
func seal(record []byte) []byte { return appendSeal(record, crc32.ChecksumIEEE(record)) }

func isSealed(record []byte) bool {
	n := len(record) - sealSize
	return n > 0 && string(record[n:]) == string(appendSeal(make([]byte, 0, sealSize), crc32.ChecksumIEEE(record[:n])))
}

func appendSeal(b []byte, sum uint32) []byte {
	return append(hex.AppendEncode(append(b, `,"crc":"`...), binary.BigEndian.AppendUint32(make([]byte, 0, 4), sum)), `"}`...)
}

package block

import (
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strings"
)

// encloseBase64 encodes data between before and after, in one allocation.
func encloseBase64(before string, data []byte, after string) string {
	var b strings.Builder
	b.Grow(len(before) + base64.StdEncoding.EncodedLen(len(data)) + len(after))
	b.WriteString(before)
	var buf [4 << 10]byte
	for chunk := range slices.Chunk(data, len(buf)/4*3) {
		b.Write(encodeBase64(buf[:], chunk))
	}
	b.WriteString(after)
	return b.String()
}

// digitPairs has the two digits for each value of twelve bits.
var digitPairs = func() (pairs [1 << 12]uint16) {
	const digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
	for i := range pairs {
		pairs[i] = uint16(digits[i>>6]) | uint16(digits[i&63])<<8
	}
	return pairs
}()

// encodeBase64 takes six bytes a step, where the standard library takes three.
// Encoding is most of the work that a screenshot makes. buf must be long enough.
func encodeBase64(buf, src []byte) []byte {
	dst := buf
	for ; len(src) >= 8 && len(dst) >= 8; src, dst = src[6:], dst[8:] {
		v := binary.BigEndian.Uint64(src)
		binary.LittleEndian.PutUint64(dst, uint64(digitPairs[v>>52])|uint64(digitPairs[v>>40&0xfff])<<16|
			uint64(digitPairs[v>>28&0xfff])<<32|uint64(digitPairs[v>>16&0xfff])<<48)
	}
	return base64.StdEncoding.AppendEncode(buf[:len(buf)-len(dst)], src)
}

package block

import (
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// encloseBase64 encodes data between before and after, in one allocation.
func encloseBase64(before string, data []byte, after string) rawjson.Value {
	var b strings.Builder
	b.Grow(len(before) + base64.StdEncoding.EncodedLen(len(data)) + len(after))
	b.WriteString(before)
	var buf [4 << 10]byte
	for chunk := range slices.Chunk(data, len(buf)/4*3) {
		b.Write(encodeBase64(buf[:], chunk))
	}
	b.WriteString(after)
	return rawjson.Value(b.String())
}

// digitPairs has the two digits for each value of twelve bits.
var digitPairs = func() (pairs [1 << 12]uint16) {
	const digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
	for i := range pairs {
		pairs[i] = uint16(digits[i>>6]) | uint16(digits[i&63])<<8
	}
	return pairs
}()

// encodeBase64 takes 24 bytes a step, where the standard library takes three.
// Encoding is most of the work that a screenshot makes. buf must be long enough.
func encodeBase64(buf, src []byte) []byte {
	n, be, le := 0, binary.BigEndian, binary.LittleEndian
	for ; len(src) >= 26; src, n = src[24:], n+32 {
		in, out := (*[26]byte)(src), (*[32]byte)(buf[n:])
		le.PutUint64(out[0:], eightDigits(be.Uint64(in[0:])))
		le.PutUint64(out[8:], eightDigits(be.Uint64(in[6:])))
		le.PutUint64(out[16:], eightDigits(be.Uint64(in[12:])))
		le.PutUint64(out[24:], eightDigits(be.Uint64(in[18:])))
	}
	return base64.StdEncoding.AppendEncode(buf[:n], src)
}

// eightDigits encodes the six high bytes of v.
func eightDigits(v uint64) uint64 {
	return uint64(digitPairs[v>>52]) | uint64(digitPairs[v>>40&0xfff])<<16 |
		uint64(digitPairs[v>>28&0xfff])<<32 | uint64(digitPairs[v>>16&0xfff])<<48
}

package media

import (
	"encoding/binary"
	"hash/crc32"
	"iter"
)

const pngMagic = "\x89PNG\r\n\x1a\n"

// A chunk is a length, a type, data and a checksum.
type chunk []byte

func (c chunk) is(typ string) bool { return string(c[4:8]) == typ }
func (c chunk) optional() bool     { return c[4] >= 'a' }

func (c chunk) intact() bool {
	return crc32.ChecksumIEEE(c[4:len(c)-4]) == binary.BigEndian.Uint32(c[len(c)-4:])
}

func chunks(png []byte) iter.Seq[chunk] {
	return func(yield func(chunk) bool) {
		for rest := png[len(pngMagic):]; len(rest) >= 12; {
			size := uint64(binary.BigEndian.Uint32(rest)) + 12
			if size > uint64(len(rest)) || !yield(rest[:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}

func wholePNG(data []byte) bool {
	pixels := false
	for c := range chunks(data) {
		if !c.intact() {
			return false
		}
		if c.is("IEND") {
			return pixels
		}
		pixels = pixels || c.is("IDAT")
	}
	return false
}

// withoutDamagedExtras drops the optional chunks, such as a colour profile, whose
// checksum is wrong. Viewers ignore those, so such files are in use.
func withoutDamagedExtras(data []byte) []byte {
	mended := append(make([]byte, 0, len(data)), pngMagic...)
	for c := range chunks(data) {
		if !c.optional() || c.intact() {
			mended = append(mended, c...)
		}
	}
	return mended
}

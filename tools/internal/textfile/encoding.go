package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

// An encoding reads any bytes as characters, so that a damaged file can still
// be shown and edited around its damage.
type encoding struct {
	name string // empty for plain UTF-8, which goes without saying
	bom  string
	// next returns the first character of raw, and its size.
	next func(raw []byte) (rune, int)
	// put appends r to raw. It returns nil if the encoding has no such character.
	put func(raw []byte, r rune) []byte
}

const nameUTF16 = "UTF-16"

var (
	plainUTF8   = encoding{"", "", nextUTF8, utf8.AppendRune}
	strayUTF8   = encoding{"UTF-8 with stray bytes, which are shown as Latin-1", "", nextUTF8, utf8.AppendRune}
	latin1      = encoding{"not UTF-8, and is taken as Latin-1", "", nextByte, putLatin1}
	windows1252 = encoding{"not UTF-8, and is taken as Windows-1252", "", nextByte, putWindows1252}

	marked = []encoding{
		{"UTF-8 with a byte-order mark", "\xef\xbb\xbf", nextUTF8, utf8.AppendRune},
		{nameUTF16, "\xff\xfe", nextUTF16(binary.LittleEndian), putUTF16(binary.LittleEndian)},
		{nameUTF16, "\xfe\xff", nextUTF16(binary.BigEndian), putUTF16(binary.BigEndian)},
	}
)

// windowsRow is what Windows-1252 has at 0x80 to 0x9F, where Latin-1 has only
// control codes.
var windowsRow = []rune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ")

func inWindowsRow(b byte) bool { return 0x80 <= b && b < 0xA0 }

func detect(raw []byte) encoding {
	for _, e := range marked {
		if bytes.HasPrefix(raw, []byte(e.bom)) {
			return e
		}
	}
	switch {
	case utf8.Valid(raw):
		return plainUTF8
	case mostlyUTF8(raw):
		return strayUTF8
	case slices.ContainsFunc(raw, inWindowsRow):
		return windows1252
	}
	return latin1
}

// mostlyUTF8 weighs sequences against stray bytes, as a code page too can form
// a valid sequence by chance.
func mostlyUTF8(raw []byte) bool {
	balance := 0
	for len(raw) > 0 {
		r, size := utf8.DecodeRune(raw)
		if size > 1 {
			balance++
		} else if r == utf8.RuneError {
			balance--
		}
		raw = raw[size:]
	}
	return balance >= 0
}

func (e encoding) decode(raw []byte) string {
	text := make([]byte, 0, len(raw))
	for raw = raw[len(e.bom):]; len(raw) > 0; {
		r, size := e.next(raw)
		text, raw = utf8.AppendRune(text, r), raw[size:]
	}
	return string(text)
}

// offset returns the place in raw of byte n of its decoded text.
func (e encoding) offset(raw []byte, n int) int {
	at := len(e.bom)
	for n > 0 {
		r, size := e.next(raw[at:])
		at, n = at+size, n-utf8.RuneLen(r)
	}
	return at
}

func (e encoding) encode(text string) ([]byte, error) {
	raw := make([]byte, 0, len(text))
	for _, r := range text {
		if raw = e.put(raw, r); raw == nil {
			return nil, fmt.Errorf("the file is %s, which cannot hold %q (%U); write it as an escape or use another character", e.name, r, r)
		}
	}
	return raw, nil
}

func nextUTF8(raw []byte) (rune, int) {
	if r, size := utf8.DecodeRune(raw); r != utf8.RuneError || size > 1 {
		return r, size
	}
	return nextByte(raw)
}

func nextByte(raw []byte) (rune, int) {
	if inWindowsRow(raw[0]) {
		return windowsRow[raw[0]-0x80], 1
	}
	return rune(raw[0]), 1
}

func putLatin1(raw []byte, r rune) []byte {
	if r > 0xFF || inWindowsRow(byte(r)) {
		return nil
	}
	return append(raw, byte(r))
}

func putWindows1252(raw []byte, r rune) []byte {
	if i := slices.Index(windowsRow, r); i >= 0 {
		return append(raw, byte(0x80+i))
	}
	return putLatin1(raw, r)
}

func nextUTF16(order binary.ByteOrder) func([]byte) (rune, int) {
	return func(raw []byte) (rune, int) {
		if len(raw) < 2 {
			return utf8.RuneError, 1
		}
		r := rune(order.Uint16(raw))
		if !utf16.IsSurrogate(r) {
			return r, 2
		}
		if len(raw) >= 4 {
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw[2:]))); r != utf8.RuneError {
				return r, 4
			}
		}
		return utf8.RuneError, 2
	}
}

func putUTF16(order binary.AppendByteOrder) func([]byte, rune) []byte {
	return func(raw []byte, r rune) []byte {
		for _, unit := range utf16.AppendRune(nil, r) {
			raw = order.AppendUint16(raw, unit)
		}
		return raw
	}
}

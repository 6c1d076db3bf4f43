package charset

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF"

// wide lists UTF-32 first, as its little-endian mark starts with that of UTF-16.
var wide = []Encoding{
	{formUTF32, binary.LittleEndian, "\xff\xfe\x00\x00"},
	{formUTF32, binary.BigEndian, "\x00\x00\xfe\xff"},
	{formUTF16, binary.LittleEndian, "\xff\xfe"},
	{formUTF16, binary.BigEndian, "\xfe\xff"},
}

// Detect returns the encoding of a whole file. It has an answer for binary data
// too; [Read] tells that from text.
func Detect(raw []byte) Encoding {
	if e, ok := detectWide(raw); ok {
		return e
	}
	var e Encoding
	if bytes.HasPrefix(raw, []byte(byteOrderMark)) {
		e.mark = byteOrderMark
	}
	switch {
	case utf8.Valid(raw):
	case e.Marked() || mostlyUTF8(raw):
		e.form = formStrayUTF8
	case slices.ContainsFunc(raw, inWindowsRow):
		e.form = formWindows1252
	default:
		e.form = formLatin1
	}
	return e
}

// sampleBytes is how much of a file's start is looked at for signs of UTF-16 and UTF-32.
const sampleBytes = 4096

// Binary reports whether the start of a file is enough to show that it is not text.
func Binary(start []byte) bool {
	if bytes.IndexByte(start, 0) < 0 {
		return false
	}
	_, ok := detectWide(start[:min(len(start), sampleBytes)])
	return !ok
}

func detectWide(raw []byte) (best Encoding, ok bool) {
	for _, e := range wide {
		if bytes.HasPrefix(raw, []byte(e.mark)) {
			return e, true
		}
	}
	sample := raw[:min(len(raw), sampleBytes)]
	if bytes.IndexByte(sample, 0) < 0 {
		return Encoding{}, false
	}
	most := 0
	for _, e := range wide {
		e.mark = ""
		// A size that does not suit the encoding takes more to outweigh.
		if n := evidence(e.Decode(sample), sample); n > most && (len(raw)%e.Width() == 0 || n >= 8) {
			best, most = e, n
		}
	}
	return best, most > 0
}

// evidence weighs a reading of sample as UTF-16 or UTF-32 without a byte-order
// mark. It counts the ASCII characters, from which the zero bytes come, and is 0
// if the reading is no likely text.
func evidence(text string, sample []byte) int {
	ascii, all := 0, 0
	// The end of the sample may have cut a character in two.
	for _, r := range strings.TrimSuffix(text, string(utf8.RuneError)) {
		if all++; r < utf8.RuneSelf {
			ascii++
		}
		// Emoji that are newer than Go's tables are in no category.
		known := unicode.IsGraphic(r) || unicode.Is(unicode.Cf, r) || r>>12 == 0x1F
		if isControl(r) || r == utf8.RuneError || r >= utf8.RuneSelf && !known {
			return 0
		}
	}
	if all >= 2 && 2*ascii > all {
		return ascii
	}
	// Any two letters of ASCII also make a Chinese character in UTF-16.
	narrow := bytes.ReplaceAll(sample, []byte{0}, nil)
	if ascii < 4 || utf8.Valid(narrow) && !bytes.ContainsFunc(narrow, isControl) {
		return 0
	}
	return ascii
}

// isControl reports whether r is a control code that text has no use for.
func isControl(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\n\v\f\r\b\x1a\x1b", r) }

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

// Package charset finds out how a file's text is encoded, and converts it to and
// from UTF-8. Whatever reads text from a file in this module does it here.
package charset

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

// An Encoding reads any bytes as characters, so that a damaged file can still be
// shown, and edited around its damage. The zero value is plain UTF-8.
type Encoding struct {
	form form
	// order is that of the bytes in a unit of UTF-16 or UTF-32.
	order byteOrder
	// mark is the byte-order mark with which the file starts, if any.
	mark string
}

type form int

const (
	formUTF8      form = iota
	formStrayUTF8      // UTF-8, among which are bytes that are not
	formLatin1
	formWindows1252
	formUTF16
	formUTF32
)

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// String names the encoding in words that can follow "the file is".
func (e Encoding) String() string {
	switch {
	case e.form == formStrayUTF8:
		return "UTF-8 with stray bytes, which are taken as Windows-1252"
	case e.form == formLatin1:
		return "not UTF-8, and is taken as Latin-1"
	case e.form == formWindows1252:
		return "not UTF-8, and is taken as Windows-1252"
	case e.Width() > 1:
		return fmt.Sprintf("UTF-%d", 8*e.Width())
	case e.Marked():
		return "UTF-8 with a byte-order mark"
	}
	return "UTF-8"
}

// Plain reports whether the file's bytes are its text as they stand.
func (e Encoding) Plain() bool { return e == Encoding{} }

// Marked reports whether the file starts with a byte-order mark.
func (e Encoding) Marked() bool { return e.mark != "" }

// Guessed reports whether some bytes are read as a Western code page. Nothing in
// a file says which code page it is in, so they may have meant other characters.
func (e Encoding) Guessed() bool { return e.form != formUTF8 && e.Width() == 1 }

// Width returns the size in bytes of the encoding's smallest character.
func (e Encoding) Width() int {
	switch e.form {
	case formUTF16:
		return 2
	case formUTF32:
		return 4
	}
	return 1
}

// Decode returns the text of a file in this encoding, without its byte-order mark.
func (e Encoding) Decode(raw []byte) string {
	raw = bytes.TrimPrefix(raw, []byte(e.mark))
	if e.form == formUTF8 {
		return string(raw)
	}
	text := make([]byte, 0, len(raw))
	for len(raw) > 0 {
		r, size := e.next(raw)
		text, raw = utf8.AppendRune(text, r), raw[size:]
	}
	return string(text)
}

// Offset returns the place in raw of byte n of its decoded text.
func (e Encoding) Offset(raw []byte, n int) int {
	at := len(e.mark)
	for n > 0 {
		r, size := e.next(raw[at:])
		at, n = at+size, n-utf8.RuneLen(r)
	}
	return at
}

// Encode returns text in this encoding, without a byte-order mark. It fails for
// a character that the encoding lacks.
func (e Encoding) Encode(text string) ([]byte, error) {
	raw := make([]byte, 0, len(text))
	for _, r := range text {
		switch i := slices.Index(windowsRow, r); {
		case e.form == formUTF8, e.form == formStrayUTF8:
			raw = utf8.AppendRune(raw, r)
		case e.form == formUTF16:
			for _, unit := range utf16.AppendRune(nil, r) {
				raw = e.order.AppendUint16(raw, unit)
			}
		case e.form == formUTF32:
			raw = e.order.AppendUint32(raw, uint32(r))
		case e.form == formWindows1252 && i >= 0:
			raw = append(raw, byte(0x80+i))
		case r <= 0xFF && !inWindowsRow(byte(r)):
			raw = append(raw, byte(r))
		default:
			return nil, fmt.Errorf("the file is %s, which cannot hold %q (%U)", e, r, r)
		}
	}
	return raw, nil
}

// windowsRow is what Windows-1252 has at 0x80 to 0x9F, where Latin-1 has only
// control codes.
var windowsRow = []rune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ")

func inWindowsRow(b byte) bool { return 0x80 <= b && b < 0xA0 }

// next returns the first character of raw, and its size.
func (e Encoding) next(raw []byte) (rune, int) {
	if len(raw) < e.Width() {
		return utf8.RuneError, len(raw)
	}
	switch e.form {
	case formUTF16:
		return e.nextUTF16(raw)
	case formUTF32:
		if r := rune(e.order.Uint32(raw)); utf8.ValidRune(r) {
			return r, 4
		}
		return utf8.RuneError, 4
	case formUTF8, formStrayUTF8:
		if r, size := utf8.DecodeRune(raw); r != utf8.RuneError || size > 1 {
			return r, size
		}
	}
	if inWindowsRow(raw[0]) {
		return windowsRow[raw[0]-0x80], 1
	}
	return rune(raw[0]), 1
}

func (e Encoding) nextUTF16(raw []byte) (rune, int) {
	r := rune(e.order.Uint16(raw))
	if !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(raw) >= 4 {
		if r = utf16.DecodeRune(r, rune(e.order.Uint16(raw[2:]))); r != utf8.RuneError {
			return r, 4
		}
	}
	return utf8.RuneError, 2
}

// Package textfile shows a file's bytes as text, and turns an edit of that text
// into a splice of the bytes. What an edit does not touch is never re-encoded.
package textfile

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"
)

// A File is the content of a text file. It is immutable.
type File struct {
	raw      []byte
	encoding encoding
	// text is raw, decoded. A line ends with LF and any CRs before it.
	text string
	// crOnly is set for a file that has CRs and no LF. Its text has LFs in their
	// place. In any other file a lone CR is data, as it is to grep and compilers.
	crOnly bool
}

var errBinary = errors.New("it has NUL bytes or many control codes, so it is a binary file, " +
	"or UTF-32, or UTF-16 without a byte-order mark; use another tool for it")

// Parse reads raw as text. It fails for binary data.
func Parse(raw []byte) (*File, error) {
	f := &File{raw: raw, encoding: detect(raw)}
	f.text = f.encoding.decode(raw)
	if strings.Contains(f.text, "\x00") || !utf8.Valid(raw) && manyControls(f.text) {
		return nil, errBinary
	}
	if strings.Contains(f.text, "\r") && !strings.Contains(f.text, "\n") {
		f.text, f.crOnly = strings.ReplaceAll(f.text, "\r", "\n"), true
	}
	return f, nil
}

// manyControls tells compressed data, about a tenth of which is control codes,
// from text in a code page.
func manyControls(text string) bool {
	controls := 0
	for _, r := range text {
		if r < ' ' && !strings.ContainsRune("\t\n\v\f\r\b\x1a\x1b", r) {
			controls++
		}
	}
	return controls > utf8.RuneCountInString(text)/25
}

// Bytes returns the file's bytes, which the caller must not change.
func (f *File) Bytes() []byte { return f.raw }

// Format says, in sentences, what a view of the file hides. It is empty for
// UTF-8 with LF endings.
func (f *File) Format() string {
	var notes []string
	if f.encoding.name != "" {
		notes = append(notes, "The file is "+f.encoding.name+".")
	}
	if f.encoding.bom == "" && !utf8.Valid(f.raw) {
		notes = append(notes, "If it looks garbled, it is in another code page: change only its ASCII text.")
	}
	switch {
	case f.crOnly:
		notes = append(notes, "Its lines end in CR.")
	case f.allCRLF():
		notes = append(notes, "Its lines end in CRLF.")
	case strings.Contains(f.text, "\r\n"):
		notes = append(notes, "Its line endings are mixed.")
	}
	return strings.Join(notes, " ")
}

func (f *File) allCRLF() bool {
	n := strings.Count(f.text, "\r\n")
	return n > 0 && n == strings.Count(f.text, "\n")
}

var errNUL = errors.New("the new text has a NUL character, which would make the file binary; write it as an escape")

// splice returns the file with text in place of f.text[from:to].
func (f *File) splice(from, to int, text string) (*File, error) {
	if strings.Contains(text, "\x00") {
		return nil, errNUL
	}
	if f.crOnly {
		text = strings.ReplaceAll(text, "\n", "\r")
	}
	middle, err := f.encoding.encode(text)
	if err != nil {
		return nil, err
	}
	from, to = f.encoding.offset(f.raw, from), f.encoding.offset(f.raw, to)
	if f.encoding.name == nameUTF16 && from%2 == 1 {
		return nil, errors.New("the file is UTF-16 that ends in half a character, so nothing can follow it; write it again with create")
	}
	return Parse(slices.Concat(f.raw[:from], middle, f.raw[to:]))
}

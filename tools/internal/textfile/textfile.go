// Package textfile shows a file's bytes as text, and turns an edit of that text
// into a splice of the bytes. What an edit does not touch is never re-encoded.
package textfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/charset"
)

// A File is the content of a text file. It is immutable.
type File struct {
	raw      []byte
	encoding charset.Encoding
	// text is raw, decoded. A line ends with LF and any CRs before it.
	text string
	// crOnly is set for a file that has CRs and no LF. Its text has LFs in their
	// place. In any other file a lone CR is data, as it is to grep and compilers.
	crOnly bool
}

// Parse reads raw as text. For binary data it returns [charset.ErrBinary].
func Parse(raw []byte) (*File, error) {
	text, encoding, err := charset.Read(raw)
	if err != nil {
		return nil, err
	}
	f := &File{raw: raw, encoding: encoding, text: text}
	if strings.Contains(f.text, "\r") && !strings.Contains(f.text, "\n") {
		f.text, f.crOnly = strings.ReplaceAll(f.text, "\r", "\n"), true
	}
	return f, nil
}

// Bytes returns the file's bytes, which the caller must not change.
func (f *File) Bytes() []byte { return f.raw }

// Format says, in sentences, what a view of the file hides. It is empty for
// UTF-8 with LF endings.
func (f *File) Format() string {
	var notes []string
	if !f.encoding.Plain() {
		notes = append(notes, "The file is "+f.encoding.String()+".")
	}
	if f.encoding.Guessed() {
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
	middle, err := f.encoding.Encode(text)
	if err != nil {
		return nil, fmt.Errorf("%w; write it as an escape or use another character", err)
	}
	from, to = f.encoding.Offset(f.raw, from), f.encoding.Offset(f.raw, to)
	if from%f.encoding.Width() != 0 {
		return nil, fmt.Errorf("the file is %s that ends in half a character, so nothing can follow it; write it again with create", f.encoding)
	}
	raw := slices.Concat(f.raw[:from], middle, f.raw[to:])
	if f.encoding.Width() > 1 && len(raw) > 0 && charset.Detect(raw) != f.encoding {
		return nil, fmt.Errorf("the file is %s without a byte-order mark, and with this text it could no longer be recognised as that; use another tool for it", f.encoding)
	}
	return Parse(raw)
}

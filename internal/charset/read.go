package charset

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// ErrBinary is the error for data that is text in no encoding.
var ErrBinary = errors.New("it has NUL bytes or many control codes, so it is a binary file")

// Read returns the text of a file for someone to read, who can be told if the
// encoding is [Encoding.Guessed]. The only error is [ErrBinary].
func Read(raw []byte) (string, Encoding, error) {
	if Binary(raw) {
		return "", Encoding{}, ErrBinary
	}
	e := Detect(raw)
	text := e.Decode(raw)
	if strings.Contains(text, "\x00") || e.form != formUTF8 && manyControls(text) {
		return "", e, ErrBinary
	}
	return text, e, nil
}

// manyControls tells compressed data, about a tenth of which is control codes,
// from text in a code page.
func manyControls(text string) bool {
	controls := 0
	for _, r := range text {
		if isControl(r) {
			controls++
		}
	}
	return controls > utf8.RuneCountInString(text)/25
}

// ReadUnicode returns the text of a file for a program to read, where a wrong
// guess at a code page would go unseen. It takes UTF-8, UTF-16 and UTF-32, and
// drops byte-order marks. The error's words can follow "the file is".
func ReadUnicode(raw []byte) (string, Encoding, error) {
	e := Detect(raw)
	switch {
	case e.Guessed():
		return "", e, fmt.Errorf("not UTF-8: %s; save it as UTF-8", firstStray(raw))
	case len(raw)%e.Width() != 0:
		return "", e, fmt.Errorf("%s, but ends in the middle of a character", e)
	}
	return strings.TrimLeft(e.Decode(raw), byteOrderMark), e, nil
}

// firstStray says where raw, which is not valid UTF-8, first departs from it.
func firstStray(raw []byte) string {
	at := 0
	for {
		r, size := utf8.DecodeRune(raw[at:])
		if r == utf8.RuneError && size <= 1 {
			break
		}
		at += size
	}
	return fmt.Sprintf("line %d has the byte %#x", 1+bytes.Count(raw[:at], []byte("\n")), raw[at])
}

var (
	// declaration matches how XML, HTML, MIME and source files name their encoding.
	declaration = regexp.MustCompile(`(?i)(?:coding|charset)\s*[:=]\s*["']?((?:iso|windows|cp|koi|shift|sjis|euc|gb|big5|mac|ibm|latin|tis)[-\w]*)`)
	western     = regexp.MustCompile(`(?i)(1252|8859[-_]?1|latin[-_]?1)$`)
)

// CheckGuess returns an error if a file that e reads as a Western code page
// shows that it is in another. The error's words can follow "the file is".
func (e Encoding) CheckGuess(raw []byte) error {
	if !e.Guessed() {
		return nil
	}
	if m := declaration.FindSubmatch(raw[:min(len(raw), 1024)]); m != nil && !western.Match(m[1]) {
		return fmt.Errorf("in %s by its own account, which cannot be decoded here: %s; save it as UTF-8", m[1], firstStray(raw))
	}
	if e.form != formStrayUTF8 && !looksWestern(e.Decode(raw)) {
		return fmt.Errorf("in a code page other than Windows-1252, which cannot be decoded here: %s; save it as UTF-8", firstStray(raw))
	}
	return nil
}

// looksWestern reports whether most of the characters beyond ASCII stand where
// Western text would have them. Another code page that is read as Windows-1252
// gives long runs of them, rare ones, and signs and capitals inside words.
func looksWestern(text string) bool {
	odd, all := 0, 0
	for at := 0; at < len(text); {
		if text[at] < utf8.RuneSelf {
			at++
			continue
		}
		rest := strings.TrimLeftFunc(text[at:], func(r rune) bool { return r >= utf8.RuneSelf })
		run := []rune(text[at : len(text)-len(rest)])
		before, _ := utf8.DecodeLastRuneInString(text[:at])
		after, _ := utf8.DecodeRuneInString(rest)
		if all += len(run); isOdd(before, run, after) {
			odd += len(run)
		}
		at = len(text) - len(rest)
	}
	return odd < 2 || 2*odd <= all
}

// isOdd judges a run of characters beyond ASCII, between those on each side of it.
func isOdd(before rune, run []rune, after rune) bool {
	const rare, insideWords = "ƒˆ˜¤¨¯¸", "‘’´–—…·•×°±\u00a0\u00ad"
	letters, signs := 0, 0
	for _, r := range run {
		switch {
		case unicode.IsControl(r) || strings.ContainsRune(rare, r):
			return true
		case unicode.IsLetter(r):
			letters++
		case !strings.ContainsRune(insideWords, r):
			signs++
		}
	}
	return letters >= 2 && letters+signs >= 4 || letters >= 1 && signs >= 2 ||
		unicode.IsLower(before) && (unicode.IsUpper(run[0]) || signs > 0 && unicode.IsLower(after))
}

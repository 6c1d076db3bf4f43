package rawjson

import (
	"math/bits"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

type text interface{ ~string | []byte }

// The lowest and the highest bit of each byte of a word.
const ones, highs = 0x0101010101010101, 0x8080808080808080

// word returns the eight bytes at s[i], the first one lowest.
func word[T text](s T, i int) uint64 {
	b := s[i : i+8]
	return uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
		uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
}

// skipPlain returns the index of the first byte at or after i that is a quote,
// a backslash, a control character or not ASCII. It tests eight bytes at once.
func skipPlain[T text](s T, i int) int {
	for ; i+8 <= len(s); i += 8 {
		w := word(s, i)
		// Subtracting borrows into a byte's high bit when the byte is smaller.
		if found := (w | (w - ones*' ') | ((w ^ ones*'"') - ones) | ((w ^ ones*'\\') - ones)) & highs; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(s) && s[i] >= ' ' && s[i] < utf8.RuneSelf && s[i] != '"' && s[i] != '\\' {
		i++
	}
	return i
}

// unescape decodes the escape at s[i] and returns its length, or 0 if it is
// malformed. A lone surrogate is returned as it is.
func unescape[T text](s T, i int) (rune, int) {
	if i+1 >= len(s) {
		return 0, 0
	}
	switch c := s[i+1]; c {
	case '"', '\\', '/':
		return rune(c), 2
	case 'b', 'f', 'n', 'r', 't':
		return rune("\b\f\n\r\t"[strings.IndexByte("bfnrt", c)]), 2
	}
	r := hexEscape(s, i)
	if r < 0 {
		return 0, 0
	}
	if pair := utf16.DecodeRune(r, hexEscape(s, i+6)); pair != utf8.RuneError {
		return pair, 12
	}
	return r, 6
}

// hexEscape decodes \uXXXX at s[i], or returns -1.
func hexEscape[T text](s T, i int) rune {
	if i+6 > len(s) || s[i] != '\\' || s[i+1] != 'u' {
		return -1
	}
	var r rune
	for j := i + 2; j < i+6; j++ {
		switch c := s[j]; {
		case c-'0' <= 9:
			r = r<<4 | rune(c-'0')
		case (c|0x20)-'a' <= 5:
			r = r<<4 | rune((c|0x20)-'a'+10)
		default:
			return -1
		}
	}
	return r
}

// Unquote returns the text of a JSON string, and "" for any other value.
func Unquote(raw Value) string {
	if len(raw) < 2 || raw[0] != '"' {
		return ""
	}
	s := string(raw[1 : len(raw)-1])
	i := strings.IndexByte(s, '\\')
	if i < 0 {
		return s
	}
	var b strings.Builder
	b.Grow(len(s))
	for ; i >= 0; i = strings.IndexByte(s, '\\') {
		r, n := unescape(s, i)
		b.WriteString(s[:i])
		b.WriteRune(r)
		s = s[i+max(n, 1):]
	}
	b.WriteString(s)
	return b.String()
}

// CutString reads unchecked bytes that follow a string's opening quote. It
// appends the string's text to dst and returns what follows the closing quote.
// It gives up on anything irregular, lone surrogates and bad UTF-8 included.
func CutString(dst, src []byte) (text, rest []byte, ok bool) {
	for start, i := 0, 0; ; {
		i = skipPlain(src, i)
		switch {
		case i == len(src) || src[i] < ' ':
			return dst, nil, false
		case src[i] == '"':
			return append(dst, src[start:i]...), src[i+1:], true
		case src[i] == '\\':
			r, n := unescape(src, i)
			if n == 0 || utf16.IsSurrogate(r) {
				return dst, nil, false
			}
			dst = utf8.AppendRune(append(dst, src[start:i]...), r)
			i += n
			start = i
		default:
			r, n := utf8.DecodeRune(src[i:])
			if r == utf8.RuneError && n == 1 {
				return dst, nil, false
			}
			i += n
		}
	}
}

// Quote returns s as a canonical JSON string.
func Quote(s string) Value { return Enclose(`"`, s, `"`) }

// AppendString appends s to dst as a canonical JSON string.
func AppendString(dst []byte, s string) []byte {
	dst = append(dst, '"')
	for s != "" {
		var plain, escaped string
		plain, escaped, s = nextEscape(s)
		dst = append(append(dst, plain...), escaped...)
	}
	return append(dst, '"')
}

// Enclose returns s, escaped for use inside a JSON string, between before and
// after. Invalid UTF-8 becomes U+FFFD.
func Enclose(before, s, after string) Value {
	plain, escaped, rest := nextEscape(s)
	if escaped == "" {
		return Value(before + s + after)
	}
	var b strings.Builder
	b.Grow(len(before) + len(s) + len(s)/8 + 8 + len(after))
	b.WriteString(before)
	for ; escaped != ""; plain, escaped, rest = nextEscape(rest) {
		b.WriteString(plain)
		b.WriteString(escaped)
	}
	b.WriteString(plain)
	b.WriteString(after)
	return Value(b.String())
}

// nextEscape splits s around the first character that cannot stand in a JSON
// string, and gives what stands for it.
func nextEscape(s string) (plain, escaped, rest string) {
	for i := skipPlain(s, 0); i < len(s); i = skipPlain(s, i) {
		if s[i] < utf8.RuneSelf {
			return s[:i], escapes[s[i]], s[i+1:]
		}
		r, n := utf8.DecodeRuneInString(s[i:])
		if r == utf8.RuneError && n == 1 {
			return s[:i], "\uFFFD", s[i+1:]
		}
		i += n
	}
	return s, "", ""
}

var escapes = func() [utf8.RuneSelf]string {
	const hex = "0123456789abcdef"
	table := [utf8.RuneSelf]string{'"': `\"`, '\\': `\\`, '\n': `\n`, '\r': `\r`, '\t': `\t`}
	for c := range byte(' ') {
		if table[c] == "" {
			table[c] = `\u00` + string(hex[c>>4]) + string(hex[c&15])
		}
	}
	return table
}()

// Blank reports whether raw starts with no string, or one of white space alone.
func Blank(raw Value, isSpace func(rune) bool) bool {
	if !IsString(raw) {
		return true
	}
	for i := 1; raw[i] != '"'; {
		r, n := utf8.DecodeRuneInString(string(raw[i:]))
		if r == '\\' {
			r, n = unescape(raw, i)
		}
		if !isSpace(r) {
			return false
		}
		i += n
	}
	return true
}

// QuoteOrOmit is [Quote], but no text gives no value.
func QuoteOrOmit[S ~string](s S) Value {
	if s == "" {
		return ""
	}
	return Quote(string(s))
}

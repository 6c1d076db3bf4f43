// Package rawjson reads and edits JSON without decoding it.
//
// JSON is held in strings: they are immutable, so a message, its blocks and
// their fields can all share the same bytes. [Canonical] is the only function
// that checks its input; the others expect JSON that has passed it.
package rawjson

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// A Value is one JSON value in canonical form, or "" for none. The type keeps
// JSON apart from text: [Quote] and [Unquote] convert between the two.
type Value string

// MaxDepth is how deep arrays and objects may nest.
const MaxDepth = 1000

var (
	// ErrTooDeep reports nesting past the limit.
	ErrTooDeep = errors.New("JSON is nested over 1,000 deep")
	// ErrCut reports JSON that ends too soon.
	ErrCut = errors.New("unexpected end of JSON")
)

// Canonical checks that s is one JSON value and returns its canonical form,
// which is s itself when nothing needs to change.
//
// The canonical form has no white space, is valid UTF-8 without lone
// surrogates, and leaves unescaped the five characters that encoding/json
// escapes for HTML. So a trip through encoding/json does not change it. Key
// order, number text and other escapes are kept.
func Canonical(s string) (Value, error) { return CanonicalWithin(s, MaxDepth) }

// CanonicalWithin is [Canonical] with another limit on nesting.
func CanonicalWithin(s string, depth int) (Value, error) {
	c := checker{src: s}
	if err := c.value(depth); err != nil {
		return "", err
	}
	c.space()
	if c.pos < len(s) {
		return "", c.unexpected("after the value")
	}
	if c.copied == 0 {
		return Value(s), nil
	}
	c.out.WriteString(s[c.copied:])
	return Value(c.out.String()), nil
}

type checker struct {
	src    string
	pos    int
	out    strings.Builder
	copied int // src[:copied] is already in out
}

// replace substitutes with for the next n bytes.
func (c *checker) replace(n int, with string) {
	if c.copied == 0 {
		c.out.Grow(len(c.src))
	}
	c.out.WriteString(c.src[c.copied:c.pos])
	c.out.WriteString(with)
	c.pos += n
	c.copied = c.pos
}

func (c *checker) space() {
	if c.pos < len(c.src) && c.src[c.pos] <= ' ' {
		if n := skipSpace(c.src, c.pos) - c.pos; n > 0 {
			c.replace(n, "")
		}
	}
}

func (c *checker) take(b byte) bool {
	if c.pos < len(c.src) && c.src[c.pos] == b {
		c.pos++
		return true
	}
	return false
}

func (c *checker) unexpected(where string) error {
	if c.pos >= len(c.src) {
		return fmt.Errorf("%w at byte %d", ErrCut, c.pos)
	}
	r, _ := utf8.DecodeRuneInString(c.src[c.pos:])
	return fmt.Errorf("invalid character %q %s at byte %d", r, where, c.pos)
}

func (c *checker) value(depth int) error {
	c.space()
	switch {
	case c.take('"'):
		return c.stringTail()
	case c.take('{'):
		return c.container('}', depth)
	case c.take('['):
		return c.container(']', depth)
	}
	for _, word := range [...]string{"null", "true", "false"} {
		if strings.HasPrefix(c.src[c.pos:], word) {
			c.pos += len(word)
			return nil
		}
	}
	return c.number()
}

func (c *checker) container(closer byte, depth int) error {
	if depth == 0 {
		return ErrTooDeep
	}
	c.space()
	if c.take(closer) {
		return nil
	}
	for {
		if closer == '}' {
			if err := c.key(); err != nil {
				return err
			}
		}
		if err := c.value(depth - 1); err != nil {
			return err
		}
		c.space()
		if c.take(closer) {
			return nil
		}
		if !c.take(',') {
			return c.unexpected("after a value")
		}
	}
}

func (c *checker) key() error {
	c.space()
	if !c.take('"') {
		return c.unexpected("where a key should start")
	}
	if err := c.stringTail(); err != nil {
		return err
	}
	c.space()
	if !c.take(':') {
		return c.unexpected("after a key")
	}
	return nil
}

func (c *checker) number() error {
	c.take('-')
	if !c.take('0') && !c.digits() {
		return c.unexpected("where a value should start")
	}
	if c.take('.') && !c.digits() {
		return c.unexpected("in a number")
	}
	if c.take('e') || c.take('E') {
		_ = c.take('+') || c.take('-')
		if !c.digits() {
			return c.unexpected("in a number")
		}
	}
	return nil
}

func (c *checker) digits() bool {
	start := c.pos
	for c.pos < len(c.src) && c.src[c.pos]-'0' <= 9 {
		c.pos++
	}
	return c.pos > start
}

func (c *checker) stringTail() error {
	for {
		c.pos = skipPlain(c.src, c.pos)
		switch {
		case c.take('"'):
			return nil
		case c.pos == len(c.src) || c.src[c.pos] < ' ':
			return c.unexpected("in a string")
		case c.src[c.pos] == '\\':
			if err := c.escape(); err != nil {
				return err
			}
		default:
			if r, n := utf8.DecodeRuneInString(c.src[c.pos:]); r == utf8.RuneError && n == 1 {
				c.replace(1, "\uFFFD")
			} else {
				c.pos += n
			}
		}
	}
}

func (c *checker) escape() error {
	r, n := unescape(c.src, c.pos)
	switch {
	case n == 0:
		c.pos++
		return c.unexpected("in a string escape")
	case utf16.IsSurrogate(r):
		c.replace(n, "\uFFFD")
	case r == '<', r == '>', r == '&', r == '\u2028', r == '\u2029':
		c.replace(n, string(r))
	default:
		c.pos += n
	}
	return nil
}

func skipSpace[T text](s T, i int) int {
	for i < len(s) && (s[i] == ' ' || s[i] == '\n' || s[i] == '\t' || s[i] == '\r') {
		i++
	}
	return i
}

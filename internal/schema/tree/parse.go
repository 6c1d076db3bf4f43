package tree

import (
	"strings"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// Parse reads one JSON value. Repeated keys are all kept.
func Parse(data []byte) (*Node, error) {
	c, err := NewCursor(data)
	if err != nil {
		return nil, err
	}
	return c.node(), nil
}

func (c *Cursor) node() *Node {
	switch token := c.Next(); token[0] {
	case '{':
		n := NewObject()
		for c.More() {
			n.Members = append(n.Members, Member{c.Key(), c.node()})
		}
		return n
	case '[':
		n := NewArray()
		for c.More() {
			n.Items = append(n.Items, c.node())
		}
		return n
	case '"':
		return NewString(rawjson.Unquote(rawjson.Value(token)))
	case 'n':
		return NewNull()
	case 't', 'f':
		return NewBool(token == "true")
	default:
		return NewNumber(token)
	}
}

// A Cursor steps through checked JSON from left to right. It visits each byte
// once, where nested calls of [rawjson.Members] visit it once for each level.
type Cursor struct{ rest string }

// NewCursor checks that data is one JSON value and stands before it.
func NewCursor(data []byte) (Cursor, error) {
	text, err := rawjson.Canonical(string(data))
	return Cursor{string(text)}, err
}

// Next returns the next scalar's JSON, or the bracket that opens a container.
func (c *Cursor) Next() string {
	end := 1
	switch c.rest[0] {
	case '{', '[':
	case '"':
		end = stringEnd(c.rest)
	default:
		for end < len(c.rest) && c.rest[end] != ',' && c.rest[end] != ']' && c.rest[end] != '}' {
			end++
		}
	}
	token := c.rest[:end]
	c.rest = c.rest[end:]
	return token
}

// More reports whether the open container has another entry, and leaves the
// container if it has not.
func (c *Cursor) More() bool {
	switch c.rest[0] {
	case ']', '}':
		c.rest = c.rest[1:]
		return false
	case ',':
		c.rest = c.rest[1:]
	}
	return true
}

// Key returns the next key, unquoted, and stands before its value.
func (c *Cursor) Key() string {
	key := c.Next()
	c.rest = c.rest[1:]
	return rawjson.Unquote(rawjson.Value(key))
}

// Skip passes over the next value and returns its JSON.
func (c *Cursor) Skip() string {
	start := c.rest
	if token := c.Next(); token == "{" || token == "[" {
		for c.More() {
			if token == "{" {
				c.Key()
			}
			c.Skip()
		}
	}
	return start[:len(start)-len(c.rest)]
}

// Rest returns the canonical JSON that is still to be read.
func (c *Cursor) Rest() string { return c.rest }

// Peek returns the first byte of the next value.
func (c *Cursor) Peek() byte { return c.rest[0] }

func stringEnd(s string) int {
	for end := 1; ; {
		end += strings.IndexByte(s[end:], '"') + 1
		slashes := 0
		for s[end-2-slashes] == '\\' {
			slashes++
		}
		if slashes%2 == 0 {
			return end
		}
	}
}

var pointerEscaper = strings.NewReplacer("~", "~0", "/", "~1")

// Step returns the piece of a JSON Pointer that leads to key.
func Step(key string) string { return "/" + pointerEscaper.Replace(key) }

// Clip shortens s to about limit bytes for a message, between characters.
func Clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	for limit > 0 && !utf8.RuneStart(s[limit]) {
		limit--
	}
	return s[:limit] + "…"
}

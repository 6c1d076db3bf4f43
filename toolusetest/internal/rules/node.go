package rules

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// A node is any JSON value. Reading it as the wrong kind gives a zero value, so
// a rule can look into a request without checking every step on the way.
type node struct{ v any }

type kind uint8

const (
	text kind = 1 << iota
	number
	boolean
	list
	object
)

func parse(data []byte) (node, error) {
	if !utf8.Valid(data) {
		return node{}, errors.New("str is not valid UTF-8")
	}
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	var n node
	if err := dec.Decode(&n.v); err != nil {
		return node{}, err
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return node{}, errors.New("unexpected content after document")
	}
	if hasLoneSurrogate(data) {
		return node{}, errors.New("no low surrogate in string")
	}
	return n, nil
}

// hasLoneSurrogate finds, in valid JSON, what encoding/json silently mends.
func hasLoneSurrogate(data []byte) bool {
	for {
		i := bytes.IndexByte(data, '\\')
		if i < 0 {
			return false
		}
		data = data[i:]
		switch r := escapedRune(data); {
		case !utf16.IsSurrogate(r):
			data = data[2:]
		case utf16.DecodeRune(r, escapedRune(data[6:])) == utf8.RuneError:
			return true
		default:
			data = data[12:]
		}
	}
}

func escapedRune(data []byte) rune {
	if !bytes.HasPrefix(data, []byte(`\u`)) {
		return 0
	}
	r, _ := strconv.ParseUint(string(data[2:6]), 16, 16)
	return rune(r)
}

// kind is zero for null and for what is absent.
func (n node) kind() kind {
	switch n.v.(type) {
	case string:
		return text
	case json.Number:
		return number
	case bool:
		return boolean
	case []any:
		return list
	case map[string]any:
		return object
	}
	return 0
}

func (n node) members() map[string]any { m, _ := n.v.(map[string]any); return m }
func (n node) get(key string) node     { return node{n.members()[key]} }
func (n node) has(key string) bool     { return n.get(key).v != nil }
func (n node) keys() []string          { return slices.Sorted(maps.Keys(n.members())) }
func (n node) str() string             { s, _ := n.v.(string); return s }
func (n node) typ() string             { return n.get("type").str() }
func (n node) is(key string) bool      { b, _ := n.get(key).v.(bool); return b }

func (n node) float() float64 {
	num, _ := n.v.(json.Number)
	f, _ := num.Float64()
	return f
}

func (n node) int() int { return int(min(n.float(), 1<<31-1)) }

func (n node) items() []node {
	values, _ := n.v.([]any)
	items := make([]node, len(values))
	for i, v := range values {
		items[i] = node{v}
	}
	return items
}

// blocks reads content, for which a string is short for one text block.
func (n node) blocks() []node {
	if s := n.str(); s != "" {
		return []node{{map[string]any{"type": "text", "text": s}}}
	}
	return n.items()
}

// without returns an object less its null members and the named ones.
func (n node) without(keys ...string) node {
	m := make(map[string]any, len(n.members()))
	for key, v := range n.members() {
		if v != nil && !slices.Contains(keys, key) {
			m[key] = v
		}
	}
	return node{m}
}

// canonical is the same for values that differ only in key order, spacing or escapes.
func (n node) canonical() []byte {
	data, _ := json.Marshal(n.v) // a parsed value always encodes
	return data
}

func isBlank(s string) bool { return strings.TrimSpace(s) == "" }

func index(path string, i int) string { return path + "." + strconv.Itoa(i) }

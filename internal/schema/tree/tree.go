// Package tree holds a JSON document as a mutable tree that keeps key order and
// number text. The order of a schema's properties steers the model, so every
// rewrite of a schema goes through it.
package tree

import (
	"slices"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// Kind is a JSON type, by its name in JSON Schema.
type Kind string

// The kinds of JSON value.
const (
	Null    Kind = "null"
	Boolean Kind = "boolean"
	Number  Kind = "number"
	String  Kind = "string"
	Array   Kind = "array"
	Object  Kind = "object"
)

// A Node is one JSON value. Methods that only read accept a nil Node, which
// stands for an absent value.
type Node struct {
	Kind    Kind
	Text    string // a string's text, or another scalar's JSON
	Items   []*Node
	Members []Member
}

// A Member is one entry of an object.
type Member struct {
	Key   string
	Value *Node
}

// NewObject returns an empty object.
func NewObject() *Node { return &Node{Kind: Object} }

// NewArray returns an array of items.
func NewArray(items ...*Node) *Node { return &Node{Kind: Array, Items: items} }

// NewString returns a string.
func NewString(s string) *Node { return &Node{Kind: String, Text: s} }

// NewStrings returns an array of strings.
func NewStrings(texts ...string) *Node {
	n := NewArray()
	for _, s := range texts {
		n.Items = append(n.Items, NewString(s))
	}
	return n
}

// NewNumber returns the number whose JSON is text.
func NewNumber(text string) *Node { return &Node{Kind: Number, Text: text} }

// NewBool returns true or false.
func NewBool(b bool) *Node {
	if b {
		return &Node{Kind: Boolean, Text: "true"}
	}
	return &Node{Kind: Boolean, Text: "false"}
}

// NewNull returns null.
func NewNull() *Node { return &Node{Kind: Null, Text: "null"} }

// Is reports whether n is present and of the given kind.
func (n *Node) Is(kind Kind) bool { return n != nil && n.Kind == kind }

// IsBool reports whether n is the boolean b.
func (n *Node) IsBool(b bool) bool { return n.Is(Boolean) && (n.Text == "true") == b }

// Str returns a string's text, and "" for any other value.
func (n *Node) Str() string {
	if !n.Is(String) {
		return ""
	}
	return n.Text
}

// Strings returns the strings in an array, or the one that n is.
func (n *Node) Strings() []string {
	if n.Is(String) {
		return []string{n.Text}
	}
	var texts []string
	for _, item := range n.Elements() {
		if item.Is(String) {
			texts = append(texts, item.Text)
		}
	}
	return texts
}

// Elements returns an array's items.
func (n *Node) Elements() []*Node {
	if n == nil {
		return nil
	}
	return n.Items
}

// Entries returns an object's members.
func (n *Node) Entries() []Member {
	if n == nil {
		return nil
	}
	return n.Members
}

// Get returns the value under key, or nil.
func (n *Node) Get(key string) *Node {
	for _, m := range n.Entries() {
		if m.Key == key {
			return m.Value
		}
	}
	return nil
}

// Has reports whether n has key.
func (n *Node) Has(key string) bool { return n.Get(key) != nil }

// Set puts value under key, at the end if the key is new, and returns n.
func (n *Node) Set(key string, value *Node) *Node {
	for i := range n.Members {
		if n.Members[i].Key == key {
			n.Members[i].Value = value
			return n
		}
	}
	n.Members = append(n.Members, Member{key, value})
	return n
}

// Ensure returns the value under key, first adding an empty one of the given
// kind if there is none.
func (n *Node) Ensure(key string, kind Kind) *Node {
	if !n.Has(key) {
		n.Set(key, &Node{Kind: kind})
	}
	return n.Get(key)
}

// Delete removes key and returns its value, or nil.
func (n *Node) Delete(key string) *Node {
	value := n.Get(key)
	if value != nil {
		n.Members = slices.DeleteFunc(slices.Clone(n.Members), func(m Member) bool { return m.Key == key })
	}
	return value
}

// Clone returns a deep copy.
func (n *Node) Clone() *Node {
	c := &Node{Kind: n.Kind, Text: n.Text, Items: slices.Clone(n.Items), Members: slices.Clone(n.Members)}
	for i, item := range c.Items {
		c.Items[i] = item.Clone()
	}
	for i, m := range c.Members {
		c.Members[i].Value = m.Value.Clone()
	}
	return c
}

// JSON returns n as compact JSON.
func (n *Node) JSON() []byte { return n.appendTo(nil) }

// String returns n as compact JSON.
func (n *Node) String() string { return string(n.JSON()) }

func (n *Node) appendTo(b []byte) []byte {
	switch n.Kind {
	case String:
		return rawjson.AppendString(b, n.Text)
	case Array:
		b = append(b, '[')
		for i, item := range n.Items {
			if i > 0 {
				b = append(b, ',')
			}
			b = item.appendTo(b)
		}
		return append(b, ']')
	case Object:
		b = append(b, '{')
		for i, m := range n.Members {
			if i > 0 {
				b = append(b, ',')
			}
			b = m.Value.appendTo(append(rawjson.AppendString(b, m.Key), ':'))
		}
		return append(b, '}')
	}
	return append(b, n.Text...)
}

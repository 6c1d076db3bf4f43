// Package render writes replies as the Messages API does, whole or as events.
package render

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
)

// An Object is a JSON object that keeps its members' order and bytes.
type Object []member

type member struct {
	key   string
	value json.RawMessage
}

// Typed returns an object with only a type.
func Typed(name string) Object { return Object{}.WithString("type", name) }

// Parse reads an object, without the white space that an event cannot hold.
func Parse(data []byte) (Object, error) {
	var compact bytes.Buffer
	if err := json.Compact(&compact, data); err != nil {
		return nil, err
	}
	dec := json.NewDecoder(&compact)
	if open, _ := dec.Token(); open != json.Delim('{') {
		return nil, errors.New("not a JSON object")
	}
	var o Object
	for dec.More() {
		key, _ := dec.Token() // Compact has found the JSON valid
		var m member
		m.key, _ = key.(string)
		if err := dec.Decode(&m.value); err != nil {
			return nil, err
		}
		o = append(o, m)
	}
	return o, nil
}

func (o Object) find(key string) int {
	return slices.IndexFunc(o, func(m member) bool { return m.key == key })
}

// Get returns a member's value, or nil.
func (o Object) Get(key string) json.RawMessage {
	if i := o.find(key); i >= 0 {
		return o[i].value
	}
	return nil
}

// GetString returns a member's value if it is a string, and "" otherwise.
func (o Object) GetString(key string) (s string) {
	_ = json.Unmarshal(o.Get(key), &s)
	return s
}

// With returns a copy in which the member has this value.
func (o Object) With(key string, value json.RawMessage) Object {
	i := o.find(key)
	if i < 0 {
		return append(slices.Clip(o), member{key, value})
	}
	o = slices.Clone(o)
	o[i].value = value
	return o
}

// WithString is With for a string.
func (o Object) WithString(key, value string) Object { return o.With(key, quote(value)) }

// WithInt is With for a number.
func (o Object) WithInt(key string, value int) Object {
	return o.With(key, strconv.AppendInt(nil, int64(value), 10))
}

// JSON encodes the object.
func (o Object) JSON() json.RawMessage {
	out := []byte{'{'}
	for i, m := range o {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(append(out, quote(m.key)...), ':'), m.value...)
	}
	return append(out, '}')
}

// List encodes an array of objects.
func List(objects []Object) json.RawMessage {
	out := []byte{'['}
	for i, o := range objects {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, o.JSON()...)
	}
	return append(out, ']')
}

func quote(s string) json.RawMessage {
	var out bytes.Buffer
	enc := json.NewEncoder(&out)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(s) // a string always encodes
	return bytes.TrimSpace(out.Bytes())
}

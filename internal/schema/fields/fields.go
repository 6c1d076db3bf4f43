// Package fields tells how encoding/json sees a Go type, for the two packages
// that must agree with it: one infers schemas and the other decodes input.
package fields

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"
)

// A Field is a struct field that has a JSON key. Its Index starts from the
// outermost struct.
type Field struct {
	reflect.StructField
	Key       string
	Omittable bool // omitempty, omitzero, or promoted through a pointer
	Quoted    bool // the ",string" option is in effect
	// Unsettable is set for a field behind an embedded pointer to an unexported
	// struct, which a decoder cannot allocate.
	Unsettable bool

	depth  int
	tagged bool
}

// Of returns a struct's fields in the order in which they are encoded, with
// embedded structs flattened and hidden fields left out. The list is shared.
func Of(t reflect.Type) []Field {
	found, ok := known.Load(t)
	if !ok {
		found, _ = known.LoadOrStore(t, visibleIn(t))
	}
	return found.([]Field)
}

var known sync.Map // reflect.Type to []Field

func visibleIn(t reflect.Type) []Field {
	all := collect(t, Field{}, []reflect.Type{t})
	rivals := map[string][]int{}
	for i, f := range all {
		rivals[f.Key] = append(rivals[f.Key], i)
	}
	var visible []Field
	for i, f := range all {
		if !slices.ContainsFunc(rivals[f.Key], func(j int) bool { return j != i && !f.hides(all[j]) }) {
			visible = append(visible, f)
		}
	}
	return visible
}

// Withheld reports whether the field's tag keeps it from the model.
func (f Field) Withheld() bool { return f.Tag.Get("jsonschema") == "-" }

func (f Field) hides(other Field) bool {
	return f.depth < other.depth || f.depth == other.depth && f.tagged && !other.tagged
}

// collect lists every candidate field of t, each inheriting from outer.
func collect(t reflect.Type, outer Field, within []reflect.Type) []Field {
	var found []Field
	for sf := range t.Fields() {
		base := sf.Type
		if base.Kind() == reflect.Pointer && base.Name() == "" {
			base = base.Elem()
		}
		embedsStruct := sf.Anonymous && base.Kind() == reflect.Struct
		tag := sf.Tag.Get("json")
		if tag == "-" || !sf.IsExported() && !embedsStruct {
			continue
		}
		options := strings.Split(tag, ",")
		f := outer
		f.StructField, f.Key, f.tagged = sf, sf.Name, isKey(options[0])
		f.Index = slices.Concat(outer.Index, sf.Index)
		f.Unsettable = f.Unsettable || base != sf.Type && !sf.IsExported()
		if embedsStruct && !f.tagged {
			if !slices.Contains(within, base) {
				f.depth++
				f.Omittable = f.Omittable || base != sf.Type
				found = append(found, collect(base, f, append(within, base))...)
			}
			continue
		}
		if f.tagged {
			f.Key = options[0]
		}
		f.Omittable = f.Omittable || slices.Contains(options[1:], "omitempty") || slices.Contains(options[1:], "omitzero")
		f.Quoted = slices.Contains(options[1:], "string") && isQuotable(base.Kind())
		found = append(found, f)
	}
	return found
}

func isKey(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("!#$%&()*+-./:;<=>?@[]^_{|}~ ", r)
	})
}

func isQuotable(k reflect.Kind) bool {
	return IsInteger(k) || k == reflect.Bool || k == reflect.String || k == reflect.Float32 || k == reflect.Float64
}

// IsInteger reports whether k is a signed or unsigned integer.
func IsInteger(k reflect.Kind) bool { return reflect.Int <= k && k <= reflect.Uintptr }

// IsUnsigned reports whether k is an unsigned integer.
func IsUnsigned(k reflect.Kind) bool { return reflect.Uint <= k && k <= reflect.Uintptr }

// Has reports whether t, or a pointer to it, implements I.
func Has[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// DecodesItself reports whether t has UnmarshalJSON or UnmarshalText.
func DecodesItself(t reflect.Type) bool {
	return Has[json.Unmarshaler](t) || Has[encoding.TextUnmarshaler](t)
}

// EncodesItself reports whether t has MarshalJSON or MarshalText.
func EncodesItself(t reflect.Type) bool {
	return Has[json.Marshaler](t) || Has[encoding.TextMarshaler](t)
}

// Fold maps keys that encoding/json takes for the same to one string.
func Fold(key string) string {
	return strings.Map(func(r rune) rune {
		// Lower case where it can, so that the usual key needs no copy.
		least := r
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			least = min(least, other)
		}
		if 'A' <= least && least <= 'Z' {
			return least + 'a' - 'A'
		}
		return least
	}, key)
}

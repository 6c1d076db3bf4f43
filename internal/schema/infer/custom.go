package infer

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"reflect"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/schema/fields"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

type schemaSupplier interface{ JSONSchema() json.RawMessage }

// ownSchema returns the schema that t supplies, or nil.
func (b *builder) ownSchema(t reflect.Type) (*tree.Node, error) {
	if !fields.Has[schemaSupplier](t) {
		return nil, nil
	}
	b.supplied = true
	text, err := callSupplier(t)
	if isPromoted(t, text, err != nil) {
		return nil, nil
	}
	var n *tree.Node
	if err == nil {
		n, _, err = spec.Parse(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s.JSONSchema: %w", t, err)
	}
	switch {
	case n.IsBool(true):
		return tree.NewObject(), nil
	case n.IsBool(false):
		return tree.NewObject().Set("not", tree.NewObject()), nil
	}
	return n, nil
}

func callSupplier(t reflect.Type) (text json.RawMessage, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panicked on the zero value: %v", r)
		}
	}()
	return reflect.New(t).Interface().(schemaSupplier).JSONSchema(), nil
}

// isPromoted reports whether t merely inherits the method from an embedded
// field, whose schema does not describe the other fields of t. Reflection does
// not tell where a method is declared, so the results are compared.
func isPromoted(t reflect.Type, text []byte, panicked bool) bool {
	if t.Kind() != reflect.Struct || fields.DecodesItself(t) {
		return false
	}
	for f := range t.Fields() {
		base, err := element(f.Type)
		if !f.Anonymous || err != nil || !fields.Has[schemaSupplier](base) {
			continue
		}
		inherited, _ := callSupplier(base)
		onlyContent := t.NumField() == 1 && base.Kind() == reflect.Struct && f.Tag.Get("json") == ""
		if panicked && base != f.Type || bytes.Equal(inherited, text) && !onlyContent {
			return true
		}
	}
	return false
}

// relocate makes a supplied schema fit to be part of another. If it has
// references, it goes into $defs and they are made to start from there.
func (b *builder) relocate(t reflect.Type, n *tree.Node) {
	links, _ := spec.Check(n)
	n.Delete("$schema")
	if len(links) == 0 || n.Has("$id") {
		return
	}
	home := b.reference(t).Get("$ref").Text
	for from := range links {
		if ref := from.Get(spec.Ref(from)); ref.Text == "#" || strings.HasPrefix(ref.Text, "#/") {
			ref.Text = home + ref.Text[1:]
		}
	}
}

// customEncoding returns the schema of a type with JSON rules of its own, an
// error if they cannot be known, and nil for any other type.
func customEncoding(t reflect.Type) (*tree.Node, error) {
	switch {
	case t == reflect.TypeFor[json.RawMessage]():
		return tree.NewObject(), nil
	case t == reflect.TypeFor[json.Number]():
		return typed("number"), nil
	case t == reflect.TypeFor[big.Int]():
		return typed("integer"), nil
	case !fields.DecodesItself(t) && !fields.EncodesItself(t):
		return nil, nil
	case isTime(t):
		return typed("string").Set("format", tree.NewString("date-time")), nil
	case fields.Has[encoding.TextUnmarshaler](t) && (!fields.Has[json.Marshaler](t) || zeroIsString(t)):
		return typed("string"), nil
	}
	return nil, fmt.Errorf("type %s %w", t, errOpaque)
}

var errOpaque = errors.New("encodes or decodes itself, so its schema cannot be inferred: " +
	`give it a method JSONSchema() json.RawMessage, or tag the field with jsonschema:"type=…"`)

var containerTypes = map[reflect.Kind]string{
	reflect.Slice: "array", reflect.Array: "array", reflect.Map: "object", reflect.Struct: "object",
}

// retyped is the schema of a field whose tag states its JSON type. The tag is
// taken on trust where nothing can be inferred, and must agree elsewhere.
func (b *builder) retyped(f fields.Field, t reflect.Type, stated string) (*tree.Node, error) {
	if fields.Has[schemaSupplier](t) || fields.Has[json.Unmarshaler](t) && !isTime(t) {
		return typed(stated), nil
	}
	names, defs := maps.Clone(b.names), b.defs.Clone()
	n, err := b.untagged(f, t)
	actual := n.Get("type").Str()
	switch {
	case errors.Is(err, errOpaque):
		b.names, b.defs = names, defs
		n, actual = typed(stated), containerTypes[t.Kind()]
	case err != nil:
		return nil, err
	case n.Has("$ref"):
		actual = containerTypes[t.Kind()]
	}
	if actual != "" && actual != stated && (actual != "number" || stated != "integer") {
		return nil, fmt.Errorf("tag type=%s: encoding/json reads %s from the type %s", stated, t, actual)
	}
	return n.Set("type", tree.NewString(stated)), nil
}

// isTime reports whether t is time.Time, or embeds it and still reads its form.
func isTime(t reflect.Type) bool {
	if t.Kind() != reflect.Struct {
		return false
	}
	if f, ok := t.FieldByName("Time"); !ok || !f.Anonymous || f.Type != reflect.TypeFor[time.Time]() {
		return t == reflect.TypeFor[time.Time]()
	}
	return probe(func() bool {
		return json.Unmarshal([]byte(`"2006-01-02T15:04:05Z"`), reflect.New(t).Interface()) == nil
	})
}

func zeroIsString(t reflect.Type) bool {
	return probe(func() bool {
		text, err := json.Marshal(reflect.New(t).Interface())
		return err == nil && text[0] == '"'
	})
}

// probe runs a test on a zero value, whose methods need not expect one.
func probe(test func() bool) (ok bool) {
	defer func() { _ = recover() }()
	return test()
}

// Package infer derives a JSON Schema from a Go type, by encoding/json's rules.
package infer

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tooluse/tooluse/internal/schema/fields"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

const (
	signedPattern   = `^-?[0-9]+$`
	unsignedPattern = `^[0-9]+$`
	floatPattern    = `^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$`

	// A map's key has one spelling, or "01" would overwrite "1".
	signedKey   = `^(0|-?[1-9][0-9]*)$`
	unsignedKey = `^(0|[1-9][0-9]*)$`
)

var inferred sync.Map // reflect.Type to its schema, as a string

// Schema returns the schema of t. A pointer at the root stands for its element,
// and the root is written out even if it is recursive. Errors name the field.
func Schema(t reflect.Type) (json.RawMessage, error) {
	if text, ok := inferred.Load(t); ok {
		return json.RawMessage(text.(string)), nil
	}
	b := newBuilder(true)
	root, err := b.root(t)
	if err != nil {
		return nil, err
	}
	if !b.supplied {
		inferred.Store(t, root.String())
	}
	return root.JSON(), nil
}

// OwnSchema is [Schema] without the tags of other libraries.
func OwnSchema(t reflect.Type) (json.RawMessage, error) {
	root, err := newBuilder(false).root(t)
	if err != nil {
		return nil, err
	}
	return root.JSON(), nil
}

func newBuilder(borrows bool) *builder {
	return &builder{
		open: map[reflect.Type]bool{}, names: map[reflect.Type]string{}, defs: tree.NewObject(),
		borrows: borrows, reported: map[string]bool{},
	}
}

type builder struct {
	open     map[reflect.Type]bool   // the types on the way to the current one
	names    map[reflect.Type]string // the types that go in $defs
	defs     *tree.Node
	supplied bool // a type gave its own schema, which may be another next time

	borrows   bool // other libraries' tags count
	unapplied []Unapplied
	reported  map[string]bool // the fields and tags in unapplied
}

func (b *builder) root(t reflect.Type) (*tree.Node, error) {
	t, err := element(t)
	if err != nil {
		return nil, err
	}
	if own, err := b.ownSchema(t); own != nil || err != nil {
		return own, err
	}
	root, err := b.schema(t)
	if err != nil {
		return nil, err
	}
	if name := b.names[t]; name != "" {
		root = b.defs.Get(name).Clone()
	}
	if len(b.defs.Members) > 0 {
		root.Set("$defs", b.defs)
	}
	return root, nil
}

// element strips the pointers from t.
func element(t reflect.Type) (reflect.Type, error) {
	var seen []reflect.Type
	for ; t != nil && t.Kind() == reflect.Pointer && !slices.Contains(seen, t); t = t.Elem() {
		seen = append(seen, t)
	}
	if t == nil || t.Kind() == reflect.Pointer {
		return nil, fmt.Errorf("type %v has no JSON form", t)
	}
	return t, nil
}

// value is the schema of t where null stands for a nil pointer.
func (b *builder) value(t reflect.Type) (*tree.Node, error) {
	base, err := element(t)
	if err != nil {
		return nil, err
	}
	n, err := b.schema(base)
	if err == nil && base != t {
		n = nullable(n)
	}
	return n, err
}

// schema is the schema of a type that is no pointer, or a reference to it.
func (b *builder) schema(t reflect.Type) (*tree.Node, error) {
	// A struct without a name can contain itself, by way of an embedded field.
	if b.open[t] && (t.Name() != "" || t.Kind() == reflect.Struct) || b.names[t] != "" {
		return b.reference(t), nil
	}
	b.open[t] = true
	defer delete(b.open, t)

	n, err := b.ownSchema(t)
	switch {
	case n != nil:
		b.relocate(t, n)
	case err == nil:
		n, err = b.derive(t)
	}
	if err != nil || b.names[t] == "" {
		return n, err
	}
	b.defs.Set(b.names[t], n)
	return b.reference(t), nil
}

var (
	packagePath = regexp.MustCompile(`[^\[\],*]*\.`)
	notInName   = regexp.MustCompile(`[^A-Za-z0-9]+`)
)

func (b *builder) reference(t reflect.Type) *tree.Node {
	if b.names[t] == "" {
		stem := notInName.ReplaceAllString(packagePath.ReplaceAllString(t.Name(), ""), "_")
		if stem = strings.Trim(stem, "_"); stem == "" {
			stem = "Type"
		}
		name := stem
		for i := 2; b.defs.Has(name); i++ {
			name = stem + strconv.Itoa(i)
		}
		b.names[t] = name
		b.defs.Set(name, tree.NewObject())
	}
	return tree.NewObject().Set("$ref", tree.NewString("#/$defs/"+b.names[t]))
}

func typed(name string) *tree.Node { return tree.NewObject().Set("type", tree.NewString(name)) }

func matching(pattern string) *tree.Node {
	return typed("string").Set("pattern", tree.NewString(pattern))
}

func (b *builder) derive(t reflect.Type) (*tree.Node, error) {
	if n, err := customEncoding(t); n != nil || err != nil {
		return n, err
	}
	switch kind := t.Kind(); {
	case kind == reflect.Bool:
		return typed("boolean"), nil
	case kind == reflect.String:
		return typed("string"), nil
	case kind == reflect.Float32, kind == reflect.Float64:
		return typed("number"), nil
	case t == durationType:
		return duration(), nil
	case fields.IsInteger(kind):
		return integer(t), nil
	case kind == reflect.Interface && t.NumMethod() == 0:
		return tree.NewObject(), nil
	case kind == reflect.Slice, kind == reflect.Array:
		return b.list(t)
	case kind == reflect.Map:
		return b.dictionary(t)
	case kind == reflect.Struct:
		return b.object(t)
	}
	return nil, fmt.Errorf("type %s has no JSON form", t)
}

// integer leaves out 64-bit limits, which would cost tokens in nearly every
// tool and tell the model nothing. Decoding enforces them.
func integer(t reflect.Type) *tree.Node {
	n, kind := typed("integer"), t.Kind()
	bound := func(keyword string, value int64) { n.Set(keyword, tree.NewNumber(strconv.FormatInt(value, 10))) }
	switch kind {
	case reflect.Int8, reflect.Int16, reflect.Int32:
		bound("minimum", -1<<(t.Bits()-1))
		bound("maximum", 1<<(t.Bits()-1)-1)
	case reflect.Uint8, reflect.Uint16, reflect.Uint32:
		bound("minimum", 0)
		bound("maximum", 1<<t.Bits()-1)
	case reflect.Uint, reflect.Uint64, reflect.Uintptr:
		bound("minimum", 0)
	}
	return n
}

func isBase64(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 && !fields.EncodesItself(t.Elem())
}

func (b *builder) list(t reflect.Type) (*tree.Node, error) {
	if isBase64(t) {
		return typed("string").Set("contentEncoding", tree.NewString("base64")), nil
	}
	items, err := b.value(t.Elem())
	if err != nil {
		return nil, err
	}
	n := typed("array").Set("items", items)
	if t.Kind() == reflect.Array {
		length := strconv.Itoa(t.Len())
		n.Set("minItems", tree.NewNumber(length)).Set("maxItems", tree.NewNumber(length))
	}
	return n, nil
}

func (b *builder) dictionary(t reflect.Type) (*tree.Node, error) {
	n := typed("object")
	switch key := t.Key(); {
	case key.Kind() == reflect.String, fields.Has[encoding.TextUnmarshaler](key):
	case fields.IsUnsigned(key.Kind()):
		n.Set("propertyNames", matching(unsignedKey))
	case fields.IsInteger(key.Kind()):
		n.Set("propertyNames", matching(signedKey))
	default:
		return nil, fmt.Errorf("type %s has no JSON form: a map's key must be a string, an integer or a TextUnmarshaler", t)
	}
	values, err := b.value(t.Elem())
	if err != nil {
		return nil, err
	}
	return n.Set("additionalProperties", values), nil
}

func (b *builder) object(t reflect.Type) (*tree.Node, error) {
	properties, required := tree.NewObject(), tree.NewArray()
	var errs []error
	for _, f := range fields.Of(t) {
		n, isRequired, err := b.field(t, f)
		if err != nil {
			errs = append(errs, inField(f.Name, err)...)
			continue
		}
		if n == nil {
			continue
		}
		properties.Members = append(properties.Members, tree.Member{Key: f.Key, Value: n})
		if isRequired {
			required.Items = append(required.Items, tree.NewString(f.Key))
		}
	}
	n := typed("object").Set("properties", properties)
	if len(required.Items) > 0 {
		n.Set("required", required)
	}
	return n.Set("additionalProperties", tree.NewBool(false)), errors.Join(errs...)
}

// field returns a field's schema, or nil if its tag hides it from the model.
func (b *builder) field(owner reflect.Type, f fields.Field) (n *tree.Node, required bool, err error) {
	if f.Withheld() {
		return nil, false, nil
	}
	tag, err := parseTag(f.Tag)
	if err != nil {
		return nil, false, err
	}
	if f.Unsettable {
		return nil, false, errors.New("encoding/json cannot set a field behind an embedded pointer to an unexported struct")
	}
	base, err := element(f.Type)
	switch {
	case err != nil:
	case tag.jsonType != "":
		n, err = b.retyped(f, base, tag.jsonType)
	default:
		n, err = b.untagged(f, base)
	}
	if err != nil {
		return nil, false, err
	}
	isPointer := base != f.Type
	if b.borrows {
		tag = b.borrow(tag, loansOf(f, base), n, strings.TrimPrefix(owner.Name()+"."+f.Name, "."), isPointer)
	}
	n, err = tag.apply(n, isPointer)
	if tag.required != nil {
		return n, *tag.required, err
	}
	return n, !isPointer && !f.Omittable, err
}

// untagged is the schema of a field of type t, before its jsonschema tag.
func (b *builder) untagged(f fields.Field, t reflect.Type) (*tree.Node, error) {
	if f.Quoted && !fields.DecodesItself(t) {
		return quoted(t), nil
	}
	return b.schema(t)
}

// quoted is the schema of a scalar that is written inside a string.
func quoted(t reflect.Type) *tree.Node {
	switch kind := t.Kind(); {
	case kind == reflect.Bool:
		return typed("string").Set("enum", tree.NewStrings("true", "false"))
	case t == durationType:
		return matching(signedPattern).Set("description", tree.NewString(durationUnit))
	case fields.IsUnsigned(kind):
		return matching(unsignedPattern)
	case fields.IsInteger(kind):
		return matching(signedPattern)
	case kind == reflect.String && t != reflect.TypeFor[json.Number]():
		return matching(`^".*"$`)
	}
	return matching(floatPattern)
}

// nullable returns a schema that accepts null and whatever n does.
func nullable(n *tree.Node) *tree.Node {
	constrained, composite := !n.Is(tree.Object), n.Has("const")
	for _, m := range n.Members {
		role := spec.Lookup(m.Key).Role
		constrained = constrained || role != spec.Annotates
		composite = composite || role == spec.InPlace || role == spec.Refers
	}
	if !constrained {
		return n
	}
	if composite || !n.Has("type") {
		return tree.NewObject().Set("anyOf", tree.NewArray(n, typed("null")))
	}
	if types := n.Get("type").Strings(); !slices.Contains(types, "null") {
		n.Set("type", tree.NewStrings(append(types, "null")...))
	}
	if enum := n.Get("enum"); enum != nil && !slices.ContainsFunc(enum.Items, func(v *tree.Node) bool { return v.Is(tree.Null) }) {
		enum.Items = append(enum.Items, tree.NewNull())
	}
	return n
}

// A fieldError is a fault of the field at a dotted path.
type fieldError struct {
	path string
	err  error
}

func (e *fieldError) Error() string { return "field " + e.path + ": " + e.err.Error() }
func (e *fieldError) Unwrap() error { return e.err }

// inField places err, or each error that it joins, under the named field.
func inField(name string, err error) (placed []error) {
	switch e := err.(type) { //nolint:errorlint // only the outermost error is ours to extend
	case *fieldError:
		return []error{&fieldError{name + "." + e.path, e.err}}
	case interface{ Unwrap() []error }:
		for _, inner := range e.Unwrap() {
			placed = append(placed, inField(name, inner)...)
		}
		return placed
	}
	return []error{&fieldError{name, err}}
}

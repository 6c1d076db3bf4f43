package infer

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strconv"

	"github.com/tooluse/tooluse/internal/schema/fields"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// Example turns what encoding/json wrote for v into what the model would send:
// a nil slice or map is empty, not null, and withheld fields are left out.
func Example(v reflect.Value, written []byte) (json.RawMessage, error) {
	n, err := tree.Parse(written)
	if err != nil {
		return nil, err
	}
	(&conformer{input: true}).value(v, n)
	return n.JSON(), nil
}

// Output returns what encoding/json wrote for v with each nil slice or map as an
// empty one, since a model takes null for a failure. An error that was written as
// {} becomes its text.
func Output(v reflect.Value, written []byte) []byte {
	if !bytes.Contains(written, []byte("null")) && !bytes.Contains(written, []byte("{}")) {
		return written
	}
	n, _ := tree.Parse(written) // nil if it is too deep, and then it stays as it is
	var c conformer
	if c.value(v, n); !c.changed {
		return written
	}
	return n.JSON()
}

// A conformer changes the JSON of a value in place.
type conformer struct{ input, changed bool }

func (c *conformer) value(v reflect.Value, n *tree.Node) {
	if n == nil || !v.IsValid() || fields.EncodesItself(v.Type()) {
		return
	}
	switch kind := v.Kind(); {
	case !c.input && n.Is(tree.Object) && len(n.Members) == 0 && v.CanInterface():
		if err, ok := reflect.TypeAssert[error](v); ok {
			*n, c.changed = *tree.NewString(err.Error()), true
		}
	case n.Kind != tree.Null && len(n.Items)+len(n.Members) == 0:
	case kind == reflect.Pointer, kind == reflect.Interface:
		c.value(v.Elem(), n)
	case kind == reflect.Struct:
		c.fields(v, n)
	case kind == reflect.Map && v.IsNil():
		*n, c.changed = *tree.NewObject(), true
	case kind == reflect.Map:
		members := membersOf(n)
		for key, value := range v.Seq2() {
			c.value(value, members[keyOf(key)])
		}
	case kind == reflect.Slice && v.IsNil() && isBase64(v.Type()):
		*n, c.changed = *tree.NewString(""), true
	case kind == reflect.Slice && v.IsNil():
		*n, c.changed = *tree.NewArray(), true
	case kind == reflect.Slice, kind == reflect.Array:
		for i, item := range n.Items[:min(len(n.Items), v.Len())] {
			c.value(v.Index(i), item)
		}
	}
}

func (c *conformer) fields(v reflect.Value, n *tree.Node) {
	members := membersOf(n)
	for _, f := range fields.Of(v.Type()) {
		value, err := v.FieldByIndexErr(f.Index)
		isNull := members[f.Key].Is(tree.Null) && f.Type.Kind() != reflect.Pointer
		var own tag
		if isNull {
			own, _ = parseTag(f.Tag) // Schema reports a bad one
		}
		switch {
		case err != nil, own.nullable:
		case c.input && (f.Withheld() || own.required != nil && !*own.required):
			n.Delete(f.Key)
		default:
			c.value(value, members[f.Key])
		}
	}
}

func membersOf(n *tree.Node) map[string]*tree.Node {
	members := make(map[string]*tree.Node, len(n.Members))
	for _, m := range n.Members {
		members[m.Key] = m.Value
	}
	return members
}

// keyOf returns the text that encoding/json writes for a map's key.
func keyOf(key reflect.Value) string {
	switch {
	case key.Kind() == reflect.String:
		return key.String()
	case key.CanInt() && !fields.EncodesItself(key.Type()):
		return strconv.FormatInt(key.Int(), 10)
	case !key.CanInterface():
		return ""
	}
	one := reflect.MakeMap(reflect.MapOf(key.Type(), reflect.TypeFor[bool]()))
	one.SetMapIndex(key, reflect.ValueOf(true))
	written, _ := json.Marshal(one.Interface()) // the whole map has been written before
	n, _ := tree.Parse(written)
	for _, m := range n.Entries() {
		return m.Key
	}
	return ""
}

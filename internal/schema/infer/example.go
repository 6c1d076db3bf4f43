package infer

import (
	"encoding/json"
	"reflect"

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
	conform(v, n)
	return n.JSON(), nil
}

// conform changes n, the JSON of v, in place.
func conform(v reflect.Value, n *tree.Node) {
	if n == nil || !v.IsValid() || fields.EncodesItself(v.Type()) {
		return
	}
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		conform(v.Elem(), n)
	case reflect.Struct:
		conformFields(v, n)
	case reflect.Map:
		if v.IsNil() {
			*n = *tree.NewObject()
		}
		for key, value := range v.Seq2() {
			conform(value, n.Get(keyOf(key)))
		}
	case reflect.Slice, reflect.Array:
		if n.Is(tree.Null) && isBase64(v.Type()) {
			*n = *tree.NewString("")
		} else if n.Is(tree.Null) {
			*n = *tree.NewArray()
		}
		for i, item := range n.Items {
			conform(v.Index(i), item)
		}
	}
}

func conformFields(v reflect.Value, n *tree.Node) {
	for _, f := range fields.Of(v.Type()) {
		value, err := v.FieldByIndexErr(f.Index)
		tag, _ := parseTag(f.Tag) // Schema reports a bad one
		isNull := n.Get(f.Key).Is(tree.Null) && f.Type.Kind() != reflect.Pointer
		switch {
		case err != nil, isNull && tag.nullable:
		case f.Withheld(), isNull && tag.required != nil && !*tag.required:
			n.Delete(f.Key)
		default:
			conform(value, n.Get(f.Key))
		}
	}
}

// keyOf returns the text that encoding/json writes for a map's key.
func keyOf(key reflect.Value) string {
	one := reflect.MakeMap(reflect.MapOf(key.Type(), reflect.TypeFor[bool]()))
	one.SetMapIndex(key, reflect.ValueOf(true))
	written, _ := json.Marshal(one.Interface()) // the whole map has been written before
	n, _ := tree.Parse(written)
	for _, m := range n.Entries() {
		return m.Key
	}
	return ""
}

package infer_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/schema/infer"
	"github.com/tooluse/tooluse/internal/schema/tree"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

// These tests make types at run time, which a generic function cannot be given.
// So they call what a typed tool calls: Schema, Prepare and Decode.

type Chain[T any] struct {
	Value T         `json:"value"`
	Next  *Chain[T] `json:"next"`
}

var leaves = []any{
	false, "", 0, int8(0), int16(0), int32(0), int64(0), uint(0), uint8(0), uint16(0), uint32(0), uint64(0), float32(0), 0.0,
	[]byte{}, time.Time{}, json.Number(""), json.RawMessage{}, netip.Addr{}, Chain[int8]{}, Chain[string]{}, []any{},
}

type generator struct{ *rand.Rand }

func pick[T any](g generator, options ...T) T { return options[g.IntN(len(options))] }

func (g generator) goType(depth int) reflect.Type {
	if depth == 0 {
		return reflect.TypeOf(pick(g, leaves...))
	}
	switch inner := g.goType(g.IntN(depth)); g.IntN(5) {
	case 0:
		return reflect.PointerTo(inner)
	case 1:
		return reflect.SliceOf(inner)
	case 2:
		return reflect.ArrayOf(g.IntN(3), inner)
	case 3:
		return reflect.MapOf(reflect.TypeOf(pick[any](g, "", 0, uint8(0))), inner)
	}
	return g.structType(depth)
}

// structType draws names from a small pool, so that fields hide one another.
func (g generator) structType(depth int) reflect.Type {
	var fields []reflect.StructField
	for _, i := range g.Perm(5)[:1+g.IntN(4)] {
		f := reflect.StructField{Name: string(rune('A' + i)), Type: g.goType(g.IntN(depth))}
		name, option := pick(g, "", "", "", "A", "a", "x", "y", "-"), pick(g, "", "", ",omitempty", ",omitzero", ",string")
		f.Tag = reflect.StructTag(fmt.Sprintf("json:%q", name+option))
		if depth > 1 && g.IntN(4) == 0 {
			f.Type, f.Anonymous, f.Tag = g.structType(depth-1), true, ""
		}
		fields = append(fields, f)
	}
	return reflect.StructOf(fields)
}

// fill sets v at random, avoiding the documented exception: nil slices and maps.
func (g generator) fill(v reflect.Value) {
	switch p := v.Addr().Interface().(type) {
	case *time.Time:
		*p = time.Unix(g.Int64N(4e9), g.Int64N(1e9)).UTC()
	case *netip.Addr:
		*p = netip.AddrFrom4([4]byte{192, 0, 2, byte(g.Uint32())})
	case *json.Number:
		*p = pick[json.Number](g, "0", "-1.5e3", "9007199254740993")
	case *json.RawMessage:
		*p = json.RawMessage(pick(g, `{"k":[1]}`, `"s"`))
	case *any:
		*p = pick[any](g, nil, "s", uint64(1<<63+1))
	default:
		g.fillKind(v)
	}
}

func (g generator) fillKind(v reflect.Value) {
	switch t := v.Type(); {
	case v.CanInt():
		v.SetInt(pick(g, 0, -1<<(t.Bits()-1), 1<<(t.Bits()-1)-1, g.Int64()))
	case v.CanUint():
		v.SetUint(pick(g, 0, ^uint64(0), g.Uint64()))
	case v.CanFloat():
		v.SetFloat(g.NormFloat64() * pick(g, 0, 1, 1e30, 1e-30))
	case t.Kind() == reflect.Bool:
		v.SetBool(g.IntN(2) == 0)
	case t.Kind() == reflect.String:
		v.SetString(pick(g, "", "12", "null", "é\"\n<\\"))
	case t.Kind() == reflect.Pointer && g.IntN(3) > 0:
		v.Set(reflect.New(t.Elem()))
		g.fill(v.Elem())
	case t.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(t, g.IntN(3), 2))
		fallthrough
	case t.Kind() == reflect.Array:
		for i := range v.Len() {
			g.fill(v.Index(i))
		}
	case t.Kind() == reflect.Map:
		v.Set(reflect.MakeMap(t))
		key, value := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
		g.fill(key)
		g.fill(value)
		v.SetMapIndex(key, value)
	case t.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			g.fill(field)
		}
	}
}

// eachSample calls test with generated types, and what encoding/json writes for
// a value of each.
func eachSample(t *testing.T, test func(g generator, typ reflect.Type, s *validate.Schema, written []byte)) {
	g := generator{rand.New(rand.NewPCG(3, 4))}
	for range 150 {
		typ := g.structType(3)
		schema, err := infer.Schema(typ)
		require.NoError(t, err, "%s", typ)
		s, err := validate.Compile(schema)
		require.NoError(t, err, "%s", schema)
		for range 10 {
			value := reflect.New(typ)
			g.fill(value.Elem())
			written, err := json.Marshal(value.Interface())
			require.NoError(t, err)
			test(g, typ, s, written)
		}
	}
}

func TestWhatEncodingJSONWritesPassesAndDecodesAlike(t *testing.T) {
	eachSample(t, func(_ generator, typ reflect.Type, s *validate.Schema, written []byte) {
		require.NoError(t, s.Check(written), "%s\n%s", typ, written)
		got, want := reflect.New(typ).Interface(), reflect.New(typ).Interface()
		decoder := json.NewDecoder(bytes.NewReader(written))
		decoder.UseNumber()
		require.NoError(t, decoder.Decode(want))
		require.NoError(t, validate.Decode(written, got), "%s\n%s", typ, written)
		gotJSON, _ := json.Marshal(got)
		wantJSON, _ := json.Marshal(want)
		require.Equal(t, string(wantJSON), string(gotJSON), "%s", typ)
	})
}

// mutate replaces one value somewhere in n.
func (g generator) mutate(n *tree.Node) {
	switch {
	case len(n.Members) > 0 && g.IntN(8) > 0:
		g.mutate(pick(g, n.Members...).Value)
	case len(n.Items) > 0 && g.IntN(4) > 0:
		g.mutate(pick(g, n.Items...))
	default:
		other, _ := tree.Parse([]byte(pick(g, `null`, `1.0`, `1e2`, `-0`, `-1`, `0.5`, `1e19`, `1e99`, `"7"`, `"x"`, `true`, `[]`, `{}`, `{"300":1}`)))
		*n = *other
	}
}

func TestWhatPassesDecodesOrIsOutOfTheTypesRange(t *testing.T) {
	decoded, refused := 0, 0
	eachSample(t, func(g generator, typ reflect.Type, s *validate.Schema, written []byte) {
		input, _ := tree.Parse(written)
		g.mutate(input)
		out, _, err := s.Prepare(input.JSON(), true)
		if err != nil {
			refused++
			return
		}
		if err := validate.Decode(out, reflect.New(typ).Interface()); err != nil {
			require.Regexp(t, `want an integer from|fits (float32|u?int\d*), got number|base64|ParseAddr`, err.Error(), "%s\n%s", typ, out)
			return
		}
		decoded++
	})
	require.Greater(t, decoded, 200)
	require.Greater(t, refused, 200)
}

package validate

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/fields"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// Decode stores a validated input in the value that dst points to. It differs
// from [json.Unmarshal] where that would disagree with the schema: a key reaches
// a field only by its exact name, 1.0 and 1e3 are integers, and a number in an
// interface is a [json.Number]. Its errors are worded for the model.
func Decode(input []byte, dst any) error {
	cursor, err := tree.NewCursor(input)
	if err != nil {
		return fmt.Errorf("the input is not valid JSON: %w", err)
	}
	f := filter{Cursor: cursor, out: make([]byte, 0, len(input))}
	f.value(reflect.TypeOf(dst), nil)
	if err := f.faults.err(); err != nil {
		return err
	}
	if f.hasInterface {
		decoder := json.NewDecoder(bytes.NewReader(f.out))
		decoder.UseNumber()
		return reword(decoder.Decode(dst))
	}
	return reword(json.Unmarshal(f.out, dst))
}

func reword(err error) error {
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		where := "(root)"
		if mismatch.Field != "" {
			where = "/" + strings.ReplaceAll(mismatch.Field, ".", "/")
		}
		return fmt.Errorf("%s: want a value that fits %s, got %s", where, mismatch.Type.Kind(), tree.Clip(mismatch.Value, maxValue))
	}
	if err != nil && len(err.Error()) > maxLine {
		return errors.New(tree.Clip(err.Error(), maxLine))
	}
	return err
}

// A filter copies input into the form that encoding/json reads as meant.
type filter struct {
	tree.Cursor
	out          []byte
	hasInterface bool
	faults       faults
}

func (f *filter) value(t reflect.Type, at *path) {
	l := layoutOf(t)
	switch next := f.Peek(); {
	case next == '{' && (l.kind == reflect.Struct || l.kind == reflect.Map):
		f.object(l, at)
	case next == '[' && (l.kind == reflect.Slice || l.kind == reflect.Array):
		f.out = append(f.out, f.Next()...)
		for here := (path{parent: at}); f.More(); here.index++ {
			f.comma()
			f.value(l.elem, &here)
		}
		f.out = append(f.out, ']')
	case (next == '-' || next-'0' <= 9) && fields.IsInteger(l.kind):
		f.integer(l, at)
	case next == '"' && l.duration:
		token := f.Next()
		if n, ok := ParseDuration(rawjson.Unquote(rawjson.Value(token))); ok {
			token = string(n)
		}
		f.out = append(f.out, token...)
	case next == '"' && l.custom != nil:
		f.text(l.custom, at)
	default:
		f.hasInterface = f.hasInterface || l.kind == reflect.Interface
		f.out = append(f.out, f.Skip()...)
	}
}

func (f *filter) comma() {
	if last := f.out[len(f.out)-1]; last != '{' && last != '[' {
		f.out = append(f.out, ',')
	}
}

func (f *filter) object(l *layout, at *path) {
	f.out = append(f.out, f.Next()...)
	for f.More() {
		here, t := path{parent: at, key: f.Key(), index: -1}, l.elem
		if l.kind == reflect.Struct {
			t = l.fields[here.key]
		}
		if t == nil {
			f.Skip()
			continue
		}
		f.comma()
		f.out = append(rawjson.AppendString(f.out, here.key), ':')
		f.value(t, &here)
	}
	f.out = append(f.out, '}')
}

func (f *filter) integer(l *layout, at *path) {
	sent := f.Next()
	text := sent
	if (strings.ContainsAny(text, ".eE") || text == "-0") && spec.Tractable(text) {
		text = spec.Rat(text).RatString()
	}
	var err error
	switch {
	case l.bits == 0:
		if strings.Contains(text, "/") {
			f.faults.add(at, "want integer", json.Number(sent))
		}
	case fields.IsUnsigned(l.kind):
		if _, err = strconv.ParseUint(text, 10, l.bits); err != nil {
			f.faults.add(at, fmt.Sprintf("want an integer from 0 to %d", ^uint64(0)>>(64-l.bits)), json.Number(sent))
		}
	default:
		if _, err = strconv.ParseInt(text, 10, l.bits); err != nil {
			least := int64(-1) << (l.bits - 1)
			f.faults.add(at, fmt.Sprintf("want an integer from %d to %d", least, ^least), json.Number(sent))
		}
	}
	f.out = append(f.out, text...)
}

// text tries a string on the type that is to parse it, because
// encoding/json would report a failure without its path.
func (f *filter) text(t reflect.Type, at *path) {
	token := f.Next()
	if err := json.Unmarshal([]byte(token), reflect.New(t).Interface()); err != nil {
		f.faults.note(at, tree.Clip(err.Error(), maxLine/2))
	}
	f.out = append(f.out, token...)
}

// A layout is what the filter needs to know of a type, pointers aside.
type layout struct {
	kind     reflect.Kind // Invalid for a type that decodes itself
	bits     int          // of an integer; 0 if it has no limit
	elem     reflect.Type
	fields   map[string]reflect.Type
	duration bool
	custom   reflect.Type // set if the type parses strings
}

var layouts sync.Map // reflect.Type to *layout

func layoutOf(t reflect.Type) *layout {
	if l, ok := layouts.Load(t); ok {
		return l.(*layout)
	}
	l := newLayout(t)
	layouts.Store(t, l)
	return l
}

func newLayout(t reflect.Type) *layout {
	for t != nil && t.Kind() == reflect.Pointer && t.Elem() != t {
		t = t.Elem()
	}
	switch {
	case t == nil:
		return &layout{}
	case t == reflect.TypeFor[big.Int]():
		return &layout{kind: reflect.Int}
	case fields.Has[encoding.TextUnmarshaler](t), t == reflect.TypeFor[[]byte]():
		return &layout{custom: t}
	case fields.DecodesItself(t):
		return &layout{}
	}
	l := &layout{kind: t.Kind(), duration: t == reflect.TypeFor[time.Duration]()}
	switch {
	case fields.IsInteger(l.kind):
		l.bits = t.Bits()
	case l.kind == reflect.Slice, l.kind == reflect.Array, l.kind == reflect.Map:
		l.elem = t.Elem()
	case l.kind == reflect.Struct:
		l.fields = map[string]reflect.Type{}
		for _, field := range fields.Of(t) {
			if !field.Withheld() {
				l.fields[field.Key] = field.Type
			}
			if !field.Withheld() && field.Quoted && layoutOf(field.Type).duration {
				l.fields[field.Key] = reflect.TypeFor[string]() // its digits must stay in their quotes
			}
		}
	}
	return l
}

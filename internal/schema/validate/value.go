package validate

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// The validator takes values as encoding/json makes them with UseNumber. Here
// they are never changed in place: a rewrite copies what it touches.
type (
	object = map[string]any
	array  = []any
)

// parse decodes input, and refuses what a later reader could take another way
// (a repeated key) or choke on (a huge number).
func parse(input []byte) (any, error) {
	cursor, err := tree.NewCursor(input)
	if err != nil {
		return nil, fmt.Errorf("the input is not valid JSON: %w", err)
	}
	p := parser{Cursor: cursor}
	value := p.value(nil)
	return value, p.faults.err()
}

type parser struct {
	tree.Cursor
	faults faults
}

func (p *parser) value(at *path) any {
	switch token := p.Next(); token[0] {
	case '{':
		return p.object(at)
	case '[':
		items := array{}
		for here := (path{parent: at}); p.More(); here.index++ {
			items = append(items, p.value(&here))
		}
		return items
	case '"':
		return rawjson.Unquote(rawjson.Value(token))
	case 'n':
		return nil
	case 't', 'f':
		return token == "true"
	default:
		if !spec.Tractable(token) {
			p.faults.add(at, fmt.Sprintf("want a number of at most %d digits, with an exponent within ±%[1]d", spec.MaxDigits), json.Number(token))
		}
		return json.Number(token)
	}
}

func (p *parser) object(at *path) object {
	members := object{}
	for p.More() {
		here, before := path{parent: at, key: p.Key(), index: -1}, len(members)
		members[here.key] = p.value(&here)
		if len(members) == before {
			p.faults.note(&here, "the key is repeated; send it once")
		}
	}
	return members
}

// A path locates a value. The nil path is the whole input.
type path struct {
	parent *path
	key    string
	index  int // negative for an object's member
}

func (p *path) child(key string) *path { return &path{p, key, -1} }

func (p *path) depth() (n int) {
	for ; p != nil; p = p.parent {
		n++
	}
	return n
}

// pointer returns the path as a JSON Pointer, with long keys and the middle of a
// long path cut out.
func (p *path) pointer() string {
	if p == nil {
		return "(root)"
	}
	const keep = 8
	var steps []string
	for ; p != nil; p = p.parent {
		if p.index >= 0 {
			steps = append(steps, "/"+strconv.Itoa(p.index))
		} else {
			quoted := rawjson.Quote(tree.Clip(p.key, 64))
			steps = append(steps, tree.Step(string(quoted[1:len(quoted)-1])))
		}
	}
	slices.Reverse(steps)
	if len(steps) > 2*keep {
		steps = slices.Replace(steps, keep, len(steps)-keep, "/…")
	}
	return strings.Join(steps, "")
}

// identity returns a comparable that tells one container from another, or the
// scalar itself. It holds only while the value is reachable.
func identity(v any) any {
	switch v := v.(type) {
	case object:
		return reflect.ValueOf(v).Pointer()
	case array:
		if len(v) == 0 {
			return [0]int{}
		}
		return &v[0]
	}
	return v
}

func same(a, b any) bool { return identity(a) == identity(b) }

func sortedKeys(o object) []string { return slices.Sorted(maps.Keys(o)) }

// encodeLike encodes value with its keys in the order that they have in input.
func encodeLike(input []byte, value any) []byte {
	like, _ := tree.Parse(input)
	return toTree(value, like).JSON()
}

// fromTree is the inverse of toTree.
func fromTree(n *tree.Node) any {
	switch n.Kind {
	case tree.Object:
		return mapOf(n, fromTree)
	case tree.Array:
		items := make(array, len(n.Items))
		for i, item := range n.Items {
			items[i] = fromTree(item)
		}
		return items
	case tree.String:
		return n.Text
	case tree.Number:
		return json.Number(n.Text)
	case tree.Boolean:
		return n.IsBool(true)
	}
	return nil
}

// toTree orders an object's keys as like does, and the remaining ones by name.
func toTree(value any, like *tree.Node) *tree.Node {
	switch v := value.(type) {
	case object:
		return objectTree(v, unwrap(like))
	case array:
		n, models := tree.NewArray(), unwrap(like).Elements()
		for i, item := range v {
			var model *tree.Node
			if i < len(models) {
				model = models[i]
			}
			n.Items = append(n.Items, toTree(item, model))
		}
		return n
	case string:
		return tree.NewString(v)
	case json.Number:
		return tree.NewNumber(string(v))
	case bool:
		return tree.NewBool(v)
	}
	return tree.NewNull()
}

func objectTree(o object, like *tree.Node) *tree.Node {
	n, rest := tree.NewObject(), maps.Clone(o)
	for _, m := range like.Entries() {
		if value, ok := rest[m.Key]; ok {
			n.Members = append(n.Members, tree.Member{Key: m.Key, Value: toTree(value, m.Value)})
			delete(rest, m.Key)
		}
	}
	for _, key := range sortedKeys(rest) {
		n.Members = append(n.Members, tree.Member{Key: key, Value: toTree(rest[key], nil)})
	}
	return n
}

// unwrap returns the container that was sent inside a string.
func unwrap(n *tree.Node) *tree.Node {
	if n.Is(tree.String) {
		n, _ = tree.Parse([]byte(n.Text))
	}
	return n
}

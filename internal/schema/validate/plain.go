package validate

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A plain is a schema of the few keywords that most tools use, in a form that can
// check input in one pass without decoding it. It is only a shortcut to yes:
// whatever it does not accept goes to the validator, for a verdict or a default.
// A nil plain accepts nothing.
type plain struct {
	types      []string
	properties []property
	items      *plain
	enum       []string
	min, max   *bound
	// needed has a bit for each property that is required or has a default.
	needed uint64
}

type property struct {
	key    string
	schema *plain
}

type bound struct {
	text  string
	value float64
}

func plainOf(n *tree.Node) *plain {
	if !n.Has("type") || len(n.Get("properties").Entries()) > 64 {
		return nil
	}
	p := new(plain)
	for i, m := range n.Get("properties").Entries() {
		p.properties = append(p.properties, property{m.Key, plainOf(m.Value)})
		if m.Value.Has("default") || m.Value.Is(tree.Object) && p.properties[i].schema == nil {
			p.needed |= 1 << i // the second may have a default behind a reference
		}
	}
	for _, m := range n.Entries() {
		if !p.take(m.Key, m.Value) {
			return nil
		}
	}
	return p
}

// take reports whether p can stand for a schema with this keyword.
func (p *plain) take(keyword string, value *tree.Node) bool {
	switch keyword {
	case "properties", "additionalProperties", "default": // no undeclared key is accepted
	case "type":
		p.types = value.Strings()
	case "items":
		p.items = plainOf(value)
	case "required":
		for _, key := range value.Strings() {
			i := p.index(key)
			if i < 0 {
				return false
			}
			p.needed |= 1 << i
		}
	case "enum":
		p.enum = value.Strings()
		return len(p.enum) > 0 && len(p.enum) == len(value.Items)
	case "minimum":
		p.min = boundOf(value.Text)
	case "maximum":
		p.max = boundOf(value.Text)
	default:
		return spec.Lookup(keyword).Role == spec.Annotates
	}
	return true
}

func boundOf(text string) *bound {
	value, _ := strconv.ParseFloat(text, 64) // out of range gives an infinity, which still orders
	return &bound{text, value}
}

func (p *plain) index(key string) int {
	return slices.IndexFunc(p.properties, func(prop property) bool { return prop.key == key })
}

func (p *plain) accepts(input []byte) bool {
	if p == nil {
		return false
	}
	cursor, err := tree.NewCursor(input)
	return err == nil && p.value(&cursor)
}

func (p *plain) value(c *tree.Cursor) bool {
	if p == nil {
		return false
	}
	token := c.Next()
	if p.enum != nil && (token[0] != '"' || !slices.Contains(p.enum, rawjson.Unquote(rawjson.Value(token)))) {
		return false
	}
	switch token[0] {
	case '{':
		return p.allows("object") && p.object(c)
	case '[':
		for c.More() {
			if !p.items.value(c) {
				return false
			}
		}
		return p.allows("array")
	case '"':
		return p.allows("string")
	case 'n':
		return p.allows("null")
	case 't', 'f':
		return p.allows("boolean")
	}
	return p.number(token)
}

func (p *plain) allows(typ string) bool { return slices.Contains(p.types, typ) }

func (p *plain) object(c *tree.Cursor) bool {
	var seen uint64
	for c.More() {
		i := p.index(c.Key())
		if i < 0 || seen&(1<<i) != 0 || !p.properties[i].schema.value(c) {
			return false
		}
		seen |= 1 << i
	}
	return seen&p.needed == p.needed
}

// number relies on rounding keeping order: only a tie needs the exact values.
func (p *plain) number(token string) bool {
	typed := p.allows("number") || p.allows("integer") && !strings.ContainsAny(token, ".eE")
	if !typed || !spec.Tractable(token) {
		return false
	}
	if p.min == nil && p.max == nil {
		return true
	}
	n, _ := strconv.ParseFloat(token, 64)
	return (p.min == nil || n > p.min.value || token == p.min.text) && (p.max == nil || n < p.max.value || token == p.max.text)
}

package validate

import (
	"encoding/json"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A plain is a schema of the keywords that most tools use, in a form that can
// check input and fill in its defaults without decoding it. It is only a shortcut
// to yes: whatever it does not accept goes to the validator.
type plain struct {
	*schema
	guard *guard
	// opaque is set if the schema has a keyword that the shortcut does not know.
	opaque bool

	properties map[string]property
	required   []int // the indexes of properties
	defaults   []member
	items      *plain
	bounds     []bound
	// The value must match one of the branches, or with exclusive exactly one. A
	// reference is a single branch.
	branches  []*plain
	exclusive bool
}

type property struct {
	index int
	plain *plain
}

// A member is a property's default, as `"key":value`.
type member struct {
	index int
	json  string
}

type bound struct {
	exact     *big.Rat
	rounded   float64
	side      int // +1 if values must be above it
	inclusive bool
}

// plainOf returns the shortcut for the root of a program.
func plainOf(p *program) *plain {
	all := make(map[*schema]*plain, len(p.byLocation))
	for _, s := range p.byLocation {
		all[s] = &plain{schema: s, guard: guardOf(s)}
	}
	for s, short := range all {
		short.link(all)
		for _, d := range slices.SortedFunc(slices.Values(p.defaults[s]), func(a, b fallback) int { return strings.Compare(a.name, b.name) }) {
			short.defaults = append(short.defaults, member{short.properties[d.name].index, string(rawjson.Quote(d.name)) + ":" + toTree(d.value, nil).String()})
		}
	}
	return all[p.root]
}

func (p *plain) link(all map[*schema]*plain) {
	p.items, p.properties = all[p.Items2020], make(map[string]property, len(p.Properties))
	for name, s := range p.Properties {
		p.properties[name] = property{len(p.properties), all[s]}
	}
	for _, name := range p.Required {
		declared, ok := p.properties[name]
		p.required, p.opaque = append(p.required, declared.index), p.opaque || !ok
	}
	for i, limit := range []*big.Rat{p.Minimum, p.Maximum, p.ExclusiveMinimum, p.ExclusiveMaximum} {
		if limit != nil {
			rounded, _ := limit.Float64() // out of range gives an infinity, which still orders
			p.bounds = append(p.bounds, bound{limit, rounded, 1 - i%2*2, i < 2})
		}
	}
	must := conjuncts(p.schema)
	for _, s := range slices.Concat(must, p.AnyOf, p.OneOf) {
		p.branches = append(p.branches, all[s])
	}
	p.exclusive = len(p.OneOf) > 0
	p.opaque = p.opaque || len(must)+min(len(p.AnyOf), 1)+min(len(p.OneOf), 1) > 1 || p.hasRareKeyword() ||
		len(p.branches) > 0 && (len(p.Properties) > 0 || p.AdditionalProperties != nil || p.items != nil || p.MinItems >= 0 || p.MaxItems >= 0)
}

func (p *plain) hasRareKeyword() bool {
	return len(present([]*schema{p.Not, p.If, p.Contains, p.UnevaluatedItems, p.UnevaluatedProperties, p.guard.keys})) > 0 ||
		len(p.PrefixItems)+len(p.PatternProperties)+len(p.Dependencies)+len(p.DependentRequired)+len(p.DependentSchemas) > 0 ||
		p.MinProperties >= 0 || p.MaxProperties >= 0 || p.MultipleOf != nil || p.guard.unique || p.Always != nil
}

// An answer says whether a value matches. That of several checks is the least.
type answer int

const (
	no answer = iota
	unsure
	yes
)

func answerOf(ok bool) answer {
	if ok {
		return yes
	}
	return no
}

// A pass is one walk over an input.
type pass struct {
	tree.Cursor
	// fuel ends the walk where unions would have it read the input many times over.
	fuel   int
	absent []gap
}

// A gap is the place of a default.
type gap struct {
	left int // how many bytes of the input follow it
	json string
}

// accept returns input, with its defaults if fill is set, provided that it is
// sure to be valid. size is the number of schemas.
func (p *plain) accept(input []byte, fill bool, size int) ([]byte, bool) {
	start, err := tree.NewCursor(input)
	if err != nil {
		return nil, false
	}
	w := pass{Cursor: start, fuel: 16 * (len(input) + size)}
	if w.value(p) != yes {
		return nil, false
	}
	if !fill || len(w.absent) == 0 {
		return input, true
	}
	filled := w.filled(start.Rest())
	// Under oneOf, a default can make a second alternative match.
	_, ok := p.accept(filled, false, size)
	return filled, ok
}

func (w *pass) filled(text string) []byte {
	out, copied := make([]byte, 0, len(text)+32*len(w.absent)), 0
	for _, g := range w.absent {
		out, copied = append(out, text[copied:len(text)-g.left]...), len(text)-g.left
		if out[len(out)-1] != '{' {
			out = append(out, ',')
		}
		out = append(out, g.json...)
	}
	out = append(out, text[copied:]...)
	if strings.Contains(text, `\`) {
		// An approval holds for exact bytes, so escapes must come out as on the long way.
		n, _ := tree.Parse(out)
		return n.JSON()
	}
	return out
}

// value moves past a value, unless the answer is no.
func (w *pass) value(p *plain) answer {
	left := len(w.Rest())
	switch next := w.Peek(); {
	case p == nil || p.opaque:
		return w.skip()
	case next != '{' && next != '[':
		start := w.Cursor
		token := w.Next()
		w.fuel -= left - len(w.Rest())
		if own := p.scalar(token); own != yes || p.branches == nil {
			return own
		}
		w.Cursor = start
		return w.union(p)
	case next == '{' && !p.allows("object"), next == '[' && !p.allows("array"):
		return no
	case p.guard.enum != nil || p.Constant != nil:
		return w.skip()
	case p.branches != nil:
		return w.union(p)
	case next == '{':
		return w.object(p)
	}
	return w.array(p)
}

func (w *pass) skip() answer {
	w.fuel -= len(w.Skip())
	return unsure
}

func (w *pass) union(p *plain) answer {
	start, end, kept := w.Cursor, w.Cursor, len(w.absent)
	result := no
	for _, branch := range p.branches {
		if w.fuel--; w.fuel < 0 {
			result = unsure
			break
		}
		w.Cursor = start
		a := w.value(branch)
		if a == no {
			w.absent = w.absent[:kept]
			continue
		}
		if result == yes { // and so may a second
			a = unsure
		}
		if result, end, kept = a, w.Cursor, len(w.absent); a == unsure || !p.exclusive {
			break
		}
	}
	if w.Cursor = end; result == unsure && end == start {
		w.skip()
	}
	return result
}

// object is sure only of declared keys, each sent once: any other may be a lookalike.
func (w *pass) object(p *plain) answer {
	var few [64]bool
	seen, result := few[:], yes
	if len(p.properties) > len(few) {
		seen = make([]bool, len(p.properties))
	}
	for w.Next(); result != no && w.More(); {
		key := w.Key()
		w.fuel -= len(key) + 1
		switch declared, ok := p.properties[key]; {
		case !ok && !isOpen(p.schema):
			return no
		case !ok || seen[declared.index]:
			result = w.skip()
		default:
			seen[declared.index], result = true, min(result, w.value(declared.plain))
		}
	}
	if result == no || slices.ContainsFunc(p.required, func(i int) bool { return !seen[i] }) {
		return no
	}
	for _, d := range p.defaults {
		if !seen[d.index] {
			w.absent = append(w.absent, gap{len(w.Rest()) + len("}"), d.json})
		}
	}
	return result
}

func (w *pass) array(p *plain) answer {
	result, n := yes, 0
	for w.Next(); result != no && w.More(); n++ {
		w.fuel--
		result = min(result, w.value(p.items))
	}
	return min(result, answerOf(within(n, p.MinItems, p.MaxItems)))
}

func within(n, least, most int) bool { return n >= least && (most < 0 || n <= most) }

func (p *plain) allows(typ string) bool { return p.Types == nil || slices.Contains(p.Types, typ) }

func (p *plain) scalar(token string) answer {
	switch token[0] {
	case '"':
		return answerOf(p.allows("string") && p.text(token))
	case 'n':
		return answerOf(p.allows("null") && p.lists(nil))
	case 't', 'f':
		return answerOf(p.allows("boolean") && p.lists(token == "true"))
	}
	whole := !strings.ContainsAny(token, ".eE")
	switch {
	case !p.allows("number") && !p.allows("integer"):
		return no
	case !spec.Tractable(token), !whole && !p.allows("number"):
		return unsure
	case p.guard.enum == nil && p.Constant == nil:
		return answerOf(p.inBounds(token, whole))
	}
	return answerOf(p.inBounds(token, whole) && p.lists(json.Number(token)))
}

func (p *plain) text(token string) bool {
	if p.guard.format == nil && p.guard.enum == nil && p.Constant == nil && p.Pattern == nil && p.MinLength < 0 && p.MaxLength < 0 {
		return true
	}
	text := rawjson.Unquote(rawjson.Value(token))
	return p.lists(text) && within(utf8.RuneCountInString(text), p.MinLength, p.MaxLength) &&
		(p.Pattern == nil || p.Pattern.MatchString(text)) && (p.guard.format == nil || p.guard.format(text))
}

// lists reports whether const and enum allow a scalar.
func (p *plain) lists(value any) bool {
	return (p.guard.enum == nil || p.guard.enum.has(value)) && (p.Constant == nil || equalScalars(p.Constant[0], value))
}

func equalScalars(a, b any) bool {
	x, isNumber := a.(json.Number)
	if y, too := b.(json.Number); isNumber && too {
		return x == y || spec.Rat(string(x)).Cmp(spec.Rat(string(y))) == 0
	}
	return !isContainer(a) && a == b
}

// inBounds relies on rounding keeping order: only a tie needs the exact values.
func (p *plain) inBounds(token string, whole bool) bool {
	if p.bounds == nil {
		return true
	}
	n, _ := strconv.ParseFloat(token, 64)
	for _, b := range p.bounds {
		order := 0
		switch {
		case n < b.rounded:
			order = -1
		case n > b.rounded:
			order = +1
		case !whole || len(token) > 15 || !b.exact.IsInt():
			order = spec.Rat(token).Cmp(b.exact)
		}
		if order != b.side && (order != 0 || !b.inclusive) {
			return false
		}
	}
	return true
}

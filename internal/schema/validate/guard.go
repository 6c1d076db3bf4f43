package validate

import (
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/tooluse/tooluse/internal/schema/spec"
)

// A guard is an extension that takes over these keywords from the validator:
//
//   - $ref, because the validator tries every branch of a union to the bottom,
//     which on a recursive schema takes time exponential in the input's depth;
//   - uniqueItems, because its hash collides on nested arrays, which is quadratic;
//   - propertyNames, because it reports a bad key as if it were the key's value;
//   - enum and format, which only its compiler can set up.
type guard struct {
	memo   *memo
	ref    *schema
	unique bool
	keys   *schema
	enum   *choices
	format func(any) bool
}

// choices holds the values of an enum.
type choices struct {
	values     array
	keys       map[string]bool // from appendKey
	containers bool
}

func choicesOf(values array) *choices {
	c := &choices{values, make(map[string]bool, len(values)), slices.ContainsFunc(values, isContainer)}
	for _, value := range values {
		c.keys[string(appendKey(nil, value))] = true
	}
	return c
}

func (c *choices) has(value any) bool {
	return (c.containers || !isContainer(value)) && c.keys[string(appendKey(nil, value))]
}

// enumOf returns the values of the enum of s, if it has one.
func enumOf(s *schema) array {
	if c := guardOf(s).enum; c != nil {
		return c.values
	}
	return nil
}

const guardName = "guard"

var noGuard guard

func guardOf(s *schema) *guard {
	if g, ok := s.Extensions[guardName].(*guard); ok {
		return g
	}
	return &noGuard
}

func (p *program) guard(all []*schema) {
	// The unevaluated keywords need to see into the references beside them.
	var watchers []*schema
	for _, s := range all {
		if s.UnevaluatedProperties != nil || s.UnevaluatedItems != nil {
			watchers = append(watchers, s)
		}
	}
	watched := map[*schema]bool{}
	for _, s := range closure(watchers, inPlace) {
		watched[s] = true
	}
	for _, s := range all {
		g := guard{unique: s.UniqueItems, keys: s.PropertyNames, format: jsonschema.Formats[s.Format]}
		if len(s.Enum) > 0 {
			g.enum = choicesOf(s.Enum)
		}
		s.UniqueItems, s.PropertyNames, s.Enum = false, nil, nil
		if s.Ref != nil && !watched[s] {
			if p.memo == nil {
				p.memo = new(memo)
			}
			g.memo, g.ref, s.Ref = p.memo, s.Ref, nil
		}
		if g.ref != nil || g.unique || g.keys != nil || g.enum != nil || g.format != nil {
			s.Extensions = map[string]jsonschema.ExtSchema{guardName: &g}
		}
	}
}

// Validate implements [jsonschema.ExtSchema].
func (g *guard) Validate(ctx jsonschema.ValidationContext, v any) error {
	var failures []*failure
	if g.ref != nil {
		if cause := g.memo.validate(g.ref, v); cause != nil {
			f := ctx.Error("$ref", viaReference)
			f.Causes = []*failure{cause}
			failures = append(failures, f)
		}
	}
	if g.enum != nil && !g.enum.has(v) {
		failures = append(failures, ctx.Error("enum", "not in the enum"))
	}
	if g.format != nil && !g.format(v) {
		failures = append(failures, ctx.Error("format", "not in the format"))
	}
	if items, ok := v.(array); ok && g.unique && len(items) > 1 {
		if i, j, found := findRepeat(items); found {
			failures = append(failures, ctx.Error("uniqueItems", "want distinct items, but items %d and %d are equal", i, j))
		}
	}
	if members, ok := v.(object); ok && g.keys != nil {
		for key := range members {
			if g.keys.Validate(key) != nil {
				failures = append(failures, ctx.Error("propertyNames", "a key is not allowed"))
				break
			}
		}
	}
	if len(failures) == 0 {
		return nil
	}
	group := ctx.Error("", "")
	group.Causes = failures
	return group
}

// A memo holds the verdicts on the parts of one input. An extension is told
// nothing about the call that it serves, so inputs take turns.
type memo struct {
	mu       sync.Mutex
	verdicts map[visit]verdict
}

// A visit is the meeting of a schema and a value.
type visit struct {
	schema *schema
	value  any // its identity
}

type verdict struct {
	value   any // keeps the identity from being reused
	failure *failure
}

func (m *memo) acquire() {
	m.mu.Lock()
	m.verdicts = map[visit]verdict{}
}

func (m *memo) release() {
	m.verdicts = nil
	m.mu.Unlock()
}

func (m *memo) validate(s *schema, v any) *failure {
	key := visit{s, identity(v)}
	known, ok := m.verdicts[key]
	if !ok {
		known = verdict{v, asFailure(s.Validate(v))}
		m.verdicts[key] = known
	}
	return known.failure
}

func asFailure(err error) *failure {
	if err == nil {
		return nil
	}
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	return &failure{Message: err.Error()}
}

func findRepeat(items array) (first, second int, found bool) {
	seen := make(map[string]int, len(items))
	var key []byte
	for j, item := range items {
		key = appendKey(key[:0], item)
		if i, ok := seen[string(key)]; ok {
			return i, j, true
		}
		seen[string(key)] = j
	}
	return 0, 0, false
}

// appendKey appends bytes that are the same exactly for equal values.
func appendKey(b []byte, value any) []byte {
	switch v := value.(type) {
	case object:
		b = append(b, '{')
		for _, key := range sortedKeys(v) {
			b = appendKey(appendKey(b, key), v[key])
		}
		return append(b, '}')
	case array:
		b = append(b, '[')
		for _, item := range v {
			b = appendKey(b, item)
		}
		return append(b, ']')
	case string:
		return append(append(strconv.AppendInt(append(b, '"'), int64(len(v)), 10), ':'), v...)
	case json.Number:
		return append(append(b, spec.Rat(string(v)).RatString()...), ';')
	case bool:
		return strconv.AppendBool(b, v)
	}
	return append(b, "null"...)
}

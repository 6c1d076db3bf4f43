package validate

import (
	"maps"
	"slices"
)

// A rewriter applies a rule to a value and its parts, each under its schema.
type rewriter struct {
	rule func(s *schema, value any) any
	done map[visit][2]any // the value, which keeps its identity alive, and the result
}

// apply runs the rule, if there is a schema.
func (r *rewriter) apply(s *schema, value any) any {
	if s == nil {
		return value
	}
	return r.rule(s, value)
}

// conjuncts rewrites value under the reference and the allOf of s. Many ways can
// lead to one reference, so its results are remembered.
func (r *rewriter) conjuncts(s *schema, value any) any {
	if t := target(s); t != nil {
		key := visit{t, identity(value)}
		known, ok := r.done[key]
		if !ok {
			known = [2]any{value, r.rule(t, value)}
			if r.done == nil {
				r.done = map[visit][2]any{}
			}
			r.done[key] = known
		}
		value = known[1]
	}
	for _, sub := range s.AllOf {
		value = r.rule(sub, value)
	}
	return value
}

// parts rewrites the members or items of value, copying it if any changes.
func (r *rewriter) parts(s *schema, value any) any {
	switch v := value.(type) {
	case object:
		edit := objectEdit{object: v}
		for key, member := range v {
			if next := r.apply(memberSchema(s, key), member); !same(next, member) {
				edit.own()[key] = next
			}
		}
		return edit.object
	case array:
		var copied array
		for i, item := range v {
			if next := r.apply(itemSchema(s, i), item); !same(next, item) {
				if copied == nil {
					copied = slices.Clone(v)
				}
				copied[i] = next
			}
		}
		if copied != nil {
			return copied
		}
	}
	return value
}

// An objectEdit copies its object at the first change.
type objectEdit struct {
	object object
	copied bool
}

func (e *objectEdit) own() object {
	if !e.copied {
		e.object, e.copied = maps.Clone(e.object), true
	}
	return e.object
}

func accepts(s *schema, value any) bool { return s.Validate(value) == nil }

package validate

import "slices"

// A fallback is the value of a property that is absent.
type fallback struct {
	name  string
	value any
}

// findDefaults notes the usable defaults, and which schemas lead to one.
func (p *program) findDefaults(all []*schema) {
	if p.memo != nil {
		p.memo.acquire()
		defer p.memo.release()
	}
	p.defaults, p.fills = map[*schema][]fallback{}, map[*schema]bool{}
	var holders []*schema
	parents := map[*schema][]*schema{}
	for _, s := range all {
		for name, property := range s.Properties {
			if value, ok := defaultOf(property); ok {
				p.defaults[s] = append(p.defaults[s], fallback{name, value})
				holders = append(holders, s)
			}
		}
		for _, child := range slices.Concat(inPlace(s), parts(s)) {
			parents[child] = append(parents[child], s)
		}
	}
	for _, s := range closure(holders, func(s *schema) []*schema { return parents[s] }) {
		p.fills[s] = true
	}
}

// defaultOf returns a property's default, unless its own schema rejects it, as
// it often does a null that stands for "none".
func defaultOf(property *schema) (any, bool) {
	for _, s := range closure([]*schema{property}, conjuncts) {
		if text, ok := s.Default.(string); ok {
			value, err := parse([]byte(text))
			return value, err == nil && accepts(property, value)
		}
	}
	return nil, false
}

// fill returns value with the defaults of its absent properties.
func (p *program) fill(value any) any {
	if !p.fills[p.root] {
		return value
	}
	var r rewriter
	r.rule = func(s *schema, value any) any {
		if !p.fills[s] || !isContainer(value) {
			return value
		}
		value = p.fillMembers(s, r.conjuncts(s, r.parts(s, value)))
		for _, branches := range [][]*schema{s.AnyOf, s.OneOf} {
			if slices.ContainsFunc(branches, func(b *schema) bool { return p.fills[b] }) {
				value = fillBranch(&r, branches, value)
			}
		}
		return value
	}
	return r.apply(p.root, value)
}

// fillBranch fills value by the first alternative that it matches as it is, or
// else by the first that it matches once filled.
func fillBranch(r *rewriter, branches []*schema, value any) any {
	for _, branch := range branches {
		if accepts(branch, value) {
			return r.apply(branch, value)
		}
	}
	return firstAccepted(r, branches, value)
}

// firstAccepted returns the first rewrite of value that its alternative accepts.
func firstAccepted(r *rewriter, branches []*schema, value any) any {
	for _, branch := range branches {
		if next := r.apply(branch, value); !same(next, value) && accepts(branch, next) {
			return next
		}
	}
	return value
}

func (p *program) fillMembers(s *schema, value any) any {
	members, ok := value.(object)
	if !ok {
		return value
	}
	edit := objectEdit{object: members}
	for _, d := range p.defaults[s] {
		if _, sent := members[d.name]; !sent {
			edit.own()[d.name] = d.value
		}
	}
	return edit.object
}

func isContainer(value any) bool {
	switch value.(type) {
	case object, array:
		return true
	}
	return false
}

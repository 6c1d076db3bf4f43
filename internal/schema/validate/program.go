package validate

import (
	"maps"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/tooluse/tooluse/internal/schema/spec"
)

type schema = jsonschema.Schema

// A program is a compiled schema, with what mending, filling and explaining
// need to know about it.
type program struct {
	root       *schema
	plain      *plain
	byLocation map[string]*schema
	memo       *memo // nil if the schema has no references
	defaults   map[*schema][]fallback
	fills      map[*schema]bool // a default lies at or below this schema
	names      declaredNames
	durations  bool // some schema has the format [Nanoseconds]
}

// build compiles a schema that has passed [spec.Parse].
func build(source string) *program {
	root, links, _ := spec.Parse([]byte(source))
	all := buildAll(root, links)
	p := &program{root: all[0], byLocation: make(map[string]*schema, len(all)), names: declare(all)}
	for _, s := range all {
		p.byLocation[s.Location], p.durations = s, p.durations || s.Format == Nanoseconds
	}
	p.guard(all)
	p.findDefaults(all)
	p.plain = plainOf(p)
	return p
}

// target returns the schema that s refers to, or nil.
func target(s *schema) *schema {
	if g := guardOf(s); g.ref != nil {
		return g.ref
	}
	return s.Ref
}

// conjuncts returns the schemas that hold whenever s does.
func conjuncts(s *schema) []*schema {
	if t := target(s); t != nil {
		return append([]*schema{t}, s.AllOf...)
	}
	return s.AllOf
}

// inPlace returns the schemas that s may apply to the value it is given.
func inPlace(s *schema) []*schema {
	all := slices.Concat(conjuncts(s), s.AnyOf, s.OneOf, []*schema{s.Not, s.If, s.Then, s.Else})
	all = slices.AppendSeq(all, maps.Values(s.DependentSchemas))
	for _, dependency := range s.Dependencies {
		sub, _ := dependency.(*schema)
		all = append(all, sub)
	}
	return present(all)
}

// parts returns the schemas that s may apply to keys, members or items.
func parts(s *schema) []*schema {
	additional, _ := s.AdditionalProperties.(*schema)
	all := []*schema{additional, s.PropertyNames, s.UnevaluatedProperties, s.Items2020, s.Contains, s.UnevaluatedItems}
	all = slices.AppendSeq(append(all, s.PrefixItems...), maps.Values(s.Properties))
	return present(slices.AppendSeq(all, maps.Values(s.PatternProperties)))
}

func present(all []*schema) []*schema {
	return slices.DeleteFunc(all, func(s *schema) bool { return s == nil })
}

// memberSchema returns the schema that s has for the member under key, or nil.
func memberSchema(s *schema, key string) *schema {
	if sub := s.Properties[key]; sub != nil {
		return sub
	}
	var found *schema
	var least string
	for pattern, sub := range s.PatternProperties {
		if pattern.MatchString(key) && (found == nil || pattern.String() < least) {
			found, least = sub, pattern.String()
		}
	}
	if found == nil {
		found, _ = s.AdditionalProperties.(*schema)
	}
	return found
}

// itemSchema returns the schema that s has for the item at index i, or nil.
func itemSchema(s *schema, i int) *schema {
	if i < len(s.PrefixItems) {
		return s.PrefixItems[i]
	}
	return s.Items2020
}

// closure returns the schemas in from and all that next leads to, each once.
func closure(from []*schema, next func(*schema) []*schema) []*schema {
	var all []*schema
	seen := map[*schema]bool{}
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
		if s := queue[0]; !seen[s] {
			seen[s] = true
			all = append(all, s)
			queue = append(queue, next(s)...)
		}
	}
	return all
}

// describing returns the schemas in place that say what the value may be, as
// opposed to testing it for a condition.
func describing(s *schema) []*schema {
	return slices.DeleteFunc(inPlace(s), func(sub *schema) bool { return sub == s.Not || sub == s.If })
}

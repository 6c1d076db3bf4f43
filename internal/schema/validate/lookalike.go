package validate

import (
	"fmt"
	"slices"

	"github.com/tooluse/tooluse/internal/schema/fields"
)

// declaredNames finds keys that differ from a property's name only in case. An
// open object lets "PATH" by unchecked, and a handler that uses encoding/json
// would then read it as "path".
type declaredNames struct {
	exact, folded map[string]bool // empty if every object with properties is closed
	// byFold has the properties of each open object by their folded names.
	byFold map[*schema]map[string]string
}

func declare(all []*schema) declaredNames {
	if !slices.ContainsFunc(all, func(s *schema) bool { return len(s.Properties) > 0 && isOpen(s) }) {
		return declaredNames{}
	}
	names := declaredNames{map[string]bool{}, map[string]bool{}, map[*schema]map[string]string{}}
	spellings := map[string]int{}
	for _, s := range all {
		if isOpen(s) && len(s.Properties) > 0 {
			names.byFold[s] = map[string]string{}
		}
		for name := range s.Properties {
			if byFold := names.byFold[s]; byFold != nil {
				byFold[fields.Fold(name)] = max(byFold[fields.Fold(name)], name)
			}
			if !names.exact[name] {
				names.exact[name], names.folded[fields.Fold(name)] = true, true
				spellings[fields.Fold(name)]++
			}
		}
	}
	// A name with two spellings is right in one place and a lookalike in another.
	for name := range names.exact {
		if spellings[fields.Fold(name)] > 1 {
			delete(names.exact, name)
		}
	}
	return names
}

func isOpen(s *schema) bool { return s.AdditionalProperties != false }

// suspect is a quick test, without the schema, of whether value can hold a lookalike.
func (n declaredNames) suspect(value any) bool {
	if len(n.folded) == 0 {
		return false
	}
	switch v := value.(type) {
	case object:
		for key, member := range v {
			if !n.exact[key] && n.folded[fields.Fold(key)] || n.suspect(member) {
				return true
			}
		}
	case array:
		return slices.ContainsFunc(v, n.suspect)
	}
	return false
}

// findLookalikes reports the lookalikes in a value that any of schemas describes.
func (n declaredNames) findLookalikes(schemas []*schema, value any, at *path, found *faults) {
	if schemas = present(schemas); len(schemas) == 0 {
		return
	}
	each := func(pick func(*schema) *schema) (picked []*schema) {
		for _, s := range schemas {
			picked = append(picked, pick(s))
		}
		return picked
	}
	switch v := value.(type) {
	case object:
		schemas = closure(schemas, describing)
		for _, key := range sortedKeys(v) {
			if name := n.resembled(schemas, key); name != "" {
				found.note(at.child(key), fmt.Sprintf("unknown property; names are case-sensitive, so write %q", name))
			}
			n.findLookalikes(each(func(s *schema) *schema { return memberSchema(s, key) }), v[key], at.child(key), found)
		}
	case array:
		schemas = closure(schemas, describing)
		for i, item := range v {
			n.findLookalikes(each(func(s *schema) *schema { return itemSchema(s, i) }), item, &path{parent: at, index: i}, found)
		}
	}
}

// resembled returns the property of an open object that key is a lookalike of.
func (n declaredNames) resembled(schemas []*schema, key string) (name string) {
	folded := fields.Fold(key)
	for _, s := range schemas {
		if s.Properties[key] != nil {
			return ""
		}
		name = max(name, n.byFold[s][folded])
	}
	return name
}

package toolsearch

import (
	"encoding/json"
	"maps"
	"slices"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch/internal/lexical"
)

// A schema is the part of a JSON Schema that holds words. References are not
// followed, so a recursive schema needs no care: what they point to is read once,
// where it stands.
type schema struct {
	Description, Format, Const string
	Enum                       []string

	Properties, Definitions          map[string]*schema
	Defs                             map[string]*schema `json:"$defs"`
	Items, AdditionalProperties      *schema
	PrefixItems, AnyOf, OneOf, AllOf []*schema
}

func documentOf(def tooluse.Definition) lexical.Document {
	doc := lexical.Document{lexical.Name: {def.Name}, lexical.Description: {def.Description}}
	// Unmarshal passes over members of another type and keeps the rest. A tool
	// whose schema is not JSON is still found by its name and description.
	var root schema
	_ = json.Unmarshal(def.InputSchema, &root)
	root.addTo(&doc)
	return doc
}

func (s *schema) addTo(doc *lexical.Document) {
	if s == nil {
		return
	}
	add := func(field lexical.Field, texts ...string) {
		for _, text := range texts {
			if text != "" {
				doc[field] = append(doc[field], text)
			}
		}
	}
	add(lexical.ParameterDescriptions, s.Description, s.Format)
	add(lexical.Values, s.Const)
	add(lexical.Values, s.Enum...)
	add(lexical.ParameterNames, slices.Sorted(maps.Keys(s.Properties))...)
	for _, named := range []map[string]*schema{s.Properties, s.Defs, s.Definitions} {
		for _, name := range slices.Sorted(maps.Keys(named)) {
			named[name].addTo(doc)
		}
	}
	for _, part := range slices.Concat([]*schema{s.Items, s.AdditionalProperties}, s.PrefixItems, s.AnyOf, s.OneOf, s.AllOf) {
		part.addTo(doc)
	}
}

package strict

import (
	"regexp"
	"slices"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

var (
	annotations = []string{"title", "description", "default"}
	// structural keywords are rebuilt, not copied.
	structural = []string{
		"type", "allOf", "properties", "required", "additionalProperties", "unevaluatedProperties", "items",
	}
	formats = []string{"date-time", "time", "date", "duration", "email", "hostname", "uri", "ipv4", "ipv6", "uuid"}

	// fancyPattern finds word boundaries, large counts and Go's own syntax. It
	// errs on the side of finding: a pattern left out is still checked locally.
	fancyPattern = regexp.MustCompile(`\\[^dDwWsStnr[:punct:]]|\(\?[^:]|\[:|[{,](?:[2-9]\d|\d{3,})[,}]`)
)

// matters reports whether the model should hear of a keyword.
func matters(word string) bool {
	switch spec.Lookup(word).Role {
	case spec.Constrains, spec.InPlace:
		return true
	case spec.Refers:
		return false
	}
	return slices.Contains(annotations, word) || word == "examples" || word == "contentEncoding" || word == "contentMediaType"
}

func isAllowed(m tree.Member) bool {
	switch m.Key {
	case "enum":
		return len(m.Value.Items) > 0 && !slices.ContainsFunc(m.Value.Items, isContainer)
	case "const":
		return !isContainer(m.Value)
	case "format":
		return slices.Contains(formats, m.Value.Text)
	case "pattern":
		return !fancyPattern.MatchString(m.Value.Text)
	case "minItems":
		return m.Value.Text == "0" || m.Value.Text == "1"
	}
	return slices.Contains(annotations, m.Key)
}

func isContainer(n *tree.Node) bool { return n.Is(tree.Object) || n.Is(tree.Array) }

// typesOf returns the types that every type keyword allows, or else the ones
// that the other keywords imply.
func typesOf(keywords []tree.Member, path *tree.Path) ([]string, error) {
	stated := valuesOf(keywords, "type")
	if len(stated) == 0 {
		if types := impliedTypes(keywords); len(types) > 0 {
			return types, nil
		}
		return nil, unsupported(path, "a value of any type")
	}
	var types []string
	for _, list := range stated {
		for _, name := range list.Strings() {
			excludes := func(other *tree.Node) bool { return !allows(other.Strings(), name) }
			if !slices.Contains(types, name) && !slices.ContainsFunc(stated, excludes) {
				types = append(types, name)
			}
		}
	}
	if len(types) == 0 {
		return nil, emptyError{path}
	}
	return types, nil
}

func allows(types []string, name string) bool {
	return slices.Contains(types, name) || name == "integer" && slices.Contains(types, "number")
}

func impliedTypes(keywords []tree.Member) (types []string) {
	for _, m := range keywords {
		switch m.Key {
		case "properties", "additionalProperties":
			return []string{"object"}
		case "items", "prefixItems":
			return []string{"array"}
		case "const":
			return []string{string(m.Value.Kind)}
		case "enum":
			for _, value := range m.Value.Items {
				if !slices.Contains(types, string(value.Kind)) {
					types = append(types, string(value.Kind))
				}
			}
		}
	}
	return types
}

// splitEnum turns an enum of several types into a union with one enum for each,
// so that every value is of the one type declared beside it.
func splitEnum(n *tree.Node, types []string) *tree.Node {
	if len(types) < 2 || !n.Has("enum") {
		return n
	}
	out, branches := tree.NewObject(), tree.NewArray()
	for _, name := range types {
		values := slices.DeleteFunc(slices.Clone(n.Get("enum").Items), func(v *tree.Node) bool {
			return string(v.Kind) != name && (name != "integer" || !v.Is(tree.Number))
		})
		if len(values) == 0 {
			continue
		}
		branch := tree.NewObject().Set("type", tree.NewString(name))
		if name != "null" {
			branch.Set("enum", tree.NewArray(values...))
		}
		branches.Items = append(branches.Items, branch)
	}
	if len(branches.Items) == 0 {
		return n
	}
	for _, word := range annotations {
		if n.Has(word) {
			out.Set(word, n.Get(word))
		}
	}
	return out.Set("anyOf", branches)
}

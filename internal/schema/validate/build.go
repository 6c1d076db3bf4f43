package validate

import (
	"math/big"
	"regexp"
	"strconv"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// maxRun is how many levels of schemas the validator goes down in one go. The
// cost of each of its failures grows with the square of that number, so deeper
// schemas are put behind a reference, where it starts afresh.
const maxRun = 12

// A builder makes the validator's schemas from a document that has passed
// [spec.Check]. The validator's own compiler would take time quadratic in the
// document's size, and could look up addresses.
type builder struct {
	links   spec.Links
	targets map[*tree.Node]*schema // nil until it is built
	all     []*schema
}

func buildAll(root *tree.Node, links spec.Links) []*schema {
	b := builder{links: links, targets: map[*tree.Node]*schema{}}
	for _, target := range links {
		b.targets[target] = nil
	}
	b.schema(root, 0)
	return b.all // the root is first
}

func (b *builder) blank() *schema {
	s := &schema{
		Location: "#/" + strconv.Itoa(len(b.all)), Draft: jsonschema.Draft2020, ContainsEval: true, MinContains: 1,
		MinProperties: -1, MaxProperties: -1, MinItems: -1, MaxItems: -1, MaxContains: -1, MinLength: -1, MaxLength: -1,
	}
	b.all = append(b.all, s)
	return s
}

func (b *builder) schema(n *tree.Node, depth int) *schema {
	if n == nil {
		return nil
	}
	s := b.blank()
	// References beside the unevaluated keywords cannot be remembered, so the
	// schema that has them is put behind one that can.
	_, shared := b.targets[n]
	if shared || n.Has("unevaluatedProperties") || n.Has("unevaluatedItems") || depth >= maxRun && hasChildren(n) {
		s.Ref = b.target(n)
	} else {
		b.fill(s, n, depth+1)
	}
	return s
}

func hasChildren(n *tree.Node) bool {
	for range spec.Children(n) {
		return true
	}
	return false
}

func (b *builder) target(n *tree.Node) *schema {
	if b.targets[n] == nil {
		b.targets[n] = b.blank()
		b.fill(b.targets[n], n, 1)
	}
	return b.targets[n]
}

func (b *builder) fill(s *schema, n *tree.Node, depth int) {
	if n.Is(tree.Boolean) {
		s.Always = new(n.IsBool(true))
	}
	for _, m := range n.Members {
		switch keyword := spec.Lookup(m.Key); {
		case keyword.Role == spec.Refers:
			s.Ref = b.target(b.links[n])
		case keyword.Shape == spec.Count:
			count, _ := strconv.ParseFloat(m.Value.Text, 64)
			*countOf(s, m.Key) = int(min(count, 1<<30))
		case keyword.Shape == spec.Number, keyword.Shape == spec.Positive:
			*numberOf(s, m.Key) = spec.Rat(m.Value.Text)
		case (m.Key == "then" || m.Key == "else") && !n.Has("if"):
		case keyword.Shape == spec.Schema, keyword.Shape == spec.SchemaList, keyword.Shape == spec.SchemaMap, keyword.Shape == spec.Dependencies:
			b.applicator(s, m.Key, m.Value, depth)
		default:
			assertion(s, m.Key, m.Value)
		}
	}
}

func countOf(s *schema, word string) *int {
	return map[string]*int{
		"minLength": &s.MinLength, "maxLength": &s.MaxLength, "minItems": &s.MinItems, "maxItems": &s.MaxItems,
		"minContains": &s.MinContains, "maxContains": &s.MaxContains, "minProperties": &s.MinProperties, "maxProperties": &s.MaxProperties,
	}[word]
}

func numberOf(s *schema, word string) **big.Rat {
	return map[string]**big.Rat{
		"minimum": &s.Minimum, "maximum": &s.Maximum, "multipleOf": &s.MultipleOf,
		"exclusiveMinimum": &s.ExclusiveMinimum, "exclusiveMaximum": &s.ExclusiveMaximum,
	}[word]
}

// assertion sets a keyword that holds no schema.
func assertion(s *schema, word string, v *tree.Node) {
	switch word {
	case "type":
		s.Types = v.Strings()
	case "const":
		s.Constant = array{fromTree(v)}
	case "enum":
		if s.Enum = fromTree(v).(array); len(s.Enum) == 0 {
			s.Always = new(false)
		}
	case "format":
		s.Format = v.Text
	case "pattern":
		s.Pattern = regexp.MustCompile(v.Text)
	case "uniqueItems":
		s.UniqueItems = v.IsBool(true)
	case "required":
		s.Required = v.Strings()
	case "dependentRequired":
		s.DependentRequired = mapOf(v, (*tree.Node).Strings)
	case "default":
		s.Default = v.String() // as text, which tells a default of null from none
	case "description":
		s.Description = v.Text
	case "contentMediaType":
		s.ContentMediaType = v.Text
	}
}

// applicator sets a keyword that holds schemas.
func (b *builder) applicator(s *schema, word string, v *tree.Node, depth int) {
	one := func(n *tree.Node) *schema { return b.schema(n, depth) }
	if field := map[string]**schema{
		"not": &s.Not, "if": &s.If, "then": &s.Then, "else": &s.Else, "items": &s.Items2020, "contains": &s.Contains,
		"propertyNames": &s.PropertyNames, "unevaluatedItems": &s.UnevaluatedItems, "unevaluatedProperties": &s.UnevaluatedProperties,
	}[word]; field != nil {
		*field = one(v)
	}
	if field := map[string]*[]*schema{"allOf": &s.AllOf, "anyOf": &s.AnyOf, "oneOf": &s.OneOf, "prefixItems": &s.PrefixItems}[word]; field != nil {
		for _, item := range v.Items {
			*field = append(*field, one(item))
		}
	}
	switch word {
	case "properties":
		s.Properties = mapOf(v, one)
	case "dependentSchemas":
		s.DependentSchemas = mapOf(v, one)
	case "patternProperties":
		s.PatternProperties = map[*regexp.Regexp]*schema{}
		for _, m := range v.Members {
			s.PatternProperties[regexp.MustCompile(m.Key)] = one(m.Value)
		}
	case "additionalProperties":
		if s.AdditionalProperties = v.IsBool(true); v.Is(tree.Object) {
			s.AdditionalProperties = one(v)
		}
	case "dependencies":
		s.Dependencies = mapOf(v, func(n *tree.Node) any {
			if n.Is(tree.Array) {
				return n.Strings()
			}
			return one(n)
		})
	}
}

func mapOf[T any](n *tree.Node, convert func(*tree.Node) T) map[string]T {
	out := make(map[string]T, len(n.Members))
	for _, m := range n.Members {
		out[m.Key] = convert(m.Value)
	}
	return out
}

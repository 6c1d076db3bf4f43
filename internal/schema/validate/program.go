package validate

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

type schema = jsonschema.Schema

// A program is a compiled schema, with what mending, filling and explaining
// need to know about it.
type program struct {
	root       *schema
	byLocation map[string]*schema
	memo       *memo // nil if the schema has no references
	defaults   map[*schema][]fallback
	fills      map[*schema]bool // a default lies at or below this schema
	names      declaredNames
}

func build(source string) (*program, error) {
	root, links, err := spec.Parse([]byte(source))
	if err != nil {
		return nil, err
	}
	const address = "schema://tool/input"
	c := jsonschema.NewCompiler()
	c.Draft, c.AssertFormat, c.ExtractAnnotations = jsonschema.Draft2020, true, true
	c.LoadURL = func(string) (io.ReadCloser, error) { return nil, errors.New("references are never loaded") }
	p := &program{byLocation: map[string]*schema{}}
	if err = c.AddResource(address, bytes.NewReader(distil(root, links).JSON())); err == nil {
		p.root, err = c.Compile(address)
	}
	if err != nil {
		return nil, fmt.Errorf("the tool's schema does not compile: %w", err)
	}
	p.index(p.root)
	all := slices.Collect(maps.Values(p.byLocation))
	p.names = declare(all)
	p.guard(all)
	p.findDefaults(all)
	return p, nil
}

func (p *program) index(s *schema) {
	if p.byLocation[s.Location] == nil {
		p.byLocation[s.Location] = s
		for _, child := range slices.Concat(inPlace(s), parts(s)) {
			p.index(child)
		}
	}
}

// distil returns the document that the validator compiles: the keywords that
// constrain, with every reference resolved to an entry of one $defs. Having no
// $schema, $id or address in it, it gives the validator nothing to look up.
func distil(root *tree.Node, links spec.Links) *tree.Node {
	d := distiller{links: links, targets: map[*tree.Node]string{}, defs: tree.NewObject()}
	for _, target := range links {
		d.targets[target] = ""
	}
	out := d.schema(root)
	if len(d.defs.Members) > 0 {
		out.Set("$defs", d.defs)
	}
	return out
}

type distiller struct {
	links   spec.Links
	targets map[*tree.Node]string // each target's address, once it has one
	defs    *tree.Node
}

func (d *distiller) schema(n *tree.Node) *tree.Node {
	// References beside the unevaluated keywords cannot be remembered, so the
	// schema that has them is put behind one that can.
	if _, ok := d.targets[n]; ok || n.Has("unevaluatedProperties") || n.Has("unevaluatedItems") {
		return tree.NewObject().Set("$ref", d.address(n))
	}
	return d.body(n)
}

func (d *distiller) address(target *tree.Node) *tree.Node {
	if d.targets[target] == "" {
		name, def := strconv.Itoa(len(d.defs.Members)), new(tree.Node)
		d.targets[target] = "#/$defs/" + name
		d.defs.Members = append(d.defs.Members, tree.Member{Key: name, Value: def})
		*def = *d.body(target)
	}
	return tree.NewString(d.targets[target])
}

func (d *distiller) body(n *tree.Node) *tree.Node {
	if !n.Is(tree.Object) {
		return n
	}
	out := tree.NewObject()
	for _, m := range n.Members {
		switch keyword := spec.Lookup(m.Key); {
		case m.Key == "default":
			// As text, which tells a default of null from none.
			out.Set(m.Key, tree.NewString(m.Value.String()))
		case keyword.Role == spec.Refers:
			out.Set("$ref", d.address(d.links[n]))
		case m.Key == "enum" && len(m.Value.Items) == 0:
			// The validator reads an empty enum as none.
			return tree.NewObject().Set("not", tree.NewObject())
		case keyword.Role != spec.Annotates:
			out.Set(m.Key, d.value(keyword.Shape, m.Value))
		}
	}
	return out
}

func (d *distiller) value(shape spec.Shape, v *tree.Node) *tree.Node {
	out := &tree.Node{Kind: v.Kind}
	switch shape {
	case spec.Schema:
		return d.schema(v)
	case spec.SchemaList:
		for _, item := range v.Items {
			out.Items = append(out.Items, d.schema(item))
		}
	case spec.SchemaMap, spec.Dependencies:
		for _, m := range v.Members {
			out.Members = append(out.Members, tree.Member{Key: m.Key, Value: d.schema(m.Value)})
		}
	case spec.Count:
		// The validator's conversion to int overflows.
		if count, _ := strconv.ParseFloat(v.Text, 64); count > 1<<30 {
			return tree.NewNumber(strconv.Itoa(1 << 30))
		}
		return v
	default:
		return v
	}
	return out
}

// target returns the schema that s refers to, or nil.
func target(s *schema) *schema {
	if g := guardOf(s); g != nil && g.ref != nil {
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
	for pattern, sub := range s.PatternProperties {
		if pattern.MatchString(key) && (found == nil || sub.Location < found.Location) {
			found = sub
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

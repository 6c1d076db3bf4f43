// Package strict rewrites a schema into the subset that the API can enforce
// while the model writes, for strict tools and structured outputs.
package strict

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// maxSchemas bounds the result, which can be exponentially larger than a schema
// that shares its parts.
const maxSchemas = 10_000

// Rewrite returns schema in the strict subset: references written out, allOf
// merged, oneOf as anyOf, objects closed, and other constraints moved into the
// description. What cannot be expressed, such as recursion or a map, is an
// error that names the place.
func Rewrite(schema []byte) (out json.RawMessage, w Weight, err error) {
	root, links, err := spec.Parse(schema)
	if err != nil {
		return nil, w, err
	}
	r := rewriter{links: links, open: map[*tree.Node]int{}}
	n, err := r.rewrite([]*tree.Node{root}, nil)
	if err != nil {
		return nil, w, err
	}
	return n.JSON(), weigh(n), nil
}

type rewriter struct {
	links spec.Links
	open  map[*tree.Node]int // how often each schema is on the way to the current one
	made  int
}

// An emptyError is about a schema that accepts nothing, which a union can do without.
type emptyError struct{ path *tree.Path }

func (e emptyError) Error() string {
	return unsupported(e.path, "a schema that accepts nothing").Error()
}

func unsupported(path *tree.Path, what string) error {
	return fmt.Errorf("%s: %s cannot be expressed in a strict schema", spec.Place(path.String()), what)
}

// rewrite returns one strict schema for the values that match all of schemas.
func (r *rewriter) rewrite(schemas []*tree.Node, path *tree.Path) (*tree.Node, error) {
	return r.extend(nil, schemas, path)
}

// extend is rewrite for an alternative of a union, which inherits the keywords
// that stand beside the union.
func (r *rewriter) extend(inherited []tree.Member, schemas []*tree.Node, path *tree.Path) (*tree.Node, error) {
	if r.made++; r.made > maxSchemas {
		return nil, errors.New("the schema is too large to be strict once its references are written out")
	}
	keywords := slices.Clone(inherited)
	for _, n := range r.conjuncts(schemas) {
		switch {
		case r.open[n] > 0 && r.leadsBack(n):
			return nil, unsupported(path, "recursion")
		case n.IsBool(false):
			return nil, emptyError{path}
		}
		r.open[n]++
		defer func() { r.open[n]-- }()
		keywords = append(keywords, n.Members...)
	}
	if i := slices.IndexFunc(keywords, r.isShapingUnion); i >= 0 {
		union := keywords[i]
		return r.union(union, slices.Delete(keywords, i, i+1), path)
	}
	return r.single(keywords, path)
}

// leadsBack tells recursion from a schema that is met twice on one path, as when
// an object extends a definition and also has a property of that definition.
func (r *rewriter) leadsBack(start *tree.Node) bool {
	seen := map[*tree.Node]bool{nil: true}
	var search func(n *tree.Node) bool
	search = func(n *tree.Node) bool {
		if seen[n] {
			return n == start
		}
		seen[n] = true
		for child := range spec.Children(n) {
			if spec.Lookup(child.Keyword).Role != spec.Annotates && search(child.Node) {
				return true
			}
		}
		return search(r.links[n])
	}
	return search(start)
}

// conjuncts returns the schemas, and those that hold whenever they do, each once.
func (r *rewriter) conjuncts(schemas []*tree.Node) (found []*tree.Node) {
	seen := map[*tree.Node]bool{nil: true}
	var add func(schemas ...*tree.Node)
	add = func(schemas ...*tree.Node) {
		for _, n := range schemas {
			if !seen[n] {
				found, seen[n] = append(found, n), true
				add(r.links[n])
				add(n.Get("allOf").Elements()...)
			}
		}
	}
	add(schemas...)
	return found
}

// isShapingUnion tells a union of shapes from one of mere conditions, such as
// "one of these properties is required".
func (r *rewriter) isShapingUnion(m tree.Member) bool {
	return (m.Key == "anyOf" || m.Key == "oneOf") &&
		slices.ContainsFunc(r.conjuncts(m.Value.Items), func(n *tree.Node) bool {
			return slices.ContainsFunc([]string{"type", "properties", "items", "enum", "const", "anyOf", "oneOf"}, n.Has)
		})
}

func (r *rewriter) union(union tree.Member, siblings []tree.Member, path *tree.Path) (*tree.Node, error) {
	out, branches := tree.NewObject(), tree.NewArray()
	var shared []tree.Member
	for _, m := range siblings {
		if !slices.Contains(annotations, m.Key) {
			shared = append(shared, m)
		} else if !out.Has(m.Key) {
			out.Set(m.Key, m.Value)
		}
	}
	for i, branch := range union.Value.Items {
		at := path.To(fmt.Sprintf("/%s/%d", union.Key, i))
		switch n, err := r.extend(shared, []*tree.Node{branch}, at); {
		case err == nil:
			branches.Items = append(branches.Items, n)
		case !errors.Is(err, emptyError{at}):
			return nil, err
		}
	}
	if len(branches.Items) == 0 {
		return nil, emptyError{path}
	}
	return out.Set("anyOf", branches), nil
}

// single rewrites keywords that hold no union of shapes. A keyword may repeat.
func (r *rewriter) single(keywords []tree.Member, path *tree.Path) (*tree.Node, error) {
	types, err := typesOf(keywords, path)
	if err != nil {
		return nil, err
	}
	out := tree.NewObject().Set("type", tree.NewStrings(types...))
	if len(types) == 1 {
		out.Set("type", tree.NewString(types[0]))
	}
	var dropped []tree.Member
	for _, m := range keywords {
		switch previous := out.Get(m.Key); {
		case slices.Contains(structural, m.Key), !matters(m.Key):
		case previous != nil && (slices.Contains(annotations, m.Key) || previous.String() == m.Value.String()):
		case previous == nil && isAllowed(m):
			out.Set(m.Key, m.Value)
		default:
			if m.Key == "minItems" && previous == nil && spec.Rat(m.Value.Text).Sign() > 0 {
				out.Set(m.Key, tree.NewNumber("1"))
			}
			dropped = append(dropped, m)
		}
	}
	spec.Describe(out, dropped...)
	if slices.Contains(types, "object") {
		err = r.object(out, keywords, path)
	}
	if err == nil && slices.Contains(types, "array") {
		err = r.array(out, keywords, path)
	}
	return splitEnum(out, types), err
}

func valuesOf(keywords []tree.Member, word string) (values []*tree.Node) {
	for _, m := range keywords {
		if m.Key == word {
			values = append(values, m.Value)
		}
	}
	return values
}

func (r *rewriter) object(out *tree.Node, keywords []tree.Member, path *tree.Path) error {
	var names []string
	schemas := map[string][]*tree.Node{}
	for _, properties := range valuesOf(keywords, "properties") {
		for _, m := range properties.Members {
			if schemas[m.Key] == nil {
				names = append(names, m.Key)
			}
			schemas[m.Key] = append(schemas[m.Key], m.Value)
		}
	}
	if isMap(keywords, len(names) > 0, path == nil) {
		return unsupported(path, "a map (an object whose keys are not all named)")
	}
	for _, name := range r.conditionalNames(keywords) {
		if schemas[name] == nil {
			return unsupported(path, fmt.Sprintf("the property %q, which only a condition names,", name))
		}
	}
	properties := out.Ensure("properties", tree.Object)
	for _, name := range names {
		if slices.ContainsFunc(schemas[name], func(n *tree.Node) bool { return n.IsBool(false) }) {
			delete(schemas, name)
			continue
		}
		n, err := r.rewrite(schemas[name], path.To("/properties"+tree.Step(name)))
		if err != nil {
			return err
		}
		properties.Members = append(properties.Members, tree.Member{Key: name, Value: n})
	}
	var required []string
	listed := map[string]bool{}
	for _, list := range valuesOf(keywords, "required") {
		for _, name := range list.Strings() {
			if schemas[name] == nil {
				return unsupported(path, fmt.Sprintf("the required property %q, which has no schema,", name))
			}
			if !listed[name] {
				required, listed[name] = append(required, name), true
			}
		}
	}
	if len(required) > 0 {
		out.Set("required", tree.NewStrings(required...))
	}
	out.Set("additionalProperties", tree.NewBool(false))
	return nil
}

// conditionalNames returns the properties that an object has in some cases.
// Closing it without them would keep the model from ever sending them.
func (r *rewriter) conditionalNames(keywords []tree.Member) (names []string) {
	var cases []*tree.Node
	for _, m := range keywords {
		switch m.Key {
		case "then", "else":
			cases = append(cases, m.Value)
		case "anyOf", "oneOf":
			cases = append(cases, m.Value.Items...)
		case "dependentSchemas", "dependentRequired", "dependencies":
			for _, entry := range m.Value.Members {
				cases, names = append(cases, entry.Value), append(names, entry.Value.Strings()...)
			}
		}
	}
	for _, n := range r.conjuncts(cases) {
		names = append(names, n.Get("required").Strings()...)
		for _, m := range n.Get("properties").Entries() {
			names = append(names, m.Key)
		}
	}
	return names
}

// isMap reports whether closing an object would lose what it is for. A root
// that says nothing of its keys is a tool without parameters.
func isMap(keywords []tree.Member, hasProperties, isRoot bool) bool {
	extra := slices.Concat(valuesOf(keywords, "additionalProperties"), valuesOf(keywords, "unevaluatedProperties"))
	hasMembers := func(n *tree.Node) bool { return len(n.Members) > 0 }
	switch {
	case slices.ContainsFunc(valuesOf(keywords, "patternProperties"), hasMembers):
		return true
	case slices.ContainsFunc(extra, func(n *tree.Node) bool { return n.IsBool(false) }):
		return false
	}
	return slices.ContainsFunc(extra, hasMembers) || !hasProperties && (!isRoot || len(extra) > 0)
}

func (r *rewriter) array(out *tree.Node, keywords []tree.Member, path *tree.Path) error {
	if len(valuesOf(keywords, "prefixItems")) > 0 {
		return unsupported(path, "a tuple")
	}
	items, err := r.rewrite(valuesOf(keywords, "items"), path.To("/items"))
	out.Set("items", items)
	return err
}

package foreign

import (
	"errors"
	"slices"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// maxSummary bounds the bytes that describe a root's combinator to the model.
const maxSummary = 2000

// flattenRoot parses a valid schema and removes the combinators and the
// reference from its root. The result has every property of every branch, and
// requires what all of them require.
func (im *importer) flattenRoot(schema []byte) (*tree.Node, error) {
	root, links, err := spec.Parse(schema)
	if err != nil {
		return nil, err
	}
	words := slices.DeleteFunc([]string{spec.Ref(root), "allOf", "anyOf", "oneOf"}, func(w string) bool { return w == "" || !root.Has(w) })
	if len(words) == 0 {
		return root, nil
	}
	f := flattener{root: root, links: links, shapes: map[*tree.Node]*shape{}, conditional: map[string]bool{}}
	whole := f.shapeOf(root)
	if whole == nil {
		return nil, errors.New("a tool's input is an object, but the schema's root accepts none")
	}
	out := &tree.Node{Kind: tree.Object, Members: slices.Clone(root.Members)}
	for _, word := range words {
		im.note(pathOf("/"+word), "the API takes no "+word+" at the root", "merged it into one object; calls are still checked against it")
		out.Delete(word)
	}
	for _, word := range []string{"$defs", "definitions", "required"} {
		out.Delete(word)
	}
	if text := links[root].Get("description"); text != nil && !out.Has("description") {
		out.Set("description", text)
	}
	out.Set("properties", f.properties(whole))
	if len(whole.required) > 0 {
		out.Set("required", tree.NewStrings(whole.required...))
	}
	f.inherit(out, root, map[*tree.Node]bool{})
	spec.Describe(out, f.summaries...)
	relink(out, links)
	im.flattened = true
	// Parsing anew parts the nodes that are now in two places.
	return tree.Parse(out.JSON())
}

type flattener struct {
	root        *tree.Node
	links       spec.Links
	shapes      map[*tree.Node]*shape
	conditional map[string]bool // the properties that a union or a condition tests
	summaries   []tree.Member
}

// inherit gives out the other rules for keys from each schema that holds whenever
// n does. Without them, the model would take a map for an empty object.
func (f *flattener) inherit(out, n *tree.Node, seen map[*tree.Node]bool) {
	if n == nil || seen[n] {
		return
	}
	seen[n] = true
	for _, word := range []string{"patternProperties", "additionalProperties", "propertyNames", "minProperties", "maxProperties", "dependentRequired"} {
		// Which keys are additional depends on the patterns beside the keyword.
		parted := word == "additionalProperties" && n.Has("patternProperties") && n.Get("patternProperties") != out.Get("patternProperties")
		if n.Has(word) && !out.Has(word) && !parted {
			out.Set(word, n.Get(word))
		}
	}
	f.inherit(out, f.links[n], seen)
	for _, sub := range n.Get("allOf").Elements() {
		f.inherit(out, sub, seen)
	}
}

// A shape is the outline of the objects that a schema accepts.
type shape struct {
	names    []string
	schemas  map[string]*tree.Node
	required []string
	joins    map[string]*join // for the properties whose schemas add has joined
}

// A join is a combinator of distinct schemas.
type join struct {
	schema *tree.Node
	texts  map[string]bool
}

// shapeOf returns nil for a schema that accepts no object.
func (f *flattener) shapeOf(n *tree.Node) *shape {
	s, known := f.shapes[n]
	if !known {
		s = f.outline(n)
		f.shapes[n] = s
	}
	return s
}

func (f *flattener) outline(n *tree.Node) *shape {
	if n.IsBool(false) || n.Has("type") && !slices.Contains(n.Get("type").Strings(), "object") {
		return nil
	}
	s := &shape{schemas: map[string]*tree.Node{}, required: n.Get("required").Strings()}
	for _, m := range n.Get("properties").Entries() {
		s.add(m.Key, m.Value, "allOf")
	}
	var parts []*shape
	if target := f.links[n]; target != nil {
		parts = append(parts, f.shapeOf(target))
	}
	for _, sub := range n.Get("allOf").Elements() {
		parts = append(parts, f.shapeOf(sub))
	}
	for _, word := range []string{"anyOf", "oneOf"} {
		if n.Has(word) {
			parts = append(parts, f.union(word, n.Get(word).Items))
		}
	}
	for _, part := range parts {
		if part == nil {
			return nil
		}
		s.include(part)
	}
	s.required = distinct(s.required)
	f.conditions(n, s)
	return s
}

// include adds a shape that must hold as well. A property that s has already
// keeps its schema if the other only narrows it in some cases.
func (s *shape) include(part *shape) {
	for _, name := range part.names {
		if mine := s.schemas[name]; mine == nil || !part.schemas[name].Has("anyOf") || !mine.Has("type") {
			s.add(name, part.schemas[name], "allOf")
		}
	}
	s.required = append(s.required, part.required...)
}

// add gives a property a schema, joined by the combinator to any that it has.
func (s *shape) add(name string, schema *tree.Node, combinator string) {
	known := s.schemas[name]
	if known == nil {
		s.names, s.schemas[name] = append(s.names, name), schema
		return
	}
	j := s.joins[name]
	if j == nil || !j.schema.Has(combinator) {
		j = newJoin(known, combinator)
		if s.joins == nil {
			s.joins = map[string]*join{}
		}
		s.joins[name] = j
	}
	if text := schema.String(); known != schema && !j.texts[text] {
		branches := j.schema.Get(combinator)
		branches.Items, j.texts[text], s.schemas[name] = append(branches.Items, schema), true, j.schema
	}
}

func newJoin(first *tree.Node, combinator string) *join {
	branches := []*tree.Node{first}
	if len(first.Members) == 1 && first.Has(combinator) {
		branches = slices.Clone(first.Get(combinator).Items)
	}
	j := &join{tree.NewObject().Set(combinator, tree.NewArray(branches...)), map[string]bool{}}
	for _, branch := range branches {
		j.texts[branch.String()] = true
	}
	return j
}

func (f *flattener) union(word string, branches []*tree.Node) *shape {
	var joined *shape
	summary := tree.NewArray()
	for _, branch := range branches {
		s := f.shapeOf(branch)
		if s == nil {
			continue
		}
		if joined == nil {
			joined = &shape{schemas: map[string]*tree.Node{}, required: slices.Clone(s.required)}
		}
		required := setOf(s.required)
		joined.required = slices.DeleteFunc(joined.required, func(name string) bool { return !required[name] })
		for _, name := range s.names {
			joined.add(name, s.schemas[name], "anyOf")
		}
		for _, name := range slices.Concat(s.names, s.required) {
			f.conditional[name] = true
		}
		summary.Items = append(summary.Items, s.summary())
	}
	f.summarise(word, summary)
	return joined
}

// conditions brings out the properties that only the conditions in n declare.
func (f *flattener) conditions(n *tree.Node, s *shape) {
	for child := range spec.Children(n) {
		if keyword := spec.Lookup(child.Keyword); keyword.Role != spec.InPlace || keyword.Shape == spec.SchemaList {
			continue
		}
		f.conditional[child.Name] = true
		part := f.shapeOf(child.Node)
		if part == nil {
			continue
		}
		for _, name := range slices.Concat(part.names, part.required) {
			f.conditional[name] = true
		}
		for _, name := range part.names {
			if s.schemas[name] == nil && child.Keyword != "not" {
				// It holds only in some cases, so the model reads it and nothing enforces it here.
				hint := tree.NewObject()
				spec.Describe(hint, part.schemas[name].Members...)
				s.add(name, hint, "allOf")
			}
		}
	}
	if n.Has("if") && n != f.root {
		condition := tree.NewObject()
		for _, word := range []string{"if", "then", "else"} {
			if n.Has(word) {
				condition.Set(word, n.Get(word))
			}
		}
		f.summarise("condition", condition)
	}
}

func (f *flattener) summarise(word string, summary *tree.Node) {
	f.summaries = append(f.summaries, tree.Member{Key: word, Value: tree.NewString(tree.Clip(summary.String(), maxSummary))})
}

// summary tells the model what sets one branch apart.
func (s *shape) summary() *tree.Node {
	out := tree.NewObject()
	var optional []string
	required := setOf(s.required)
	for _, name := range s.names {
		value, enum := s.schemas[name].Get("const"), s.schemas[name].Get("enum").Elements()
		if len(enum) == 1 {
			value = enum[0]
		}
		if value != nil {
			when := out.Ensure("when", tree.Object)
			when.Members = append(when.Members, tree.Member{Key: name, Value: value})
		} else if !required[name] {
			optional = append(optional, name)
		}
	}
	if len(s.required) > 0 {
		out.Set("required", tree.NewStrings(s.required...))
	}
	if len(optional) > 0 {
		out.Set("optional", tree.NewStrings(optional...))
	}
	return out
}

// properties returns the merged properties. One that decides between branches
// loses its default, since filling it in could pick a branch that was not meant.
func (f *flattener) properties(s *shape) *tree.Node {
	for name := range f.conditional {
		if schema := s.schemas[name]; schema.Is(tree.Object) {
			s.schemas[name] = f.withoutDefault(schema)
		}
	}
	out := tree.NewObject()
	for _, name := range s.names {
		out.Members = append(out.Members, tree.Member{Key: name, Value: s.schemas[name]})
	}
	return out
}

func (f *flattener) withoutDefault(n *tree.Node) *tree.Node {
	if slices.ContainsFunc(f.links.InPlace(n), func(sub *tree.Node) bool { return sub.Has("default") }) && !n.Has("anyOf") {
		// Defaults are not taken from inside a union.
		return tree.NewObject().Set("anyOf", tree.NewArray(n))
	}
	out := &tree.Node{Kind: tree.Object, Members: slices.Clone(n.Members)}
	if target := f.links[n]; target != nil {
		f.links[out] = target
	}
	demote(out, "default")
	return out
}

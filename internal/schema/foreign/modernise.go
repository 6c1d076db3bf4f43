package foreign

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A moderniser turns each schema of a document into valid draft 2020-12.
type moderniser struct {
	*importer
	*locator
	oldDraft bool                // draft 7 or earlier is declared
	loosened map[*tree.Node]bool // for each schema visited, whether it lost a check
}

func (im *importer) modernise(root *tree.Node) error {
	dialect := root.Get("$schema").Str()
	m := moderniser{im, locate(root), strings.Contains(dialect, "/draft-0"), map[*tree.Node]bool{}}
	if err := m.resolver.Bind(m.links); err != nil {
		return err
	}
	before := len(im.changes)
	m.schema(root, nil)
	relink(root, m.links)

	// The later drafts are sent as they are, unless a change has made the label untrue.
	current := strings.Contains(dialect, "2020-12")
	near := strings.Contains(dialect, "2019-09") || strings.Contains(dialect, "draft-07") || strings.Contains(dialect, "draft-06")
	if dialect != "" && !current && (!near || len(im.changes) > before) {
		root.Delete("$schema")
		im.note(pathOf("/$schema"), "the schema declares "+tree.Clip(dialect, 80), "removed the label; it is now draft 2020-12")
	}
	return nil
}

// schema converts n and all that it leads to. It reports whether a check was lost.
func (m *moderniser) schema(n *tree.Node, path *tree.Path) bool {
	if loosened, seen := m.loosened[n]; seen || !n.Is(tree.Object) {
		return loosened
	}
	m.loosened[n] = false
	m.shorthand(n, path)
	m.oldBounds(n, path)
	m.oldTuple(n, path)
	m.oldRequired(n, path)
	m.oldIdentifiers(n, path)
	m.types(n, path)
	loosened := m.patterns(n, path)
	loosened = m.malformed(n, path) || loosened
	loosened = m.reference(n, path) || loosened
	m.nullable(n, path)

	var weakened []string
	for _, child := range slices.Collect(spec.Children(n)) {
		if m.schema(child.Node, path.To(child.Step())) && spec.Lookup(child.Keyword).Role != spec.Annotates {
			weakened = append(weakened, child.Keyword)
		}
	}
	m.relax(n, path, weakened)
	m.loosened[n] = loosened || len(weakened) > 0
	return m.loosened[n]
}

// relax removes the keywords that would refuse more, now that a schema inside
// them refuses less.
func (m *moderniser) relax(n *tree.Node, path *tree.Path, weakened []string) {
	for _, word := range slices.Compact(weakened) {
		switch {
		case word == "oneOf" && !n.Has("anyOf"):
			rename(n, "oneOf", "anyOf")
		case word == "oneOf", word == "not":
			demote(n, word)
		case word == "if":
			demote(n, "if")
			demote(n, "then")
			demote(n, "else")
		case word == "contains" && n.Has("maxContains"):
			demote(n, "maxContains")
		default:
			continue
		}
		m.note(path.To("/"+word), "a check inside it is lost, so it could refuse good input", "relaxed it")
	}
}

func (m *moderniser) reference(n *tree.Node, path *tree.Path) (loosened bool) {
	word := spec.Ref(n)
	if word == "" {
		return false
	}
	ref, target := n.Get(word).Text, m.links[n]
	dangles := strconv.Quote(tree.Clip(ref, 200)) + " leads to nothing in this schema"
	switch {
	case target == nil:
		demote(n, word)
		m.note(path.To("/"+word), dangles, "any value is accepted here")
		return true
	case m.guessed[n]:
		m.note(path.To("/"+word), dangles, "pointed it at the one definition of that name")
	case word == "$recursiveRef":
		rename(n, word, "$ref")
		m.note(path.To("/"+word), oldForm, "changed it to $ref")
	}
	if m.oldDraft && path != nil {
		for _, sibling := range slices.Clone(n.Members) {
			if role := spec.Lookup(sibling.Key).Role; role == spec.Constrains || role == spec.InPlace {
				demote(n, sibling.Key)
				m.note(path.To("/"+sibling.Key), "the declared draft ignores it beside $ref", demoted)
			}
		}
	}
	return m.schema(target, pathOf(strings.TrimPrefix(ref, "#")))
}

func (m *moderniser) oldBounds(n *tree.Node, path *tree.Path) {
	for _, pair := range [][2]string{{"exclusiveMinimum", "minimum"}, {"exclusiveMaximum", "maximum"}} {
		if exclusive, bound := pair[0], pair[1]; n.Get(exclusive).Is(tree.Boolean) {
			if n.Delete(exclusive).IsBool(true) {
				rename(n, bound, exclusive)
			}
			m.note(path.To("/"+exclusive), oldForm, "folded the boolean into its bound")
		}
	}
	if n.Get("divisibleBy").Is(tree.Number) && !n.Has("multipleOf") {
		rename(n, "divisibleBy", "multipleOf")
		m.note(path.To("/divisibleBy"), oldForm, "changed it to multipleOf")
	}
}

func (m *moderniser) oldTuple(n *tree.Node, path *tree.Path) {
	if n.Get("items").Is(tree.Array) && !n.Has("prefixItems") {
		rename(n, "items", "prefixItems")
		rename(n, "additionalItems", "items")
		m.note(path.To("/items"), oldForm, "changed the list to prefixItems")
	}
}

// oldRequired gathers the "required": true that draft 3 puts on each property.
func (m *moderniser) oldRequired(n *tree.Node, path *tree.Path) {
	if n.Get("required").Is(tree.Boolean) {
		n.Delete("required")
		m.note(path.To("/required"), "a boolean required means nothing here", "removed it")
	}
	names := n.Get("required").Strings()
	stated := len(names)
	for _, property := range n.Get("properties").Entries() {
		if !property.Value.Get("required").Is(tree.Boolean) {
			continue
		}
		if property.Value.Delete("required").IsBool(true) {
			names = append(names, property.Key)
		}
		m.note(path.To("/properties"+tree.Step(property.Key)+"/required"), oldForm, "moved it to the object's required list")
	}
	if len(names) > stated {
		n.Set("required", tree.NewStrings(distinct(names)...))
	}
}

func (m *moderniser) oldIdentifiers(n *tree.Node, path *tree.Path) {
	if _, fragment, _ := strings.Cut(n.Get("$id").Str(), "#"); fragment != "" {
		n.Delete("$id")
		m.note(path.To("/$id"), oldForm, "removed it, and redirected its references")
	}
	if n.Get("$recursiveAnchor").Is(tree.Boolean) {
		n.Delete("$recursiveAnchor")
		m.note(path.To("/$recursiveAnchor"), oldForm, "removed it")
	}
}

// nullable converts OpenAPI's way to allow null.
func (m *moderniser) nullable(n *tree.Node, path *tree.Path) {
	types := n.Get("type").Strings()
	if path == nil || !n.Get("nullable").IsBool(true) || len(types) == 0 || slices.Contains(types, "null") {
		return
	}
	n.Delete("nullable")
	n.Set("type", tree.NewStrings(append(types, "null")...))
	if enum := n.Get("enum"); enum != nil && !slices.ContainsFunc(enum.Items, func(v *tree.Node) bool { return v.Is(tree.Null) }) {
		enum.Items = append(enum.Items, tree.NewNull())
	}
	m.note(path.To("/nullable"), "nullable is OpenAPI's word", "added the type null")
}

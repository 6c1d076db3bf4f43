package foreign

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A keyMap translates between a tool's own property keys and the legal ones
// that the model sees. It follows the schema, so the keys of a free-form map
// are left alone.
type keyMap struct {
	root     *tree.Node // the outward schema
	links    spec.Links
	outward  map[string]string
	inward   map[string]string
	patterns map[string]*regexp.Regexp
	// declared has the keys that each schema mentions, with their schemas if they have any.
	declared map[*tree.Node]map[string]*tree.Node
}

// renameKeys makes the property keys in root legal. It returns nil if they were.
func (im *importer) renameKeys(root *tree.Node) (*keyMap, error) {
	links, err := spec.Check(root)
	if err != nil {
		return nil, err
	}
	k := &keyMap{root, links, map[string]string{}, map[string]string{}, map[string]*regexp.Regexp{}, map[*tree.Node]map[string]*tree.Node{}}
	taken := map[string]bool{}
	spec.Walk(root, nil, func(n *tree.Node, _ *tree.Path) {
		for _, key := range mentionedKeys(n) {
			taken[strings.ToLower(key)] = true
		}
	})
	spec.Walk(root, nil, func(n *tree.Node, path *tree.Path) {
		for _, m := range n.Get("properties").Entries() {
			if isLegalKey(m.Key) {
				continue
			}
			if k.outward[m.Key] == "" {
				name := legalKey(m.Key, func(name string) bool { return taken[strings.ToLower(name)] })
				k.outward[m.Key], k.inward[name], taken[strings.ToLower(name)] = name, m.Key, true
			}
			im.note(path.To("/properties"+tree.Step(m.Key)), fmt.Sprintf("the API refuses the key %q", m.Key),
				fmt.Sprintf("it is sent as %q, and restored before the call", k.outward[m.Key]))
		}
	})
	if len(k.outward) == 0 {
		return nil, nil
	}
	spec.Walk(root, nil, func(n *tree.Node, _ *tree.Path) { k.renameIn(n) })
	spec.Walk(root, nil, k.index)
	for _, target := range links {
		if k.declared[target] == nil { // it stands under a word that is no keyword
			spec.Walk(target, nil, k.index)
		}
	}
	spec.Walk(root, nil, func(n *tree.Node, _ *tree.Path) { k.renameSamples(n) })
	relink(root, links)
	return k, nil
}

func (k *keyMap) index(n *tree.Node, _ *tree.Path) {
	keys := map[string]*tree.Node{}
	for _, name := range n.Get("required").Strings() {
		keys[name] = nil
	}
	for _, m := range n.Get("properties").Entries() {
		keys[m.Key] = m.Value
	}
	k.declared[n] = keys
}

func mentionedKeys(n *tree.Node) []string {
	keys := n.Get("required").Strings()
	for _, m := range n.Get("properties").Entries() {
		keys = append(keys, m.Key)
	}
	return keys
}

func (k *keyMap) renameIn(n *tree.Node) {
	if slices.ContainsFunc(mentionedKeys(n), func(key string) bool { return k.outward[key] != "" }) {
		// It speaks of the old keys, and is checked once they are restored.
		demote(n, "propertyNames")
	}
	lists := []*tree.Node{n.Get("required")}
	for _, word := range []string{"properties", "dependentRequired", "dependentSchemas", "dependencies"} {
		entries := n.Get(word).Entries()
		for i, m := range entries {
			entries[i].Key = cmp.Or(k.outward[m.Key], m.Key)
			lists = append(lists, m.Value)
		}
	}
	for _, list := range lists {
		for _, name := range list.Elements() {
			name.Text = cmp.Or(k.outward[name.Text], name.Text)
		}
	}
	for _, m := range n.Get("patternProperties").Entries() {
		k.patterns[m.Key], _ = regexp.Compile(m.Key)
	}
}

// renameSamples renames the keys in the values that a schema quotes.
func (k *keyMap) renameSamples(n *tree.Node) {
	for _, value := range slices.Concat(n.Get("enum").Elements(), n.Get("examples").Elements(), []*tree.Node{n.Get("const"), n.Get("default")}) {
		k.translate(value, []*tree.Node{n}, k.outward)
	}
}

// translate renames the keys of value that one of schemas mentions.
func (k *keyMap) translate(value *tree.Node, schemas []*tree.Node, names map[string]string) {
	if len(value.Elements())+len(value.Entries()) == 0 {
		return
	}
	schemas = k.applicable(schemas)
	for i, item := range value.Items {
		var next []*tree.Node
		for _, s := range schemas {
			if prefix := s.Get("prefixItems").Elements(); i < len(prefix) {
				next = append(next, prefix[i])
			} else {
				next = append(next, s.Get("items"), s.Get("contains"), s.Get("unevaluatedItems"))
			}
		}
		k.translate(item, next, names)
	}
	for i, m := range value.Members {
		key := m.Key // as the outward schema has it
		if renamed, ok := names[m.Key]; ok {
			legal := cmp.Or(k.outward[m.Key], m.Key)
			if slices.ContainsFunc(schemas, func(s *tree.Node) bool { _, ok := k.declared[s][legal]; return ok }) {
				value.Members[i].Key, key = renamed, legal
			}
		}
		k.translate(m.Value, k.memberSchemas(schemas, key), names)
	}
}

// applicable returns schemas with all that they may apply to the same value.
func (k *keyMap) applicable(schemas []*tree.Node) (all []*tree.Node) {
	seen := map[*tree.Node]bool{nil: true}
	for ; len(schemas) > 0; schemas = schemas[1:] {
		if s := schemas[0]; !seen[s] {
			seen[s] = true
			all = append(all, s)
			schemas = append(schemas, k.links.InPlace(s)...)
		}
	}
	return all
}

func (k *keyMap) memberSchemas(schemas []*tree.Node, key string) (next []*tree.Node) {
	for _, s := range schemas {
		before := len(next)
		if property := k.declared[s][key]; property != nil {
			next = append(next, property)
		}
		for _, m := range s.Get("patternProperties").Entries() {
			if k.patterns[m.Key].MatchString(key) {
				next = append(next, m.Value)
			}
		}
		if len(next) == before {
			next = append(next, s.Get("additionalProperties"), s.Get("unevaluatedProperties"))
		}
	}
	return next
}

// Restore returns the model's input with the tool's own keys.
func (s *Schema) Restore(input []byte) []byte {
	if s.keys == nil {
		return input
	}
	return s.keys.rewrite(input, s.keys.inward)
}

// Expose returns one of the tool's own inputs with the keys that the model sees.
func (s *Schema) Expose(input []byte) []byte {
	if s.keys == nil {
		return input
	}
	return s.keys.rewrite(input, s.keys.outward)
}

// rewrite leaves broken JSON as it is, for validation to report.
func (k *keyMap) rewrite(input []byte, names map[string]string) []byte {
	value, err := tree.Parse(input)
	if err != nil {
		return input
	}
	k.translate(value, []*tree.Node{k.root}, names)
	return value.JSON()
}

// Reword puts the keys that the model knows into the paths of a validation error.
func (s *Schema) Reword(err error) error {
	if s.keys == nil {
		return err
	}
	text := err.Error()
	for _, own := range slices.Sorted(maps.Keys(s.keys.outward)) {
		for _, end := range []string{": ", "/"} {
			text = strings.ReplaceAll(text, tree.Step(own)+end, "/"+s.keys.outward[own]+end)
		}
	}
	return errors.New(text)
}

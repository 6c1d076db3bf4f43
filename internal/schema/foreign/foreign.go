// Package foreign makes a schema that was written for another consumer
// acceptable to the API, and keeps what it meant for validation.
package foreign

import (
	"slices"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A Change is one difference between a definition and its imported form.
type Change struct {
	Path         string // a JSON Pointer into the schema
	Problem, Fix string
}

// Wording that several changes share.
const (
	oldForm = "this is the form of an old draft"
	demoted = "moved it into the description; it is not checked"
)

// A Schema is an imported input schema.
type Schema struct {
	// Outward is the schema to send to the API.
	Outward []byte
	// Meant is the original in draft 2020-12, with its own keys. It is nil when
	// Outward says the same.
	Meant   []byte
	Changes []Change

	keys *keyMap // nil if no key was renamed
}

// Import converts a schema. What cannot be mended is an error.
func Import(data []byte) (*Schema, error) {
	var im importer
	root, err := im.read(data)
	if err != nil {
		return nil, err
	}
	root = im.wrapBareMap(root)
	if err := im.modernise(root); err != nil {
		return nil, err
	}
	if err := im.typeRoot(root); err != nil {
		return nil, err
	}
	meant := root.JSON()
	if root, err = im.flattenRoot(meant); err != nil {
		return nil, err
	}
	s := &Schema{Outward: data}
	if s.keys, err = im.renameKeys(root); err != nil {
		return nil, err
	}
	if s.Changes = im.changes; len(s.Changes) > 0 {
		s.Outward = root.JSON()
	}
	if im.flattened || s.keys != nil {
		s.Meant = meant
	}
	return s, nil
}

type importer struct {
	changes   []Change
	flattened bool
}

func (im *importer) note(path *tree.Path, problem, fix string) {
	im.changes = append(im.changes, Change{path.String(), problem, fix})
}

// pathOf returns the path that a JSON Pointer spells.
func pathOf(pointer string) *tree.Path {
	if pointer == "" {
		return nil
	}
	return new(tree.Path).To(pointer)
}

// distinct returns names without repeats, in the order of their first mention.
func distinct(names []string) []string {
	seen := make(map[string]bool, len(names))
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		repeat := seen[name]
		seen[name] = true
		return repeat
	})
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

func brief(n *tree.Node) string { return tree.Clip(n.String(), 80) }

// demote moves a keyword into the description, where the model still reads it.
func demote(n *tree.Node, word string) {
	if value := n.Delete(word); value != nil {
		spec.Describe(n, tree.Member{Key: word, Value: value})
	}
}

// rename changes a key in place.
func rename(n *tree.Node, from, to string) {
	for i := range n.Members {
		if n.Members[i].Key == from {
			n.Members[i].Key = to
		}
	}
}

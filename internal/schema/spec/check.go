package spec

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

// maxProblems bounds how many problems of one schema are reported.
const maxProblems = 10

// Parse reads a schema and checks it as [Check] does.
func Parse(data []byte) (*tree.Node, Links, error) {
	root, err := tree.Parse(data)
	if err != nil {
		return nil, nil, fmt.Errorf("the schema is not JSON: %w", err)
	}
	links, err := Check(root)
	return root, links, err
}

// Check reports what makes root an unusable 2020-12 schema: a keyword of the
// wrong shape, a repeated key, a pattern that Go cannot compile, or a reference
// that dangles, loops or leaves the document. It returns where references lead.
func Check(root *tree.Node) (Links, error) {
	if !IsSchema(root) {
		return nil, fmt.Errorf("a schema is a JSON object, got %s", tree.Clip(root.String(), 80))
	}
	var c checker
	c.schema(root)
	if len(c.problems) == 0 && len(c.referrers) > 0 {
		c.link(root)
	}
	return c.links, errors.Join(c.problems...)
}

type checker struct {
	trail     []Child // the way from the root, or from prefix, to the current schema
	prefix    string
	referrers []referrer
	links     Links
	seen      map[*tree.Node]bool // kept only once there are references to follow
	problems  []error
}

type referrer struct {
	node *tree.Node
	path string
}

func (c *checker) path(word string) string {
	var b strings.Builder
	b.WriteString(c.prefix)
	for _, child := range c.trail {
		b.WriteString(child.Step())
	}
	return b.String() + tree.Step(word)
}

func (c *checker) report(path string, err error) {
	if len(c.problems) < maxProblems {
		c.problems = append(c.problems, fmt.Errorf("%s: %w", tree.Clip(path, 300), err))
	}
}

func (c *checker) schema(n *tree.Node) {
	if c.seen != nil {
		if c.seen[n] {
			return
		}
		c.seen[n] = true
	}
	if key, ok := repeatedKey(n); ok {
		c.report(c.path(key), errors.New("the key is repeated"))
	}
	for _, m := range n.Members {
		if err := c.keyword(n, m); err != nil {
			c.report(c.path(m.Key), err)
		}
	}
	for child := range Children(n) {
		c.trail = append(c.trail, child)
		c.schema(child.Node)
		c.trail = c.trail[:len(c.trail)-1]
	}
}

func (c *checker) keyword(n *tree.Node, m tree.Member) error {
	switch keyword := Lookup(m.Key); {
	case keyword.Role == Refers && m.Key != Ref(n):
		return errors.New("a schema can have only one reference")
	case keyword.Role == Refers:
		c.referrers = append(c.referrers, referrer{n, c.path(m.Key)})
	case keyword.Shape == SchemaMap, keyword.Shape == Dependencies, keyword.Shape == NamesMap:
		if key, ok := repeatedKey(m.Value); ok {
			return fmt.Errorf("the key %q is repeated", key)
		}
	}
	return CheckKeyword(m.Key, m.Value)
}

func repeatedKey(n *tree.Node) (string, bool) {
	keys := make([]string, 0, 16)
	for _, m := range n.Members {
		keys = append(keys, m.Key)
	}
	slices.Sort(keys)
	for i := 1; i < len(keys); i++ {
		if keys[i] == keys[i-1] {
			return keys[i], true
		}
	}
	return "", false
}

// link resolves the references. A target under a word that is no keyword, such
// as "components", has not been checked yet and may add references of its own.
func (c *checker) link(root *tree.Node) {
	resolver := NewResolver(root)
	c.links, c.seen = Links{}, map[*tree.Node]bool{}
	for n := range resolver.bases {
		c.seen[n] = true
	}
	for i := 0; i < len(c.referrers); i++ {
		from := c.referrers[i]
		target, err := resolver.Target(from.node)
		if err != nil {
			c.report(from.path, err)
			continue
		}
		c.links[from.node] = target
		c.prefix = strings.TrimPrefix(from.node.Get(Ref(from.node)).Str(), "#")
		c.schema(target)
	}
	lengths := map[*tree.Node]int{}
	for _, from := range c.referrers {
		if err := c.links.measure(from.node, lengths); err != nil {
			c.report(from.path, err)
			return
		}
	}
	for n := range c.seen {
		if err := c.links.measure(n, lengths); err != nil {
			c.report(Place(""), err)
			return
		}
	}
}

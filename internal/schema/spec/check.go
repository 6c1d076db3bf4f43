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
// Where a schema has several references, it moves all but the first into allOf.
func Check(root *tree.Node) (Links, error) {
	if !IsSchema(root) {
		return nil, fmt.Errorf("a schema is a JSON object, got %s", tree.Clip(root.String(), 80))
	}
	var c checker
	c.schema(root, nil)
	if len(c.problems) == 0 && len(c.referrers) > 0 {
		c.link(root)
	}
	return c.links, errors.Join(c.problems...)
}

type checker struct {
	referrers []referrer
	links     Links
	seen      map[*tree.Node]bool // kept only once there are references to follow
	problems  []error
}

type referrer struct {
	node *tree.Node
	path *tree.Path
}

func (c *checker) report(path *tree.Path, err error) {
	if len(c.problems) < maxProblems {
		c.problems = append(c.problems, fmt.Errorf("%s: %w", Place(path.String()), err))
	}
}

func (c *checker) schema(n *tree.Node, path *tree.Path) {
	if c.seen != nil {
		if c.seen[n] {
			return
		}
		c.seen[n] = true
	}
	before := len(c.problems)
	if key, ok := repeatedKey(n); ok {
		c.report(path.To(tree.Step(key)), errors.New("the key is repeated"))
	}
	var references []tree.Member
	for _, m := range n.Members {
		if err := checkMember(m); err != nil {
			c.report(path.To(tree.Step(m.Key)), err)
		}
		if Lookup(m.Key).Role == Refers {
			references = append(references, m)
		}
	}
	if len(references) > 0 && len(c.problems) == before {
		c.referrers = append(c.referrers, referrer{n, path.To("/" + references[0].Key)})
		for _, m := range references[1:] {
			all := n.Ensure("allOf", tree.Array)
			all.Items = append(all.Items, tree.NewObject().Set(m.Key, n.Delete(m.Key)))
		}
	}
	for child := range Children(n) {
		c.schema(child.Node, path.To(child.Step()))
	}
}

func checkMember(m tree.Member) error {
	if shape := Lookup(m.Key).Shape; shape == SchemaMap || shape == Dependencies || shape == NamesMap {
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
		c.schema(target, new(tree.Path).To(strings.TrimPrefix(from.node.Get(Ref(from.node)).Str(), "#")))
	}
	if err := resolver.Bind(c.links); err != nil {
		c.report(nil, err)
		return
	}
	lengths := map[*tree.Node]int{}
	for _, from := range c.referrers {
		if err := c.links.measure(from.node, lengths); err != nil {
			c.report(from.path, err)
			return
		}
	}
	for _, target := range c.links {
		if !c.seen[target] { // a copy for a dynamic scope
			Walk(target, nil, func(n *tree.Node, _ *tree.Path) { c.seen[n] = true })
		}
	}
	for n := range c.seen {
		if err := c.links.measure(n, lengths); err != nil {
			c.report(nil, err)
			return
		}
	}
}

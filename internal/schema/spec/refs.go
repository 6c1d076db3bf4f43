package spec

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

// Ref returns the keyword by which n refers to another schema, or "".
func Ref(n *tree.Node) string {
	for _, m := range n.Entries() {
		if Lookup(m.Key).Role == Refers {
			return m.Key
		}
	}
	return ""
}

// A Resolver follows references within one document, and nowhere else.
type Resolver struct {
	root  *tree.Node
	bases map[*tree.Node]*url.URL
	named map[string]*tree.Node // by $id, and by $id#anchor
	keys  map[*tree.Node]map[string]*tree.Node
	// dynamic has each resource's dynamic anchors.
	dynamic map[*url.URL]map[string]*tree.Node
}

// NewResolver indexes the document's identifiers and anchors.
func NewResolver(root *tree.Node) *Resolver {
	base := &url.URL{Scheme: "schema", Host: "tool", Path: "/"}
	r := &Resolver{
		root:    root,
		bases:   map[*tree.Node]*url.URL{},
		named:   map[string]*tree.Node{base.String(): root},
		dynamic: map[*url.URL]map[string]*tree.Node{},
		keys:    map[*tree.Node]map[string]*tree.Node{},
	}
	r.index(root, base)
	return r
}

func (r *Resolver) index(n *tree.Node, base *url.URL) {
	anchors := []string{n.Get("$anchor").Str(), n.Get("$dynamicAnchor").Str()}
	if id, anchor, _ := strings.Cut(n.Get("$id").Str(), "#"); id == "" {
		anchors = append(anchors, anchor)
	} else if u, err := base.Parse(id); err == nil {
		base = u
		r.name(base.String(), n)
	}
	for _, anchor := range anchors {
		if anchor != "" {
			r.name(base.String()+"#"+anchor, n)
		}
	}
	r.bases[n] = base
	r.indexDynamic(n, base, n.Get("$dynamicAnchor").Str())
	if n.Get("$recursiveAnchor").IsBool(true) && r.named[base.String()] == n {
		r.indexDynamic(n, base, recursiveAnchor)
	}
	for child := range Children(n) {
		r.index(child.Node, base)
	}
}

func (r *Resolver) indexDynamic(n *tree.Node, resource *url.URL, name string) {
	if name == "" || r.dynamic[resource][name] != nil {
		return
	}
	if r.dynamic[resource] == nil {
		r.dynamic[resource] = map[string]*tree.Node{}
	}
	r.dynamic[resource][name] = n
}

func (r *Resolver) name(name string, n *tree.Node) {
	if r.named[name] == nil {
		r.named[name] = n
	}
}

// Target returns the schema that n refers to. For a dynamic reference that is
// only the starting point: see [Resolver.Bind].
func (r *Resolver) Target(n *tree.Node) (*tree.Node, error) {
	ref := n.Get(Ref(n)).Str()
	address, fragment, _ := strings.Cut(ref, "#")
	base := r.bases[n]
	if base == nil {
		base = r.bases[r.root]
	}
	if address != "" {
		u, err := base.Parse(address)
		if err != nil || r.named[u.String()] == nil {
			return nil, fmt.Errorf("%q is outside this schema, and references are never loaded", tree.Clip(ref, 200))
		}
		base = u
	}
	if plain, err := url.PathUnescape(fragment); err == nil {
		fragment = plain
	}
	var target *tree.Node
	if fragment == "" || fragment[0] == '/' {
		target = r.follow(r.named[base.String()], fragment)
	} else {
		target = r.named[base.String()+"#"+fragment]
	}
	if !IsSchema(target) {
		return nil, fmt.Errorf("%q leads to no schema", tree.Clip(ref, 200))
	}
	return target, nil
}

var pointerUnescaper = strings.NewReplacer("~1", "/", "~0", "~")

func (r *Resolver) follow(n *tree.Node, pointer string) *tree.Node {
	if pointer == "" || pointer == "/" && r.member(n, "") == nil {
		return n
	}
	for step := range strings.SplitSeq(pointer[1:], "/") {
		if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(n.Elements()) {
			n = n.Items[i]
		} else {
			n = r.member(n, pointerUnescaper.Replace(step))
		}
	}
	return n
}

// member is n.Get(key) through an index, for documents of many definitions.
func (r *Resolver) member(n *tree.Node, key string) *tree.Node {
	if r.keys[n] == nil {
		r.keys[n] = map[string]*tree.Node{}
		for _, m := range n.Entries() {
			r.keys[n][m.Key] = m.Value
		}
	}
	return r.keys[n][key]
}

// Links maps each schema that has a reference to its target.
type Links map[*tree.Node]*tree.Node

// InPlace returns the schemas that n applies to the very value it is given.
func (l Links) InPlace(n *tree.Node) []*tree.Node {
	var next []*tree.Node
	if target := l[n]; target != nil {
		next = append(next, target)
	}
	for child := range Children(n) {
		if Lookup(child.Keyword).Role == InPlace {
			next = append(next, child.Node)
		}
	}
	return next
}

// maxChain bounds how many schemas can apply to one value, each through the
// last. With the limit on an input's depth, it bounds the validator's stack.
const maxChain = 100

var (
	errLoop  = errors.New("the reference leads back to itself")
	errChain = fmt.Errorf("references and combinators are chained over %d deep", maxChain)
)

// measure records the length of the longest chain of schemas in place from n.
// A length of zero marks a schema on the way there.
func (l Links) measure(n *tree.Node, lengths map[*tree.Node]int) error {
	if length, seen := lengths[n]; seen {
		if length == 0 {
			return errLoop
		}
		return nil
	}
	lengths[n] = 0
	longest := 0
	for _, next := range l.InPlace(n) {
		if err := l.measure(next, lengths); err != nil {
			return err
		}
		longest = max(longest, lengths[next])
	}
	if lengths[n] = longest + 1; lengths[n] > maxChain {
		return errChain
	}
	return nil
}

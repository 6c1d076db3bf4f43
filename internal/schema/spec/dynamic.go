package spec

import (
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

// Where a $dynamicRef leads depends on the resources (the schemas with an $id)
// through which it was reached: the outermost one that has its anchor wins. That
// is settled here, once, so that all other code sees plain references. A schema
// that is reached with other anchors in force than where it stands is copied.

// recursiveAnchor is the name under which draft 2019's $recursiveAnchor counts
// as a dynamic anchor.
const recursiveAnchor = "#"

// maxCopies bounds the values copied, which can grow exponentially with the anchors.
const maxCopies = 200_000

var errTooDynamic = errors.New("its dynamic references can be resolved in too many ways")

// A scope holds the dynamic anchors in force.
type scope struct {
	anchors map[string]*tree.Node
	inner   map[*url.URL]*scope // by the resource that is entered
	schemas map[*tree.Node]*tree.Node
}

func newScope(anchors map[string]*tree.Node) *scope {
	return &scope{anchors, map[*url.URL]*scope{}, map[*tree.Node]*tree.Node{}}
}

type binder struct {
	*Resolver
	static, bound Links
	wanted        map[string]bool // the anchors that some reference asks for
	queue         []referral
	copies        int
}

// A referral is a reference as it stands in, or was copied from, the document.
type referral struct {
	from, original *tree.Node
	scope          *scope
}

// Bind corrects the links of dynamic references, which [Resolver.Target] takes
// for plain ones. It may add links from and to copies that are outside the document.
func (r *Resolver) Bind(links Links) error {
	b := binder{Resolver: r, bound: links, wanted: map[string]bool{}}
	for from, target := range links {
		if name := dynamicName(from, target); name != "" {
			b.wanted[name] = true
		}
	}
	if len(b.wanted) == 0 {
		return nil
	}
	b.static = maps.Clone(links)
	b.place(r.root, newScope(nil), false)
	for i := 0; i < len(b.queue); i++ {
		ref := b.queue[i]
		target := b.static[ref.original]
		if outermost := ref.scope.anchors[dynamicName(ref.original, target)]; outermost != nil {
			target = outermost
		}
		within := b.enter(ref.scope, target)
		if within.schemas[target] == nil {
			b.place(target, within, true)
		}
		if links[ref.from] = within.schemas[target]; b.copies > maxCopies {
			return errTooDynamic
		}
	}
	return nil
}

// dynamicName returns the anchor that from asks for, or "" if it is a plain
// reference. It is dynamic only if its first target has that anchor too.
func dynamicName(from, target *tree.Node) string {
	switch word := Ref(from); word {
	case "$dynamicRef":
		if _, name, _ := strings.Cut(from.Get(word).Str(), "#"); name == target.Get("$dynamicAnchor").Str() {
			return name
		}
	case "$recursiveRef":
		if target.Get("$recursiveAnchor").IsBool(true) {
			return recursiveAnchor
		}
	}
	return ""
}

// enter returns the scope that holds inside n's resource, coming from outer.
func (b *binder) enter(outer *scope, n *tree.Node) *scope {
	resource := b.bases[n]
	if outer.inner[resource] == nil {
		added := map[string]*tree.Node{}
		for name, anchor := range b.dynamic[resource] {
			if b.wanted[name] && outer.anchors[name] == nil {
				added[name] = anchor
			}
		}
		if outer.inner[resource] = outer; len(added) > 0 {
			maps.Copy(added, outer.anchors)
			b.copies += len(added)
			outer.inner[resource] = newScope(added)
		}
	}
	return outer.inner[resource]
}

// place records n, or a copy of it, as what n is in a scope, and queues the
// references inside it.
func (b *binder) place(n *tree.Node, in *scope, copying bool) *tree.Node {
	in = b.enter(in, n)
	out := n
	if copying {
		b.copies++
		out = &tree.Node{Kind: n.Kind, Text: n.Text, Items: slices.Clone(n.Items), Members: slices.Clone(n.Members)}
		if _, isSchema := b.bases[n]; isSchema {
			for _, word := range []string{"$id", "$anchor", "$dynamicAnchor", "$recursiveAnchor", "$defs", "definitions"} {
				out.Delete(word) // the original keeps them
			}
		}
	}
	if in.schemas[n] == nil {
		in.schemas[n] = out
	}
	if b.static[n] != nil {
		b.queue = append(b.queue, referral{out, n, in})
	}
	for i, item := range out.Items {
		out.Items[i] = b.place(item, in, copying)
	}
	for i, m := range out.Members {
		out.Members[i].Value = b.place(m.Value, in, copying)
	}
	return out
}

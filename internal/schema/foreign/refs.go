package foreign

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A locator finds the targets of references in a schema as it was written, so
// it must be asked before anything moves.
type locator struct {
	resolver    *spec.Resolver
	definitions map[string][]*tree.Node // by name, wherever they are
	links       spec.Links
	guessed     map[*tree.Node]bool
}

func locate(root *tree.Node) *locator {
	l := &locator{spec.NewResolver(root), map[string][]*tree.Node{}, spec.Links{}, map[*tree.Node]bool{}}
	var referrers []*tree.Node
	var scan func(n *tree.Node, path *tree.Path)
	scan = func(n *tree.Node, _ *tree.Path) {
		if word := spec.Ref(n); word != "" && n.Get(word).Is(tree.String) {
			referrers = append(referrers, n)
		}
		for _, m := range slices.Concat(n.Get("$defs").Entries(), n.Get("definitions").Entries()) {
			l.definitions[m.Key] = append(l.definitions[m.Key], m.Value)
		}
		if id := n.Get("id").Str(); strings.HasPrefix(id, "#") {
			l.definitions[id] = append(l.definitions[id], n) // an anchor of draft 4
		}
		eachContainer(n, nil, scan)
	}
	scan(root, nil)
	guess := memoize(l.guess)
	for _, n := range referrers {
		if target, err := l.resolver.Target(n); err == nil {
			l.links[n] = target
		} else if target := guess(n.Get(spec.Ref(n)).Text); target != nil {
			l.links[n], l.guessed[n] = target, true
		}
	}
	return l
}

// guess returns the one definition that a dangling local reference names. A
// schema that was pasted into another keeps its definitions, but not its root.
func (l *locator) guess(ref string) *tree.Node {
	found := l.definitions[lastStep(ref)]
	if !strings.HasPrefix(ref, "#") || len(found) == 0 || !spec.IsSchema(found[0]) {
		return nil
	}
	if slices.ContainsFunc(found[1:], func(n *tree.Node) bool { return n.String() != found[0].String() }) {
		return nil
	}
	return found[0]
}

func memoize[K comparable, V any](f func(K) V) func(K) V {
	known := map[K]V{}
	return func(key K) V {
		if _, ok := known[key]; !ok {
			known[key] = f(key)
		}
		return known[key]
	}
}

func lastStep(ref string) string { return ref[strings.LastIndexByte(ref, '/')+1:] }

// relink makes each reference in root lead to its target again, after schemas
// have moved. A target that is no longer a part of root goes into $defs.
func relink(root *tree.Node, links spec.Links) {
	var all, referrers []*tree.Node
	paths := map[*tree.Node]*tree.Path{}
	index := func(n *tree.Node, path *tree.Path) {
		if _, seen := paths[n]; !seen {
			paths[n] = path
			all = append(all, n)
			if links[n] != nil && spec.Ref(n) != "" {
				referrers = append(referrers, n)
			}
		}
	}
	spec.Walk(root, nil, index)
	resolver := spec.NewResolver(root)
	if !slices.ContainsFunc(referrers, func(n *tree.Node) bool {
		target, _ := resolver.Target(n)
		_, inside := paths[target]
		return target != links[n] || !inside
	}) {
		return
	}
	names := namesIn(root.Get("$defs"))
	for i := 0; i < len(referrers); i++ {
		from, target := referrers[i], links[referrers[i]]
		word := spec.Ref(from)
		if _, inside := paths[target]; !inside {
			defs := root.Ensure("$defs", tree.Object)
			name := names.free(lastStep(from.Get(word).Text))
			defs.Members = append(defs.Members, tree.Member{Key: name, Value: target})
			spec.Walk(target, pathOf("/$defs/"+name), index)
		}
		from.Set(word, tree.NewString("#"+(&url.URL{Fragment: paths[target].String()}).EscapedFragment()))
		rename(from, word, "$ref")
	}
	// Every reference now starts from the root, which these would change.
	for _, n := range all {
		n.Delete("$id")
		n.Delete("$dynamicAnchor")
	}
}

// takenNames maps each name in use to the last number that was tried after it.
type takenNames map[string]int

func namesIn(defs *tree.Node) takenNames {
	taken := takenNames{}
	for _, m := range defs.Entries() {
		taken[m.Key] = 1
	}
	return taken
}

// free takes a name that is near to wish.
func (taken takenNames) free(wish string) string {
	stem := strings.Trim(notInName.ReplaceAllString(wish, "_"), "_")
	if stem == "" {
		stem = "schema"
	}
	name := stem
	for taken[name] > 0 {
		taken[stem]++
		name = stem + strconv.Itoa(taken[stem])
	}
	taken[name] = 1
	return name
}

package spec

import "github.com/tooluse/tooluse/internal/schema/tree"

// Recursive reports whether a schema's references lead in a circle.
func Recursive(schema []byte) bool {
	root, links, err := Parse(schema)
	if err != nil {
		return false
	}
	onPath := map[*tree.Node]bool{} // false once a node is known to lead to no circle
	var circles func(*tree.Node) bool
	circles = func(n *tree.Node) bool {
		if open, seen := onPath[n]; seen {
			return open
		}
		onPath[n] = true
		if target := links[n]; target != nil && circles(target) {
			return true
		}
		for child := range Children(n) {
			if circles(child.Node) {
				return true
			}
		}
		onPath[n] = false
		return false
	}
	return circles(root)
}

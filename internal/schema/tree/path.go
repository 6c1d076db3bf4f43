package tree

import (
	"slices"
	"strings"
)

// A Path is a JSON Pointer that is written out only when it is needed, so that
// going down a document costs the same at every depth. The nil Path is the root.
type Path struct {
	parent *Path
	steps  string
}

// To returns p with steps added, each of which starts with a slash.
func (p *Path) To(steps string) *Path { return &Path{p, steps} }

func (p *Path) String() string {
	var steps []string
	for ; p != nil; p = p.parent {
		steps = append(steps, p.steps)
	}
	slices.Reverse(steps)
	return strings.Join(steps, "")
}

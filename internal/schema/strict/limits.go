package strict

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// The API's limits on one request, over all its strict schemas.
const (
	maxTools    = 20
	maxOptional = 24
	maxUnions   = 16
)

// maxNamed bounds how many tools an error names.
const maxNamed = 25

// Weight is what a schema uses of a request's limits, at every depth.
type Weight struct{ Optional, Unions int }

func weigh(root *tree.Node) (w Weight) {
	spec.Walk(root, nil, func(n *tree.Node, _ *tree.Path) {
		w.Optional += len(n.Get("properties").Entries()) - len(n.Get("required").Elements())
		if n.Has("anyOf") || n.Get("type").Is(tree.Array) {
			w.Unions++
		}
	})
	return w
}

// CheckLimits reports each limit that strict tools of these names and weights
// would break in one request, naming the heaviest first.
func CheckLimits(names []string, weights []Weight) error {
	var tooMany error
	if len(names) > maxTools {
		tooMany = fmt.Errorf("%d tools are strict, and a request may have %d: %s", len(names), maxTools, enumerate(names))
	}
	return errors.Join(tooMany,
		checkTotal("optional parameters", maxOptional, names, func(i int) int { return weights[i].Optional }),
		checkTotal("union-typed or nullable parameters", maxUnions, names, func(i int) int { return weights[i].Unions }))
}

func checkTotal(what string, limit int, names []string, count func(i int) int) error {
	var users []int
	total := 0
	for i := range names {
		if count(i) > 0 {
			users = append(users, i)
			total += count(i)
		}
	}
	if total <= limit {
		return nil
	}
	slices.SortStableFunc(users, func(i, j int) int { return cmp.Compare(count(j), count(i)) })
	heavy := make([]string, len(users))
	for rank, i := range users {
		heavy[rank] = fmt.Sprintf("%s (%d)", names[i], count(i))
	}
	return fmt.Errorf("the strict schemas have %d %s, and a request may have %d: %s", total, what, limit, enumerate(heavy))
}

func enumerate(names []string) string {
	if len(names) > maxNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamed], ", "), len(names)-maxNamed)
	}
	return strings.Join(names, ", ")
}

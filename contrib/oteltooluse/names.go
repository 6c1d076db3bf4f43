package oteltooluse

import (
	"fmt"
	"regexp"
	"sync"

	"github.com/tooluse/tooluse"
)

// mostLearnt bounds the series of a host whose middleware answers for any name.
const mostLearnt = 200

// longestName is the length of the longest name that a tool can have.
const longestName = 128

// toolNames tells real tools from the names that a model makes up. A run may
// have more tools than its registry, such as the answers of ExtractOneOf and
// those that BeforeTurn brings, so others are learnt from how their calls end.
type toolNames struct {
	descriptions map[string]string // of the registry's tools, by name

	mu     sync.Mutex
	learnt map[string]bool
}

func newToolNames(tools *tooluse.Registry) *toolNames {
	names := &toolNames{descriptions: map[string]string{}, learnt: map[string]bool{}}
	for _, def := range tools.Definitions() {
		names.descriptions[def.Name] = def.Description
	}
	return names
}

// label returns name if it is known to be a tool's, and else "_OTHER".
func (n *toolNames) label(name string) string {
	if _, ok := n.descriptions[name]; ok {
		return name
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.learnt[name] {
		return name
	}
	return other
}

// foundTool matches the errors that only a call to a real tool can get. Any other
// may be from a middleware that turns calls down without looking at their names.
var foundTool = regexp.MustCompile(`^the (input|answer) is invalid`)

// learn notes name as a tool's if its call ended in a way that shows it.
func (n *toolNames) learn(name string, result tooluse.Result, err error) {
	if succeeded := err == nil && !result.IsError; !succeeded && pausesOfCall(err) == nil && !foundTool.MatchString(fmt.Sprint(err)) {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.learnt) < mostLearnt && len(name) <= longestName && valid(name) == name {
		n.learnt[name] = true
	}
}

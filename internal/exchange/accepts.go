package exchange

import (
	"cmp"
	"strings"
	"sync"

	"github.com/tooluse/tooluse/internal/media"
)

// A Feature is something that we use of our own accord, and can do without.
type Feature uint

// The features.
const (
	TopMarker Feature = 1 << iota // a cache marker on the request itself
	Markers                       // any cache marker
	SystemMessages
	InlineTools   // system messages that change the tools
	MessageEffort // system messages that change the effort
	ForcedChoice
	ChoiceField // any tool_choice
	Compaction
	Async // results that come late, and the wait tool
	Streaming
	NewVersion // the current anthropic-version
	// SeparateOutput is a window that max_tokens does not count towards.
	SeparateOutput
	// OptionalThinking is leaving thinking out that has no signature.
	OptionalThinking
)

// Accepts is what an endpoint and a model accept. A zero number is not known.
type Accepts struct {
	MaxOutput, ContextWindow int
	DefaultEffort            string
	Lacks                    Feature
	// RejectedBetas has names with spaces around each.
	RejectedBetas string
}

// Has reports whether the feature can be used.
func (a Accepts) Has(f Feature) bool { return a.Lacks&f == 0 }

// within returns what both a and b accept.
func (a Accepts) within(b Accepts) Accepts {
	least := func(m, n int) int { return min(cmp.Or(m, n), cmp.Or(n, m)) }
	a.MaxOutput, a.ContextWindow, a.Lacks = least(a.MaxOutput, b.MaxOutput), least(a.ContextWindow, b.ContextWindow), a.Lacks|b.Lacks
	for beta := range strings.FieldsSeq(b.RejectedBetas) {
		if !a.rejects(beta) {
			a.RejectedBetas += " " + beta + " "
		}
	}
	return a
}

func (a Accepts) rejects(beta string) bool {
	return a.RejectedBetas != "" && strings.Contains(a.RejectedBetas, " "+beta+" ")
}

// Lessons is what an endpoint's rejections have taught, by model, so that all its
// conversations learn from one. It is safe for concurrent use.
type Lessons struct {
	mu      sync.RWMutex
	byModel map[string]Accepts
}

func (l *Lessons) of(model string) Accepts {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.byModel[model]
}

func (l *Lessons) add(model string, a Accepts) {
	if a == (Accepts{}) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byModel == nil {
		l.byModel = map[string]Accepts{}
	}
	l.byModel[model] = l.byModel[model].within(a)
}

// Platform is what the service that hosts the API has and allows.
type Platform struct {
	BodyBytes int
	Image     media.Limits
	// DocumentsCrowd is as in [history.Limits].
	DocumentsCrowd, Threads bool
	// Detached is set if a request is served, and billed, even though nobody waits for it.
	Detached bool
	Lacks    Feature
}

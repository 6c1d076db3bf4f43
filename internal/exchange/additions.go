package exchange

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/transport"
)

// The remedies in this file take back something that we added to the request. They
// lose no content.

// doingWithout has the words in which the host is told of each feature that is given up.
var doingWithout = map[Feature]string{
	ForcedChoice:     "asked for the call in words",
	ChoiceField:      "left out tool_choice",
	OptionalThinking: "sent unsigned thinking back",
	SystemMessages:   "did without system messages",
	MessageEffort:    "set the effort in the request",
	InlineTools:      "did without tool changes in messages",
	Compaction:       "did without the API's compaction",
	TopMarker:        "put cache markers on blocks",
	Markers:          "did without cache markers",
	Streaming:        "did without streaming",
	NewVersion:       "used the previous version of the API",
	Async:            "did without async calls",
}

// without returns the remedy of doing without a feature, if the request used it.
func without(f Feature, used func(*Exchange) bool) func(*Exchange, *transport.Rejection) bool {
	return func(x *Exchange, r *transport.Rejection) bool {
		if !x.accepts(x.plan).Has(f) || used != nil && !used(x) {
			return false
		}
		x.plan.learned.Lacks |= f
		return x.did(doingWithout[f], r)
	}
}

// did puts a change to the plan on record, and returns true.
func (x *Exchange) did(action string, r *transport.Rejection) bool {
	x.plan = x.plan.note(Change{Action: action, Cause: r})
	return true
}

func (x *Exchange) sentForcedChoice() bool {
	return x.next.Choice == AsGiven && (x.Settings.Choice.Forced() || x.Settings.Preferred.Forced())
}

func (x *Exchange) sentMarkers() bool { return x.Settings.Cache.On }

func (x *Exchange) sentAmendment() bool {
	tail := x.next.Kept.Tail
	return len(tail) > 0 && tail[len(tail)-1].Role == history.System
}

func (x *Exchange) sentSystemMessage() bool {
	return x.sentAmendment() || x.sent.state.Log().Facts().SystemMessages > 0
}

func (x *Exchange) sentWaitTool() bool {
	return x.Settings.AsyncTools != nil || x.sent.state.Log().Facts().Async > 0
}

var asyncWords = regexp.MustCompile(`(?i)\bwait(_\d+)?\b[^.]*\btool|\btool[^.]*\bwait(_\d+)?\b|wait_\d|\basync|late result|"running"|\.status\b`)

// objectsToAsync goes by the words, or by a path to something that only async calls bring.
func objectsToAsync(x *Exchange, r *transport.Rejection) bool {
	if tooLarge(r) || !x.sentWaitTool() {
		return false
	}
	wait := fmt.Sprint("tools.", x.Settings.Prompt.Tools.Len(), ".")
	return asyncWords.MatchString(r.Message) || slices.ContainsFunc(r.Paths, func(path string) bool {
		messages := x.sent.state.Log().Messages()
		at, _, ok := history.Locate(messages, path)
		return strings.HasPrefix(path+".", wait) || ok && at.Block >= 0 && at.Inner < 0 && rawjson.Get(messages[at.Message].Blocks[at.Block], "status") != ""
	})
}

func sentBeta(beta string) func(*Exchange) bool {
	return func(x *Exchange) bool { return slices.Contains(x.next.betas, beta) }
}

// objectsToMarkers leaves out complaints about the place or the number of the host's own.
func objectsToMarkers(x *Exchange, r *transport.Rejection) bool {
	return says("cache_control", "cachecontrol", "prompt caching")(x, r) && !r.Mentions("a maximum of", "must not come after")
}

// dropBetas does without those of our betas that the rejection names, or all if it names none.
func dropBetas(x *Exchange, r *transport.Rejection) bool {
	named := slices.DeleteFunc(slices.Clone(x.next.betas), func(beta string) bool { return !r.Mentions(beta) })
	if len(named) == 0 && r.Mentions("beta flag", "anthropic-beta", "anthropic_beta", "beta header") && !betaName.MatchString(r.Message) {
		named = slices.Clone(x.next.betas)
	}
	named = slices.DeleteFunc(named, func(beta string) bool { return slices.Contains(x.Settings.Betas, beta) })
	for _, beta := range named {
		x.plan.learned.Lacks |= featureOfBeta[beta]
		x.Thread.off = x.Thread.off || beta == betaThreads
	}
	x.plan.learned = x.plan.learned.within(Accepts{RejectedBetas: strings.Join(named, " ")})
	return len(named) > 0 && x.did("did without the beta "+strings.Join(named, ", "), r)
}

var (
	betaName      = regexp.MustCompile(`-20\d\d-\d\d-\d\d`)
	featureOfBeta = map[string]Feature{
		history.BetaInlineTools: InlineTools, history.BetaSystemEffort: MessageEffort, history.BetaCompactOnDemand: Compaction,
	}
)

func objectsToAmendment(x *Exchange, r *transport.Rejection) bool {
	last := "messages." + strconv.Itoa(x.sent.state.Log().Len()+len(x.next.Kept.Tail)-1) + "."
	return x.sentAmendment() && (!namesMessage(r) && says("system", "tool", "beta", "schema", "grammar", "effort")(x, r) ||
		slices.ContainsFunc(r.Paths, func(path string) bool { return strings.HasPrefix(path+".", last) }))
}

func replacePrompt(x *Exchange, _ *transport.Rejection) bool {
	first := !x.plan.noAmends
	x.plan.noAmends = true
	return first
}

// stopThinking is for a turn whose thinking is gone, where the API wants it.
func stopThinking(x *Exchange, r *transport.Rejection) bool {
	if x.plan.noThinking || x.Settings.Fields.Get("thinking") == "" {
		return false
	}
	x.plan.noThinking = true
	return x.did("turned thinking off for this turn", r)
}

func objectsToOutputLimit(x *Exchange, r *transport.Rejection) bool {
	return outputLimit(r, x.next.maxTokens) > 0
}

func lowerOutputLimit(x *Exchange, r *transport.Rejection) bool {
	x.plan.learned.MaxOutput = outputLimit(r, x.next.maxTokens)
	return x.did(fmt.Sprintf("lowered max_tokens to %d", x.plan.learned.MaxOutput), r)
}

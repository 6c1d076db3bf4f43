package exchange

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// A remedy is one way to get a rejected request accepted. It changes the exchange's
// plan and nothing else, which is how it is undone: see [plan].
type remedy struct {
	// when says whether the rejection calls for it.
	when func(*Exchange, *transport.Rejection) bool
	// do applies it, and reports whether that changed anything.
	do func(*Exchange, *transport.Rejection) bool
	// loses is set if content may be lost, which the host can forbid. summaries is set
	// if it serves a request for a summary too.
	loses, summaries bool
}

// remedies are tried in order, until one has changed something. None can do so for
// ever: each takes something away, or counts its uses.
// They begin with the adjustments, which change only how the request is put.
var remedies, adjustments []remedy

// The table is filled here, as a remedy that makes a summary uses the table itself.
func init() {
	adjustments = []remedy{
		{when: says("tool_choice", "tool choice"), do: without(ForcedChoice, (*Exchange).sentForcedChoice)},
		{when: says("tool_choice"), do: without(ChoiceField, nil), summaries: true},
		{when: objectsToOutputLimit, do: lowerOutputLimit, summaries: true},
		{when: saysBoth([]string{"thinking", "reasoning"}, "passed back", "sent back", "is missing", "required", "must start with"),
			do: without(OptionalThinking, func(x *Exchange) bool { return x.sent.state.HasThinkingAside() })},
		{when: saysBoth([]string{"role 'system'", `role "system"`, "system role", "system message", ".role"}, "not supported", "unexpected", "should be", "invalid", "must"),
			do: without(SystemMessages, (*Exchange).sentSystemMessage)},
		{when: says("output_config", "per-turn effort", history.BetaSystemEffort), do: without(MessageEffort, sentBeta(history.BetaSystemEffort))},
		{when: says("tool_addition", "tool_removal", history.BetaInlineTools), do: without(InlineTools, sentBeta(history.BetaInlineTools))},
		{when: says(history.BetaCompactOnDemand), do: without(Compaction, sentBeta(history.BetaCompactOnDemand)), summaries: true},
		{when: objectsToMarkers, do: without(TopMarker, (*Exchange).sentMarkers), summaries: true},
		{when: objectsToMarkers, do: without(Markers, (*Exchange).sentMarkers), summaries: true},
		{when: saysBoth([]string{"stream"}, "not supported", "unsupported", "not permitted", "not allowed", "cannot", "does not support"),
			do: without(Streaming, func(x *Exchange) bool { return x.Settings.Stream }), summaries: true},
		{when: says("anthropic-version", "anthropic_version"), do: without(NewVersion, nil), summaries: true},
		{when: says("beta"), do: dropBetas, summaries: true},
		{when: objectsToAsync, do: without(Async, (*Exchange).sentWaitTool), summaries: true},
		{when: says("expected `thinking`", "must start with a thinking block"), do: stopThinking},
		{when: notTooLarge, do: func(x *Exchange, r *transport.Rejection) bool { return x.Host.Reconsider(r) }},
		{when: objectsToAmendment, do: replacePrompt},
	}
	remedies = slices.Concat(adjustments, []remedy{
		{when: isTooLong, do: lowerToFit, summaries: true},
		{when: func(_ *Exchange, r *transport.Rejection) bool { return tooLarge(r) && !tooLong(r) }, do: shedAttachments, loses: true},
		{when: func(_ *Exchange, r *transport.Rejection) bool { return tooLarge(r) }, do: makeRoom},

		{when: namesPlace, do: repairHistory, loses: true},
		{when: namesPlace, do: mendPlaces, loses: true},
		{when: saysBoth([]string{"thinking"}, "signature", "cannot be modified"), do: dropThinking, loses: true},
		{when: says("without a corresponding", "tool was provided"), do: abandonServerCalls, loses: true},

		{when: isUnexplained, do: experiment, loses: true},
		{when: isUnexplained, do: makeRoom},
	})
}

// A cure is the attempt to get past the rejections of one exchange.
type cure struct {
	last *transport.Rejection
	// beforeMends is the plan before the first mend that the error has not moved on from.
	beforeMends *plan
	mended      string // that error
	moved       bool   // the last mend has put other blocks at its paths

	sheds, rooms int
	blindRooms   int
	trials       int          // requests made to experiment
	holding      bool         // one is under way
	reply        *reply.Reply // what one of them got
	blamed       []int        // the messages whose input is at fault, counted from the end
	failure      error        // what has cut the cure short
}

func (c *cure) holds() bool { return c != nil && c.holding }

// remedy answers a failed request. Without an error, the plan is worth another
// request, unless there is a reply to it already.
func (x *Exchange) remedy(err error) (*reply.Reply, error) {
	r, ok := errors.AsType[*transport.Rejection](err)
	switch {
	case !ok:
		return nil, err
	case x.Thread.blamedBy(r):
		x.Thread.refused(r)
		return nil, nil
	case x.Thread.sent == continued && namesMessage(r):
		return nil, nil // a path is of use only if the request had the whole history
	case x.State.Status().ContainerAt(x.Settings.Elsewhere) != "" && (blamesRequest(r) || r.Status == http.StatusNotFound) &&
		r.Mentions("container") && r.Mentions("expired", "not found", "no longer", "does not exist"):
		x.plan = plan{state: x.State}
		p, _ := x.plan.rewrite(Change{Action: "gave up the code that ran in the container", Cause: r}, (*state.State).AbandonServerCalls)
		x.commit(p)
		x.State.ContainerExpired(x.Settings.Elsewhere)
		return nil, &Error{ErrContainerExpired, r}
	case !blamesRequest(r):
		return nil, x.giveUp(r)
	}
	if x.cure == nil {
		x.cure = new(cure)
	}
	c := x.cure
	c.last, c.reply = r, nil
	for _, m := range remedies {
		if (!m.loses || !x.Settings.KeepContent) && m.when(x, r) && m.do(x, r) {
			return c.reply, nil
		}
		if c.failure != nil || c.blamed != nil {
			break
		}
	}
	return nil, x.giveUp(cmp.Or(c.failure, error(r)))
}

// giveUp returns the error of an exchange that has failed, and withdraws the input
// against which there is evidence.
func (x *Exchange) giveUp(err error) error {
	c := x.cure
	// An error that will pass is the one to report. One that only followed a guess is not.
	if r, ok := errors.AsType[*transport.Rejection](err); c == nil || c.last == nil || !ok || r != c.last && (r.Retryable || blamesAccount(r)) {
		return err
	}
	if c.blamed == nil && c.failure == nil && err == error(c.last) { //nolint:errorlint // it is the value itself
		c.blamed = x.blamedInput(c.last)
	}
	if x.Settings.StandsIn {
		c.blamed = nil
	}
	if input := x.State.Withdraw(func(i int) bool { return slices.Contains(c.blamed, x.State.Log().Len()-i) }); len(input) > 0 {
		x.Host.Changed(Change{Action: "withdrew the input", Cause: c.last, Withdrawn: input})
	}
	if tooLong(c.last) {
		return &Error{ErrContextFull, c.last}
	}
	return c.last
}

type condition = func(*Exchange, *transport.Rejection) bool

func says(phrases ...string) condition { return saysBoth(phrases) }

// saysBoth needs one of the subjects and, if any are given, one of the complaints.
func saysBoth(subjects []string, complaints ...string) condition {
	return func(_ *Exchange, r *transport.Rejection) bool {
		said := transport.Rejection{Message: r.Message + " " + strings.Join(r.Paths, " ")}
		return !tooLarge(r) && said.Mentions(subjects...) && (len(complaints) == 0 || said.Mentions(complaints...))
	}
}

func isTooLong(_ *Exchange, r *transport.Rejection) bool   { return tooLong(r) }
func notTooLarge(_ *Exchange, r *transport.Rejection) bool { return !tooLarge(r) }
func namesPlace(_ *Exchange, r *transport.Rejection) bool  { return namesMessage(r) }
func isUnexplained(_ *Exchange, r *transport.Rejection) bool {
	return !tooLong(r) && !blamesSettings(r)
}

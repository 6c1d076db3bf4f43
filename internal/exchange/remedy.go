package exchange

import (
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strconv"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// A remedy is one way to get a refused request accepted.
type remedy struct {
	name string
	// when says whether the refusal calls for it.
	when func(*Exchange, *transport.Rejection) bool
	// do applies it, and reports whether that changed anything.
	do func(*Exchange, *transport.Rejection) bool
	// undo is called before do. What it returns is called if the next request fails
	// too. It is nil for a remedy that the API has asked for, which therefore stays.
	undo func(*state.State) func()
	// A remedy is used once a turn, unless it repeats.
	repeats bool
}

// remedies are tried in order, until one has changed something.
var remedies = []*remedy{{
	name: "send everything in place of a thread", repeats: true,
	when: func(x *Exchange, r *transport.Rejection) bool { return x.Thread.blamedBy(r) },
	do:   func(x *Exchange, r *transport.Rejection) bool { return x.Thread.refused(r) },
}, &makeRoom, {
	name: "ask for the call in words",
	when: invalid(func(x *Exchange, r *transport.Rejection) bool {
		return r.Mentions("tool_choice") && r.Mentions("not supported") && x.Model.Accepts().ForcedChoice
	}),
	do: learn(func(a *Accepts) { a.ForcedChoice = false }),
}, {
	name: "lower max_tokens",
	when: invalid(func(x *Exchange, r *transport.Rejection) bool {
		limit := numberIn(outputLimit, r)
		return limit > 0 && limit < x.maxTokens
	}),
	do: func(x *Exchange, r *transport.Rejection) bool {
		x.maxTokens = numberIn(outputLimit, r)
		return x.Model.learn(func(a *Accepts) { a.MaxOutput = x.maxTokens })
	},
}, {
	name: "do without system messages",
	when: invalid(func(x *Exchange, r *transport.Rejection) bool {
		return r.Mentions("role 'system'", `role "system"`) && r.Mentions("not supported", "unexpected") && x.Model.Accepts().SystemMessages
	}),
	do: learn(func(a *Accepts) { a.SystemMessages = false }),
}, {
	name: "take the host's other settings",
	when: invalid(nil),
	do:   func(x *Exchange, r *transport.Rejection) bool { return x.Host.Reconsider(r) },
}, {
	name: "drop all thinking",
	when: invalid(func(_ *Exchange, r *transport.Rejection) bool {
		return r.Mentions("thinking") && r.Mentions("signature", "cannot be modified")
	}),
	do: func(x *Exchange, _ *transport.Rejection) bool { return x.State.Rewrite(x.State.Log().Messages(), true) },
}, {
	name: "replace the prompt in place of amending it",
	when: invalid(func(x *Exchange, r *transport.Rejection) bool {
		tail := x.next.Kept.Tail
		return len(tail) > 0 && tail[len(tail)-1].Role == history.System && r.Mentions("system", "tool", "beta", "schema", "grammar", "effort")
	}),
	do: func(x *Exchange, _ *transport.Rejection) bool { x.noAmends = true; return true },
}, {
	name: "leave out old attachments",
	when: invalid(func(_ *Exchange, r *transport.Rejection) bool { return r.Status == http.StatusRequestEntityTooLarge }),
	do: func(x *Exchange, _ *transport.Rejection) bool {
		limits := x.limits()
		limits.Bytes = x.State.Log().Facts().Bytes - 1
		return x.State.Rewrite(x.State.Log().Shed(limits, x.State.Status().Seen), false)
	},
	undo: (*state.State).Mark,
}, {
	name: "reduce results to text",
	when: invalid(func(_ *Exchange, r *transport.Rejection) bool {
		return r.Status == http.StatusBadRequest && !r.Mentions("signature", "cannot be modified")
	}),
	do: func(x *Exchange, r *transport.Rejection) bool {
		return x.State.Rewrite(x.State.Log().WithPlainResults(x.State.Status().Seen, r.Message), false)
	},
	undo: (*state.State).Mark,
}, {
	name: "give up the open server calls",
	when: invalid(func(x *Exchange, r *transport.Rejection) bool {
		return len(x.State.View().Queue) > 0 || r.Mentions("without a corresponding", "tool was provided")
	}),
	do: func(x *Exchange, _ *transport.Rejection) bool {
		defer x.State.Flush()
		return x.State.AbandonServerCalls()
	},
}}

// makeRoom has a name, as a reply that fills the window calls for it too.
var makeRoom = remedy{
	name: "compact",
	when: func(_ *Exchange, r *transport.Rejection) bool { return blamesRequest(r) && tooLong(r) },
	do: func(x *Exchange, _ *transport.Rejection) bool {
		before := x.State.View().Rewrites
		return x.Settings.Compact && x.tryCompact() && x.State.View().Rewrites != before
	},
}

// cure returns nil if the request is worth making again, and else the run's error.
// Input that brought a refusal about is withdrawn.
func (x *Exchange) cure(err error) error {
	r, ok := errors.AsType[*transport.Rejection](err)
	if !ok {
		return err
	}
	if x.State.Status().Container != "" && !x.Thread.blamedBy(r) && (blamesRequest(r) || r.Status == http.StatusNotFound) &&
		r.Mentions("container") && r.Mentions("expired", "not found", "no longer", "does not exist") {
		x.State.ContainerExpired()
		return &Error{ErrContainerExpired, r}
	}
	if window := numberIn(contextLimit, r); window > 0 && makeRoom.when(x, r) {
		x.Model.learn(func(a *Accepts) { a.ContextWindow = window })
	}
	for _, remedy := range remedies {
		if remedy.when(x, r) && x.try(remedy, r) {
			return nil
		}
	}
	if !blamesRequest(r) {
		return r
	}
	x.Host.Changed(Change{Withdrawn: x.State.Withdraw()})
	if tooLong(r) {
		return &Error{ErrContextFull, r}
	}
	return r
}

func (x *Exchange) try(m *remedy, r *transport.Rejection) bool {
	if !m.repeats && slices.Contains(x.tried, m.name) {
		return false
	}
	var undo func()
	if m.undo != nil {
		undo = m.undo(x.State)
	}
	if !m.do(x, r) {
		return false
	}
	x.tried, x.undo = append(x.tried, m.name), undo
	return true
}

func blamesRequest(r *transport.Rejection) bool {
	return r.Status == http.StatusBadRequest || r.Status == http.StatusRequestEntityTooLarge
}

func tooLong(r *transport.Rejection) bool {
	return r.Mentions("prompt is too long", "exceed context limit", "input is too long")
}

// invalid narrows a condition, or nil for none, to requests that are at fault for
// something other than their length.
func invalid(when func(*Exchange, *transport.Rejection) bool) func(*Exchange, *transport.Rejection) bool {
	return func(x *Exchange, r *transport.Rejection) bool {
		return blamesRequest(r) && !tooLong(r) && (when == nil || when(x, r))
	}
}

func learn(correct func(*Accepts)) func(*Exchange, *transport.Rejection) bool {
	return func(x *Exchange, _ *transport.Rejection) bool { return x.Model.learn(correct) }
}

var (
	outputLimit  = regexp.MustCompile(`max_tokens: \d+ > (\d+)`)
	contextLimit = regexp.MustCompile(`\d+ tokens > (\d+) maximum`)
)

func numberIn(pattern *regexp.Regexp, r *transport.Rejection) (n int) {
	if match := pattern.FindStringSubmatch(r.Message); match != nil {
		n, _ = strconv.Atoi(match[1])
	}
	return n
}

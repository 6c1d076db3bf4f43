package exchange

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

var errCompaction = errors.New("tooluse: compaction failed")

func (x *Exchange) compactsByAPI(p plan) bool {
	return x.accepts(p).Has(Compaction) && !strings.Contains(string(x.Settings.Fields.Get("context_management")), `"compact_`)
}

// compactIfDue compacts before the window fills. If that fails the exchange goes
// on, as the request may still fit, unless another model is to take over.
func (x *Exchange) compactIfDue() error {
	if !x.Settings.Compact {
		return nil
	}
	// What the last compaction left, such as the prompt, the next would leave too.
	at, floor := cmp.Or(x.Settings.CompactAt, x.known.ContextWindow/4*3), x.State.Status().Context.Floor
	if tokens := x.State.Tokens(); tokens < at || floor > 0 && tokens-floor < at/2 || floor >= at && tokens < 2*floor {
		return nil
	}
	if err := x.compact(); err != nil && x.Settings.Impatient && x.OutOfReach(err) {
		return err
	} else if err != nil {
		x.Host.CompactionFailed(err)
	}
	return nil
}

// Compact replaces the messages that the model has seen with a summary, up to the
// last point at which no call is open. On an error the history is as it was.
func (x *Exchange) Compact(ctx context.Context) error {
	x.begin(ctx)
	return x.compact()
}

func (x *Exchange) compact() error {
	p, _, err := x.compacted(x.plan, nil, 0)
	if err == nil {
		x.commit(p)
	}
	return err
}

// summaryCut returns how many messages a summary can replace.
func summaryCut(s *state.State) int {
	limit := s.Status().Seen
	if s.Paused() {
		limit--
	}
	return s.Log().Cut(limit)
}

// compacted returns the plan after a compaction, and whether that changed anything.
// fits is about how many tokens a request can hold, or 0 if that is not in doubt.
func (x *Exchange) compacted(p plan, cause error, fits int) (plan, bool, error) {
	all, cut := p.state.Log().Messages(), summaryCut(p.state)
	// A late result cannot outlast its call. It moves up to the call only if that is kept too.
	if p.state.Log().Facts().Async > 0 && cut > 0 {
		p, _ = p.rewrite(Change{}, func(s *state.State) { s.Rewrite(history.FoldedAround(all, cut), false) })
		all = p.state.Log().Messages()
	}
	var summary []history.Message
	if cut > 0 {
		m, err := x.summarize(&p, cut)
		// The part to be summarised must be fit to send itself. As text, any part is.
		if r, ok := errors.AsType[*transport.Rejection](err); ok && blamesRequest(r) || errors.Is(err, errNoSummary) && cause != nil {
			m, err = x.summarizeText(p, all[:cut], fits)
		}
		if err != nil {
			return p, false, &Error{errCompaction, err}
		}
		summary = append(summary, m)
	}
	kept := slices.Clone(all[cut:])
	// A summary is of no use if the newest results fill the window by themselves.
	capped := history.CapResults(kept, x.accepts(p).ContextWindow/2*history.BytesPerToken)
	if cut == 0 && len(capped) == 0 {
		return p, false, nil
	}
	p, changed := x.replaced(p, cause, slices.Concat(all[:cut], capped), summary, kept)
	return p, changed, nil
}

// compactedWhole is the last resort. It summarises all but the input that the model has not seen.
func (x *Exchange) compactedWhole(p plan, cause error, fits int) (plan, bool, error) {
	all, seen := p.state.Log().Messages(), p.state.Status().Seen
	if !slices.ContainsFunc(all[:seen], func(m history.Message) bool { return len(m.Calls()) > 0 }) && !midTurn(p.state) {
		return p, false, nil
	}
	var kept []history.Message
	for i := seen; i < len(all); i++ {
		if input := all[i].Said(); len(input) > 0 {
			kept = append(kept, history.Message{Role: history.User, Blocks: input, ID: all[i].ID})
			all[i].Blocks = all[i].Blocks[:len(all[i].Blocks)-len(input)]
		}
	}
	all = slices.DeleteFunc(all, func(m history.Message) bool { return len(m.Blocks) == 0 })
	summary, err := x.summarizeText(p, all, fits)
	if err != nil {
		return p, false, &Error{errCompaction, err}
	}
	p, changed := x.replaced(p, cause, all, []history.Message{summary}, kept)
	return p, changed, nil
}

func (x *Exchange) replaced(p plan, cause error, old, summary, kept []history.Message) (plan, bool) {
	return p.rewrite(Change{Action: "compacted the history", Cause: cause, Compacted: old}, func(s *state.State) {
		s.Compacted(summary, kept, x.promptAfterSummary(p))
	})
}

func (x *Exchange) promptAfterSummary(p plan) prompt.Prompt {
	if v := p.state.View(); p.state.Log().ServerCallOpen() && v.Prompt.Sent.Tools != nil {
		return x.current(p, v)
	}
	return x.prompt(p)
}

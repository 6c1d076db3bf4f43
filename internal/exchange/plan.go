package exchange

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
)

// A plan is all that a remedy can change. It is a value, and nothing of it reaches
// the conversation or the client before a request made from it has succeeded. So every
// remedy is undone in the same way: by going back to an earlier plan.
type plan struct {
	state     *state.State // the conversation, or a draft of it
	learned   Accepts
	maxTokens int
	// For this turn alone, the prompt is replaced and not amended, or thinking is off.
	noAmends, noThinking bool
	changes              []Change
}

func (x *Exchange) accepts(p plan) Accepts { return x.known.within(p.learned) }

// note returns the plan with a change on record.
func (p plan) note(c Change) plan {
	p.changes = append(slices.Clip(p.changes), c)
	return p
}

// rewrite returns the plan after an edit of its history or prompt, with what that
// lost on record. It reports whether anything changed.
func (p plan) rewrite(c Change, edit func(draft *state.State)) (plan, bool) {
	before, draft := p.state, p.state.Draft()
	edit(draft)
	was, is := before.View(), draft.View()
	if was.Rewrites == is.Rewrites && was.Prompt.Sent.Equal(is.Prompt.Sent) {
		return p, false
	}
	for _, lost := range before.Log().Lost(draft.Log()) {
		// What a summary has replaced is on record as whole messages.
		if at, _ := strconv.Atoi(strings.Split(lost.Path, ".")[1]); at >= len(c.Compacted) {
			c.Lost = append(c.Lost, lost)
		}
	}
	if old := was.Prompt.Current.System; old != "" && old != is.Prompt.Current.System {
		c.Lost = append(c.Lost, history.Original{Path: "system", Block: old})
	}
	if p.state = draft; c.Action == "" {
		return p, true
	}
	return p.note(c), true
}

// commit keeps a plan, and tells the host what it changed.
func (x *Exchange) commit(p plan) {
	x.State.Adopt(p.state)
	x.Client.Lessons.add(x.Settings.Model, p.learned)
	changes := p.changes
	p.state, p.changes = x.State, nil
	x.plan = p
	for _, c := range changes {
		x.Host.Changed(c)
	}
}

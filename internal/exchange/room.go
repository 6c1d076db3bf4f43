package exchange

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// The remedies in this file are for a request that is too large.

// lowerToFit lowers max_tokens for a server that counts it towards the window.
func lowerToFit(x *Exchange, r *transport.Rejection) bool {
	sent := x.next.maxTokens
	o := overflowOf(r, sent)
	if o.window > 0 {
		x.plan.learned.ContextWindow = o.window
	}
	room := o.window - o.input
	if o.input == 0 {
		room = min(sent/4, cmp.Or(o.window, sent)/4)
	}
	// With little room left, a summary is the better remedy, if there can be one.
	if !o.withOutput || room >= sent || room < 64 || room < leastOutput && (o.input == 0 && o.window == 0 || x.prefersSummary()) {
		return false
	}
	if x.plan.maxTokens = room; o.window > 0 {
		x.plan.learned.Lacks |= SeparateOutput
	}
	return x.did(fmt.Sprintf("lowered max_tokens to %d", room), r)
}

func (x *Exchange) prefersSummary() bool {
	return x.Settings.Compact && x.cure != nil && x.cure.rooms == 0 && summaryCut(x.sent.state) > 0
}

// shedAttachments frees half of the bytes that attachments take, the oldest first.
func shedAttachments(x *Exchange, r *transport.Rejection) bool {
	limits := x.limits(x.sent)
	limits.Bytes = x.sent.state.Log().Facts().Bytes - 1
	x.cure.sheds++
	return x.cure.sheds <= 4 && x.rewrite("left out attachments to make the request smaller", r, shed(limits))
}

// cureFullWindow makes room after a reply that filled the window, once.
func (x *Exchange) cureFullWindow() bool {
	if x.cure == nil {
		x.cure = new(cure)
	}
	x.sent = x.plan
	if x.cure.rooms++; !x.Settings.Compact || x.cure.rooms > 1 {
		return false
	}
	p, changed, err := x.compacted(x.plan, ErrContextFull, 0)
	if err != nil {
		x.Host.CompactionFailed(err)
	}
	x.plan = p
	return changed
}

// makeRoom takes the next of three ever stronger measures: a summary of what the model
// has seen, cutting down what is left, and a summary of the newest results as well.
func makeRoom(x *Exchange, r *transport.Rejection) bool {
	const maxRounds, maxGuesses, leastToGuess = 10, 3, 1000
	c, p := x.cure, x.sent
	p.learned = x.plan.learned
	if c.rooms++; !tooLarge(r) {
		c.blindRooms++
	}
	if !x.Settings.Compact || c.rooms > maxRounds || c.blindRooms > maxGuesses || !tooLarge(r) && p.state.Log().Facts().Tokens() < leastToGuess {
		return false
	}
	fits, counted := x.room(p, r)
	left := fits - inputTokens(p.state)
	if counted && left <= 0 && inputTokens(p.state) > leastToGuess/history.BytesPerToken {
		return false // the input is too large by itself
	}
	// Half of the room is left for what is to come.
	cutDown := func(s *state.State) {
		s.Rewrite(history.Shrink(s.Log().Messages(), s.Status().Seen, max(left, 0)/2), false)
	}
	p, changed, err := x.compacted(p, r, fits)
	if err == nil && (counted || !changed) {
		var cut bool
		p, cut = p.rewrite(Change{Action: "cut down the largest blocks", Cause: r}, cutDown)
		changed = changed || cut
	}
	if err == nil && !changed {
		p, changed, err = x.compactedWhole(p, r, fits)
	}
	if err != nil {
		x.Host.CompactionFailed(err)
		if rejection, ok := errors.AsType[*transport.Rejection](err); ok && !blamesRequest(rejection) {
			c.failure = rejection
		} else if x.ctx.Err() != nil {
			c.failure = Interrupted(x.ctx)
		}
	} else if changed {
		x.plan = p
	}
	return err == nil && changed
}

// room returns how many tokens of messages fit, as we estimate tokens. If the rejection
// has the API's own counts, it goes by those, and says so.
func (x *Exchange) room(p plan, r *transport.Rejection) (tokens int, counted bool) {
	sent, messages := p.state.View().Prompt.Sent, p.state.Log().Facts().Tokens()
	prompt := (len(sent.System) + sent.Tools.MarkAt) / history.BytesPerToken
	var o overflow
	if tooLong(r) {
		o = overflowOf(r, x.next.maxTokens)
	}
	if o.withOutput {
		o.window -= min(o.window/4, x.next.maxTokens)
	}
	switch {
	case o.input > 0:
		return int(float64(messages+prompt)*float64(o.window)/float64(o.input)) - prompt, true
	case o.window > 0:
		return min(messages*3/4, o.window-prompt), false
	}
	return messages / 2, false
}

// inputTokens estimates the input that the model has not seen.
func inputTokens(s *state.State) int {
	var facts history.Facts
	for _, e := range s.Log().Entries()[s.Status().Seen:] {
		facts.Add(history.Encode(history.Message{Role: history.User, Blocks: e.Message().Said()}))
	}
	return facts.Tokens()
}

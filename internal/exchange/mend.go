package exchange

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// The remedies in this file change the history where a rejection points to it.

// rewrite applies an edit to the history as the last request had it.
func (x *Exchange) rewrite(action string, r *transport.Rejection, edit func(*state.State)) bool {
	p, changed := x.sent.rewrite(Change{Action: action, Cause: r}, edit)
	if changed {
		p.learned, p.maxTokens = x.plan.learned, x.plan.maxTokens
		x.plan = p
	}
	return changed
}

func dropThinking(x *Exchange, r *transport.Rejection) bool {
	return x.rewrite("left out all thinking", r, func(s *state.State) { s.Rewrite(s.Log().Messages(), true) })
}

func abandonServerCalls(x *Exchange, r *transport.Rejection) bool {
	return x.rewrite("gave up the open server calls", r, func(s *state.State) {
		s.AbandonServerCalls()
		s.Flush()
	})
}

// repairHistory is for a log that was stored before one of the rules for it was known.
func repairHistory(x *Exchange, r *transport.Rejection) bool {
	messages, signed := x.sent.state.Log().Messages(), x.sent.state.Draft()
	signed.SetThinkingAside() // it is no fault where a server has asked for it
	repaired, faults := history.Repair(signed.Log().Messages())
	named := slices.ContainsFunc(faults, func(f history.Fault) bool {
		return slices.ContainsFunc(r.Paths, func(path string) bool {
			at, _, ok := history.Locate(messages, path)
			return ok && at.Message == f.Message
		})
	})
	return named && x.rewrite("repaired the history", r, func(s *state.State) {
		s.SetThinkingAside()
		s.Rewrite(repaired, false)
	})
}

// mendPlaces makes each block that the rejection names a little plainer. If the same
// rejection outlasts all that can be done there, the paths were wrong, and it is undone.
func mendPlaces(x *Exchange, r *transport.Rejection) bool {
	c, messages, seen := x.cure, x.sent.state.Log().Messages(), x.sent.state.Status().Seen
	if same := r.Message + strings.Join(r.Paths, " "); same != c.mended {
		c.mended, c.beforeMends, c.moved = same, new(x.plan), false
	}
	var edits []history.Edit
	for _, path := range r.Paths {
		at, member, ok := history.Locate(messages, path)
		if !ok || c.moved || at.Block < 0 || messages[at.Message].Role == history.System {
			continue
		}
		for _, e := range history.EditsAt(messages, at, member) {
			e.Everywhere = member != "" && e.Loss == history.Member && r.Mentions("extra", "unknown", "unexpected", "unrecognized", "not permitted", "not allowed")
			if limits, ok := imageLimits(r, e.Block); ok {
				e.Loss, e.Image = history.Scale, limits
			}
			if isNewestInput(messages, seen, e) {
				c.blamed = []int{len(messages) - e.At.Message}
				return false
			}
			edits = append(edits, e)
		}
	}
	if p, ok := x.edited(x.sent, r, "made the block plainer that the API named", edits); ok {
		x.plan = p
		c.moved = slices.ContainsFunc(edits, func(e history.Edit) bool { return e.Loss == history.Thinking || e.Loss == history.Pairing })
		return true
	}
	x.plan = *c.beforeMends
	x.sent = x.adapt(x.plan)
	return false
}

// imageLimits returns the limits to which a rejection wants an image scaled, if it is past them.
func imageLimits(r *transport.Rejection, b rawjson.Value) (media.Limits, bool) {
	if block.Type(b) != "image" {
		return media.Limits{}, false
	}
	size, limits := block.MeasureImage(b), media.Single
	side := rawjson.Int(r.Details, "max_side_length_pixels")
	if numbers := numbersIn(r.Message); side == 0 && r.Mentions("pixels", "dimensions") && len(numbers) > 0 {
		side = numbers[len(numbers)-1]
	}
	switch {
	case side >= 100:
		limits.Side = side
	case r.Mentions("exceeds", "too large") && size.Bytes > 1e6:
		limits.Bytes = size.Bytes / 2
	}
	return limits, size.Side > limits.Side || size.Bytes > limits.Bytes
}

// isInput reports whether an edit would take content from input that the model has not seen.
func isInput(messages []history.Message, seen int, e history.Edit) bool {
	return e.At.Message >= seen && messages[e.At.Message].ID > 0 && e.At.Inner < 0 && !block.IsResult(e.Block) && e.Loss > history.Scale
}

// isNewestInput is isInput for the last message. The run does not go on without that:
// it is withdrawn. Input before it has failed once already, and the user has moved on.
func isNewestInput(messages []history.Message, seen int, e history.Edit) bool {
	return isInput(messages, seen, e) && e.At.Message == len(messages)-1
}

// edited returns a plan after edits to its history, and whether they changed it.
func (x *Exchange) edited(p plan, r *transport.Rejection, action string, edits []history.Edit) (plan, bool) {
	if len(edits) == 0 {
		return p, false
	}
	c, messages := Change{Action: action, Cause: r}, p.state.Log().Messages()
	for _, e := range edits {
		if isInput(messages, p.state.Status().Seen, e) {
			c.Withdrawn = append(c.Withdrawn, e.Block)
		}
	}
	return p.rewrite(c, func(s *state.State) { s.Rewrite(history.Apply(messages, edits), false) })
}

// blamedInput returns the messages, counted from the end, whose input has brought about
// a rejection for which there was no remedy: it is named, or it takes much of the room.
func (x *Exchange) blamedInput(r *transport.Rejection) (blamed []int) {
	log, seen := x.State.Log(), x.State.Status().Seen
	messages, sent := log.Messages(), x.State.View().Prompt.Sent
	whole := log.Facts().Bytes + len(sent.System) + len(sent.Tools.JSON)
	for i := seen; i < len(messages); i++ {
		size := len(rawjson.Array(messages[i].Said()))
		named := slices.ContainsFunc(r.Paths, func(path string) bool {
			at, _, ok := history.Locate(messages, path)
			return ok && at.Message == i && at.Block >= len(messages[i].Blocks)-len(messages[i].Said())
		})
		if named || tooLarge(r) && size > 1000 && size > whole/10 {
			blamed = append(blamed, len(messages)-i)
		}
	}
	return blamed
}

// Refused takes out what may have made the model refuse, and has never been answered.
// That is the input or, if there is none or it has not helped, the results.
func (x *Exchange) Refused(cause error) {
	again, seen := x.State.ModelRefused(), x.State.Status().Seen
	input := x.State.Withdraw(func(int) bool { return true })
	if len(input) > 0 {
		x.Host.Changed(Change{Action: "withdrew the input", Cause: cause, Withdrawn: input})
	}
	p := plan{state: x.State}
	if (len(input) == 0 || again) && !x.Settings.KeepContent {
		p, _ = p.rewrite(Change{Action: "left out the results that the model refused", Cause: cause}, func(s *state.State) {
			s.Rewrite(s.Log().WithoutResults(seen), false)
		})
	}
	p, _ = p.rewrite(Change{Action: "gave up the open server calls", Cause: cause}, (*state.State).AbandonServerCalls)
	x.commit(p)
}

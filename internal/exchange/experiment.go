package exchange

import (
	"context"
	"errors"
	"slices"
	"sort"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/transport"
)

// maxTrials bounds the requests that one exchange makes to experiment.
const maxTrials = 12

// A step is one way to make a request plainer: an edit, or else doing without a feature.
type step struct {
	edit    history.Edit
	feature Feature
	harm    int
}

// An inquiry looks for the least harmful steps that get a request accepted.
type inquiry struct {
	x     *Exchange
	cause *transport.Rejection
	from  plan
	best  *trial // the last success, which lost least
}

// A trial is a request whose reply is held back, as a less harmful one may yet work.
type trial struct {
	Host
	plan   plan
	next   Reply
	reply  *reply.Reply
	sink   func(reply.Delta)
	deltas []reply.Delta
}

// Attempting keeps the progress of the reply from the host.
func (t *trial) Attempting(ctx context.Context, a Attempt) (context.Context, func(reply.Delta), func(*reply.Reply, error)) {
	ctx, sink, end := t.Host.Attempting(ctx, a)
	if t.sink, t.deltas = sink, nil; sink == nil {
		return ctx, nil, end
	}
	return ctx, func(d reply.Delta) { t.deltas = append(t.deltas, d) }, end
}

// experiment is the remedy for a rejection that says nothing that we know. It tries the
// steps that its words point to, then all, and narrows down the first set that works.
func experiment(x *Exchange, r *transport.Rejection) bool {
	q := inquiry{x: x, cause: r, from: x.sent}
	all, newest := q.steps()
	suspect, seen := suspicion(r), q.from.state.Status().Seen
	suspected := filter(all, func(s step) bool { return s.feature == 0 && suspect(s.edit) })
	if len(suspected) == 0 && slices.ContainsFunc(newest, func(s step) bool { return suspect(s.edit) }) {
		x.cure.blamed = []int{1}
		return false
	}
	if x.cure.trials > 0 || !slices.ContainsFunc(slices.Concat(all, newest), func(s step) bool { return s.feature == Async || s.feature == 0 && !s.isNewestWords(q.from) }) {
		return false
	}
	tried := 0
	for _, steps := range [][]step{filter(suspected, func(s step) bool { return s.edit.At.Message >= seen }), suspected, all} {
		if len(steps) > tried && q.works(steps) {
			q.narrow(steps, len(steps) == len(all) && len(steps) != len(suspected))
			return q.conclude()
		}
		tried = max(tried, len(steps))
	}
	if len(newest) > 0 && q.works(slices.Concat(all, newest)) {
		if q.works(nil) { // it was luck, and not the input
			return q.conclude()
		} else if x.cure.failure == nil {
			x.cure.blamed = []int{1}
		}
	}
	x.sent = q.from
	return false
}

func (s step) isNewestWords(p plan) bool {
	return s.edit.Loss == history.Words && s.edit.At.Message == p.state.Log().Len()-1
}

func filter(steps []step, keep func(step) bool) []step {
	return slices.DeleteFunc(slices.Clone(steps), func(s step) bool { return !keep(s) })
}

// steps lists what can be tried, the least harmful first, and apart from that, the
// steps that take from the newest input. Words that the model has seen are never among them.
func (q *inquiry) steps() (all, newest []step) {
	x, messages, seen := q.x, q.from.state.Log().Messages(), q.from.state.Status().Seen
	for _, e := range history.Edits(messages) {
		s := step{edit: e, harm: 2 * int(e.Loss+1)}
		switch {
		case block.IsUnsigned(e.Block): // it is sent only to a server that has asked for it
		case isNewestInput(messages, seen, e):
			newest = append(newest, s)
		case isInput(messages, seen, e):
			s.harm += 2 * int(history.Words)
			all = append(all, s)
		case e.Loss != history.Words:
			all = append(all, s)
		}
	}
	accepts := x.accepts(q.from)
	for i, f := range []Feature{TopMarker, Markers} {
		if x.sentMarkers() && accepts.Has(f) {
			all = append(all, step{feature: f, harm: i})
		}
	}
	// These two cost the thinking.
	if x.sentSystemMessage() {
		all = append(all, step{feature: SystemMessages, harm: 2*int(history.Thinking+1) + 1})
	}
	if x.sentWaitTool() && accepts.Has(Async) {
		all = append(all, step{feature: Async, harm: 2*int(history.Thinking+1) + 1})
	}
	slices.SortStableFunc(all, func(a, b step) int {
		if a.harm == b.harm && a.edit.Loss == history.Thinking {
			return b.edit.At.Message - a.edit.At.Message // as all later thinking goes with a block
		}
		return a.harm - b.harm
	})
	return all, newest
}

// works makes a request with the steps taken. It is false for all once the trials are
// used up, or a request has failed in another way.
func (q *inquiry) works(steps []step) bool {
	x, c, p := q.x, q.x.cure, q.from
	if q.over() {
		return false
	}
	var edits []history.Edit
	for _, s := range steps {
		if s.feature == 0 {
			edits = append(edits, s.edit)
		} else {
			p.learned.Lacks |= s.feature
			p = p.note(Change{Action: doingWithout[s.feature], Cause: q.cause})
		}
	}
	p, _ = x.edited(p, q.cause, "made the history plainer", edits)

	x.discard()
	x.Host.Retrying(q.cause, 0)
	t := &trial{Host: x.Host}
	x.Host, x.sent, c.holding, c.trials = t, x.adapt(p), true, c.trials+1
	defer func() { x.Host, c.holding = t.Host, false }()
	var err error
	if t.reply, err = x.send(x.compose); err == nil {
		t.plan, t.next, q.best = x.sent, x.next, t
	} else if r, ok := errors.AsType[*transport.Rejection](err); !ok || !blamesRequest(r) {
		c.failure = err
	} else if x.Host = t.Host; r.Message != q.cause.Message && q.adjustTo(r) {
		return q.works(steps)
	}
	return err == nil
}

// adjustTo answers another objection that a trial has uncovered, which says nothing about its
// steps. It reports whether an adjustment applied, which then holds for all later trials.
func (q *inquiry) adjustTo(r *transport.Rejection) bool {
	x, noted := q.x, len(q.x.plan.changes)
	if !slices.ContainsFunc(adjustments, func(m remedy) bool { return m.when(x, r) && m.do(x, r) }) {
		return false
	}
	q.from.changes = slices.Concat(q.from.changes, x.plan.changes[noted:])
	q.from.learned, q.from.noThinking, q.from.noAmends = x.plan.learned, x.plan.noThinking, x.plan.noAmends
	return true
}

func (q *inquiry) over() bool { return q.x.cure.trials >= maxTrials || q.x.cure.failure != nil }

// narrow looks for the fewest and least harmful of the steps, which work together. With
// doubt, it allows that none is needed, as when the rejection was a passing one.
func (q *inquiry) narrow(rest []step, doubt bool) {
	var needed []step
	with := func(more []step) bool { return q.works(slices.Concat(needed, more)) }
	for least := 1; len(rest) > 0 && !q.over(); least = 1 {
		if doubt {
			least, doubt = 0, false
		}
		// The last step of the shortest run that works is needed.
		n := least + sort.Search(len(rest)-least, func(i int) bool { return with(rest[:least+i]) })
		if n == 0 {
			return
		}
		last := rest[n-1]
		if needed, rest = append(needed, last), rest[:n-1]; len(rest) == 0 || with(nil) {
			return
		}
		// Where one block of a kind is at fault, others of that kind often are.
		if alike := filter(rest, func(s step) bool { return s.harm == last.harm }); len(alike) > 0 && len(alike) < len(rest) && with(alike) {
			rest = alike
		}
	}
}

// conclude takes the best trial for the exchange's own request, and shows its reply.
func (q *inquiry) conclude() bool {
	x, t := q.x, q.best
	x.discard()
	x.sent, x.next, x.cure.reply, x.cure.failure = t.plan, t.next, t.reply, nil
	for _, d := range t.deltas {
		t.sink(d)
	}
	return true
}

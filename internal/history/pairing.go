package history

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// OutcomeUnknown answers a call that may or may not have taken effect.
const OutcomeUnknown = "Outcome unknown: the call was interrupted before it returned, and may or may not have taken effect."

// A pair is a client call with the result found for it.
type pair struct {
	call   Call
	at     item
	draft  int
	result item
	// inPlace is set if the result is among those that open the next message.
	inPlace bool
}

// unanswered holds the calls without a result by their ids as given, and those
// that share an id by message.
type unanswered map[string][][]*pair

func (u unanswered) add(id string, p *pair) {
	if last := len(u[id]) - 1; last >= 0 && u[id][last][0].draft == p.draft {
		u[id][last] = append(u[id][last], p)
	} else {
		u[id] = append(u[id], []*pair{p})
	}
}

// take removes the first call with the id from the latest message that has one.
func (u unanswered) take(id string) *pair {
	last := len(u[id]) - 1
	if last < 0 {
		return nil
	}
	calls := u[id][last]
	if u[id][last] = calls[1:]; len(calls) == 1 {
		u[id] = u[id][:last]
	}
	return calls[0]
}

// pairCalls gives every client call a unique id and exactly one result, at the
// start of the next message. It returns the ids.
func (r *repairer) pairCalls() (taken idSet) {
	pairs := make([][]*pair, len(r.drafts))
	waiting := unanswered{}
	r.running = map[string]string{}
	for i := range r.drafts {
		d := &r.drafts[i]
		leading := d.role == User
		for j, it := range d.items {
			if call, ok := ParseCall(it.json); ok {
				given := call.ID
				call.ID = freeID(given, taken.has)
				if call.ID != given {
					r.harmless(it, fmt.Sprintf("the call id %q is repeated or malformed", given), "renamed it and its result")
					d.items[j].json = rawjson.Set(it.json, "id", rawjson.Quote(call.ID))
				}
				taken.add(call.ID)
				p := &pair{call: call, at: it, draft: i}
				pairs[i] = append(pairs[i], p)
				waiting.add(given, p)
			}
			leading = leading && block.IsResult(it.json)
			if block.IsResult(it.json) {
				stays := r.claim(it, i, leading, waiting) // which may add items
				d.items[j].json = stays
				leading = leading && (d.items[j].json == "" || block.IsResult(d.items[j].json))
			}
		}
	}
	r.placeResults(pairs)
	return taken
}

// claim gives a result to its call, and returns what stays in its place.
func (r *repairer) claim(it item, draft int, leading bool, waiting unanswered) rawjson.Value {
	id := rawjson.String(it.json, "tool_use_id")
	p := waiting.take(id)
	if renamed, late := r.running[id]; p == nil && late && leading {
		if !block.IsRunning(it.json) {
			delete(r.running, id)
		}
		return rawjson.Set(it.json, "tool_use_id", rawjson.Quote(renamed))
	}
	if p == nil {
		r.fault(it, fmt.Sprintf("no unanswered call before this result has the id %q", id), "turned it into text")
		var texts []string
		for _, b := range block.ParseResult(it.json).Content {
			if typ := block.Type(b); typ == "image" || typ == "document" {
				r.drafts[draft].items = append(r.drafts[draft].items, item{b, it.message, it.block})
			} else {
				texts = append(texts, block.TextOf(block.AsText(b)))
			}
		}
		return block.Text(fmt.Sprintf("[Result of tool call %s]\n%s", id, strings.Join(texts, "\n")))
	}
	p.result, p.inPlace = it, leading && draft == p.draft+1
	p.result.json = rawjson.Set(it.json, "tool_use_id", rawjson.Quote(p.call.ID))
	if block.IsRunning(it.json) {
		r.running[id] = p.call.ID
	}
	if p.call.Toolset != rawjson.String(it.json, "toolset_name") {
		r.harmless(it, "the result does not repeat its call's toolset", "copied it from the call")
		p.result.json = rawjson.Delete(p.result.json, "toolset_name")
		if p.call.Toolset != "" {
			p.result.json = rawjson.Set(p.result.json, "toolset_name", rawjson.Quote(p.call.Toolset))
		}
	}
	if p.call.Caller != "" {
		p.result.json = r.mendResult(it, p.result.json, true)
	}
	if p.inPlace {
		return p.result.json
	}
	r.harmless(it, "the result is not at the start of the message after its call", "moved it there")
	return ""
}

func (r *repairer) placeResults(pairs [][]*pair) {
	var out []draft
	var due []item // results that the next message must gain
	for i, d := range r.drafts {
		emptied := len(d.items) > 0
		d.sweep()
		if d.role == User {
			lead := 0
			for lead < len(d.items) && block.IsResult(d.items[lead].json) {
				lead++
			}
			d.items, due = slices.Insert(d.items, lead, due...), nil
		}
		emptied = emptied && len(d.items) == 0
		if !emptied {
			out = append(out, d)
		}
		for _, p := range pairs[i] {
			if p.result.json == "" {
				r.fault(p.at, fmt.Sprintf("the call %q has no result", p.call.ID), "answered that its outcome is unknown")
				p.result = item{block.Failed(p.call.ID, p.call.Toolset, OutcomeUnknown).Join(), p.at.message, p.at.block}
			}
			if !p.inPlace {
				due = append(due, p.result)
			}
		}
		if len(due) > 0 && (i+1 == len(r.drafts) || r.drafts[i+1].role != User) {
			out, due = append(out, draft{role: User, at: d.at, items: due}), nil
		}
	}
	r.drafts = out
}

// renameServerCalls makes their ids unique too. taken has those of the client calls.
func (r *repairer) renameServerCalls(taken idSet) {
	renamed := map[string]string{} // until the result is found
	for _, d := range r.drafts {
		for j, it := range d.items {
			if id := renamed[rawjson.String(it.json, "caller", "tool_id")]; id != "" {
				it.json = rawjson.Set(it.json, "caller", rawjson.Set(rawjson.Get(it.json, "caller"), "tool_id", rawjson.Quote(id)))
				d.items[j] = it
			}
			switch typ := block.Type(it.json); {
			case block.IsServerCall(typ):
				given := rawjson.String(it.json, "id")
				id := freeID(given, taken.has)
				taken.add(id)
				if id != given {
					r.harmless(it, fmt.Sprintf("the call id %q is repeated or malformed", given), "renamed it and its result")
					d.items[j].json, renamed[given] = rawjson.Set(it.json, "id", rawjson.Quote(id)), id
				}
			case block.IsServerResult(typ):
				if given := rawjson.String(it.json, "tool_use_id"); renamed[given] != "" {
					d.items[j].json = rawjson.Set(it.json, "tool_use_id", rawjson.Quote(renamed[given]))
					delete(renamed, given)
				}
			}
		}
	}
}

// pairServerCalls allows a server call to be open only while the user's side
// sends nothing but results.
func (r *repairer) pairServerCalls() {
	var open serverCalls
	since := 0 // no draft before it has an open call
	for i, d := range r.drafts {
		if len(open) == 0 {
			since = i
		}
		for j, it := range d.items {
			switch {
			case d.role == Assistant && !open.track(it.json):
				r.fault(it, "the server result has no call before it", "turned it into text")
				d.items[j].json = block.AsText(it.json)
			case d.role != Assistant && len(open) > 0 && !block.IsResult(it.json):
				r.abandon(open, r.drafts[since:i])
				open = nil
			}
		}
		if len(open) > 0 && d.role == Assistant && !slices.ContainsFunc(d.items, goesOn) {
			r.abandon(open, r.drafts[since:i])
			open = nil
		}
	}
}

// goesOn reports whether a block shows that its turn's work is not over.
func goesOn(it item) bool {
	typ := block.Type(it.json)
	return typ == "tool_use" || block.IsServerCall(typ) || block.IsServerResult(typ)
}

func (r *repairer) abandon(open serverCalls, drafts []draft) {
	for _, d := range drafts {
		for j, it := range d.items {
			if open.has(it.json) {
				r.fault(it, "the server call has no result, yet the conversation goes on", "replaced it with a note")
			}
			d.items[j].json = open.abandon(it.json)
		}
	}
}

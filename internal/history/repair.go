package history

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Fault is a reason for which the API may refuse a history, with its remedy.
type Fault struct {
	// Message and Block are positions in the history as given. Block is -1 for
	// a fault of the whole message.
	Message, Block int
	Problem, Fix   string
	// Harmless is set if the fix changes nothing that the model would notice.
	Harmless bool
}

// Path gives the position as the API's errors do.
func (f Fault) Path() string {
	if f.Block < 0 {
		return fmt.Sprintf("messages.%d", f.Message)
	}
	return fmt.Sprintf("messages.%d.content.%d", f.Message, f.Block)
}

// An item is a block, or with block -1 a message, and where it first stood.
type item struct {
	json           rawjson.Value
	message, block int
}

type draft struct {
	role  string
	extra rawjson.Value
	at    item
	items []item
}

type repairer struct {
	drafts []draft
	faults []Fault
}

// Repair returns a history without faults, and the faults that it had. It is
// also the checker: what needs no repair has no fault.
func Repair(messages []Message) ([]Message, []Fault) {
	r := repairer{drafts: make([]draft, len(messages))}
	for i, m := range messages {
		r.drafts[i] = draft{role: m.Role, extra: m.Extra, at: item{message: i, block: -1}}
		for j, b := range m.Blocks {
			r.drafts[i].items = append(r.drafts[i].items, item{b, i, j})
		}
	}
	// One fix can uncover another fault, as when a dropped message leaves a
	// system message out of place.
	for found := -1; found != len(r.faults); {
		found = len(r.faults)
		r.mendBlocks()
		r.pairCalls()
		r.renameServerCalls()
		r.pairServerCalls()
		r.mendEnds()
		r.placeSystemMessages()
		r.agreeOnCitations()
		r.limitMarkers()
	}
	repaired := make([]Message, len(r.drafts))
	for i, d := range r.drafts {
		repaired[i] = Message{Role: d.role, Extra: d.extra}
		for _, it := range d.items {
			repaired[i].Blocks = append(repaired[i].Blocks, it.json)
		}
	}
	slices.SortStableFunc(r.faults, func(a, b Fault) int { return cmp.Or(a.Message-b.Message, a.Block-b.Block) })
	return repaired, r.faults
}

func (r *repairer) fault(at item, problem, fix string) {
	r.faults = append(r.faults, Fault{Message: at.message, Block: at.block, Problem: problem, Fix: fix})
}

func (r *repairer) harmless(at item, problem, fix string) {
	r.fault(at, problem, fix)
	r.faults[len(r.faults)-1].Harmless = true
}

func (d *draft) sweep() {
	d.items = slices.DeleteFunc(d.items, func(it item) bool { return it.json == "" })
}

func (r *repairer) mendBlocks() {
	for i := range r.drafts {
		d := &r.drafts[i]
		if d.role != User && d.role != Assistant && d.role != System {
			r.fault(d.at, fmt.Sprintf("the role is %q, not user, assistant or system", d.role), "made it a user message")
			d.role = User
		}
		for j, it := range d.items {
			d.items[j].json = r.mendBlock(d.role, it, i == 0 && j == 0)
		}
		d.sweep()
	}
}

func (r *repairer) mendBlock(role string, it item, first bool) rawjson.Value {
	b, typ := it.json, block.Type(it.json)
	switch {
	case typ == "", block.IsBlankText(b):
		r.harmless(it, "the block is blank", "left it out")
		return ""
	case block.IsThinking(b) && (role != Assistant || block.IsUnsigned(b)):
		r.harmless(it, "thinking must be signed and in an assistant message", "left it out")
		return ""
	case typ == "tool_result":
		return r.mendResult(it, it.json, false)
	case typ == "text" && rawjson.Get(b, "parsed_output") != "":
		r.harmless(it, "parsed_output is an SDK's own field", "removed it")
		return rawjson.Delete(b, "parsed_output")
	case typ == "compaction" && rawjson.String(b, "signature") != "" && !first:
		r.fault(it, "a signed compaction block must be the first block of all", "turned it into text")
		return Summary(rawjson.String(b, "content")).Blocks[0]
	case !allowed(role, typ):
		r.fault(it, fmt.Sprintf("a %s block cannot be in a %s message", typ, role), "turned it into text")
		return block.AsText(b)
	case role == User:
		b = block.ForUser(b)
		if b != it.json {
			r.fault(it, fmt.Sprintf("the %s block cannot be sent as it is", typ), "mended or replaced it")
		}
	case typ == "tool_use" && rawjson.String(b, "name") == "":
		r.fault(it, "the call names no tool", "gave it a name")
		return rawjson.Set(b, "name", `"unknown"`)
	case (typ == "tool_use" || block.IsServerCall(typ)) && !rawjson.IsObject(rawjson.Get(b, "input")):
		r.fault(it, "the call's input is not a JSON object", "made it one")
		return rawjson.Set(b, "input", asObject(rawjson.Get(b, "input")))
	}
	return b
}

func (r *repairer) mendResult(at item, result rawjson.Value, textOnly bool) rawjson.Value {
	mended := block.MendResult(result, textOnly)
	attachments := func(b rawjson.Value) int { return strings.Count(string(b), `"source":{`) }
	switch {
	case attachments(mended) != attachments(result):
		r.fault(at, "the result has an image or a document that cannot be sent in it", "replaced it with text")
	case mended != result:
		r.harmless(at, "the result has blank, missing or unsendable content", "mended it")
	}
	return mended
}

func (r *repairer) agreeOnCitations() {
	var facts Facts
	for _, d := range r.drafts {
		for j, it := range d.items {
			d.items[j].json = facts.AgreeOnCitations([]rawjson.Value{it.json})[0]
			facts.addBlock(d.items[j].json)
			if d.items[j].json != it.json {
				r.harmless(it, "search results differ in their citation setting", "gave them the first one's")
			}
		}
	}
}

func allowed(role, typ string) bool {
	toolChange := typ == "tool_addition" || typ == "tool_removal"
	media := typ == "image" || typ == "document" || typ == "search_result"
	if role == Assistant {
		return !toolChange && !media && typ != "tool_reference"
	}
	return !block.ModelOnly(typ) && (role == User && !toolChange || role == System && !media)
}

// asObject recovers an input that was stored as a string of JSON.
func asObject(input rawjson.Value) rawjson.Value {
	if inner, err := rawjson.Canonical(rawjson.Unquote(input)); err == nil && rawjson.IsObject(inner) {
		return inner
	}
	return "{}"
}

func (r *repairer) mendEnds() {
	kept := r.drafts[:0]
	for _, d := range r.drafts {
		for n := len(d.items); n > 0 && block.IsThinking(d.items[n-1].json); n-- {
			r.harmless(d.items[n-1], "the message ends in thinking", "left it out")
			d.items = d.items[:n-1]
		}
		if len(d.items) == 0 && (d.role != System || d.extra == "") {
			r.harmless(d.at, "the message is empty", "left it out")
			continue
		}
		kept = append(kept, d)
	}
	r.drafts = kept
}

func (r *repairer) placeSystemMessages() {
	for i, d := range r.drafts {
		if d.role != System {
			continue
		}
		follows := i > 0 && (r.drafts[i-1].role != Assistant || endsInServerResult(r.drafts[i-1]))
		if !follows || i+1 < len(r.drafts) && r.drafts[i+1].role == User {
			r.fault(d.at, "a system message must follow a user turn and be last or precede an assistant turn",
				"made it a user message")
			r.drafts[i].role, r.drafts[i].extra = User, ""
		}
	}
}

func endsInServerResult(d draft) bool {
	return block.IsServerResult(block.Type(d.items[len(d.items)-1].json))
}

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
	id    int
	extra rawjson.Value
	at    item
	items []item
}

type repairer struct {
	drafts []draft
	faults []Fault
	// running has the async calls without a final result: their ids as given, and as they now are.
	running map[string]string
}

// Repair returns a history without faults, and the faults that it had. It is
// also the checker: what needs no repair has no fault.
func Repair(messages []Message) ([]Message, []Fault) {
	r := repairer{drafts: make([]draft, len(messages))}
	for i, m := range messages {
		r.drafts[i] = draft{role: m.Role, id: m.ID, extra: m.Extra, at: item{message: i, block: -1}}
		for j, b := range m.Blocks {
			r.drafts[i].items = append(r.drafts[i].items, item{b, i, j})
		}
	}
	// One fix can uncover another fault, as when a dropped message leaves a
	// system message out of place.
	for found := -1; found != len(r.faults); {
		found = len(r.faults)
		r.mendBlocks()
		r.renameServerCalls(r.pairCalls())
		r.pairServerCalls()
		r.mendEnds()
		r.placeSystemMessages()
		r.agreeOnCitations()
		r.limitMarkers()
	}
	repaired := make([]Message, len(r.drafts))
	for i, d := range r.drafts {
		repaired[i] = Message{Role: d.role, Extra: d.extra, ID: d.id}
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
		if role, ok := roleAliases[d.role]; ok {
			r.harmless(d.at, fmt.Sprintf("the role %q is another API's", d.role), "made it "+role)
			d.role = role
		}
		if d.role != User && d.role != Assistant && d.role != System {
			r.fault(d.at, fmt.Sprintf("the role is %q, not user, assistant or system", d.role), "made it a user message")
			d.role = User
		}
		r.mendExtra(d)
		for j, it := range d.items {
			it.json = r.mendFields(it, r.convert(it, it.json))
			d.items[j].json = r.mendBlock(d.role, it, i == 0 && j == 0)
		}
		d.sweep()
	}
}

// mendExtra removes the members of a system message that are not the API's.
func (r *repairer) mendExtra(d *draft) {
	if d.extra == "" {
		return
	}
	kept, removed := withoutFields("{"+d.extra[1:]+"}", func(key string, value rawjson.Value) bool {
		return addedByOthers(key) || apiFields.has(key) || key == "type" || key == "cache_control" ||
			value == "null" && key != "output_config" && key != "clear_at"
	})
	if removed != nil {
		r.strayFields(d.at, removed)
		d.extra = rawjson.Value(strings.TrimSuffix(string(","+kept[1:len(kept)-1]), ","))
	}
}

func (r *repairer) strayFields(at item, names []string) {
	r.harmless(at, "the API does not take these fields here: "+strings.Join(names, ", "), "removed them")
}

// convert returns b, and the content of a result, in the API's own forms.
func (r *repairer) convert(at item, b rawjson.Value) rawjson.Value {
	one := func(b rawjson.Value) rawjson.Value {
		converted, whole := fromForeignBlock(b)
		if !whole {
			r.fault(at, fmt.Sprintf("the %s block is another API's, and cannot be converted", block.Type(b)), "replaced it with a note")
		} else if converted != b {
			r.harmless(at, fmt.Sprintf("the %s block is in another API's form", block.Type(b)), "converted it")
		}
		return converted
	}
	if b = one(b); !block.IsResult(b) {
		return b
	}
	content := slices.Collect(rawjson.Elements(rawjson.Get(b, "content")))
	converted := block.Map(content, func(b rawjson.Value) rawjson.Value {
		// A result makes text of a block that it cannot hold, which keeps more than a conversion would.
		if converted, _ := fromForeignBlock(b); block.ModelOnly(block.Type(converted)) || block.IsResult(converted) {
			return b
		}
		return r.mendFields(at, one(b))
	})
	if slices.Equal(content, converted) {
		return b
	}
	return rawjson.Set(b, "content", rawjson.Array(converted))
}

// mendFields puts right what other software did to the fields of b.
func (r *repairer) mendFields(at item, b rawjson.Value) rawjson.Value {
	if block.IsResult(b) {
		b = r.mendErrorFlag(at, b)
	}
	b, removed := withoutStrayFields(b)
	if removed != nil {
		r.strayFields(at, removed)
	}
	typ, key := block.Type(b), "tool_use_id"
	if typ == "tool_use" {
		key = "id"
	}
	if typ == "tool_use" || typ == "tool_result" {
		if id := rawjson.Get(b, key); id != "" && !rawjson.IsString(id) {
			r.harmless(at, "the call id is not a string", "made it one")
			b = rawjson.Set(b, key, asString(id))
		}
	}
	return b
}

// mendErrorFlag reads the ways in which MCP and LangChain say how a call ended.
func (r *repairer) mendErrorFlag(at item, result rawjson.Value) rawjson.Value {
	status := rawjson.String(result, "status")
	if status == "error" || status == "success" {
		r.harmless(at, fmt.Sprintf("the status %q is another API's", status), "converted it")
		result = rawjson.Delete(result, "status")
	}
	if flag := rawjson.Get(result, "is_error"); flag != "" && rawjson.Get(result, "status") != "" {
		r.harmless(at, "a result cannot have both a status and is_error", "kept the status")
		if result = rawjson.Delete(result, "is_error"); flag == "true" {
			result = rawjson.Set(result, "status", `"failed"`)
		}
	}
	if status == "error" || rawjson.Get(result, "isError") == "true" {
		return rawjson.Set(result, "is_error", "true")
	}
	return result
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
	case typ == "thinking" && rawjson.Get(b, "thinking") == "":
		r.harmless(it, "the thinking has a signature and no text", "gave it empty text")
		return rawjson.Set(b, "thinking", `""`)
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
		return rawjson.Set(b, "name", rawjson.Quote(legalName("")))
	case typ == "tool_use" && legalName(rawjson.String(b, "name")) != rawjson.String(b, "name"):
		r.harmless(it, "no tool can have the name that the call gives", "gave it a legal one")
		return rawjson.Set(b, "name", rawjson.Quote(legalName(rawjson.String(b, "name"))))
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
				r.harmless(it, "documents or search results differ in their citation setting", "gave them the first one's")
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
	if inner, ok := objectIn(input); ok {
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
	// Backwards, since one that becomes a user message puts the one before it out of place.
	for i, d := range slices.Backward(r.drafts) {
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

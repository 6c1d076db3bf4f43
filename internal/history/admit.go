package history

import (
	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Admitted is a reply in the form in which the API will take it back.
type Admitted struct {
	Blocks []rawjson.Value
	// Calls are the client calls among Blocks. Name and Input are what the model
	// sent, even where the block had to get something legal in their place.
	Calls []Call
	// Altered is set if more than blank text was changed or left out.
	Altered bool
	// Renamed is set if a call has got another id.
	Renamed bool
}

// Admit prepares a reply's blocks to follow the log. They stay as they came,
// apart from what the API sends but refuses to receive. badInputs holds inputs
// by block index. resumes says whether the API will go on with this turn, and so
// finish the server calls that it leaves open. reserved says which ids are in use beyond the log.
func (l *Log) Admit(blocks []rawjson.Value, badInputs map[int]string, resumes bool, reserved func(id string) bool) Admitted {
	a := Admitted{Blocks: make([]rawjson.Value, 0, len(blocks))}
	handover, unanswered := l.survey(blocks)
	sent, kept := idSet{}, idSet{}
	taken := func(id string) bool { return l.callIDs.has(id) || kept.has(id) || reserved(id) }
	for i, b := range blocks {
		if block.IsBlankText(b) {
			continue
		}
		call, isCall := ParseCall(b)
		declined := i < handover
		switch {
		case block.IsUnsigned(b),
			declined && (isCall || block.IsThinking(b) || block.Type(b) == "connector_text"),
			(declined || !resumes) && unanswered.has(b),
			isCall && call.ID != "" && sent.has(call.ID):
			a.Altered = true
			continue
		case isCall:
			sent[call.ID] = struct{}{}
			if !resumes {
				b = unanswered.abandon(b)
			}
			id := freeID(call.ID, taken)
			kept[id] = struct{}{}
			b = a.addCall(b, call, id, badInputs[i])
		}
		bare := withoutAdditions(b)
		a.Blocks, a.Altered = append(a.Blocks, bare), a.Altered || len(bare) != len(b)
	}
	for n := len(a.Blocks); n > 0 && block.IsThinking(a.Blocks[n-1]); n-- {
		a.Blocks, a.Altered = a.Blocks[:n-1], true
	}
	// A paused turn is sent back as the last message, which must not end in white space.
	if n := len(a.Blocks); resumes && len(a.Calls) == 0 && n > 0 && block.Type(a.Blocks[n-1]) == "text" {
		trimmed := block.TrimText(a.Blocks[n-1])
		a.Blocks[n-1], a.Altered = trimmed, a.Altered || trimmed != a.Blocks[n-1]
	}
	return a
}

// survey finds the last handover to a fallback model, and the server calls that
// are open after blocks.
func (l *Log) survey(blocks []rawjson.Value) (handover int, open serverCalls) {
	open = l.open.clone()
	for i, b := range blocks {
		if block.Type(b) == "fallback" {
			handover = i
		}
		open.track(b)
	}
	return handover, open
}

func (a *Admitted) addCall(b rawjson.Value, call Call, id, badInput string) rawjson.Value {
	if id != call.ID {
		b, call.ID, a.Altered, a.Renamed = rawjson.Set(b, "id", rawjson.Quote(id)), id, true, true
	}
	if name := legalName(call.Name); name != call.Name {
		b, a.Altered = rawjson.Set(b, "name", rawjson.Quote(name)), true
	}
	if badInput != "" {
		call.Input, call.BadInput, a.Altered = badInput, true, true
	}
	a.Calls = append(a.Calls, call)
	return b
}

package prompt

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Prompt is a system prompt with a set of tools.
type Prompt struct {
	// System is a text block, or "" for none.
	System rawjson.Value
	Tools  *Tools
}

// Equal reports whether two prompts are the same.
func (p Prompt) Equal(q Prompt) bool {
	return p.System == q.System && (p.Tools == q.Tools || p.Tools != nil && q.Tools != nil && p.Tools.Equal(q.Tools))
}

// State is a conversation's prompt. The zero value is that of one that has not
// been sent.
type State struct {
	// Sent opens every request. Thinking signatures and the cache depend on it.
	Sent Prompt
	// Current is what the model works with, after the changes that system
	// messages have made since.
	Current Prompt
}

// Share replaces the parts of s that equal p with p's own, so that a loaded
// conversation holds no copy of them and the next comparison is free.
func (s *State) Share(p Prompt) {
	s.Current = p
	if s.Sent.Equal(p) {
		s.Sent = p
	}
}

const (
	replacedPreamble = "The system prompt has changed. The following replaces it in full.\n\n"
	withdrawnNotice  = "The system prompt has changed. It is withdrawn, and no longer applies."
)

// Amend returns the blocks of a system message that takes the conversation to
// want while Sent stays valid, and the state after it. ok is false if the change
// cannot be made that way.
func (s State) Amend(want Prompt, inlineTools bool) (next State, blocks []rawjson.Value, ok bool) {
	if want.System != s.Current.System {
		text := withdrawnNotice
		if want.System != "" {
			text = replacedPreamble + rawjson.String(want.System, "text")
		}
		blocks = append(blocks, block.Text(text))
	}
	hidden, changes, ok := s.toolChanges(want.Tools)
	if !ok || len(changes) > 0 && !inlineTools {
		return s, nil, false
	}
	s.Sent.Tools, s.Current = s.Sent.Tools.plus(hidden, want.Tools.Betas), want
	return s, append(blocks, changes...), true
}

// toolChanges returns the blocks that turn the current tools into want. New
// deferred tools need none: they can join Sent, as nothing covers them yet.
func (s State) toolChanges(want *Tools) (hidden, changes []rawjson.Value, ok bool) {
	if want.Equal(s.Current.Tools) {
		return nil, nil, true
	}
	reference := func(typ rawjson.Value, name string) rawjson.Value {
		return `{"type":"` + typ + `","tool":{"type":"tool_reference","name":` + rawjson.Quote(name) + `}}`
	}
	for _, t := range s.Current.Tools.list {
		if !want.Has(t.name) {
			if !t.inlinable() {
				return nil, nil, false
			}
			changes = append(changes, reference("tool_removal", t.name))
		}
	}
	for _, t := range want.list {
		current, sent := s.Current.Tools.find(t.name), s.Sent.Tools.find(t.name)
		switch {
		case t.json == current.json:
		case !t.inlinable():
			return nil, nil, false
		case t.deferred && current.json == "" && sent.json == "" && s.Sent.Tools.MarkAt > 0:
			hidden = append(hidden, t.json)
		case t.deferred && sent.json == "":
			return nil, nil, false
		default:
			definition := rawjson.Delete(rawjson.Delete(t.json, "defer_loading"), "cache_control")
			changes = append(changes, `{"type":"tool_addition","tool":{"type":"tool_definition","definition":`+definition+`}}`)
		}
	}
	return hidden, changes, true
}

func (t tool) inlinable() bool {
	typ := rawjson.String(t.json, "type")
	return rawjson.String(t.json, "name") != "" && !strings.HasPrefix(typ, "computer_") && !strings.HasPrefix(typ, "wait_")
}

// Restart returns the state in which want opens every request, and the messages
// for the rewrite that this takes. They lose the system messages that amended
// the prompt; without systemRole, the others become user messages.
func Restart(want Prompt, messages []history.Message, systemRole bool) (State, []history.Message) {
	kept := make([]history.Message, 0, len(messages))
	for _, m := range messages {
		if m.Role == history.System {
			m.Blocks = slices.DeleteFunc(slices.Clone(m.Blocks), isAmendment)
			if len(m.Blocks) == 0 {
				continue
			}
			if !systemRole {
				m.Role, m.Extra = history.User, ""
			}
		}
		kept = append(kept, m)
	}
	next := State{Sent: want, Current: want}
	next.Sent.Tools = keepReferenced(want.Tools, kept)
	return next, kept
}

// After returns the state of a conversation that opens with sent and has those messages.
func After(sent Prompt, entries []history.Entry) State {
	s := State{Sent: sent, Current: sent}
	for _, e := range entries {
		if e.Role == history.System {
			for _, b := range e.Outline {
				s.Current = s.amendedBy(b)
			}
		}
	}
	return s
}

func (s State) amendedBy(b rawjson.Value) Prompt {
	p, change := s.Current, rawjson.Get(b, "tool")
	if text, replaces := strings.CutPrefix(rawjson.String(b, "text"), replacedPreamble); replaces {
		p.System = block.Text(text)
	} else if text == withdrawnNotice {
		p.System = ""
	} else if change != "" {
		added := rawjson.Get(change, "definition")
		name := cmp.Or(rawjson.String(change, "name"), rawjson.String(added, "name"))
		tools := slices.DeleteFunc(slices.Collect(rawjson.Elements(p.Tools.JSON)), func(def rawjson.Value) bool { return NameOf(def) == name })
		if added = cmp.Or(added, s.Sent.Tools.find(name).json); block.Type(b) == "tool_addition" && added != "" {
			tools = append(tools, added)
		}
		p.Tools = NewTools(tools, p.Tools.Betas)
	}
	return p
}

// IsAmendment reports whether a message does nothing but change the prompt or the effort.
func IsAmendment(e history.Entry) bool {
	return e.Role == history.System && !slices.ContainsFunc(e.Outline, func(b rawjson.Value) bool { return !isAmendment(b) })
}

func isAmendment(b rawjson.Value) bool {
	text := rawjson.String(b, "text")
	return block.Type(b) != "text" || text == withdrawnNotice || strings.HasPrefix(text, replacedPreamble)
}

// keepReferenced goes on declaring the tools that a search has referred to,
// since the API refuses a reference that it cannot resolve.
func keepReferenced(want *Tools, messages []history.Message) *Tools {
	var gone []rawjson.Value
	var names []string
	for _, m := range messages {
		for _, b := range m.Blocks {
			names = appendReferences(names, b)
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if want.Has(name) {
			continue
		}
		def := `{"name":` + rawjson.Quote(name) + `,"description":"This tool is no longer available. Do not call it.",` +
			`"input_schema":{"type":"object"}}`
		if want.MarkAt > 0 {
			def = rawjson.Set(def, "defer_loading", "true")
		}
		gone = append(gone, def)
	}
	return want.plus(gone, nil)
}

func appendReferences(names []string, b rawjson.Value) []string {
	list := rawjson.Get(b, "content")
	if block.Type(b) == "tool_search_tool_result" {
		list = rawjson.Get(list, "tool_references")
	}
	for ref := range rawjson.Elements(list) {
		if block.Type(ref) == "tool_reference" {
			names = append(names, rawjson.String(ref, "tool_name"))
		}
	}
	return names
}

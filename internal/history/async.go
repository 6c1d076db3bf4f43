package history

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// RunningCalls returns the async calls that have no final result.
func (l *Log) RunningCalls() []Call {
	if l.facts.Async == 0 {
		return nil
	}
	var calls []Call
	running := map[string]bool{}
	for _, e := range l.entries {
		calls = append(calls, Message{Blocks: e.Outline}.Calls()...)
		for _, b := range e.Outline {
			if block.IsResult(b) {
				running[rawjson.String(b, "tool_use_id")] = block.IsRunning(b)
			}
		}
	}
	return slices.DeleteFunc(calls, func(c Call) bool { return !running[c.ID] })
}

// FoldedAround is [Folded] for messages whose first n are about to be replaced. A result
// that comes after those, for a call among them, stays where it is, as input.
func FoldedAround(messages []Message, n int) []Message {
	names := map[string]string{}
	for _, m := range messages[:n] {
		for _, c := range m.Calls() {
			names[c.ID] = c.Name
		}
	}
	var rest []Message
	for _, m := range messages[n:] {
		var results, late []rawjson.Value
		for _, b := range m.Blocks[:len(m.Blocks)-len(m.Input())] {
			if name, earlier := names[rawjson.String(b, "tool_use_id")]; earlier {
				late = append(late, block.LateAsInput(b, name)...)
			} else {
				results = append(results, b)
			}
		}
		if len(late) > 0 && len(m.Input()) > 0 { // apart from the user's words
			rest, results, late = append(rest, Message{Role: User, Blocks: slices.Concat(results, late)}), nil, nil
		} else if len(late) > 0 {
			m.ID = 0
		}
		m.Blocks = slices.Concat(results, late, m.Input())
		rest = append(rest, m)
	}
	return slices.Concat(Folded(messages[:n]), Folded(rest))
}

// Folded returns the messages, for [Log.Rewrite], with every async call an ordinary one:
// its last result stands in place of its first. No message is added or taken away.
func Folded(messages []Message) []Message {
	last := map[string]rawjson.Value{}
	for _, m := range messages {
		for _, b := range m.Blocks {
			if block.IsResult(b) {
				last[rawjson.String(b, "tool_use_id")] = b
			}
		}
	}
	folded := slices.Clone(messages)
	for i, m := range messages {
		var moved []string
		folded[i].Blocks = block.Map(m.Blocks, func(b rawjson.Value) rawjson.Value {
			if !block.IsResult(b) {
				return b
			}
			id := rawjson.String(b, "tool_use_id")
			if b = last[id]; b == "" {
				moved = append(moved, id)
				return ""
			}
			last[id] = ""
			return block.Ordinary(b)
		})
		if len(moved) > 0 && len(folded[i].Blocks) == 0 {
			folded[i].Blocks = []rawjson.Value{block.Text(block.LatePrefix + strings.Join(moved, ", ") + " has news. Its result stands above, with the call.]")}
		}
	}
	return folded
}

package history

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Apply returns the messages, for [Log.Rewrite], after the edits.
func Apply(messages []Message, edits []Edit) []Message {
	e := editor{at: map[Place][]Edit{}, members: map[string][]string{}, unpaired: map[string]bool{}}
	for _, edit := range edits {
		switch typ := block.Type(edit.Block); {
		case edit.Everywhere:
			e.members[typ] = append(e.members[typ], edit.Member)
		case edit.Loss == ServerWork, edit.Loss == Pairing:
			e.unpaired[pairID(edit.Block)] = true
		default:
			e.at[edit.At] = append(e.at[edit.At], edit)
		}
	}
	edited := make([]Message, 0, len(messages))
	for i, m := range messages {
		var results, rest []rawjson.Value // results must come first, also when one has become text
		for j, b := range m.Blocks {
			if b = e.edit(b, Place{i, j, -1}); block.IsResult(b) {
				results = append(results, b)
			} else if b != "" {
				rest = append(rest, b)
			}
		}
		if m.Blocks = slices.Concat(results, rest); len(m.Blocks) > 0 || m.Role == System {
			edited = append(edited, m)
		}
	}
	return edited
}

type editor struct {
	at       map[Place][]Edit
	members  map[string][]string // by the type of block
	unpaired map[string]bool     // by the id of the call
}

func (e *editor) edit(b rawjson.Value, at Place) rawjson.Value {
	typ := block.Type(b)
	if before := innerBlocks(b); len(before) > 0 {
		after := make([]rawjson.Value, len(before))
		for k, inner := range before {
			after[k] = e.edit(inner, Place{at.Message, at.Block, k})
		}
		if !slices.Equal(before, after) {
			// Search results and references cannot stand beside the text that one of them has become.
			b = rawjson.Set(b, "content", rawjson.Array(textIfMixed(after)))
		}
	}
	for _, key := range e.members[typ] {
		b = rawjson.Delete(b, key)
	}
	for _, edit := range e.at[at] {
		b = edit.apply(b, at)
	}
	switch {
	case len(e.unpaired) == 0 || b == "":
	case e.unpaired[pairID(b)] && typ == "tool_use":
		return block.Text("[I called " + rawjson.String(b, "name") + " with " + string(rawjson.Get(b, "input")) + "]")
	case e.unpaired[pairID(b)] && typ == "tool_result":
		return block.Text("[Result of the call]\n" + block.TextOf(b))
	case e.unpaired[pairID(b)]:
		return block.Omitted(typ, rejected)
	case e.unpaired[rawjson.String(b, "caller", "tool_id")]:
		return rawjson.Delete(b, "caller")
	}
	return b
}

func textIfMixed(blocks []rawjson.Value) []rawjson.Value {
	return block.Map(blocks, func(b rawjson.Value) rawjson.Value {
		if typ := block.Type(b); (typ == "search_result" || typ == "tool_reference") &&
			slices.ContainsFunc(blocks, func(other rawjson.Value) bool { return block.Type(other) != typ }) {
			return block.AsText(b)
		}
		return b
	})
}

func (e Edit) apply(b rawjson.Value, at Place) rawjson.Value {
	switch typ := block.Type(b); {
	case b == "", e.Loss == Thinking:
		return ""
	case e.Loss == Member:
		return rawjson.Delete(b, e.Member)
	case e.Loss == Scale:
		return block.FitImage(b, e.Image)
	case e.Loss == CallInput:
		return rawjson.Set(b, "input", "{}")
	case e.Loss == Attachment && !block.Blank(block.TextOf(b)):
		return block.AsText(b)
	case typ == "compaction" && at.Inner < 0:
		return Summary(rawjson.String(b, "content")).Blocks[0]
	default:
		return block.Omitted(typ, rejected)
	}
}

// An Original is a block as it was before a rewrite, and where it stood.
type Original struct {
	Path  string
	Block rawjson.Value
}

// Lost returns the blocks of l that next does not have.
func (l *Log) Lost(next *Log) (lost []Original) {
	from, kept := l.Common(next), map[rawjson.Value]int{}
	for _, e := range next.entries[from:] {
		for _, b := range e.Message().Blocks {
			kept[b]++
		}
	}
	for i, e := range l.entries[from:] {
		for j, b := range e.Message().Blocks {
			if kept[b]--; kept[b] < 0 {
				lost = append(lost, Original{fmt.Sprintf("messages.%d.content.%d", from+i, j), b})
			}
		}
	}
	return lost
}

// WithoutResults returns the messages, for [Log.Rewrite], with a note in place of the
// content of each result from the message unseen on.
func (l *Log) WithoutResults(unseen int) []Message {
	messages := l.Messages()
	for i := unseen; i < len(messages); i++ {
		messages[i].Blocks = block.Map(messages[i].Blocks, func(b rawjson.Value) rawjson.Value {
			const why = "the call was made, but its output cannot be shown"
			if messages[i].ID == 0 && begins(b, block.LatePrefix) {
				heading, _, _ := strings.Cut(rawjson.String(b, "text"), "\n")
				return block.Text(heading + "\n[result omitted: " + why + "]")
			} else if len(innerBlocks(b)) == 0 {
				return b
			}
			return rawjson.Set(b, "content", "["+block.Omitted("result", why)+"]")
		})
	}
	return messages
}

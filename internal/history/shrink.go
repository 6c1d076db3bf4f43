package history

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Shrink returns the messages, for [Log.Rewrite], with their largest blocks cut down
// until all are within about that many tokens. Input that the model has not seen,
// from the message unseen on, stays whole and is not counted.
func Shrink(messages []Message, unseen, tokens int) []Message {
	spared := func(i int, b rawjson.Value) bool {
		return i >= unseen && messages[i].ID > 0 && !block.IsResult(b) || messages[i].Role == System
	}
	var sizes []int
	for i, m := range messages {
		for _, b := range m.Blocks {
			if !spared(i, b) {
				sizes = append(sizes, weight(b))
			}
		}
	}
	share, ok := fairShare(sizes, tokens*BytesPerToken)
	if !ok {
		return messages
	}
	var edits []Edit
	shrunk := slices.Clone(messages)
	for i, m := range messages {
		shrunk[i].Blocks = slices.Clone(m.Blocks)
		for j, b := range m.Blocks {
			const frame = 200 // of JSON around a block's content
			if spared(i, b) || weight(b) <= share+frame {
				continue
			}
			if cut, ok := cutDown(b, share); ok {
				shrunk[i].Blocks[j] = cut
			} else if loss, ok := lossOf(b, false); ok {
				edits = append(edits, Edit{Loss: loss, At: Place{i, j, -1}, Block: b})
			}
		}
	}
	return Apply(shrunk, edits)
}

// weight is a block's size in bytes, or more for what the API fetches or decodes.
func weight(b rawjson.Value) int {
	var f Facts
	f.addContent(b)
	return len(b) + f.Documents*perDocument*BytesPerToken + f.Images*perImage*BytesPerToken
}

// fairShare returns the size at which to cut the largest of sizes so that their sum
// is within limit. ok is false if it is already.
func fairShare(sizes []int, limit int) (share int, ok bool) {
	slices.Sort(sizes)
	for len(sizes) > 0 && sizes[0] <= limit/len(sizes) {
		limit, sizes = limit-sizes[0], sizes[1:]
	}
	return max(limit/max(1, len(sizes)), block.MinCap), len(sizes) > 0
}

// cutDown keeps the head and the tail of a block's text. ok is false for a block
// that cannot be cut.
func cutDown(b rawjson.Value, size int) (cut rawjson.Value, ok bool) {
	text := func(b rawjson.Value) rawjson.Value {
		if typ := block.Type(b); (typ == "image" || typ == "document") && block.TextOf(b) == "" {
			return block.Omitted(typ, "there was no room for it")
		}
		return block.AsText(b)
	}
	switch block.Type(b) {
	case "tool_result":
		return rawjson.Set(b, "content", rawjson.Array(block.Cap(block.Map(innerBlocks(b), text), size))), true
	case "compaction":
		b = Summary(rawjson.String(b, "content")).Blocks[0]
	case "text", "image", "document", "search_result":
	default:
		return "", false
	}
	return block.Cap([]rawjson.Value{text(b)}, size)[0], true
}

// Transcript returns the messages as plain text, which any model can read.
func Transcript(messages []Message) string {
	var t strings.Builder
	for _, m := range messages {
		for _, b := range m.Blocks {
			label, text := m.Role, block.TextOf(b)
			switch typ := block.Type(b); {
			case block.IsThinking(b):
				continue
			case typ == "tool_use" || block.IsServerCall(typ):
				label, text = "call "+pairID(b), rawjson.String(b, "name")+" "+string(rawjson.Get(b, "input"))
			case typ == "tool_result":
				label = "result " + pairID(b)
			case typ == "compaction":
				label, text = "earlier summary", rawjson.String(b, "content")
			case text == "":
				text = "(" + typ + ")"
			}
			t.WriteString("[" + label + "]\n" + text + "\n\n")
		}
	}
	return t.String()
}

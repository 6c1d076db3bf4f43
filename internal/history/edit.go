package history

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Loss is a way to make a block plainer. They are in the order of the harm done.
type Loss int

// The losses.
const (
	Thinking   Loss = iota // the block goes, and with it all later thinking
	Member                 // a member that the block can do without goes
	Scale                  // an image is made smaller
	Unknown                // a block of an unknown type becomes a note
	ServerWork             // a server call and its result become notes
	Attachment             // an image, document or search result becomes text or a note
	ResultText             // the text of a result becomes a note
	CallInput              // the input of a call becomes {}
	Pairing                // a call and its result become text
	Words                  // what the user or the model wrote becomes a note
)

// A Place is a block of a message or, if Inner is not -1, a block in that block's content.
type Place struct{ Message, Block, Inner int }

// An Edit makes one block plainer.
type Edit struct {
	Loss Loss
	At   Place
	// Block is what stands there.
	Block rawjson.Value
	// Member names the member to remove, and Everywhere has it removed from every
	// block of the same type.
	Member     string
	Everywhere bool
	Image      media.Limits // for Scale
}

// A shape lists the members of a block that carry its meaning.
var shapes = map[string][]string{
	"text":              {"text"},
	"image":             {"source"},
	"document":          {"source", "title", "context"},
	"search_result":     {"source", "title", "content"},
	"tool_use":          {"id", "name", "input", "toolset_name"},
	"tool_result":       {"tool_use_id", "content", "is_error", "status", "toolset_name"},
	"tool_reference":    {"tool_name"},
	"server_tool_use":   {"id", "name", "input"},
	"thinking":          {"thinking", "signature"},
	"redacted_thinking": {"data"},
}

// spareMembers returns the members that b can do without.
func spareMembers(b rawjson.Value) (spare []string) {
	shape, known := shapes[block.Type(b)]
	for key, value := range rawjson.Members(b) {
		fromCode := key == "caller" && block.Type(value) != "direct"
		if key == "cache_control" || known && key != "type" && !fromCode && !slices.Contains(shape, key) {
			spare = append(spare, key)
		}
	}
	return spare
}

// lossOf returns what it takes to be rid of a block's content. ok is false if it has none.
func lossOf(b rawjson.Value, inner bool) (loss Loss, ok bool) {
	switch typ := block.Type(b); {
	case block.IsThinking(b):
		return Thinking, true
	case typ == "text" && (inner || begins(b, block.LatePrefix)):
		return ResultText, !isNote(b)
	case typ == "text":
		return Words, !isNote(b)
	case typ == "tool_use":
		return CallInput, rawjson.Get(b, "input") != "{}"
	case typ == "tool_result":
		return 0, false
	case typ == "image", typ == "document", typ == "search_result":
		return Attachment, true
	case block.IsServerCall(typ), block.IsServerResult(typ):
		return ServerWork, true
	}
	return Unknown, true
}

const rejected = "the API refused it"

func isNote(b rawjson.Value) bool {
	text := rawjson.Get(b, "text")
	return len(text) < 200 && strings.HasSuffix(string(text), ` omitted: `+rejected+`]"`)
}

func innerBlocks(b rawjson.Value) []rawjson.Value {
	if !block.IsResult(b) {
		return nil
	}
	return block.List(rawjson.Get(b, "content"))
}

// Edits lists every way to make the messages plainer, in their order. It leaves out
// system messages, whose content the prompt owns.
func Edits(messages []Message) (edits []Edit) {
	listed := map[[2]string]bool{} // what one edit does for many blocks
	once := func(a, b string) bool {
		first := !listed[[2]string{a, b}]
		listed[[2]string{a, b}] = true
		return first
	}
	visit := func(b rawjson.Value, at Place) {
		for _, key := range spareMembers(b) {
			if own := key == "citations" && rawjson.IsArray(rawjson.Get(b, key)); own || once(block.Type(b), key) {
				edits = append(edits, Edit{Loss: Member, At: at, Block: b, Member: key, Everywhere: !own})
			}
		}
		if loss, ok := lossOf(b, at.Inner >= 0); ok && (loss != ServerWork || once("", pairID(b))) {
			edits = append(edits, Edit{Loss: loss, At: at, Block: b})
		}
	}
	for i, m := range messages {
		for j, b := range m.Blocks {
			if m.Role == System {
				break
			}
			visit(b, Place{i, j, -1})
			for k, inner := range innerBlocks(b) {
				visit(inner, Place{i, j, k})
			}
		}
	}
	return edits
}

// pairID returns the id that a call shares with its result.
func pairID(b rawjson.Value) string {
	return cmp.Or(rawjson.String(b, "tool_use_id"), rawjson.String(b, "id"))
}

// Locate finds the place at a path such as "messages.2.content.1.tool_result.content.0.source",
// and the member of the block that it names, if any. Block is -1 for a whole message.
func Locate(messages []Message, path string) (at Place, member string, ok bool) {
	steps := strings.Split(path, ".")
	index := func(key string, n int) int {
		if len(steps) < 2 || steps[0] != key {
			return -1
		}
		i, err := strconv.Atoi(steps[1])
		if err != nil || i < 0 || i >= n {
			return -1
		}
		steps = steps[2:]
		return i
	}
	// The API puts a block's type into the path. That of a text block is a member too.
	skipType := func(b rawjson.Value) {
		if len(steps) > 0 && steps[0] == block.Type(b) {
			steps = steps[1:]
		}
	}
	at = Place{index("messages", len(messages)), -1, -1}
	if at.Message < 0 {
		return at, "", false
	}
	blocks := messages[at.Message].Blocks
	if at.Block = index("content", len(blocks)); at.Block < 0 {
		return at, "", true
	}
	b := blocks[at.Block]
	skipType(b)
	inner := innerBlocks(b)
	if at.Inner = index("content", len(inner)); at.Inner >= 0 {
		b = inner[at.Inner]
		skipType(b)
	}
	if len(steps) > 0 && rawjson.Get(b, steps[0]) != "" {
		member = steps[0]
	}
	return at, member, true
}

// EditsAt returns the least harmful edits that would change the block at a place.
// Each time that they have been applied, it returns the next more harmful.
func EditsAt(messages []Message, at Place, member string) []Edit {
	b := messages[at.Message].Blocks[at.Block]
	if at.Inner >= 0 {
		b = innerBlocks(b)[at.Inner]
	}
	spare := spareMembers(b)
	_, known := shapes[block.Type(b)]
	if slices.Contains(spare, member) || !known && !slices.Contains([]string{"", "type", "id", "tool_use_id", "content"}, member) {
		return []Edit{{Loss: Member, At: at, Block: b, Member: member}}
	}
	var edits []Edit
	for _, key := range spare {
		if member == "" && !block.IsThinking(b) {
			edits = append(edits, Edit{Loss: Member, At: at, Block: b, Member: key})
		}
	}
	if loss, ok := lossOf(b, at.Inner >= 0); ok && len(edits) == 0 && (loss != CallInput || member == "" || member == "input") {
		return []Edit{{Loss: loss, At: at, Block: b}}
	}
	for _, text := range []bool{false, true} {
		if len(edits) > 0 {
			return edits
		}
		for k, inner := range innerBlocks(b) {
			if loss, ok := lossOf(inner, true); ok && text == (loss == ResultText) && (member == "" || member == "content") {
				edits = append(edits, Edit{Loss: loss, At: Place{at.Message, at.Block, k}, Block: inner})
			}
		}
	}
	if len(edits) == 0 && pairID(b) != "" {
		edits = append(edits, Edit{Loss: Pairing, At: at, Block: b})
	}
	return edits
}

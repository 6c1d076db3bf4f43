package rules

import (
	"slices"
	"strings"
	"unicode"
)

const (
	user      = "user"
	assistant = "assistant"
	system    = "system"

	maxMessages = 100_000
)

// A turn is a run of messages with one role, which the API reads as one message.
type turn struct {
	role   string
	path   string // of its first message
	blocks []block
}

type block struct {
	node
	path string
	role string
}

func blocksAt(path, role string, content node) []block {
	nodes := content.blocks()
	blocks := make([]block, len(nodes))
	for i, n := range nodes {
		blocks[i] = block{n, index(path, i), role}
	}
	return blocks
}

// parts gives the blocks inside a tool result, a search result or a document.
func (b block) parts() []block {
	switch b.typ() {
	case "tool_result", "mcp_tool_result", "search_result":
		return blocksAt(b.path+".content", b.role, node{b.get("content").arrayOnly()})
	case "document":
		return blocksAt(b.path+".source.content", b.role, node{b.get("source").get("content").arrayOnly()})
	}
	return nil
}

func (n node) arrayOnly() []any { values, _ := n.v.([]any); return values }

func (b block) isThinking() bool   { return b.typ() == "thinking" || b.typ() == "redacted_thinking" }
func (b block) isBlankText() bool  { return b.typ() == "text" && isBlank(b.get("text").str()) }
func (b block) isCall() bool       { return b.typ() == "tool_use" }
func (b block) isResult() bool     { return b.typ() == "tool_result" }
func (b block) isServerCall() bool { return b.typ() == "server_tool_use" || b.typ() == "mcp_tool_use" }
func (b block) isServerResult() bool {
	return strings.HasSuffix(b.typ(), "_tool_result")
}

// isSummary reports whether the API ignores everything before the block.
func (b block) isSummary() bool { return b.typ() == "compaction" && b.has("content") }

func (t turn) last() block {
	if len(t.blocks) == 0 {
		return block{}
	}
	return t.blocks[len(t.blocks)-1]
}

// turnAt gives an empty turn beyond either end.
func (r *Request) turnAt(i int) turn {
	if i < 0 || i >= len(r.turns) {
		return turn{}
	}
	return r.turns[i]
}

func (r *Request) flatten(blocks []block) {
	for _, b := range blocks {
		r.flat = append(r.flat, b)
		r.flatten(b.parts())
	}
}

var (
	messageShape = shape{"role": need(text).of(user, assistant, system), "content": need(text | list)}
	systemShape  = messageShape.with(shape{"clear_at": beta(text, betaClearAt), "output_config": beta(object, betaMessageEffort)})
)

func (r *Request) readMessages() *Refusal {
	messages := r.body.get("messages").items()
	switch {
	case len(messages) == 0:
		return invalid("messages: at least one message is required")
	case len(messages) > maxMessages:
		return invalid("messages: List should have at most %d items", maxMessages)
	}
	for i, m := range messages {
		path, role, s := index("messages", i), m.get("role").str(), messageShape
		if role == system {
			s = systemShape
		}
		if refusal := r.conform(path, m, s); refusal != nil {
			return refusal
		}
		blocks := blocksAt(path+".content", role, m.get("content"))
		mayBeEmpty := role == assistant && i == len(messages)-1 || m.has("output_config")
		if len(blocks) == 0 && !mayBeEmpty {
			return invalid("%s: %s messages must have non-empty content", path, role)
		}
		if r.turnAt(len(r.turns)-1).role != role {
			r.turns = append(r.turns, turn{role: role, path: path})
		}
		current := &r.turns[len(r.turns)-1]
		current.blocks = append(current.blocks, blocks...)
		r.flatten(blocks)
	}
	return nil
}

// checkEnding applies the rules for the end of assistant turns, and for prefill.
func (r *Request) checkEnding() *Refusal {
	for _, t := range r.turns {
		if t.last().isThinking() {
			return invalid("%s: The final block in an assistant message cannot be `thinking`.", t.path)
		}
	}
	final := r.turnAt(len(r.turns) - 1)
	if final.role != assistant || r.Compacting || r.Counting || r.resumes(final) {
		return nil
	}
	ending := final.last().get("text").str()
	switch {
	case r.model.generation >= 46 || r.body.get("thinking").typ() == "enabled" || r.format().v != nil:
		return invalid("This model does not support assistant message prefill. The conversation must end with a user message.")
	case ending != strings.TrimRightFunc(ending, unicode.IsSpace):
		return invalid("messages: final assistant content cannot end with trailing whitespace")
	}
	return nil
}

// resumes reports whether a final assistant turn is one that the API may have paused.
func (r *Request) resumes(t turn) bool {
	return r.body.has("fallback_credit_token") ||
		t.last().typ() == "compaction" || r.memory.pausedAt(t.last().node) ||
		slices.ContainsFunc(t.blocks, func(b block) bool { return b.isServerCall() || b.isServerResult() })
}

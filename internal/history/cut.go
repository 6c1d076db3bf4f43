package history

import (
	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Cut returns the longest run of messages from the start, at most limit, that a
// summary can replace: one that holds a reply and leaves no call open. It
// returns 0 if there is none.
func (l *Log) Cut(limit int) (cut int) {
	var open serverCalls
	replied := false
	for i, e := range l.entries[:limit] {
		calls := false
		for _, b := range e.Blocks {
			if typ := block.Type(b); e.Role == Assistant {
				open.track(b)
				calls, replied = calls || typ == "tool_use", replied || typ != "compaction"
			}
		}
		if replied && !calls && len(open) == 0 {
			cut = i + 1
		}
	}
	return cut
}

// CapResults shares limit bytes of text among the results in messages, and
// reports whether any lost text.
func CapResults(messages []Message, limit int) (changed bool) {
	results := 0
	for _, m := range messages {
		results += len(m.Calls())
	}
	for i, m := range messages {
		messages[i].Blocks = block.Map(m.Blocks, func(b string) string {
			if !block.IsResult(b) {
				return b
			}
			r := block.ParseResult(b)
			capped := block.Cap(r.Content, max(limit/max(results, 1), block.MinCap))
			if len(rawjson.Array(capped)) >= len(rawjson.Array(r.Content)) {
				return b
			}
			changed = true
			return rawjson.Set(b, "content", rawjson.Array(capped))
		})
	}
	return changed
}

// Summary returns the user message that stands for a summarised history.
func Summary(text string) Message {
	return Message{Role: User, Blocks: []string{block.Text(
		"The earlier part of this conversation was replaced by this summary:\n\n<summary>\n" + text + "\n</summary>")}}
}

// WithPlainSummary returns the messages, for [Log.Rewrite], with the API's signed
// compaction block as text, which every model can read.
func (l *Log) WithPlainSummary() []Message {
	var messages []Message
	for _, m := range l.Messages() {
		m.Blocks = block.Map(m.Blocks, func(b string) string {
			if block.Type(b) != "compaction" || rawjson.String(b, "signature") == "" {
				return b
			}
			messages = append(messages, Summary(rawjson.String(b, "content")))
			return ""
		})
		if len(m.Blocks) > 0 || m.Role == System {
			messages = append(messages, m)
		}
	}
	return messages
}

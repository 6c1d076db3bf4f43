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
		for _, b := range e.Outline {
			if typ := block.Type(b); e.Role == Assistant {
				open.track(b)
				calls, replied = calls || typ == "tool_use", replied || typ != "compaction"
			}
		}
		paused := e.Role == Assistant && i+1 < len(l.entries) && l.entries[i+1].Role == Assistant
		if replied && !calls && !paused && len(open) == 0 {
			cut = i + 1
		}
	}
	return cut
}

// CapResults cuts the longest results in messages until all of their text is
// within limit bytes. It returns the messages that lost text, as they were.
func CapResults(messages []Message, limit int) (originals []Message) {
	var sizes []int
	for _, m := range messages {
		for _, b := range m.Blocks {
			if block.IsResult(b) {
				sizes = append(sizes, len(block.TextOf(b)))
			}
		}
	}
	share, ok := fairShare(sizes, limit)
	if !ok {
		return nil
	}
	for i, m := range messages {
		messages[i].Blocks = block.Map(m.Blocks, func(b rawjson.Value) rawjson.Value {
			if !block.IsResult(b) || len(block.TextOf(b)) <= share {
				return b
			}
			return rawjson.Set(b, "content", rawjson.Array(block.Cap(block.ParseResult(b).Content, share)))
		})
		if !m.equal(messages[i]) {
			originals = append(originals, m)
		}
	}
	return originals
}

// Summary returns the user message that stands for a summarised history.
func Summary(text string) Message {
	return Message{Role: User, Blocks: []rawjson.Value{block.Text(summaryStart + text + "\n</summary>")}}
}

// WithPlainSummary returns the messages, for [Log.Rewrite], with the API's signed
// compaction block as text, which every model can read.
func (l *Log) WithPlainSummary() []Message {
	var messages []Message
	for _, m := range l.Messages() {
		m.Blocks = block.Map(m.Blocks, func(b rawjson.Value) rawjson.Value {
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

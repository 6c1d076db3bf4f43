package history

import (
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Log is a conversation's messages. The zero value is empty. What its methods
// return stays valid, and unchanged, when the log grows or is rewritten.
type Log struct {
	entries []Entry
	wire    []rawjson.Value // the pieces of all entries
	ends    []int           // where in wire each entry ends
	facts   Facts
	callIDs idSet
	open    serverCalls
}

// Len returns the number of messages.
func (l *Log) Len() int { return len(l.entries) }

// Entries returns the messages with their encodings.
func (l *Log) Entries() []Entry { return slices.Clip(l.entries) }

// Wire returns pieces that join to the messages from start up to end, each behind
// a comma.
func (l *Log) Wire(start, end int) []rawjson.Value {
	if start == end {
		return nil
	}
	from := 0
	if start > 0 {
		from = l.ends[start-1]
	}
	return slices.Clip(l.wire[from:l.ends[end-1]])
}

// Facts returns the facts of all messages.
func (l *Log) Facts() Facts { return l.facts }

// ServerCallOpen reports whether the API has yet to finish a call of its own.
// Until it has, it takes nothing from the user but results.
func (l *Log) ServerCallOpen() bool { return len(l.open) > 0 }

// HasCall reports whether a client call has the id.
func (l *Log) HasCall(id string) bool { return l.callIDs.has(id) }

// Last returns the last entry, or the zero Entry.
func (l *Log) Last() Entry {
	if len(l.entries) == 0 {
		return Entry{}
	}
	return l.entries[len(l.entries)-1]
}

// Messages returns a new list of the messages.
func (l *Log) Messages() []Message {
	messages := make([]Message, len(l.entries))
	for i, e := range l.entries {
		messages[i] = e.Message()
	}
	return messages
}

// Append adds an encoded message.
func (l *Log) Append(e Entry) {
	if cap(l.entries) == 0 {
		l.Grow(4) // a question, a call, its result and the answer
	}
	l.entries, l.wire = append(l.entries, e), e.AppendWire(l.wire, 0, "")
	l.ends = append(l.ends, len(l.wire))
	l.facts.Add(e)
	if e.Role != Assistant {
		return
	}
	for _, b := range e.Outline {
		if block.Type(b) == "tool_use" {
			l.callIDs.add(rawjson.String(b, "id"))
		}
		l.open.track(b)
	}
}

// Prefix returns a log of the first n messages.
func (l *Log) Prefix(n int) Log {
	var prefix Log
	for _, e := range l.entries[:n] {
		prefix.Append(e)
	}
	return prefix
}

// Grow makes room for n more messages.
func (l *Log) Grow(n int) {
	l.entries, l.wire, l.ends = slices.Grow(l.entries, n), slices.Grow(l.wire, 2*n), slices.Grow(l.ends, n)
}

// Clone returns a log with the same messages, to which user messages can be added.
func (l *Log) Clone() Log {
	c := *l
	c.entries, c.wire, c.ends = slices.Clip(c.entries), slices.Clip(c.wire), slices.Clip(c.ends)
	return c
}

// Common returns how many messages two logs start with alike.
func (l *Log) Common(other *Log) (n int) {
	for n < min(l.Len(), other.Len()) && l.entries[n].equal(other.entries[n]) {
		n++
	}
	return n
}

func isSigned(b rawjson.Value) bool { return block.IsThinking(b) && !block.IsUnsigned(b) }

// Rewrite is the one way to change what a log already holds. It replaces the
// messages, and returns how many at the start are as they were.
//
// A thinking signature covers all that came before it, so the thinking after
// the first change is dropped. With allStale, which is for a change to the
// system prompt or the tools, all thinking is.
func (l *Log) Rewrite(messages []Message, allStale bool) (unchanged int) {
	var next Log
	stale := allStale
	for i, m := range messages {
		var old Message
		if i < len(l.entries) {
			old = l.entries[i].Message()
		}
		stale = stale || !m.signsAs(old)
		if stale && slices.ContainsFunc(m.Blocks, isSigned) {
			m.Blocks = slices.DeleteFunc(slices.Clone(m.Blocks), isSigned)
			if len(m.Blocks) == 0 {
				continue
			}
		}
		if i == unchanged && m.equal(old) {
			unchanged++
			next.Append(l.entries[i])
		} else {
			next.Append(Encode(m))
		}
	}
	*l = next
	return unchanged
}

func (m Message) equal(n Message) bool {
	return m.ID == n.ID && m.Role == n.Role && m.Extra == n.Extra && slices.Equal(m.Blocks, n.Blocks)
}

func (e Entry) equal(f Entry) bool {
	return e.ID == f.ID && e.json == f.json && slices.Equal(e.large, f.large)
}

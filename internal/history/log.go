package history

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// An Entry is a message with its encoding. Its blocks are parts of Wire.
type Entry struct {
	Message
	// Wire is a comma and the message's JSON.
	Wire string
}

// Encode encodes a message, for the only time.
func Encode(m Message) Entry {
	return share(m, m.wire(), len(m.Blocks), func(i int) int { return len(m.Blocks[i]) })
}

// EncodeUser is [Encode] for a user message whose blocks are in pieces.
func EncodeUser(blocks []block.Pieces) Entry {
	m := Message{Role: User}
	size := len(m.head()) + len(blocks) + len("]}")
	for _, b := range blocks {
		size += b.Len()
	}
	var wire strings.Builder
	wire.Grow(size)
	separator := m.head()
	for _, b := range blocks {
		for _, piece := range [...]string{separator, b.Head, b.Content, b.Tail} {
			wire.WriteString(piece)
		}
		separator = ","
	}
	wire.WriteString("]}")
	return share(m, wire.String(), len(blocks), func(i int) int { return blocks[i].Len() })
}

// share returns the entry whose n blocks, of the given sizes, are parts of wire.
func share(m Message, wire string, n int, size func(int) int) Entry {
	at := len(m.head())
	m.Blocks = make([]string, n)
	for i := range n {
		m.Blocks[i] = wire[at : at+size(i)]
		at += size(i) + 1
	}
	return Entry{m, wire}
}

// BlockEnd returns the offset in Wire of block i's closing brace.
func (e Entry) BlockEnd(i int) int {
	end := len(e.head()) - 2
	for _, b := range e.Blocks[:i+1] {
		end += len(b) + 1
	}
	return end
}

// A Log is a conversation's messages. The zero value is empty. What its methods
// return stays valid, and unchanged, when the log grows or is rewritten.
type Log struct {
	entries []Entry
	wire    []string
	facts   Facts
	callIDs idSet
	open    serverCalls
}

// Len returns the number of messages.
func (l *Log) Len() int { return len(l.entries) }

// Entries returns the messages with their encodings.
func (l *Log) Entries() []Entry { return slices.Clip(l.entries) }

// Wire returns the encodings alone.
func (l *Log) Wire() []string { return slices.Clip(l.wire) }

// Facts returns the facts of all messages.
func (l *Log) Facts() Facts { return l.facts }

// ServerCallOpen reports whether the API has yet to finish a call of its own.
// Until it has, it takes nothing from the user but results.
func (l *Log) ServerCallOpen() bool { return len(l.open) > 0 }

// HasCall reports whether a client call has the id.
func (l *Log) HasCall(id string) bool { return l.callIDs.has(id) }

// Last returns the last message, or the zero Message.
func (l *Log) Last() Message {
	if len(l.entries) == 0 {
		return Message{}
	}
	return l.entries[len(l.entries)-1].Message
}

// Messages returns a new list of the messages.
func (l *Log) Messages() []Message {
	messages := make([]Message, len(l.entries))
	for i, e := range l.entries {
		messages[i] = e.Message
	}
	return messages
}

// Append adds an encoded message.
func (l *Log) Append(e Entry) {
	l.entries, l.wire = append(l.entries, e), append(l.wire, e.Wire)
	l.facts.Add(e)
	if e.Role != Assistant {
		return
	}
	for _, b := range e.Blocks {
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
		stale = stale || i >= len(l.entries) || !m.signsAs(l.entries[i].Message)
		if stale && slices.ContainsFunc(m.Blocks, block.IsThinking) {
			m.Blocks = slices.DeleteFunc(slices.Clone(m.Blocks), block.IsThinking)
			if len(m.Blocks) == 0 {
				continue
			}
		}
		if i == unchanged && i < len(l.entries) && m.equal(l.entries[i].Message) {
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
	return m.Role == n.Role && m.Extra == n.Extra && slices.Equal(m.Blocks, n.Blocks)
}

package history

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// An Entry is an encoded message.
//
// The content of a large result, such as a screenshot, is not copied into it. It
// stays where the tool encoded it, and is spliced in as the message is sent.
type Entry struct {
	Role string
	ID   int // as in a Message
	// Outline is the blocks without that content: enough to tell their types and
	// own members. They are parts of json.
	Outline []rawjson.Value

	extra rawjson.Value
	json  rawjson.Value // a comma, and the message of the outline
	large []content
}

// content is what the outline of a block lacks, just before its resultTail.
type content struct {
	block int
	json  rawjson.Value
}

const (
	largeContent = 2 << 10
	resultTail   = len("]}")
)

// Encode encodes a message, for the only time.
func Encode(m Message) Entry {
	e := Entry{Role: m.Role, ID: m.ID, extra: m.Extra, json: m.wire()}
	e.share(len(m.Blocks), func(i int) int { return len(m.Blocks[i]) })
	return e
}

// EncodeUser is [Encode] for a user message whose blocks are in pieces. It takes
// the list over.
func EncodeUser(blocks []block.Pieces) Entry { return encodePieces(User, blocks) }

func encodePieces(role string, blocks []block.Pieces) Entry {
	e := Entry{Role: role}
	separator := Message{Role: role}.head()
	size := len(separator) + len(blocks) + len("]}")
	for i, b := range blocks {
		if len(b.Content) >= largeContent {
			if e.large == nil {
				e.large = make([]content, 0, len(blocks)-i)
			}
			e.large, blocks[i].Content = append(e.large, content{i, b.Content}), ""
		}
		size += blocks[i].Len()
	}
	var json strings.Builder
	json.Grow(size)
	for _, b := range blocks {
		for _, piece := range [...]rawjson.Value{separator, b.Head, b.Content, b.Tail} {
			json.WriteString(string(piece))
		}
		separator = ","
	}
	json.WriteString("]}")
	e.json = rawjson.Value(json.String())
	e.share(len(blocks), func(i int) int { return blocks[i].Len() })
	return e
}

// share makes the outline of n blocks of the given sizes.
func (e *Entry) share(n int, size func(int) int) {
	at := len(Message{Role: e.Role}.head())
	e.Outline = make([]rawjson.Value, n)
	for i := range n {
		e.Outline[i] = e.json[at : at+size(i)]
		at += size(i) + 1
	}
}

// Message returns the whole message.
func (e Entry) Message() Message {
	m := Message{Role: e.Role, Blocks: e.Outline, Extra: e.extra, ID: e.ID}
	if len(e.large) > 0 {
		m.Blocks = slices.Clone(m.Blocks)
	}
	for _, c := range e.large {
		b := m.Blocks[c.block]
		m.Blocks[c.block] = b[:len(b)-resultTail] + c.json + b[len(b)-resultTail:]
	}
	return m
}

// AppendWire appends pieces that join to a comma and the message's JSON. A marker
// that is not "" becomes the last member of the block with the index marked.
func (e Entry) AppendWire(pieces []rawjson.Value, marked int, marker rawjson.Value) []rawjson.Value {
	sent, end, large := 0, len(Message{Role: e.Role}.head())-1, e.large
	splice := func(at int, piece rawjson.Value) { pieces, sent = append(pieces, e.json[sent:at], piece), at }
	for i, b := range e.Outline {
		end += 1 + len(b)
		if len(large) > 0 && large[0].block == i {
			splice(end-resultTail, large[0].json)
			large = large[1:]
		}
		if marker != "" && i == marked {
			splice(end-1, marker)
		}
	}
	return append(pieces, e.json[sent:])
}

// Input returns the blocks of a user message that follow its results.
func (m Message) Input() []rawjson.Value {
	results := 0
	for results < len(m.Blocks) && block.IsResult(m.Blocks[results]) {
		results++
	}
	return m.Blocks[results:]
}

// Said is [Message.Input] for what a person has said, as against the library.
func (m Message) Said() []rawjson.Value {
	if m.ID == 0 {
		return nil
	}
	return m.Input()
}

// Pieces returns block i without joining it.
func (e Entry) Pieces(i int) block.Pieces {
	b := e.Outline[i]
	if at, large := slices.BinarySearchFunc(e.large, i, func(c content, i int) int { return c.block - i }); large {
		return block.Pieces{Head: b[:len(b)-resultTail], Content: e.large[at].json, Tail: b[len(b)-resultTail:]}
	}
	return block.Whole(b)
}

// Decode reads a stored message without copying its large results. A block that is a
// string is the id of a call, whose result stored gives.
func Decode(s *rawjson.Scanner, stored func(id string) block.Pieces) (Entry, error) {
	start := s.Rest()
	for _, role := range [...]string{User, Assistant} {
		head := Message{Role: role}.head()[1:]
		if !strings.HasPrefix(string(start), string(head)) {
			continue
		}
		list := rawjson.Scan(start[len(head)-1:])
		blocks := make([]block.Pieces, 0, 8)
		var err error
		for more := list.Enter('['); more; more = list.Next() {
			b := block.Read(&list)
			if role == User && rawjson.IsString(b.Head) {
				b = stored(rawjson.Unquote(b.Head))
			}
			blocks, err = append(blocks, b), cmp.Or(err, CheckBlock(b.Head))
		}
		if !list.Next() && len(blocks) > 0 { // the message has no other members
			*s = list
			return encodePieces(role, blocks), err
		}
	}
	m, err := Parse(s.Value())
	return Encode(m), err
}

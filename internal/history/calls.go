package history

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// An idSet holds the call ids that are taken.
type idSet map[string]struct{}

func (s *idSet) add(id string) {
	if *s == nil {
		*s = idSet{}
	}
	(*s)[id] = struct{}{}
}

func (s idSet) has(id string) bool {
	_, ok := s[id]
	return ok
}

// freeID returns id if it is legal and not taken, and else a variant that is.
func freeID(id string, taken func(string) bool) string {
	base := cmp.Or(strings.Map(func(r rune) rune {
		if r == '-' || r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' {
			return r
		}
		return '_'
	}, id), "call")
	id = base
	for n := 2; taken(id); n++ {
		id = base + "_" + strconv.Itoa(n)
	}
	return id
}

// serverCalls holds the blocks of the server calls that have no result yet.
type serverCalls []rawjson.Value

// track follows one assistant block. It returns false for a result that no open
// call can account for.
func (open *serverCalls) track(b rawjson.Value) bool {
	switch typ := block.Type(b); {
	case block.IsServerCall(typ):
		*open = append(slices.Clip(*open), b)
	case block.IsServerResult(typ):
		if len(*open) == 0 {
			return false
		}
		id := rawjson.String(b, "tool_use_id")
		i := slices.IndexFunc(*open, func(call rawjson.Value) bool { return rawjson.String(call, "id") == id })
		if i < 0 {
			// Something between us and the API rewrote the ids. Calls nest, so
			// the result is the newest one's.
			i = len(*open) - 1
		}
		*open = slices.Concat((*open)[:i], (*open)[i+1:])
	}
	return true
}

// abandon returns what stands for b once the open calls are given up: a note for
// each of them, and a direct call for each call that their code made.
func (open serverCalls) abandon(b rawjson.Value) rawjson.Value {
	if slices.Contains(open, b) {
		return block.Text("[The " + rawjson.String(b, "name") + " call was interrupted and has no result.]")
	}
	caller := rawjson.String(b, "caller", "tool_id")
	if caller != "" && slices.ContainsFunc(open, func(call rawjson.Value) bool { return rawjson.String(call, "id") == caller }) {
		return rawjson.Delete(b, "caller")
	}
	return b
}

// WithoutOpenServerCalls returns the messages, for [Log.Rewrite], with the open
// server calls given up.
func (l *Log) WithoutOpenServerCalls() []Message {
	messages := l.Messages()
	for i, m := range messages {
		if m.Role == Assistant {
			messages[i].Blocks = block.Map(m.Blocks, l.open.abandon)
		}
	}
	return messages
}

package history

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// maxIdentifier is the longest id or name that a call may keep.
const maxIdentifier = 128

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
	base := cmp.Or(legalCharacters(id), "call")
	if len(base) <= maxIdentifier && !taken(base) {
		return base
	}
	if len(base) > maxIdentifier-len("_1000000000") {
		base = standIn(id)
	}
	if !taken(base) {
		return base
	}
	// Some servers give every call one id. The numbers in use then run from 2
	// without a gap, so their end is found by doubling and halving.
	variant := func(n int) string { return base + "_" + strconv.Itoa(n) }
	used, free := 1, 2
	for taken(variant(free)) {
		used, free = free, 2*free
	}
	for free-used > 1 {
		if middle := (used + free) / 2; taken(variant(middle)) {
			used = middle
		} else {
			free = middle
		}
	}
	return variant(free)
}

// legalName returns the name under which a call can be sent back.
func legalName(name string) string {
	switch {
	case name == "":
		return "unknown"
	case len(name) > maxIdentifier || legalCharacters(name) != name:
		return standIn(name)
	}
	return name
}

// standIn returns a short, legal identifier that resembles s. It ends in a
// checksum, or else a saved call to "pay.now" would run the tool "pay_now".
func standIn(s string) string {
	return fmt.Sprintf("%.44s_%08x", legalCharacters(s), crc32.ChecksumIEEE([]byte(s)))
}

func legalCharacters(s string) string {
	return strings.Map(func(r rune) rune {
		if r == '-' || r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' {
			return r
		}
		return '_'
	}, s)
}

// serverCalls holds the server calls that have no result yet, oldest first. An
// answered call leaves a gap until those after it are answered too, so the list
// is empty exactly when no call is open. Only a clone may be changed apart.
type serverCalls []serverCall

type serverCall struct {
	json  rawjson.Value // "" for a gap
	index *callIndex    // the same for all in a list
}

// A callIndex finds open server calls without a search.
type callIndex struct {
	positions map[string][]int // by id
	blocks    map[rawjson.Value]int
}

// track follows one assistant block. It returns false for a result that no open
// call can account for.
func (open *serverCalls) track(b rawjson.Value) bool {
	switch typ := block.Type(b); {
	case block.IsServerCall(typ):
		open.add(b)
	case block.IsServerResult(typ):
		if len(*open) == 0 {
			return false
		}
		open.answer(rawjson.String(b, "tool_use_id"))
	}
	return true
}

func (open *serverCalls) add(b rawjson.Value) {
	var index *callIndex
	if len(*open) > 0 {
		index = (*open)[0].index
	} else {
		index = &callIndex{map[string][]int{}, map[rawjson.Value]int{}}
	}
	id := rawjson.String(b, "id")
	index.positions[id] = append(index.positions[id], len(*open))
	index.blocks[b]++
	*open = append(*open, serverCall{b, index})
}

func (open *serverCalls) answer(id string) {
	calls := *open
	index, at := calls[0].index, len(calls)-1
	if same := index.positions[id]; len(same) > 0 {
		at, index.positions[id] = same[0], same[1:]
	} else {
		// Something between us and the API rewrote the ids. Calls nest, so the
		// result is the newest one's.
		id = rawjson.String(calls[at].json, "id")
		index.positions[id] = index.positions[id][:len(index.positions[id])-1]
	}
	index.blocks[calls[at].json]--
	calls[at].json = ""
	for len(calls) > 0 && calls[len(calls)-1].json == "" {
		calls = calls[:len(calls)-1]
	}
	*open = calls
}

func (open serverCalls) clone() (clone serverCalls) {
	for _, call := range open {
		clone.track(call.json)
	}
	return clone
}

// has reports whether b is one of the open calls.
func (open serverCalls) has(b rawjson.Value) bool {
	return len(open) > 0 && open[0].index.blocks[b] > 0
}

// abandon returns what stands for b once the open calls are given up: a note for
// each of them, and a direct call for each call that their code made.
func (open serverCalls) abandon(b rawjson.Value) rawjson.Value {
	if open.has(b) {
		return block.Text("[The " + rawjson.String(b, "name") + " call was interrupted and has no result.]")
	}
	caller := rawjson.String(b, "caller", "tool_id")
	if caller != "" && len(open) > 0 && len(open[0].index.positions[caller]) > 0 {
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

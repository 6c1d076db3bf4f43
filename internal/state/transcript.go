package state

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// An Entry is input or a reply, as a person should see it.
type Entry struct {
	ID     int
	Role   string
	Blocks []rawjson.Value
	// Results has the final tool_result block of each of its calls that has one, and
	// ResultData the host's data, both by the id of the call.
	Results, ResultData map[string]rawjson.Value
	At                  time.Time
	Stopped             bool
	Data                rawjson.Value
}

// entriesOf returns what a log shows, by id.
func entriesOf(log []history.Entry) map[int]*Entry {
	entries, owners := make(map[int]*Entry, len(log)), map[string]*Entry{}
	for _, encoded := range log {
		m := encoded.Message()
		for _, b := range m.Blocks {
			if block.IsResult(b) && !block.IsRunning(b) {
				owners[rawjson.String(b, "tool_use_id")].addResult(b)
			}
		}
		if blocks := block.Map(m.Blocks, shown); m.ID > 0 && len(blocks) > 0 {
			entries[m.ID] = &Entry{ID: m.ID, Role: m.Role, Blocks: blocks}
			entries[m.ID].claimCalls(owners)
		}
	}
	return entries
}

func shown(b rawjson.Value) rawjson.Value {
	if typ := block.Type(b); typ == "tool_result" || typ == "compaction" {
		return ""
	}
	return b
}

// claimCalls makes e the owner of its calls. An id can come again after a summary.
func (e *Entry) claimCalls(owners map[string]*Entry) {
	if e != nil {
		for _, c := range (history.Message{Blocks: e.Blocks}).Calls() {
			owners[c.ID] = e
		}
	}
}

func (e *Entry) addResult(b rawjson.Value) {
	if e == nil || b == "" {
		return
	}
	if e.Results == nil {
		e.Results = map[string]rawjson.Value{}
	}
	e.Results[rawjson.String(b, "tool_use_id")] = block.Ordinary(b)
}

// archiveLost keeps each entry that a rewrite has removed or changed, as it was.
func (s *State) archiveLost(before []history.Entry) {
	was, now := entriesOf(before), entriesOf(s.log.Entries())
	for _, e := range before {
		old, kept := was[e.ID], cmp.Or(now[e.ID], new(Entry))
		if old != nil && (len(kept.Results) < len(old.Results) || !slices.Equal(old.essence(), kept.essence())) {
			s.archive(*old)
		}
	}
}

// essence leaves out what a rewrite may drop without a copy being kept.
func (e *Entry) essence() []rawjson.Value {
	return block.Map(e.Blocks, func(b rawjson.Value) rawjson.Value {
		if block.IsThinking(b) {
			return ""
		}
		return block.Unmarked(b)
	})
}

func (s *State) archive(e Entry) {
	n := newNote("entry", e.ID).text("role", e.Role).raw("content", rawjson.Array(e.Blocks))
	if len(e.Results) > 0 {
		n = n.raw("results", rawjson.Array(block.Map(slices.Sorted(maps.Values(e.Results)), withoutAttachments)))
	}
	if e.Stopped {
		n = n.raw("stopped", "true")
	}
	s.note(n)
}

// withoutAttachments keeps a long run of screenshots from staying in memory for good.
func withoutAttachments(result rawjson.Value) rawjson.Value {
	return block.MapLeaves(result, func(b rawjson.Value) rawjson.Value {
		if rawjson.Get(b, "source", "type") == `"base64"` {
			return block.Omitted(block.Type(b), "it is no longer kept")
		}
		return b
	})
}

// entries returns the transcript by id: the log and the queue, with what the journal adds.
func (s *State) entries() map[int]*Entry {
	entries, archived := entriesOf(s.log.Entries()), map[int]*Entry{}
	if len(s.queue) > 0 {
		entries[s.ids.queue] = &Entry{ID: s.ids.queue, Role: history.User, Blocks: s.queue}
	}
	for _, n := range s.journal {
		switch kind, id := kindOf(n); kind {
		case "entry":
			if archived[id] == nil { // the first form is the original
				archived[id] = &Entry{ID: id, Role: rawjson.String(n, "role"), Blocks: block.List(rawjson.Get(n, "content")), Stopped: rawjson.Get(n, "stopped") != ""}
			}
			for b := range rawjson.Elements(rawjson.Get(n, "results")) {
				archived[id].addResult(b)
			}
		case "dropped":
			to := rawjson.Int(n, "to")
			maps.DeleteFunc(archived, func(other int, _ *Entry) bool { return id <= other && other <= to })
		}
	}
	for id, e := range archived {
		if now := entries[id]; now != nil {
			for _, b := range now.Results {
				e.addResult(b)
			}
		}
		entries[id] = e
	}
	return entries
}

// Transcript returns the entries in the order in which they began.
func (s *State) Transcript() []*Entry {
	defer s.lock().Unlock()
	return s.transcript()
}

func (s *State) transcript() []*Entry {
	entries, owners := s.entries(), map[string]*Entry{}
	all := slices.SortedFunc(maps.Values(entries), func(a, b *Entry) int { return a.ID - b.ID })
	for _, e := range slices.Backward(all) { // for replies that have no turn on record
		e.claimCalls(owners)
	}
	for _, n := range s.journal {
		kind, id := kindOf(n)
		switch e := entries[id]; {
		case kind == "late":
			owners[rawjson.String(n, "result", "tool_use_id")].addResult(rawjson.Get(n, "result"))
		case kind == "call":
			call, data := rawjson.String(n, "call"), rawjson.Get(n, "data")
			if e = owners[call]; e != nil && data != "" {
				if e.ResultData == nil {
					e.ResultData = map[string]rawjson.Value{}
				}
				e.ResultData[call] = data
			}
		case e == nil:
		case kind == "input", kind == "turn":
			e.At, _ = timeOf(n)
			e.claimCalls(owners)
		case kind == "about":
			e.Data = rawjson.Get(n, "data")
		}
	}
	for id, c := range s.open {
		owners[id].addResult(c.Progress.Result.Join())
	}
	return all
}

// ErrNoEntry reports an id that the transcript does not have.
var ErrNoEntry = errors.New("tooluse: the transcript has no such entry")

// SetData keeps a value of the host's with an entry.
func (s *State) SetData(id int, data rawjson.Value) error {
	defer s.lock().Unlock()
	inLog := id > 0 && slices.ContainsFunc(s.log.Entries(), func(e history.Entry) bool { return e.ID == id })
	if !inLog && s.entries()[id] == nil {
		return ErrNoEntry
	}
	s.note(newNote("about", id).raw("data", data))
	return nil
}

package state

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
)

// The journal has what is only for the host. Each note is a JSON object, one of whose keys
// is its kind. docs/format.md lists them.

// A note is one being written, without its closing brace.
type note []byte

func newNote(kind string, id int) note { return note(nil).begin(kind, id) }

// noteRoom is the buffer of the notes that every run has, which stays on their writer's stack.
const noteRoom = 320

func (n note) begin(kind string, id int) note {
	n = append(append(append(n, `{"`...), kind...), `":`...)
	return strconv.AppendInt(n, int64(id), 10)
}

func (n note) key(key string) note { return append(append(append(n, `,"`...), key...), `":`...) }

func (n note) raw(key string, value rawjson.Value) note {
	if value == "" {
		return n
	}
	return append(n.key(key), value...)
}

func (n note) text(key, value string) note {
	if value == "" {
		return n
	}
	return rawjson.AppendString(n.key(key), value)
}

func (n note) number(key string, value int) note {
	return strconv.AppendInt(n.key(key), int64(value), 10)
}

func (n note) at(t time.Time) note { return strconv.AppendInt(n.key("at"), t.UnixMicro(), 10) }

// since notes a beginning, and how long ago that was.
func (n note) since(began time.Time) note {
	return strconv.AppendInt(n.at(began).key("took"), time.Since(began).Microseconds(), 10)
}

func (s *State) note(n note) { s.journal = append(s.journal, rawjson.Value(append(n, '}'))) }

// kindOf returns a note's kind, and that key's value if it is an id. The key is written first,
// but a host's database or tool may have sorted the keys since.
func kindOf(n rawjson.Value) (kind string, id int) {
	for key, value := range rawjson.Members(n) {
		switch key {
		case "input", "turn", "call", "late", "entry", "about", "dropped", "failed":
			return key, rawjson.Int(value)
		}
	}
	return "", 0
}

func timeOf(n rawjson.Value) (at time.Time, took time.Duration) {
	if micros, err := strconv.ParseInt(string(rawjson.Get(n, "at")), 10, 64); err == nil {
		at = time.UnixMicro(micros)
	}
	micros, _ := strconv.ParseInt(string(rawjson.Get(n, "took")), 10, 64)
	return at, time.Duration(micros) * time.Microsecond
}

// noteCall puts a call's time and data on record.
func (s *State) noteCall(id string, e Ending) {
	if e.Began.IsZero() && e.Data == "" {
		return
	}
	n := note(rawjson.AppendString(append(make([]byte, 0, 96), `{"call":`...), id))
	if !e.Began.IsZero() {
		n = n.since(e.Began)
	}
	s.note(n.raw("data", e.Data))
}

// CallData returns the host's data of each result that has any, by the id of its call.
func (s *State) CallData() map[string]rawjson.Value {
	defer s.lock().Unlock()
	var all map[string]rawjson.Value
	for _, note := range s.journal {
		if kind, _ := kindOf(note); kind != "call" {
			continue
		}
		if data := rawjson.Get(note, "data"); data != "" {
			if all == nil {
				all = map[string]rawjson.Value{}
			}
			all[rawjson.String(note, "call")] = data
		} else if len(all) > 0 {
			delete(all, rawjson.String(note, "call")) // an id can come again after a summary
		}
	}
	return all
}

// CacheKeys are the settings of a request on which the prompt cache depends, beside its model.
var CacheKeys = [...]string{"tool_choice", "thinking", "output_config", "speed"}

// A Turn is the record of asking for one reply.
type Turn struct {
	// Entry is the id of the reply, or 0 if the transcript has none.
	Entry                  int
	Began                  time.Time
	Took                   time.Duration
	Model, RequestID, Stop string
	Usage                  reply.Usage
	Attempts               int
	Remedies               []string
	// Settings has a digest of each of [CacheKeys].
	Settings [len(CacheKeys)]uint32

	// These are filled in when the record is read.
	Calls          []CallTime
	Error, Changed string
}

// A CallTime says when a call ran.
type CallTime struct {
	ID    string
	Began time.Time
	Took  time.Duration
}

// TurnBegan names the reply that is about to be asked for.
func (s *State) TurnBegan() {
	defer s.lock().Unlock()
	s.ids.reply = s.ids.next()
}

// TurnEnded puts a turn on record. stopped is the text of a reply that broke off.
func (s *State) TurnEnded(t *Turn, stopped string) {
	defer s.lock().Unlock()
	id := s.ids.reply
	if entries := s.log.Entries(); !block.Blank(stopped) {
		s.archive(Entry{ID: id, Role: history.Assistant, Blocks: []rawjson.Value{block.Text(stopped)}, Stopped: true})
	} else if !slices.ContainsFunc(entries[max(0, len(entries)-2):], func(e history.Entry) bool { return e.ID == id }) {
		id = 0
	}
	n := make(note, 0, noteRoom).begin("turn", id).since(t.Began).text("model", t.Model).text("request", t.RequestID).text("stop", t.Stop)
	n = append(n.key("usage"), '[')
	for _, count := range counts(&t.Usage) {
		n = append(strconv.AppendInt(n, int64(*count), 10), ',')
	}
	if n[len(n)-1] = ']'; t.Attempts != 1 {
		n = n.number("attempts", t.Attempts)
	}
	if len(t.Remedies) > 0 {
		n = n.raw("remedies", mustMarshal(t.Remedies))
	}
	for i, digest := range t.Settings {
		if digest != 0 {
			n = strconv.AppendUint(n.key(CacheKeys[i]), uint64(digest), 10)
		}
	}
	if t.Stop != "" {
		n, s.status.Changed = n.text("changed", s.status.Changed), ""
	}
	s.note(n)
}

// counts lists the parts of u in the order of the saved format.
func counts(u *reply.Usage) [10]*int {
	return [...]*int{
		&u.InputTokens, &u.OutputTokens, &u.CacheReadTokens, &u.CacheWriteTokens, &u.ExtraInputTokens, &u.ExtraOutputTokens,
		&u.WebSearches, &u.ExtraCacheReadTokens, &u.ExtraCacheWriteTokens, &u.HourCacheWriteTokens,
	}
}

// RunFailed puts the error that ended a run on record.
func (s *State) RunFailed(why string) {
	const longest = 2000
	defer s.lock().Unlock()
	s.note(newNote("failed", 0).at(time.Now()).text("error", strings.ToValidUTF8(why[:min(len(why), longest)], "")))
}

// Turns returns the record of each turn, oldest first.
func (s *State) Turns() (turns []Turn) {
	defer s.lock().Unlock()
	entries, turnOf := s.entries(), map[string]int{}
	answered, open := -1, false // the last turn with a reply, and whether the last turn's run may still fail
	for _, n := range s.journal {
		switch kind, id := kindOf(n); kind {
		case "turn":
			t := readTurn(n, id)
			if e := entries[id]; e != nil {
				for _, c := range (history.Message{Blocks: e.Blocks}).Calls() {
					turnOf[c.ID] = len(turns)
				}
			} else {
				t.Entry = 0
			}
			if t.Stop != "" {
				if answered >= 0 {
					t.Changed = t.changedSince(turns[answered])
				}
				answered = len(turns)
			}
			turns, open = append(turns, t), true
		case "call":
			call := CallTime{ID: rawjson.String(n, "call")}
			i, known := turnOf[call.ID]
			if !known {
				i = len(turns) - 1
			}
			if call.Began, call.Took = timeOf(n); i >= 0 && !call.Began.IsZero() {
				turns[i].Calls = append(turns[i].Calls, call)
			}
		case "input":
			open = open && turns[len(turns)-1].Stop != "end_turn"
		case "failed":
			if at, _ := timeOf(n); !open {
				turns = append(turns, Turn{Began: at})
			}
			turns[len(turns)-1].Error, open = rawjson.String(n, "error"), false
		}
	}
	return turns
}

func readTurn(n rawjson.Value, id int) Turn {
	t := Turn{
		Entry: id, Model: rawjson.String(n, "model"), RequestID: rawjson.String(n, "request"), Stop: rawjson.String(n, "stop"),
		Attempts: rawjson.Int(cmp.Or(rawjson.Get(n, "attempts"), "1")), Changed: rawjson.String(n, "changed"),
	}
	t.Began, t.Took = timeOf(n)
	usage := slices.Collect(rawjson.Elements(rawjson.Get(n, "usage")))
	for i, count := range counts(&t.Usage) {
		if i < len(usage) {
			*count = rawjson.Int(usage[i])
		}
	}
	for remedy := range rawjson.Elements(rawjson.Get(n, "remedies")) {
		t.Remedies = append(t.Remedies, rawjson.Unquote(remedy))
	}
	for i, key := range CacheKeys {
		digest, _ := strconv.ParseUint(string(rawjson.Get(n, key)), 10, 32)
		t.Settings[i] = uint32(digest)
	}
	return t
}

// changedSince names all that differs in the cached part of the two turns' requests.
func (t Turn) changedSince(last Turn) string {
	var parts []string
	if t.Model != last.Model {
		parts = append(parts, "the model")
	}
	if t.Changed != "" {
		parts = append(parts, t.Changed)
	}
	for i, key := range CacheKeys {
		if t.Settings[i] != last.Settings[i] {
			parts = append(parts, "the setting "+key)
		}
	}
	return strings.Join(parts, "; ")
}

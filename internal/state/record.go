package state

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A saved conversation and a store's record have one format: a record states
// what changed since the last, and a saved conversation is the first record.
const (
	formatName = "tooluse.conversation"
	version    = 2
	// sameStatus stands for a status that is as in the record before.
	sameStatus = "null"
)

// A checkpoint is a state as the records so far describe it.
type checkpoint struct {
	messages int // how many at the start of the log are stored and unchanged
	length   int // how many are stored
	journal  int
	prompt   prompt.State
	queue    []rawjson.Value
	status   Status
	// results has those of the open turn, which the message that closes it need not repeat.
	results map[string]block.Pieces
}

// unsaved is what has changed since the checkpoint, beyond what comparing with it shows.
type unsaved struct {
	calls       []*Call
	children    []*State
	usage, self bool
}

func (s *State) checkpoint(results map[string]block.Pieces) *checkpoint {
	s.unsaved = unsaved{calls: s.unsaved.calls[:0]}
	return &checkpoint{s.log.Len(), s.log.Len(), len(s.journal), s.prompt, s.queue, s.status, results}
}

// Snapshot encodes the whole state.
func (s *State) Snapshot() []byte {
	defer s.lock().Unlock()
	e := encoder{s: s, whole: true, since: new(checkpoint)}
	if e.begin(); s.records > 0 {
		e.member("records", rawjson.Number(s.records))
	}
	return e.finish()
}

// delta encodes what has changed since the last record, and takes it as stored. With
// whole, that is everything. It returns nil if there is nothing.
func (s *State) delta(whole bool) []byte {
	since := s.stored
	if whole = whole || since == nil; whole {
		since = new(checkpoint)
	} else if !s.changed() {
		s.forgetTouches()
		return nil
	}
	e := encoder{s: s, whole: whole, since: since, storing: true}
	e.childRecords = e.encodeChildren()
	if e.begin(); s.parent == nil {
		if e.member("writer", rawjson.Quote(s.writer.name())); !whole && s.wake == nil && !s.changedBeyondCalls() {
			e.member("only_answers", "true")
		}
	}
	record := e.finish()
	s.stored = s.checkpoint(since.results)
	return record
}

// changed reports whether the state has anything that its records lack.
func (s *State) changed() bool {
	return s.changedBeyondCalls() || s.stored.status != s.status || len(s.unsaved.calls) > 0 || slices.ContainsFunc(s.unsaved.children, (*State).changed)
}

func (s *State) changedBeyondCalls() bool {
	since := s.stored
	return since == nil || since.messages != s.log.Len() || since.length != s.log.Len() || since.journal != len(s.journal) ||
		!samePrompt(since.prompt, s.prompt) || !slices.Equal(since.queue, s.queue) || s.unsaved.usage
}

func (s *State) forgetTouches() {
	for _, child := range s.unsaved.children {
		child.forgetTouches()
	}
	s.unsaved = unsaved{}
}

// An encoder writes a record by hand, so that messages are copied and not encoded again.
type encoder struct {
	s              *State
	since          *checkpoint
	whole, storing bool
	childRecords   []rawjson.Value
	b              []byte
}

func (e *encoder) member(key string, value ...rawjson.Value) {
	e.b = append(append(append(e.b, `,"`...), key...), `":`...)
	for _, piece := range value {
		e.b = append(e.b, piece...)
	}
}

func (e *encoder) begin() {
	size := 512
	if e.whole {
		size += 512 + e.s.log.Facts().Bytes + len(",1000")*e.s.log.Len()
		for _, note := range e.s.journal {
			size += len(note) + 1
		}
		if tools := e.s.prompt.Sent.Tools; tools != nil {
			size += len(tools.JSON) + len(e.s.prompt.Sent.System)
		}
	}
	for _, c := range e.s.unsaved.calls {
		size += c.Progress.Result.Len()
	}
	e.b = append(make([]byte, 0, size), `{"version":`+strconv.Itoa(version)...)
	if e.whole {
		e.member("format", `"`+formatName+`"`)
		e.member("id", rawjson.Quote(cmp.Or(e.s.callID, e.s.id)))
	} else {
		e.member("keep", rawjson.Number(e.since.messages))
	}
}

func (e *encoder) finish() []byte {
	if p := e.s.prompt; !samePrompt(e.since.prompt, p) {
		if e.encodePrompt("prompt", p.Sent); !p.Current.Equal(p.Sent) {
			e.encodePrompt("current_prompt", p.Current)
		}
	}
	e.encodeMessages()
	e.encodeIDs()
	e.encodeCalls()
	if added := e.s.aside[len(asideBefore(e.s.aside, e.since.messages)):]; len(added) > 0 {
		e.member("unsigned_thinking", mustMarshal(added))
	}
	if !slices.Equal(e.s.queue, e.since.queue) {
		e.member("queue", rawjson.Array(e.s.queue))
	}
	if !e.storing {
		e.childRecords = e.encodeChildren()
	}
	e.list("children", e.childRecords)
	e.list("journal", e.s.journal[e.since.journal:])
	if len(e.s.usage) > 0 && (e.whole || e.s.unsaved.usage) {
		e.member("models", mustMarshal(e.s.usage))
	}
	if !e.whole && e.s.status == e.since.status {
		e.member("status", sameStatus)
	} else {
		e.member("status", mustMarshal(e.s.status))
	}
	if e.s.parent != nil { // the seal of its parent's record covers it
		return append(e.b, '}')
	}
	return seal(e.b)
}

func (e *encoder) list(key string, values []rawjson.Value) {
	if len(values) > 0 {
		e.member(key, "[", values[0])
		for _, v := range values[1:] {
			e.b = append(append(e.b, ','), v...)
		}
		e.b = append(e.b, ']')
	}
}

func samePrompt(a, b prompt.State) bool { return a.Sent.Equal(b.Sent) && a.Current.Equal(b.Current) }

func (e *encoder) encodePrompt(key string, p prompt.Prompt) {
	e.member(key, `{"tools":`, p.Tools.JSON)
	if len(p.Tools.Betas) > 0 {
		e.member("betas", mustMarshal(p.Tools.Betas))
	}
	if p.System != "" {
		e.member("system", rawjson.Get(p.System, "text"))
	}
	e.b = append(e.b, '}')
}

// encodeMessages writes the id of its call in place of a result that is stored already.
func (e *encoder) encodeMessages() {
	e.member("messages", "[")
	start := len(e.b)
	for i, entry := range e.s.log.Entries()[e.since.messages:] {
		pieces := e.s.log.Wire(e.since.messages+i, e.since.messages+i+1)
		if i == 0 && entry.Role == history.User && len(e.since.results) > 0 {
			m := history.Message{Role: history.User, Blocks: make([]rawjson.Value, len(entry.Outline))}
			for j, outline := range entry.Outline {
				m.Blocks[j] = rawjson.Get(outline, "tool_use_id")
				if b, stored := entry.Pieces(j), e.since.results[rawjson.Unquote(m.Blocks[j])]; b != stored && b.Join() != stored.Join() {
					m.Blocks[j] = b.Join()
				}
			}
			pieces = []rawjson.Value{",", m.JSON()}
		}
		for _, piece := range pieces {
			if len(e.b) == start && piece[0] == ',' {
				piece = piece[1:]
			}
			e.b = append(e.b, piece...)
		}
	}
	e.b = append(e.b, ']')
}

// encodeIDs writes the last id that was given out, that of the queue, and then those of the messages.
func (e *encoder) encodeIDs() {
	e.member("ids", "[")
	e.b = strconv.AppendInt(e.b, int64(e.s.ids.last), 10)
	e.b = strconv.AppendInt(append(e.b, ','), int64(e.s.ids.queue), 10)
	for _, entry := range e.s.log.Entries()[e.since.messages:] {
		e.b = strconv.AppendInt(append(e.b, ','), int64(entry.ID), 10)
	}
	e.b = append(e.b, ']')
}

// encodeCalls lists the calls that changed, and all of the turn's if the log did.
func (e *encoder) encodeCalls() {
	turn, background := e.s.calls, e.s.background
	if !e.whole {
		turn, background = nil, nil
		listed := map[*Call]bool{}
		for _, c := range e.s.unsaved.calls {
			if c.Background && !listed[c] {
				background = append(background, c)
			} else if !c.closed && !listed[c] {
				turn = append(turn, c)
			}
			listed[c] = true
		}
	}
	if e.since.messages != e.s.log.Len() || e.since.messages != e.since.length {
		turn = e.s.calls
		clear(e.since.results)
	}
	for _, list := range [...]struct {
		key   string
		calls []*Call
	}{{"calls", turn}, {"background", background}} {
		for i, c := range list.calls {
			if i == 0 {
				e.member(list.key, "[")
			} else {
				e.b = append(e.b, ',')
			}
			if e.encodeCall(c); i == len(list.calls)-1 {
				e.b = append(e.b, ']')
			}
		}
	}
}

func (e *encoder) encodeCall(c *Call) {
	e.b = rawjson.AppendString(append(e.b, `{"id":`...), c.ID)
	raw := func(key string, value rawjson.Value) {
		if value != "" {
			e.member(key, value)
		}
	}
	flag := func(key string, set bool) {
		if set {
			e.member(key, "true")
		}
	}
	if flag("closed", c.closed); !c.closed {
		p := c.Progress
		if c.Background { // its message may be gone
			raw("name", rawjson.Quote(c.Name))
			raw("input", rawjson.Quote(c.Input))
		} else if c.BadInput {
			raw("bad_input", rawjson.Quote(c.Input))
		}
		raw("asked", rawjson.Value(p.Asked))
		raw("approved", rawjson.QuoteOrOmit(p.Approved))
		raw("edited", rawjson.Value(p.Edited))
		raw("denied", rawjson.QuoteOrOmit(p.Denied))
		flag("started", p.Started)
		flag("async", p.Async)
		flag("later", p.Later)
		raw("note", rawjson.QuoteOrOmit(p.Note))
		raw("served", rawjson.Value(p.Served))
		raw("given", p.Given)
		raw("data", p.Data)
		flag("ends_run", p.EndsRun)
		if !p.Result.Missing() {
			e.member("result", p.Result.Head, p.Result.Content, p.Result.Tail)
			if e.storing && !c.Background {
				e.since.keepResult(c.ID, p.Result)
			}
		}
	}
	e.b = append(e.b, '}')
}

func (c *checkpoint) keepResult(id string, result block.Pieces) {
	if c.results == nil {
		c.results = map[string]block.Pieces{}
	}
	c.results[id] = result
}

// encodeChildren gives each child's own record, under the id of its call.
func (e *encoder) encodeChildren() (records []rawjson.Value) {
	children := e.s.unsaved.children
	if e.whole {
		children = slices.SortedFunc(maps.Values(e.s.children), func(a, b *State) int { return strings.Compare(a.callID, b.callID) })
	}
	for _, child := range children {
		var record []byte
		if e.storing {
			record = child.delta(e.whole)
		} else {
			whole := encoder{s: child, whole: true, since: new(checkpoint)}
			whole.begin()
			record = whole.finish()
		}
		if record != nil {
			records = append(records, `{"call":`+rawjson.Quote(child.callID)+`,"record":`+rawjson.Value(record)+`}`)
		}
	}
	return records
}

func mustMarshal[T Status | []ModelUsage | []string | []aside](v T) rawjson.Value {
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		panic(err) // these types hold only checked JSON and finite numbers
	}
	return rawjson.Value(strings.TrimSuffix(b.String(), "\n"))
}

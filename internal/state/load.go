package state

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
	"unsafe"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Why saved data cannot be loaded.
var (
	ErrDamaged = errors.New("tooluse: the saved conversation is damaged")
	ErrForeign = errors.New("tooluse: the data is not a saved tooluse conversation")
	ErrNewer   = errors.New("tooluse: the conversation was saved in a newer format")
)

// Restore decodes a [State.Snapshot].
func Restore(snapshot []byte) (*State, error) {
	s := New("", nil)
	l := newLoader(s)
	if err := l.applyBytes(slices.Clone(snapshot), true); err != nil {
		return nil, err
	}
	if err := l.check(); err != nil {
		return nil, err
	}
	l.commit(false)
	return s, nil
}

// Replay decodes a store's records. It keeps them, so nobody may change them afterwards.
func Replay(id string, records [][]byte) (*State, error) {
	s := New(id, nil)
	return s, s.replay(records)
}

// ErrUnsaved reports that a state has changes that newer records would overwrite.
var ErrUnsaved = errors.New("tooluse: the conversation has changes that its store lacks; save it, or load it anew")

// Position returns the id, and the number of records that the state has read or written.
func (s *State) Position() (id string, records int) {
	defer s.lock().Unlock()
	return s.id, s.records
}

// CatchUp applies the records that follow the first from, and keeps them as [Replay] does.
// After an error the state is as it was.
func (s *State) CatchUp(from int, records [][]byte) error {
	defer s.lock().Unlock()
	switch {
	case s.wake != nil || s.writer.busy != nil || s.records != from:
		return ErrBusy
	case from == 0 && s.log.Len()+len(s.queue) == 0: // it has nothing but its id
	case s.writer.unconfirmed != nil || s.changed():
		return ErrUnsaved
	case len(records) == 0:
		return nil
	}
	return s.replay(records)
}

func (s *State) replay(records [][]byte) error {
	l, from := newLoader(s), s.records
	// Few records have more than one note, and under half have a message.
	l.added, l.journal = make([]history.Entry, 0, len(records)/2), make([]rawjson.Value, 0, len(records))
	for i, record := range records {
		if err := l.applyBytes(record, from+i == 0); err != nil {
			return fmt.Errorf("%w (record %d)", err, from+i)
		}
	}
	if err := l.check(); err != nil {
		return err
	} else if l.id != s.id {
		return fmt.Errorf("%w: the records under %q are those of %q", ErrDamaged, s.id, l.id)
	}
	l.commit(true)
	s.records, s.writer.attached = from+len(records), true
	return nil
}

// A loader gathers records, checks them, and only then changes its state. It decodes
// no more than it must of what a later record replaces.
type loader struct {
	s       *State
	id      string
	records int
	reset   bool // a whole record has replaced what s has

	kept  int // how many of the messages of s
	added []history.Entry
	aside []aside
	ids   ids
	// calls is nil while the turn's calls are those of s.
	calls      map[string]callRecord
	background []rawjson.Value
	journal    []rawjson.Value
	children   map[string]*loader
	// The last value of each member that a record replaces whole.
	prompt, currentPrompt, queue, models, status rawjson.Value

	spareCalls []callRecord // room for those of the next record
	decoded    decoded
}

// A callRecord is what a record says of one call.
type callRecord struct {
	id     string
	json   rawjson.Value
	result block.Pieces
}

func newLoader(s *State) *loader {
	return &loader{s: s, id: cmp.Or(s.callID, s.id), kept: s.log.Len(), aside: slices.Clip(s.aside), ids: s.ids}
}

func (l *loader) applyBytes(data []byte, first bool) error {
	// The messages are parts of data. A copy would double what a load allocates.
	text := unsafe.String(unsafe.SliceData(data), len(data))
	if isSealed(data) {
		return l.apply(rawjson.Value(text), first)
	}
	text = strings.TrimPrefix(text, "\uFEFF")
	// Each block may nest to the limit, and stands a few levels down.
	record, err := rawjson.CanonicalWithin(text, 2*rawjson.MaxDepth)
	if string(record) != text && !utf8.ValidString(text) {
		return fmt.Errorf("%w: it is not UTF-8", ErrDamaged)
	} else if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return l.apply(record, first)
}

// members are those of a record.
type members struct {
	version, format, id, records, keep, prompt, currentPrompt, ids rawjson.Value
	background, aside, queue, children, journal, models, status    rawjson.Value

	calls []callRecord
	// messages is how many the record has, which are the last of the loader's added, or -1
	// if it has no list of them. badMessage is why the one after them cannot be read.
	messages   int
	badMessage error
}

// read takes a record apart, in one pass over its results.
func (l *loader) read(record rawjson.Value) members {
	m, s := members{messages: -1, calls: l.spareCalls[:0]}, rawjson.Scan(record)
	for more := s.Enter('{'); more; more = s.Next() {
		switch key := s.Key(); {
		case key == "messages" && rawjson.IsArray(s.Rest()) && m.messages < 0:
			m.messages, m.badMessage = l.readMessages(&s)
		case key == "calls":
			for more := s.Enter('['); more; more = s.Next() {
				m.calls = append(m.calls, readCall(&s))
			}
		default:
			m.set(key, s.Value())
		}
	}
	l.spareCalls = m.calls
	return m
}

func (l *loader) readMessages(s *rawjson.Scanner) (n int, err error) {
	for more := s.Enter('['); more; more = s.Next() {
		e, bad := history.Decode(s, l.storedResult)
		if err = cmp.Or(err, bad); err == nil {
			l.added, n = append(l.added, e), n+1
		}
	}
	return n, err
}

func readCall(s *rawjson.Scanner) (c callRecord) {
	start := s.Rest()
	for more := s.Enter('{'); more; more = s.Next() {
		switch s.Key() {
		case "id":
			c.id = rawjson.Unquote(s.Value())
		case "result":
			c.result = block.Read(s)
		default:
			s.Value()
		}
	}
	c.json = s.Since(start)
	return c
}

func (m *members) set(key string, value rawjson.Value) {
	switch key {
	case "version":
		m.version = value
	case "format":
		m.format = value
	case "id":
		m.id = value
	case "records":
		m.records = value
	case "keep":
		m.keep = value
	case "prompt":
		m.prompt = value
	case "current_prompt":
		m.currentPrompt = value
	case "unsigned_thinking":
		m.aside = value
	case "ids":
		m.ids = value
	case "background":
		m.background = value
	case "queue":
		m.queue = value
	case "children":
		m.children = value
	case "journal":
		m.journal = value
	case "models":
		m.models = value
	case "status":
		m.status = value
	}
}

func (l *loader) apply(record rawjson.Value, first bool) error {
	m := l.read(record)
	whole := rawjson.Unquote(m.format) == formatName
	switch v := rawjson.Int(m.version); {
	case first && !whole:
		return fmt.Errorf(`%w: it has no "format":%q (NewConversation takes a list of messages)`, ErrForeign, formatName)
	case v > version:
		return fmt.Errorf("%w: version %d, and this release reads up to %d", ErrNewer, v, version)
	case v < 1 || !rawjson.IsObject(m.status) && (m.status != sameStatus || whole || v == 1):
		return fmt.Errorf("%w: it has no version, or no status", ErrDamaged)
	case whole:
		*l = loader{
			s: l.s, id: rawjson.Unquote(m.id), records: rawjson.Int(m.records), reset: true,
			added: l.added, journal: l.journal[:0], calls: map[string]callRecord{},
		}
		m.keep = "0"
	}
	if err := cmp.Or(l.applyMessages(&m), l.applyAside(m.aside)); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	l.applyCalls(m.calls)
	if m.prompt != "" {
		l.prompt, l.currentPrompt = m.prompt, m.currentPrompt
	}
	if m.status != sameStatus {
		l.status = m.status
	}
	l.queue, l.models = cmp.Or(m.queue, l.queue), cmp.Or(m.models, l.models)
	l.journal, l.background = rawjson.AppendElements(l.journal, m.journal), rawjson.AppendElements(l.background, m.background)
	for _, child := range rawjson.AppendElements(nil, m.children) {
		if err := l.applyChild(rawjson.String(child, "call"), rawjson.Get(child, "record")); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) applyChild(callID string, record rawjson.Value) error {
	child, isNew := l.children[callID], false
	if child == nil {
		s := l.s.children[callID]
		if isNew = s == nil || l.reset; isNew {
			s = &State{mu: l.s.mu}
		}
		if child = newLoader(s); l.children == nil {
			l.children = map[string]*loader{}
		}
		l.children[callID] = child
	}
	err := child.apply(record, isNew)
	if errors.Is(err, ErrForeign) {
		return fmt.Errorf("%w: the child of call %q has no first record", ErrDamaged, callID)
	}
	return err
}

func (l *loader) len() int { return l.kept + len(l.added) }

func (l *loader) entry(i int) history.Entry {
	if i < 0 {
		return history.Entry{}
	} else if i < l.kept {
		return l.s.log.Entries()[i]
	}
	return l.added[i-l.kept]
}

func (l *loader) applyMessages(m *members) error {
	keep, err := strconv.Atoi(string(m.keep))
	before := l.len() - m.messages
	switch {
	case err != nil || keep < 0 || m.messages < 0 || keep > before:
		return errors.New("its messages are missing, or do not follow on from the last record")
	case m.badMessage != nil:
		return fmt.Errorf("messages.%d: %w", keep+m.messages, m.badMessage)
	case keep == l.len():
		return l.applyIDs(m.ids, nil)
	}
	l.added = slices.Delete(l.added, max(0, keep-l.kept), before-l.kept)
	l.kept, l.aside = min(l.kept, keep), asideBefore(l.aside, keep)
	if clear(l.calls); l.calls == nil {
		l.calls = map[string]callRecord{}
	}
	return l.applyIDs(m.ids, l.added[keep-l.kept:])
}

// applyIDs names the messages of a record. Version 1 has no ids, so they are counted off.
func (l *loader) applyIDs(list rawjson.Value, added []history.Entry) error {
	if list == "" {
		for i := range added {
			if added[i].IsSaid() {
				added[i].ID = l.ids.next()
			}
		}
		return nil
	}
	n, s := 0, rawjson.Scan(list)
	for more := s.Enter('['); more; more = s.Next() {
		id, err := strconv.Atoi(string(s.Value()))
		switch n++; {
		case err != nil || id < 0 || n > 1 && id > l.ids.last || n > len(added)+2:
			return errors.New("its ids are out of range")
		case n == 1:
			l.ids.last = id
		case n == 2:
			l.ids.queue = id
		default:
			added[n-3].ID = id
		}
	}
	if n != len(added)+2 {
		return errors.New("its ids are not those of its messages")
	}
	return nil
}

// storedResult returns the result that an earlier record gave for a call of the open turn.
func (l *loader) storedResult(id string) block.Pieces {
	if saved, ok := l.calls[id]; ok {
		return saved.result
	} else if c := l.s.open[id]; c != nil && !l.reset {
		return c.Progress.Result
	}
	return block.Pieces{}
}

func (l *loader) applyCalls(calls []callRecord) {
	for _, c := range calls {
		if l.calls == nil {
			l.calls = map[string]callRecord{}
		}
		l.calls[c.id] = c
	}
}

func (l *loader) applyAside(raw rawjson.Value) error {
	if raw == "" {
		return nil
	}
	var added []aside
	err := json.Unmarshal([]byte(raw), &added)
	for _, a := range added {
		if a.Message >= l.len() || l.entry(a.Message).Role != history.Assistant || !block.IsUnsigned(rawjson.Value(a.Block)) {
			return errors.New("its unsigned thinking belongs to no reply")
		}
	}
	l.aside = append(l.aside, added...)
	return err
}

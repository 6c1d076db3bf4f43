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
	if err := l.applyBytes(snapshot, true); err != nil {
		return nil, err
	}
	if err := l.check(); err != nil {
		return nil, err
	}
	l.commit(false)
	return s, nil
}

// Replay decodes a store's records.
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

// CatchUp applies the records that follow the first from. After an error the state is as it was.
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
	calls      map[string]rawjson.Value
	background []rawjson.Value
	journal    []rawjson.Value
	children   map[string]*loader
	// The last value of each member that a record replaces whole.
	prompt, currentPrompt, queue, models, status rawjson.Value

	decoded decoded
}

func newLoader(s *State) *loader {
	return &loader{s: s, id: cmp.Or(s.callID, s.id), kept: s.log.Len(), aside: slices.Clip(s.aside), ids: s.ids}
}

func (l *loader) applyBytes(data []byte, first bool) error {
	text := strings.TrimPrefix(string(data), "\uFEFF")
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
	version, format, id, records, keep, prompt, currentPrompt, messages, ids rawjson.Value
	calls, background, aside, queue, children, journal, models, status       rawjson.Value
}

func membersOf(record rawjson.Value) (m members) {
	for key, value := range rawjson.Members(record) {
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
		case "messages":
			m.messages = value
		case "ids":
			m.ids = value
		case "calls":
			m.calls = value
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
	return m
}

func (l *loader) apply(record rawjson.Value, first bool) error {
	m := membersOf(record)
	whole := rawjson.Unquote(m.format) == formatName
	switch v := rawjson.Int(m.version); {
	case first && !whole:
		return fmt.Errorf(`%w: it has no "format":%q (NewConversation takes a list of messages)`, ErrForeign, formatName)
	case v > version:
		return fmt.Errorf("%w: version %d, and this release reads up to %d", ErrNewer, v, version)
	case v < 1 || !rawjson.IsObject(m.status):
		return fmt.Errorf("%w: it has no version, or no status", ErrDamaged)
	case whole:
		*l = loader{s: l.s, id: rawjson.Unquote(m.id), records: rawjson.Int(m.records), reset: true, calls: map[string]rawjson.Value{}}
		m.keep = "0"
	}
	if err := cmp.Or(l.applyMessages(m), l.applyAside(m.aside)); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	l.applyCalls(m)
	if m.prompt != "" {
		l.prompt, l.currentPrompt = m.prompt, m.currentPrompt
	}
	l.queue, l.models, l.status = cmp.Or(m.queue, l.queue), cmp.Or(m.models, l.models), m.status
	l.journal = slices.AppendSeq(l.journal, rawjson.Elements(m.journal))
	for child := range rawjson.Elements(m.children) {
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

func (l *loader) applyMessages(m members) error {
	keep, err := strconv.Atoi(string(m.keep))
	if err != nil || keep < 0 || keep > l.len() || !rawjson.IsArray(m.messages) {
		return errors.New("its messages are missing, or do not follow on from the last record")
	}
	if keep == l.len() && m.messages == "[]" {
		return l.applyIDs(m.ids, nil)
	}
	l.kept, l.added, l.aside = min(l.kept, keep), l.added[:max(0, keep-l.kept)], asideBefore(l.aside, keep)
	for raw := range rawjson.Elements(m.messages) {
		e, err := history.Decode(raw, l.storedResult)
		if err != nil {
			return fmt.Errorf("messages.%d: %w", l.len(), err)
		}
		l.added = append(l.added, e)
	}
	if clear(l.calls); l.calls == nil {
		l.calls = map[string]rawjson.Value{}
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
	n := 0
	for raw := range rawjson.Elements(list) {
		id, err := strconv.Atoi(string(raw))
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
func (l *loader) storedResult(id string) rawjson.Value {
	if saved, ok := l.calls[id]; ok {
		return rawjson.Get(saved, "result")
	} else if c := l.s.open[id]; c != nil && !l.reset {
		return c.Progress.Result.Join()
	}
	return ""
}

func (l *loader) applyCalls(m members) {
	l.background = slices.AppendSeq(l.background, rawjson.Elements(m.background))
	for saved := range rawjson.Elements(m.calls) {
		if l.calls == nil {
			l.calls = map[string]rawjson.Value{}
		}
		l.calls[rawjson.String(saved, "id")] = saved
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

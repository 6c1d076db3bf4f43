package state

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A saved conversation and a store's record have one format: a record states
// what changed since the last, and a saved conversation is the first record.
const (
	formatName = "tooluse.conversation"
	version    = 1
)

// A checkpoint is a state as the records so far describe it.
type checkpoint struct {
	messages int // how many at the start of the log are stored and unchanged
	length   int // how many are stored
	prompt   prompt.State
	queue    []rawjson.Value
	status   Status
}

func (s *State) checkpoint() *checkpoint {
	return &checkpoint{s.log.Len(), s.log.Len(), s.prompt, s.queue, s.status}
}

// Snapshot encodes the whole state.
func (s *State) Snapshot() []byte {
	defer s.lock().Unlock()
	if s.records == 0 {
		return s.encode(nil, "")
	}
	return s.encode(nil, `,"records":`+strconv.Itoa(s.records))
}

// delta encodes what has changed since the last record, and takes it as stored.
func (s *State) delta() []byte {
	since := s.stored
	if since != nil && since.messages == s.log.Len() && since.length == s.log.Len() && since.status == s.status &&
		samePrompt(since.prompt, s.prompt) && len(s.unsaved) == 0 && slices.Equal(since.queue, s.queue) {
		return nil
	}
	record := s.encode(since, `,"writer":"`+s.writer.name()+`"`)
	s.stored, s.unsaved = s.checkpoint(), s.unsaved[:0]
	return record
}

// encode writes by hand, so that messages are copied and not encoded again.
// extra is more members, each after a comma.
func (s *State) encode(since *checkpoint, extra string) []byte {
	whole := since == nil
	if whole {
		since = new(checkpoint)
	}
	wire := s.log.Wire(since.messages, s.log.Len())
	size := 512
	for _, m := range wire {
		size += len(m)
	}
	b := append(make([]byte, 0, size), `{"version":`+strconv.Itoa(version)...)
	member := func(key string, value rawjson.Value) {
		b = append(append(append(append(b, `,"`...), key...), `":`...), value...)
	}

	if whole {
		member("format", `"`+formatName+`"`)
		member("id", rawjson.Quote(s.id))
	} else {
		member("keep", rawjson.Number(since.messages))
	}
	b = append(b, extra...)
	if !samePrompt(since.prompt, s.prompt) {
		member("prompt", encodePrompt(s.prompt.Sent))
		if !s.prompt.Current.Equal(s.prompt.Sent) {
			member("current_prompt", encodePrompt(s.prompt.Current))
		}
	}
	member("messages", "[")
	for i, m := range wire {
		if i == 0 {
			m = m[1:]
		}
		b = append(b, m...)
	}
	b = append(b, ']')
	if calls := s.encodeCalls(len(wire) > 0 || since.messages != since.length); len(calls) > 0 {
		member("calls", rawjson.Array(calls))
	}
	if added := s.aside[len(asideBefore(s.aside, since.messages)):]; len(added) > 0 {
		member("unsigned_thinking", mustMarshal(added))
	}
	if !slices.Equal(s.queue, since.queue) {
		member("queue", rawjson.Array(s.queue))
	}
	member("status", mustMarshal(s.status))
	return append(b, '}')
}

func samePrompt(a, b prompt.State) bool { return a.Sent.Equal(b.Sent) && a.Current.Equal(b.Current) }

func encodePrompt(p prompt.Prompt) rawjson.Value {
	obj := `{"tools":` + p.Tools.JSON + `}`
	if len(p.Tools.Betas) > 0 {
		obj = rawjson.Set(obj, "betas", mustMarshal(p.Tools.Betas))
	}
	if p.System != "" {
		obj = rawjson.Set(obj, "system", rawjson.Get(p.System, "text"))
	}
	return obj
}

// savedCall is the saved progress of a call. The call itself is in the log.
type savedCall struct {
	ID string `json:"id"`
	// BadInput is what the model sent where the log has {} in its place.
	BadInput string          `json:"bad_input,omitempty"`
	Asked    json.RawMessage `json:"asked,omitempty"`
	Approved string          `json:"approved,omitempty"`
	Denied   string          `json:"denied,omitempty"`
	Started  bool            `json:"started,omitempty"`
	Result   json.RawMessage `json:"result,omitempty"`
	EndsRun  bool            `json:"ends_run,omitempty"`
}

// encodeCalls lists the calls that changed, or all if the log did.
func (s *State) encodeCalls(all bool) (calls []rawjson.Value) {
	if s.logged == nil && len(s.calls) > 0 {
		s.logged = s.log.Last().Message().Calls()
	}
	add := func(i int) {
		c, p := s.calls[i], s.calls[i].Progress
		saved := savedCall{c.ID, "", []byte(p.Asked), p.Approved, p.Denied, p.Started, []byte(p.Result.Join()), p.EndsRun}
		if c.Input != s.logged[i].Input {
			saved.BadInput = c.Input
		}
		calls = append(calls, mustMarshal(saved))
	}
	if all {
		for i := range s.calls {
			add(i)
		}
		return calls
	}
	slices.Sort(s.unsaved)
	s.unsaved = slices.Compact(s.unsaved)
	for _, i := range s.unsaved {
		add(i)
	}
	return calls
}

func mustMarshal[T Status | savedCall | []string | []aside](v T) rawjson.Value {
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		panic(err) // these types hold only checked JSON and finite numbers
	}
	return rawjson.Value(strings.TrimSuffix(b.String(), "\n"))
}

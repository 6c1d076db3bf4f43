package state

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/history"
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
	calls    []Call
	queue    []string
	status   Status
}

func (s *State) checkpoint() *checkpoint {
	return &checkpoint{s.Log.Len(), s.Log.Len(), s.Prompt, slices.Clone(s.Calls), s.Queue, s.Status}
}

// Snapshot encodes the whole state.
func (s *State) Snapshot() []byte { return s.encode(nil, s.Records) }

// Attached reports whether the state came from a store or has been written to one.
func (s *State) Attached() bool { return s.stored != nil }

// Delta encodes what a store does not have yet, or returns nil if it has all.
// It takes the record as stored: if the write fails, call [State.Unstored].
func (s *State) Delta() []byte {
	since := s.stored
	if since != nil && since.messages == s.Log.Len() && since.length == s.Log.Len() && since.status == s.Status &&
		samePrompt(since.prompt, s.Prompt) && slices.Equal(since.calls, s.Calls) && slices.Equal(since.queue, s.Queue) {
		return nil
	}
	s.stored = s.checkpoint()
	return s.encode(since, 0)
}

// Unstored takes back the last [State.Delta]: the next record is a whole state.
func (s *State) Unstored(wasAttached bool) {
	s.stored = nil
	if wasAttached {
		s.stored = &checkpoint{messages: -1}
	}
}

// encode writes by hand, so that messages are copied and not encoded again.
func (s *State) encode(since *checkpoint, records int) []byte {
	whole := since == nil || since.messages < 0
	if whole {
		since = new(checkpoint)
	}
	wire := s.Log.Wire(since.messages, s.Log.Len())
	size := 512
	for _, m := range wire {
		size += len(m)
	}
	b := append(make([]byte, 0, size), `{"version":`+strconv.Itoa(version)...)
	member := func(key, value string) { b = append(append(append(append(b, `,"`...), key...), `":`...), value...) }

	if whole {
		member("format", `"`+formatName+`"`)
		member("id", rawjson.Quote(s.ID))
	} else {
		member("keep", strconv.Itoa(since.messages))
	}
	if records > 0 {
		member("records", strconv.Itoa(records))
	}
	if !samePrompt(since.prompt, s.Prompt) {
		member("prompt", encodePrompt(s.Prompt.Sent))
		if !s.Prompt.Current.Equal(s.Prompt.Sent) {
			member("current_prompt", encodePrompt(s.Prompt.Current))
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
	if calls := s.encodeCalls(since, len(wire) > 0 || since.messages != since.length); len(calls) > 0 {
		member("calls", rawjson.Array(calls))
	}
	if !slices.Equal(s.Queue, since.queue) {
		member("queue", rawjson.Array(s.Queue))
	}
	member("status", mustMarshal(s.Status))
	return append(b, '}')
}

func samePrompt(a, b prompt.State) bool { return a.Sent.Equal(b.Sent) && a.Current.Equal(b.Current) }

func encodePrompt(p prompt.Prompt) string {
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
func (s *State) encodeCalls(since *checkpoint, all bool) (calls []string) {
	var logged []history.Call
	for i, c := range s.Calls {
		if !all && i < len(since.calls) && since.calls[i] == c {
			continue
		}
		if logged == nil {
			logged = s.Log.Last().Message().Calls()
		}
		p := c.Progress
		saved := savedCall{c.ID, "", []byte(p.Asked), p.Approved, p.Denied, p.Started, []byte(p.Result.Join()), p.EndsRun}
		if c.Input != logged[i].Input {
			saved.BadInput = c.Input
		}
		calls = append(calls, mustMarshal(saved))
	}
	return calls
}

func mustMarshal[T Status | savedCall | []string](v T) string {
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		panic(err) // these types hold only checked JSON and finite numbers
	}
	return strings.TrimSuffix(b.String(), "\n")
}

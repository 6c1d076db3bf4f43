package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Why saved data cannot be loaded.
var (
	ErrDamaged = errors.New("tooluse: the saved conversation is damaged")
	ErrForeign = errors.New("tooluse: the data is not a saved tooluse conversation")
	ErrNewer   = errors.New("tooluse: the conversation was saved in a newer format")
)

// A loader replays records. It builds the log only at the end, so that loading
// stays linear however often the conversation was rewritten.
type loader struct {
	state    *State
	messages []history.Message
	calls    map[string]int // the index of each open call, by its id
}

// Restore decodes a [State.Snapshot].
func Restore(snapshot []byte) (*State, error) {
	var l loader
	if err := l.apply(snapshot, true); err != nil {
		return nil, err
	}
	return l.finish()
}

// Replay decodes a store's records.
func Replay(records [][]byte) (*State, error) {
	var l loader
	for i, record := range records {
		if err := l.apply(record, i == 0); err != nil {
			return nil, fmt.Errorf("%w (record %d)", err, i)
		}
	}
	s, err := l.finish()
	if err == nil {
		s.records, s.stored, s.writer.attached = len(records), s.checkpoint(), true
	}
	return s, err
}

func (l *loader) apply(data []byte, first bool) error {
	if !utf8.Valid(data) {
		return fmt.Errorf("%w: it is not UTF-8", ErrDamaged)
	}
	// Each block may nest to the limit, and stands a few levels down.
	record, err := rawjson.CanonicalWithin(string(bytes.TrimPrefix(data, []byte("\uFEFF"))), 2*rawjson.MaxDepth)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	fields := maps.Collect(rawjson.Members(record))
	whole := rawjson.Unquote(fields["format"]) == formatName
	switch v := rawjson.Int(fields["version"]); {
	case first && !whole:
		return fmt.Errorf(`%w: it has no "format":%q (NewConversation takes a list of messages)`, ErrForeign, formatName)
	case v > version:
		return fmt.Errorf("%w: version %d, and this release reads up to %d", ErrNewer, v, version)
	case v < 1:
		return fmt.Errorf("%w: it has no version", ErrDamaged)
	case whole:
		*l = loader{state: new(State)}
		l.state.id, l.state.records, fields["keep"] = rawjson.Unquote(fields["id"]), rawjson.Int(fields["records"]), "0"
	}
	if err := errors.Join(l.applyMessages(fields), l.applyRest(fields)); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

func (l *loader) applyMessages(fields map[string]rawjson.Value) error {
	keep, err := strconv.Atoi(string(fields["keep"]))
	if err != nil || keep < 0 || keep > len(l.messages) || !rawjson.IsArray(fields["messages"]) {
		return errors.New("its messages are missing, or do not follow on from the last record")
	}
	if keep == len(l.messages) && fields["messages"] == "[]" {
		return nil
	}
	l.messages, l.state.calls, l.calls = l.messages[:keep], nil, map[string]int{}
	l.state.aside = asideBefore(l.state.aside, keep)
	for raw := range rawjson.Elements(fields["messages"]) {
		m, err := history.Parse(raw)
		if err != nil {
			return fmt.Errorf("messages.%d: %w", len(l.messages), err)
		}
		l.messages = append(l.messages, m)
	}
	if n := len(l.messages); n > 0 {
		for _, call := range l.messages[n-1].Calls() {
			l.calls[call.ID] = len(l.state.calls)
			l.state.calls = append(l.state.calls, Call{Call: call})
		}
	}
	// Without its entry, a call that has run would look as if it had not.
	listed := map[string]bool{}
	for raw := range rawjson.Elements(fields["calls"]) {
		listed[rawjson.String(raw, "id")] = true
	}
	if len(listed) != len(l.state.calls) {
		return errors.New("its calls are not those of its last message")
	}
	return nil
}

func (l *loader) applyRest(fields map[string]rawjson.Value) (err error) {
	l.state.status = Status{}
	if err := json.Unmarshal([]byte(fields["status"]), &l.state.status); err != nil {
		return fmt.Errorf("status: %w", err)
	}
	if raw, ok := fields["prompt"]; ok {
		l.state.prompt.Sent, err = decodePrompt(raw)
		l.state.prompt.Current = l.state.prompt.Sent
		if raw, ok := fields["current_prompt"]; ok && err == nil {
			l.state.prompt.Current, err = decodePrompt(raw)
		}
	}
	if raw, ok := fields["unsigned_thinking"]; ok {
		var added []aside
		err = errors.Join(err, json.Unmarshal([]byte(raw), &added))
		for _, a := range added {
			if a.Message < 0 || a.Message >= len(l.messages) || l.messages[a.Message].Role != history.Assistant || !block.IsUnsigned(rawjson.Value(a.Block)) {
				return errors.New("its unsigned thinking belongs to no reply")
			}
		}
		l.state.aside = append(l.state.aside, added...)
	}
	if raw, ok := fields["queue"]; ok {
		l.state.queue = block.List(raw)
		if !rawjson.IsArray(raw) || slices.ContainsFunc(l.state.queue, isNoInput) {
			err = errors.Join(err, errors.New("its queue is not a list of input"))
		}
	}
	for raw := range rawjson.Elements(fields["calls"]) {
		err = errors.Join(err, l.applyCall(raw))
	}
	return err
}

func isNoInput(b rawjson.Value) bool {
	typ := block.Type(b)
	return typ == "" || typ == "tool_result" || typ == "tool_use"
}

func decodePrompt(raw rawjson.Value) (p prompt.Prompt, err error) {
	tools := slices.Collect(rawjson.Elements(rawjson.Get(raw, "tools")))
	if !rawjson.IsArray(rawjson.Get(raw, "tools")) || slices.ContainsFunc(tools, func(t rawjson.Value) bool { return !rawjson.IsObject(t) }) {
		return p, errors.New("its tools are not a list of definitions")
	}
	if system := rawjson.Get(raw, "system"); system != "" && !rawjson.IsString(system) {
		return p, errors.New("its system prompt is not a string")
	}
	var betas []string
	for beta := range rawjson.Elements(rawjson.Get(raw, "betas")) {
		betas = append(betas, rawjson.Unquote(beta))
	}
	if system := rawjson.String(raw, "system"); system != "" {
		p.System = block.Text(system)
	}
	p.Tools = prompt.NewTools(tools, betas)
	return p, nil
}

func (l *loader) applyCall(raw rawjson.Value) error {
	var saved savedCall
	if err := json.Unmarshal([]byte(raw), &saved); err != nil {
		return fmt.Errorf("calls: %w", err)
	}
	i, open := l.calls[saved.ID]
	result := rawjson.Value(saved.Result)
	switch {
	case !open:
		return fmt.Errorf("the last message has no call %q", saved.ID)
	case result != "" && (!block.IsResult(result) || block.ParseResult(result).CallID != saved.ID):
		return fmt.Errorf("call %q has another's result", saved.ID)
	case saved.BadInput != "":
		l.state.calls[i].Input = saved.BadInput
	}
	l.state.calls[i].Progress = CallProgress{string(saved.Asked), saved.Approved, saved.Denied, saved.Started, block.Whole(result), saved.EndsRun}
	return nil
}

// finish checks what every release guarantees of a log. It must not check more:
// a rule added later would lock users out of what they saved before it.
func (l *loader) finish() (*State, error) {
	var open []history.Call
	for i, m := range l.messages {
		if err := checkMessage(m, open); err != nil {
			return nil, fmt.Errorf("%w: messages.%d: %w", ErrDamaged, i, err)
		}
		if i >= l.state.status.Seen && m.Role != history.User {
			return nil, fmt.Errorf("%w: its status does not match its messages", ErrDamaged)
		}
		open = m.Calls()
		l.state.log.Append(history.Encode(m))
	}
	p := l.state.status.Progress
	negative := min(l.state.records, l.state.status.Seen, p.Turns, p.Tokens, p.Calls, p.Repeats, p.Pauses, p.Cuts, p.Misses) < 0 || p.Cost < 0
	if l.state.id == "" || negative || l.state.status.Seen > l.state.log.Len() || len(l.state.calls) > 0 && (l.state.status.Finished || l.state.status.Withdrew) {
		return nil, fmt.Errorf("%w: it has no id, or its status does not match its messages", ErrDamaged)
	}
	return l.state, nil
}

func checkMessage(m history.Message, calls []history.Call) error {
	open := make(map[string]int, len(calls))
	for _, c := range calls {
		open[c.ID]++
	}
	if m.Role != history.System && (len(m.Blocks) == 0 || m.Role != history.User && m.Role != history.Assistant) {
		return errors.New("the message is empty or has no known role")
	}
	for _, b := range m.Blocks {
		if call, ok := history.ParseCall(b); ok && (m.Role != history.Assistant || !rawjson.IsObject(rawjson.Value(call.Input))) {
			return fmt.Errorf("call %q is misplaced, or its input is not a JSON object", call.ID)
		}
		if block.IsResult(b) {
			id := rawjson.String(b, "tool_use_id")
			if open[id]--; open[id] < 0 || m.Role != history.User {
				return fmt.Errorf("the result %q has no call", id)
			}
		}
	}
	for _, c := range calls {
		if open[c.ID] > 0 {
			return fmt.Errorf("the result of call %q is missing", c.ID)
		}
	}
	return nil
}

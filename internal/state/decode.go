package state

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// decoded is what a loader's records come to.
type decoded struct {
	status            Status
	prompt            prompt.State
	queue             []rawjson.Value
	usage             []ModelUsage
	calls, background []Call
}

// check decodes the records, and checks what every release guarantees of them. It must
// not check more: a rule added later would lock users out of what they saved before it.
func (l *loader) check() error {
	if !l.reset {
		s := l.s
		l.decoded = decoded{s.status, s.prompt, s.queue, s.usage, copies(s.calls), copies(s.background)}
	}
	err := cmp.Or(l.decodeMembers(), l.checkMessages(), l.decodeCalls(), l.decodeBackground())
	status, p := l.decoded.status, l.decoded.status.Progress
	negative := min(l.records, status.Seen, p.Turns, p.Tokens, p.Calls, p.Repeats, p.Pauses, p.Cuts, p.Misses) < 0 || p.Cost < 0
	if err == nil && (l.id == "" || negative || status.Seen > l.len() || len(l.decoded.calls) > 0 && (status.Finished || status.Withdrew)) {
		err = errors.New("it has no id, or its status does not match its messages")
	}
	for i := status.Seen; err == nil && i < l.len(); i++ {
		if l.entry(i).Role != history.User {
			err = errors.New("its status does not match its messages")
		}
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	for _, child := range l.children {
		if err := child.check(); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) decodeMembers() (err error) {
	d := &l.decoded
	if l.status != "" {
		d.status = Status{}
		if err := json.Unmarshal([]byte(l.status), &d.status); err != nil {
			return fmt.Errorf("status: %w", err)
		}
	}
	if l.models != "" {
		d.usage = nil
		if err := json.Unmarshal([]byte(l.models), &d.usage); err != nil {
			return fmt.Errorf("models: %w", err)
		}
	}
	if l.queue != "" {
		if d.queue = block.List(l.queue); !rawjson.IsArray(l.queue) || slices.ContainsFunc(d.queue, isNoInput) {
			return errors.New("its queue is not a list of input")
		}
	}
	if l.prompt != "" {
		d.prompt.Sent, err = decodePrompt(l.prompt)
		if d.prompt.Current = d.prompt.Sent; l.currentPrompt != "" && err == nil {
			d.prompt.Current, err = decodePrompt(l.currentPrompt)
		}
	}
	return err
}

func isNoInput(b rawjson.Value) bool {
	typ := block.Type(b)
	return typ == "" || typ == "tool_result" || typ == "tool_use"
}

func decodePrompt(raw rawjson.Value) (p prompt.Prompt, err error) {
	var tools []rawjson.Value
	var betas []string
	s, hasTools := rawjson.Scan(raw), false
	for more := s.Enter('{'); more; more = s.Next() {
		switch s.Key() {
		case "tools":
			hasTools = rawjson.IsArray(s.Rest())
			tools = s.Append(nil)
		case "betas":
			for _, beta := range s.Append(nil) {
				betas = append(betas, rawjson.Unquote(beta))
			}
		case "system":
			if system := s.Value(); !rawjson.IsString(system) {
				return p, errors.New("its system prompt is not a string")
			} else if system != `""` {
				p.System = block.Text(rawjson.Unquote(system))
			}
		default:
			s.Value()
		}
	}
	if !hasTools || slices.ContainsFunc(tools, func(t rawjson.Value) bool { return !rawjson.IsObject(t) }) {
		return p, errors.New("its tools are not a list of definitions")
	}
	p.Tools = prompt.NewTools(tools, betas)
	return p, nil
}

// checkMessages pairs the results of the new messages with their calls.
func (l *loader) checkMessages() error {
	open, running := map[string]int{}, map[string]bool{}
	for _, c := range (history.Message{Blocks: l.entry(l.kept - 1).Outline}).Calls() {
		open[c.ID]++
	}
	for i, e := range l.added {
		isLate := func(id string) bool {
			return running[id] || slices.ContainsFunc(l.s.log.RunningCalls(), func(c history.Call) bool { return c.ID == id }) ||
				l.kept < l.s.log.Len() && l.s.log.HasCall(id) // what the log said before is being replaced
		}
		if err := checkMessage(e, open, running, isLate); err != nil {
			return fmt.Errorf("messages.%d: %w", l.kept+i, err)
		}
	}
	return nil
}

// checkMessage takes the calls of the message before from open, and leaves its own there.
func checkMessage(e history.Entry, open map[string]int, running map[string]bool, isLate func(id string) bool) error {
	if e.Role != history.System && (len(e.Outline) == 0 || e.Role != history.User && e.Role != history.Assistant) {
		return errors.New("the message is empty or has no known role")
	}
	for _, b := range e.Outline {
		if !block.IsResult(b) {
			continue
		}
		id := rawjson.String(b, "tool_use_id")
		if e.Role != history.User || open[id] == 0 && !isLate(id) {
			return fmt.Errorf("the result %q has no call", id)
		}
		if open[id]--; open[id] <= 0 {
			delete(open, id)
		}
		if delete(running, id); block.IsRunning(b) {
			running[id] = true
		}
	}
	if len(open) > 0 {
		return fmt.Errorf("the result of call %q is missing", slices.Min(slices.Collect(maps.Keys(open))))
	}
	for _, b := range e.Outline {
		if call, ok := history.ParseCall(b); ok && (e.Role != history.Assistant || !rawjson.IsObject(rawjson.Value(call.Input))) {
			return fmt.Errorf("call %q is misplaced, or its input is not a JSON object", call.ID)
		} else if ok {
			open[call.ID]++
		}
	}
	return nil
}

func (l *loader) decodeCalls() error {
	d := &l.decoded
	// Without its entry, a call that has run would look as if it had not.
	listsAll := l.reset || len(l.added) > 0 || l.kept < l.s.log.Len()
	if listsAll {
		d.calls = nil
		for _, call := range (history.Message{Blocks: l.entry(l.len() - 1).Outline}).Calls() {
			d.calls = append(d.calls, Call{Call: call})
		}
	}
	found := 0
	for i, c := range d.calls {
		if saved, ok := l.calls[c.ID]; ok {
			if err := d.calls[i].decode(saved.json); err != nil {
				return err
			}
			found++
		}
	}
	if found != len(l.calls) || listsAll && found != len(d.calls) {
		return errors.New("its calls are not those of its last message")
	}
	return nil
}

func (l *loader) decodeBackground() error {
	d, at := &l.decoded, map[string]int{}
	for i, c := range d.background {
		at[c.ID] = i
	}
	for _, saved := range l.background {
		id := rawjson.String(saved, "id")
		if _, known := at[id]; !known {
			at[id], d.background = len(d.background), append(d.background, Call{Call: history.Call{ID: id}, Background: true})
		}
		if err := d.background[at[id]].decode(saved); err != nil {
			return err
		}
	}
	d.background = slices.DeleteFunc(d.background, func(c Call) bool { return c.closed })
	return nil
}

// savedCall is how far a call has come, as [encoder.encodeCall] writes it.
type savedCall struct {
	Name, Input, Approved, Denied, Note        string
	Asked, Edited, Served, Given, Data, Result json.RawMessage
	Started, Async, Later, Closed              bool
	BadInput                                   string `json:"bad_input"`
	EndsRun                                    bool   `json:"ends_run"`
}

func (c *Call) decode(raw rawjson.Value) error {
	var saved savedCall
	if err := json.Unmarshal([]byte(raw), &saved); err != nil {
		return fmt.Errorf("calls: %w", err)
	}
	for _, result := range []rawjson.Value{rawjson.Value(saved.Result), rawjson.Value(saved.Given)} {
		if result != "" && (!block.IsResult(result) || block.ParseResult(result).CallID != c.ID) {
			return fmt.Errorf("call %q has another's result", c.ID)
		}
	}
	if c.Background {
		c.Name, c.Input, c.closed = saved.Name, saved.Input, saved.Closed
	} else if saved.BadInput != "" {
		c.Input, c.BadInput = saved.BadInput, true
	}
	c.Progress = CallProgress{
		Asked: string(saved.Asked), Approved: saved.Approved, Edited: string(saved.Edited), Denied: saved.Denied, Started: saved.Started,
		Async: saved.Async, Later: saved.Later, Note: saved.Note, Served: string(saved.Served), Given: rawjson.Value(saved.Given),
		Result: block.Whole(rawjson.Value(saved.Result)), EndsRun: saved.EndsRun, Data: rawjson.Value(saved.Data),
	}
	return nil
}

// commit makes the records the state's, and with stored, its checkpoint.
func (l *loader) commit(stored bool) {
	s, d := l.s, l.decoded
	if l.reset {
		s.id, s.records, s.journal, s.children = l.id, l.records, nil, nil
	}
	if l.kept < s.log.Len() {
		s.log = s.log.Prefix(l.kept)
	}
	s.log.Grow(len(l.added))
	for _, e := range l.added {
		s.log.Append(e)
	}
	s.status, s.prompt, s.queue, s.usage, s.aside = d.status, d.prompt, d.queue, d.usage, l.aside
	s.journal, s.stored, s.background = append(s.journal, l.journal...), nil, nil
	if s.ids = l.ids; len(s.queue) > 0 && s.ids.queue == 0 {
		s.ids.queue = s.ids.next()
	}
	s.rewrites++ // a thread does not know of what others have added
	clear(s.open)
	s.openCalls(d.calls)
	for i := range d.background {
		s.toBackground(&d.background[i])
	}
	for id, child := range l.children {
		s.adoptChild(id, child.s)
		child.commit(stored)
	}
	for id, c := range s.open {
		c.HasChild = s.children[id] != nil
	}
	if stored {
		s.stored = s.checkpoint(nil)
		for _, c := range s.calls {
			if !c.Progress.Result.Missing() {
				s.stored.keepResult(c.ID, c.Progress.Result)
			}
		}
	}
}

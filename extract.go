package tooluse

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/schema/infer"
	"github.com/tooluse/tooluse/internal/schema/strict"
	"github.com/tooluse/tooluse/internal/schema/validate"
	"github.com/tooluse/tooluse/internal/transport"
)

// Extract runs the loop, tools included, and returns the model's answer as a T. T's schema is
// inferred as for [Func].
//
// Where the API can hold the model to that schema, the answer is the reply's text. Otherwise
// the model gets one more tool to record it with. An answer that fails the schema, or T's
// method Validate() error, goes back to the model with the reason. After three attempts the
// error is [ErrNoAnswer].
//
// With no input, Extract resumes a paused conversation as [Runner.Run] does. On a finished one
// it asks the model again.
func Extract[T any](ctx context.Context, r *Runner, conv *Conversation, input ...Block) (T, *Outcome, error) {
	var value T
	_, out, err := extractionOf(&value, r).run(ctx, r, conv, input)
	return value, out, err
}

// ExtractStream is [Extract], and also calls partial with the answer so far each time that it
// has grown. A partial answer is not validated, lacks the fields that have yet to come, and
// starts afresh if the model must answer again.
func ExtractStream[T any](ctx context.Context, r *Runner, conv *Conversation, partial func(T), input ...Block) (T, *Outcome, error) {
	var value T
	x, run := extractionOf(&value, r), r.newRun(conv)
	if err := x.check(r); err != nil {
		return value, new(Outcome), err
	}
	if partial != nil {
		run.watched, run.yield = true, x.follow(func(data json.RawMessage) {
			var soFar T
			if validate.Decode(data, &soFar) == nil {
				partial(soFar)
			}
		})
	}
	_, out, err := x.runOn(ctx, run, input)
	return value, out, err
}

// follow returns what takes a run's events, and passes on the answer in them as it grows.
func (x *extraction) follow(grown func(json.RawMessage)) func(Event, error) bool {
	var text strings.Builder
	var callID string
	var last rawjson.Value
	due := 0
	show := func() {
		soFar := rawjson.Complete(text.String())
		if x.answers[0].wrapped && rawjson.IsObject(soFar) {
			soFar = rawjson.Get(soFar, "value")
		}
		if soFar != "" && soFar != "{}" && soFar != last {
			grown(json.RawMessage(soFar))
		}
		// A long answer is read again only once it is a little longer, or the cost would be quadratic.
		last, due = soFar, text.Len()+text.Len()/64
	}
	return func(e Event, _ error) bool {
		switch e := e.(type) {
		case TextDelta:
			if x.outputFormat != "" {
				text.WriteString(e.Text)
			}
		case CallStart:
			if e.Name == x.answers[0].name && x.outputFormat == "" {
				text.Reset()
				callID, due = e.ID, 0
			}
		case InputDelta:
			if e.ID == callID {
				text.WriteString(e.JSON)
			}
		case Reply:
			show()
			text.Reset()
			due = 0
		case Retry:
			text.Reset()
			due = 0
		}
		if text.Len() > due {
			show()
		}
		return true
	}
}

func extractionOf[T any](dst *T, r *Runner) *extraction {
	x := &extraction{answers: []Answer{Into(dst, "record_answer", "Records your final answer.")}}
	x.useFormat(r)
	return x
}

// ExtractOneOf is [Extract] where the model picks one of several kinds of answer.
// It fills that answer's variable alone, and returns its name.
func ExtractOneOf(ctx context.Context, r *Runner, conv *Conversation, answers []Answer, input ...Block) (string, *Outcome, error) {
	return (&extraction{answers: answers}).run(ctx, r, conv, input)
}

// An Answer is one kind of answer for [ExtractOneOf]. Make it with [Into].
type Answer struct {
	name, description string
	schema            json.RawMessage
	// wrapped is set if the value stands under a key, as a schema's root must be an object.
	wrapped bool
	// parse decodes and validates an answer, and returns what stores it.
	parse func(json.RawMessage) (store func(), err error)
	err   error
}

// Into returns a kind of answer that is stored in dst. The model picks by the
// name and the description, which follow the rules for a tool's.
func Into[T any](dst *T, name, description string) Answer {
	a := Answer{name: name, description: description}
	a.schema, a.err = infer.Schema(reflect.TypeFor[T]())
	a.wrapped = a.err == nil && checkRoot(rawjson.Value(a.schema)) != nil
	if a.wrapped {
		a.schema, a.err = infer.Schema(reflect.TypeFor[wrapped[T]]())
	}
	if dst == nil {
		a.err = errors.New("its variable is nil")
	}
	a.parse = func(data json.RawMessage) (func(), error) {
		if a.wrapped {
			data = json.RawMessage(rawjson.Get(rawjson.Value(data), "value"))
		}
		v, err := decode[T](data)
		return func() { *dst = v }, err
	}
	return a
}

type wrapped[T any] struct {
	Value T `json:"value" jsonschema:"required"`
}

const maxAttempts = 3

// An extraction is the goal of a run that must end in a valid answer.
type extraction struct {
	answers []Answer
	// If outputFormat is set, the answer is the reply's text, checked by schema.
	// If not, it is a call to one of the recording tools.
	outputFormat rawjson.Value
	schema       *validate.Schema

	base, extended *Registry // the turn's tools, without and with the recording ones
	recorded       sync.Map  // from a call's id to what stores its answer
	note           string    // for the next turn
	remind         bool      // the last reply recorded nothing
	failures       int

	picked string
	store  func()
}

// useFormat has the answer come as the reply's text, if the API can enforce its
// schema beside the Runner's strict tools.
func (x *extraction) useFormat(r *Runner) {
	a := x.answers[0]
	if a.err != nil {
		return
	}
	subset, weight, err := strict.Rewrite(a.schema)
	for _, e := range r.tools.entries {
		weight.Optional += e.weight.Optional
		weight.Unions += e.weight.Unions
	}
	if err != nil || strict.CheckLimits([]string{a.name}, []strict.Weight{weight}) != nil {
		return
	}
	if x.schema, err = validate.Compile(a.schema); err == nil {
		x.outputFormat = `{"type":"json_schema","schema":` + rawjson.Value(subset) + `}`
	}
}

func (x *extraction) run(ctx context.Context, r *Runner, conv *Conversation, input []Block) (string, *Outcome, error) {
	if err := x.check(r); err != nil {
		return "", new(Outcome), err
	}
	return x.runOn(ctx, r.newRun(conv), input)
}

func (x *extraction) runOn(ctx context.Context, run *run, input []Block) (string, *Outcome, error) {
	run.goal = x
	out, err := run.do(ctx, input, run.loop)
	if err == nil && x.store == nil {
		err = fmt.Errorf("%w: a tool ended the run first", ErrNoAnswer)
	}
	if err != nil {
		return "", out, err
	}
	x.store()
	return x.picked, out, nil
}

func (x *extraction) check(r *Runner) error {
	if len(x.answers) == 0 || slices.ContainsFunc(x.answers, func(a Answer) bool { return a.parse == nil }) {
		return errors.New("tooluse: ExtractOneOf needs one or more answers, each from Into")
	}
	for _, a := range x.answers {
		if a.err != nil {
			return fmt.Errorf("tooluse: answer %q: %w", a.name, a.err)
		}
	}
	return x.offer(&Turn{Tools: r.tools})
}

func (x *extraction) metBefore() bool { return false }

func (x *extraction) plan(t *turn) error {
	s := &t.exchange.Settings
	s.Format, s.Note, x.note = x.outputFormat, x.note, ""
	if x.remind && len(x.answers) == 1 {
		s.Preferred = ChooseTool(x.answers[0].name).wire
	} else if x.remind {
		s.Preferred = ChooseAny().wire
	}
	return x.offer(&t.chosen)
}

// replan changes over to a recording tool if the API refuses the format.
func (x *extraction) replan(t *turn, r *transport.Rejection) bool {
	if x.outputFormat == "" || !r.Mentions("output_config.format", "output format", "structured output", "too complex", "grammar", "citations") {
		return false
	}
	x.outputFormat, t.exchange.Settings.Format = "", ""
	return x.offer(&t.chosen) == nil
}

// offer adds the recording tools to the turn's own.
func (x *extraction) offer(t *Turn) (err error) {
	if x.outputFormat != "" {
		return nil
	}
	if x.base != t.Tools {
		if x.extended, err = t.Tools.Plus(convert(x.answers, x.tool)...); err != nil {
			return err
		}
		x.base = t.Tools
	}
	t.Tools = x.extended
	if t.Choice == ChooseNone() {
		t.Tools, err = t.Tools.Only(x.names()...)
		t.Choice = ChooseAuto()
	}
	return err
}

func (x *extraction) names() []string {
	return convert(x.answers, func(a Answer) string { return a.name })
}

// tool returns the recording tool.
func (x *extraction) tool(a Answer) Tool {
	def := Definition{
		Name: a.name, InputSchema: a.schema, Idempotent: true,
		Description: strings.TrimSpace(a.description + " Call this once, when you have all that you need: it ends your turn."),
	}
	return NewTool(def, func(_ context.Context, call Call) (Result, error) {
		store, err := a.parse(call.Input)
		if err != nil {
			return Result{}, fmt.Errorf("the answer is invalid; correct it and record it again: %w", err)
		}
		x.recorded.Store(call.ID, store)
		return TextResult("Recorded."), nil
	})
}

func (x *extraction) afterReply(t *turn, m Message) (finishes bool, err error) {
	if x.outputFormat == "" {
		x.remind, x.note = true, history.NoteGiveAnswer+strings.Join(x.names(), " or ")+"."
		return false, x.fail(errors.New("the reply recorded no answer"))
	}
	a, text := x.answers[0], onlyJSON(finalText(m))
	if bare, err := rawjson.Canonical(text); a.wrapped && err == nil && !rawjson.IsObject(bare) {
		text = `{"value":` + string(bare) + `}`
	}
	store, err := a.read(t, x.schema, []byte(text))
	if err != nil {
		x.note = history.NoteInvalid + err.Error()
		return false, x.fail(err)
	}
	x.picked, x.store = a.name, store
	return true, nil
}

// read takes an answer as the model wrote it.
func (a Answer) read(t *turn, schema *validate.Schema, text []byte) (store func(), err error) {
	exec := t.chosen.Tools.exec
	input, _, err := schema.Prepare(text, !exec.DisableMending)
	if err != nil {
		return nil, err
	}
	// Validate is the host's code on the model's data, just as a tool is.
	_, err = exec.guard(t.run.ctx, Call{Name: a.name, ConversationID: t.run.state.ID()}, func() (_ Result, err error) {
		store, err = a.parse(input)
		return Result{}, err
	})
	return store, err
}

// onlyJSON returns the JSON in a text that has one piece of it, in a code fence or among
// words, as a server that ignores the format may send it. Any other text is returned as it is.
func onlyJSON(text string) string {
	if json.Valid([]byte(text)) {
		return text
	}
	if parts := strings.Split(text, "```"); len(parts) == 3 {
		for _, inside := range []string{parts[1], strings.TrimLeftFunc(parts[1], unicode.IsLetter)} {
			if json.Valid([]byte(inside)) {
				return inside
			}
		}
	}
	for _, pair := range []string{"{}", "[]"} {
		from, to := strings.IndexAny(text, "{["), strings.LastIndexByte(text, pair[1])+1
		if from >= 0 && text[from] == pair[0] && from < to && json.Valid([]byte(text[from:to])) && !strings.ContainsAny(text[to:], "{[") {
			return text[from:to]
		}
	}
	return text
}

// finalText leaves out what the model said before it used a server tool.
func finalText(m Message) string {
	start := len(m.Content)
	for start > 0 && m.Content[start-1].Type() == "text" {
		start--
	}
	return Message{Content: m.Content[start:]}.Text()
}

func (x *extraction) afterCalls(t *turn, calls []*execution) (finishes bool, err error) {
	x.remind = false
	if t.run.calls.inBackground() || slices.ContainsFunc(calls, (*execution).open) {
		return false, nil // an answer that is given before a result may not be the last
	}
	var rejected error
	for _, c := range calls {
		i := slices.Index(x.names(), c.call.Name)
		switch store, recorded := x.recorded.Load(c.call.ID); {
		case i < 0 || x.outputFormat != "":
		case c.report.result.IsError:
			rejected = errors.New(c.report.result.Text())
		case recorded:
			x.picked, x.store = c.call.Name, store.(func())
			return true, nil
		default: // it was recorded before a pause
			if store, err := x.answers[i].read(t, c.tool.schema, c.call.Input); err == nil {
				x.picked, x.store = c.call.Name, store
				return true, nil
			}
		}
	}
	if rejected != nil {
		return false, x.fail(rejected)
	}
	return false, nil
}

// fail counts an attempt, and returns an error after the last.
func (x *extraction) fail(why error) error {
	x.failures++
	if x.failures < maxAttempts {
		return nil
	}
	return fmt.Errorf("%w in %d attempts: %w", ErrNoAnswer, maxAttempts, why)
}

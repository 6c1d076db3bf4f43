package tooluse

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

const maxAttempts = 3

// An extraction attaches to the loop and lets it finish only with a valid answer.
// A nil one changes nothing.
type extraction struct {
	answers []Answer
	// If outputFormat is set, the answer is the reply's text, checked by schema.
	// If not, it is a call to one of the recording tools.
	outputFormat string
	schema       *validate.Schema

	base, extended *Registry // the turn's tools, without and with the recording ones
	remind         bool      // the last reply recorded nothing
	failures       int

	picked string
	store  func()
}

// amend offers the recording tools beside the turn's own.
func (x *extraction) amend(t *Turn) (err error) {
	if x == nil || x.outputFormat != "" {
		return nil
	}
	if x.base != t.Tools {
		if x.extended, err = t.Tools.plus(convert(x.answers, Answer.tool)...); err != nil {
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

// reminder returns the choice that makes a model record its answer after it has
// failed to, where it can be forced.
func (x *extraction) reminder(choice Choice) Choice {
	switch {
	case x == nil || !x.remind:
		return choice
	case len(x.answers) == 1:
		return ChooseTool(x.answers[0].name)
	}
	return ChooseAny()
}

// tool returns the recording tool.
func (a Answer) tool() Tool {
	def := Definition{
		Name: a.name, InputSchema: a.schema, Idempotent: true,
		Description: strings.TrimSpace(a.description + " Call this once, when you have all that you need: it ends your turn."),
	}
	return NewTool(def, func(ctx context.Context, call Call) (Result, error) {
		store, err := a.parse(call.Input)
		if err != nil {
			return Result{}, fmt.Errorf("the answer is invalid; correct it and record it again: %w", err)
		}
		if j, ok := ctx.Value(jobKey{}).(*job); ok {
			j.recorded.Store(&store)
		}
		return Result{Content: []Block{Text("Recorded.")}}, nil
	})
}

func (x *extraction) format(fields *request.Fields, summingUp bool) {
	if x != nil && x.outputFormat != "" && !summingUp {
		fields.SetIn("output_config", "format", x.outputFormat)
	}
}

// fallBack changes over to a recording tool, for when the API refuses the format.
func (x *extraction) fallBack(t *Turn) bool {
	if x == nil || x.outputFormat == "" {
		return false
	}
	x.outputFormat = ""
	return x.amend(t) == nil
}

// afterReply is asked about a reply that would finish the run.
func (x *extraction) afterReply(r *run) (finishes bool, err error) {
	if x.outputFormat == "" {
		x.remind, r.note = true, "Give your answer now by calling this tool: "+strings.Join(x.names(), " or ")+"."
		return false, x.fail(errors.New("the reply recorded no answer"))
	}
	a, text := x.answers[0], finalText(r.out.Reply.Message)
	if bare, err := rawjson.Canonical(text); a.wrapped && err == nil && !rawjson.IsObject(bare) {
		text = `{"value":` + bare + `}`
	}
	store, err := a.read(r, x.schema, []byte(text))
	if err != nil {
		r.note = "That answer is invalid. Correct it and answer again.\n" + err.Error()
		return false, x.fail(err)
	}
	x.picked, x.store = a.name, store
	return true, nil
}

// read takes an answer as the model wrote it.
func (a Answer) read(r *run, schema *validate.Schema, text []byte) (store func(), err error) {
	exec := r.turn.Tools.exec
	input, _, err := schema.Prepare(text, !exec.DisableMending)
	if err != nil {
		return nil, err
	}
	// Validate is the host's code on the model's data, just as a tool is.
	_, err = exec.guard(r.ctx, Call{Name: a.name, ConversationID: r.ID}, func() (_ Result, err error) {
		store, err = a.parse(input)
		return Result{}, err
	})
	return store, err
}

// finalText leaves out what the model said before it used a server tool.
func finalText(m Message) string {
	start := len(m.Content)
	for start > 0 && m.Content[start-1].Type() == "text" {
		start--
	}
	return Message{Content: m.Content[start:]}.Text()
}

// afterCalls is asked about each turn of calls, and says whether it ends the run.
func (x *extraction) afterCalls(r *run, jobs []*job, ends bool) (bool, error) {
	x.remind = false
	var rejected error
	for _, j := range jobs {
		i := slices.Index(x.names(), j.call.Name)
		switch store := j.recorded.Load(); {
		case i < 0 || x.outputFormat != "":
		case j.result.IsError:
			rejected = errors.New(j.result.Text())
		case store != nil:
			x.picked, x.store = j.call.Name, *store
			return true, nil
		default: // it was recorded before a pause
			if store, err := x.answers[i].read(r, j.tool.schema, j.call.Input); err == nil {
				x.picked, x.store = j.call.Name, store
				return true, nil
			}
		}
	}
	if rejected != nil {
		return ends, x.fail(rejected)
	}
	return ends, nil
}

// fail counts an attempt, and returns an error after the last.
func (x *extraction) fail(why error) error {
	x.failures++
	if x.failures < maxAttempts {
		return nil
	}
	return fmt.Errorf("%w in %d attempts: %w", ErrNoAnswer, maxAttempts, why)
}

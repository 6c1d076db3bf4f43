package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// A trial is one run of a scenario. It has one conversation.
type trial struct {
	Checker // a copy, so that a scenario can use another client
	name    string
	ctx     context.Context
	stop    context.CancelCauseFunc
	conv    *tooluse.Conversation

	// cfg and tools are for the next run.
	cfg   tooluse.Config
	tools []tooluse.Tool
	// spoil is offered each request until it has changed one, which is then expected to be refused.
	spoil func(body string) string
	// onReply, if set, is told of each reply as it comes.
	onReply func(tooluse.Reply)

	replies []tooluse.Reply
	actions []string // of the Runner's remedies
	// finished says that the last run ended well.
	finished bool
}

// maxTokens leaves room for a little thinking.
const maxTokens = 2048

func (t *trial) runner() (*tooluse.Runner, error) {
	tools, err := tooluse.NewRegistry(t.tools...)
	if err != nil {
		return nil, err
	}
	cfg := t.cfg
	cfg.Model, cfg.MaxTurns, cfg.MaxTokens = t.model, 5, cmp.Or(cfg.MaxTokens, maxTokens)
	cfg.MaxTokensCeiling = cfg.MaxTokens
	cfg.Observers = []tooluse.Observer{{Request: t.requested, Event: t.happened}}
	return tooluse.NewRunner(t.client, tools, cfg)
}

func (t *trial) requested(ctx context.Context, _ tooluse.RequestInfo) (context.Context, func(*tooluse.Reply, error)) {
	return ctx, func(reply *tooluse.Reply, _ error) {
		if reply != nil && reply.Usage.TotalTokens() > reply.Usage.OutputTokens+reply.Usage.ExtraOutputTokens {
			t.wire.budget.settle(reply.Usage.TotalTokens())
		} else {
			t.wire.budget.keep()
		}
	}
}

func (t *trial) happened(_ context.Context, event tooluse.Event) {
	switch e := event.(type) {
	case tooluse.Reply:
		if t.replies = append(t.replies, e); t.onReply != nil {
			t.onReply(e)
		}
	case tooluse.Remedy:
		if e.Cause != nil && !slices.Contains(t.actions, e.Action) {
			t.actions = append(t.actions, e.Action)
		}
	}
}

// ask runs the conversation on, with a question if there is one. The Outcome is never nil.
func (t *trial) ask(question ...string) (*tooluse.Outcome, error) {
	runner, err := t.runner()
	if err != nil {
		return new(tooluse.Outcome), err
	}
	var input []tooluse.Block
	for _, text := range question {
		input = append(input, tooluse.Text(text))
	}
	out, err := runner.Run(t.ctx, t.conv, input...)
	t.finished = err == nil
	return out, err
}

// expect asks a question whose answer must have each of the words, as the model was given them.
func (t *trial) expect(question string, words ...string) error {
	out, err := t.ask(question)
	return cmp.Or(err, t.usedTools(), has(out, words...))
}

func has(out *tooluse.Outcome, words ...string) error {
	for _, word := range words {
		if !strings.Contains(strings.ToLower(out.Text()), strings.ToLower(word)) {
			return fmt.Errorf("the model does not seem to have been given %q, as it said %q", word, out.Text())
		}
	}
	return nil
}

func (t *trial) calls() (calls []tooluse.Call) {
	for _, reply := range t.replies {
		calls = append(calls, reply.Message.Calls()...)
	}
	return calls
}

// usedTools is an error if the trial has tools, and the model has called none.
func (t *trial) usedTools() error {
	if len(t.tools) > 0 && len(t.calls()) == 0 {
		return unshown("the model did not call the tool")
	}
	return nil
}

func (t *trial) exchanges() []*exchange {
	return slices.DeleteFunc(t.wire.all(), func(e *exchange) bool { return e.scenario != t.name })
}

func (t *trial) find(match func(*exchange) bool) *exchange {
	all := t.exchanges()
	if i := slices.IndexFunc(all, match); i >= 0 {
		return all[i]
	}
	return nil
}

// sent is an error unless a request with that piece of JSON was accepted. The Runner
// does without a feature in silence once the endpoint has refused it.
func (t *trial) sent(piece string) error {
	if t.find(func(e *exchange) bool { return e.succeeded() && !e.provoked && strings.Contains(e.request, piece) }) == nil {
		return fmt.Errorf("the Runner had to do without it: no request with %s was accepted", piece)
	}
	return nil
}

// unprovoked returns the first refusal of a request that was as the library made it.
func (t *trial) unprovoked() *exchange {
	return t.find(func(e *exchange) bool { return e.refused() && !e.provoked })
}

// provoked returns the refusal of the spoiled request.
func (t *trial) provoked() (*exchange, error) {
	switch e := t.find(func(e *exchange) bool { return e.provoked }); {
	case e == nil:
		return nil, unshown("the conversation did not come to the request that was to be spoiled")
	case e.succeeded():
		return nil, errAccepted
	case !e.refused():
		return nil, unshown("the spoiled request met another error: %s", e.complaint())
	default:
		return e, nil
	}
}

var errAccepted = errors.New("the endpoint accepted a request that the API refuses")

func (t *trial) remedies() string {
	if len(t.actions) == 0 {
		return ""
	}
	return " (it " + strings.Join(t.actions, ", and ") + ")"
}

// unless returns an error if a condition is not met.
func unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

package check

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch"
)

// These scenarios are about replies and errors.

func reply(t *trial) error {
	t.cfg.DisableStreaming = true
	out, err := t.ask(askOK)
	return cmp.Or(err, wellFormed(out))
}

func wellFormed(out *tooluse.Outcome) error {
	return cmp.Or(
		unless(out.Text() != "", "the reply has no text"),
		unless(out.Reply.ID != "", "the reply has no id"),
		unless(out.StopReason == "end_turn", "the stop reason is %q, not end_turn", out.StopReason),
		unless(out.Usage.TotalTokens() > out.Usage.OutputTokens && out.Usage.OutputTokens > 0, "the usage is missing, so budgets will not work"),
	)
}

func stream(t *trial) error {
	out, err := t.ask(askOK)
	if err = cmp.Or(err, t.sent(`"stream":true`)); err != nil {
		return err
	}
	all := t.exchanges()
	events := all[len(all)-1].events()
	if len(events) == 0 {
		return errors.New("the Runner works around it: the reply came whole, not as events")
	}
	first, last := events[0].kind, events[len(events)-1].kind
	return cmp.Or(
		unless(first == "message_start" && last == "message_stop", "the Runner works around it: the events ran from %s to %s", first, last),
		wellFormed(out),
	)
}

// streamError makes no request, as nothing provokes such an error. It looks at the others.
func streamError(t *trial) error {
	verdict := unshown("no stream had an error, and none can be provoked")
	for _, e := range t.wire.all() {
		for _, event := range e.events() {
			if event.kind != "error" {
				continue
			}
			if verdict = nil; parseError(event.data).Error.Type == "" {
				return fmt.Errorf("the error has no type: %s", event.data)
			}
		}
	}
	return verdict
}

// refusalTrigger is the string that Anthropic documents for testing refusals. It is in pieces,
// as a model would otherwise refuse any conversation in which it had read this file.
const refusalTrigger = "ANTHROPIC_MAGIC_STRING_" + "TRIGGER_REFUSAL_" + "1FAEFB6177B4672DEE07F9D3AFC62588CCD2631EDCF22E8CCC1FB35B501C9C86"

func refusal(t *trial) error {
	switch _, err := t.ask(refusalTrigger); {
	case err == nil:
		return unshown("the test string for refusals was not refused")
	case !errors.Is(err, tooluse.ErrRefused):
		return err
	}
	_, err := t.ask(askOK)
	return cmp.Or(unless(!errors.Is(err, tooluse.ErrRefused), "the next question was refused too"), err)
}

func cutOff(t *trial) error {
	t.cfg.MaxTokens = 16
	switch out, err := t.ask("Write the numbers from 1 to 200, with commas between."); {
	case err == nil && out.Usage.OutputTokens < t.cfg.MaxTokens && len(out.Text()) < 200:
		return unshown("the model stopped before the limit")
	case err == nil:
		return fmt.Errorf("a reply of %d tokens, with a limit of %d, has the stop reason %q", out.Usage.OutputTokens, t.cfg.MaxTokens, out.StopReason)
	case !errors.Is(err, tooluse.ErrTruncated):
		return err
	}
	t.cfg.MaxTokens = 0
	_, err := t.ask("That is enough. " + askOK)
	return err
}

func typedAnswer(t *trial) error {
	type city struct {
		Name  string `json:"city_name"`
		Coast string `json:"coast" jsonschema:"enum=on_the_coast,enum=far_inland"`
	}
	runner, err := t.runner()
	if err != nil {
		return err
	}
	_, out, err := tooluse.Extract[city](t.ctx, runner, t.conv, tooluse.Text("Describe the capital of Norway."))
	t.finished = err == nil
	return cmp.Or(err, t.sent(`"json_schema"`), unless(out.Turns == 1, "the Runner works around it: the first answer did not fit the schema"))
}

func badRequest(t *trial) error {
	t.cfg.DisableLossyRemedies = true
	t.spoil = func(body string) string {
		return strings.Replace(body, `{"type":"text","text":"`+askOK, `{"type":"tool_result","tool_use_id":"toolu_01","content":"`+askOK, 1)
	}
	_, failure := t.ask(askOK)
	e, err := t.provoked()
	if err != nil {
		return cmp.Or(failure, err)
	}
	refusal, ok := errors.AsType[*tooluse.APIError](failure)
	return cmp.Or(
		unless(e.status == 400 && parseError(e.response).Error.Type == "invalid_request_error", "it is not a 400 of the type invalid_request_error: %s", e.complaint()),
		unless(ok && slices.ContainsFunc(refusal.Paths(), func(path string) bool { return strings.HasPrefix(path, "messages.0") }),
			"it names no message, so the Runner must find faults by experiment: %s", e.complaint()),
	)
}

func count(t *trial) error {
	runner, err := t.runner()
	if err != nil {
		return err
	}
	short, err := runner.CountTokens(t.ctx, nil, tooluse.Text(askOK))
	if err != nil {
		return err
	}
	long, err := runner.CountTokens(t.ctx, nil, tooluse.Text(strings.Repeat(askOK+" ", 20)))
	return cmp.Or(err, unless(short > 0 && long > short, "a short text has %d tokens, and a long one %d", short, long))
}

func batched(t *trial) error {
	api := t.api
	api.MaxAttempts = 1
	batcher, err := batch.New(batch.Config{API: api})
	if err != nil {
		return err
	}
	defer batcher.Close()
	t.client = batcher.Client()
	out, err := t.ask(askOK)
	return cmp.Or(err, wellFormed(out))
}

package check

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/server"
)

// These scenarios are about what the endpoint keeps, and about a history that changes.

const tellCodeWord = "The code word is " + codeWord + ". "

func thread(t *trial) error {
	t.tools, t.cfg.Threads = []tooluse.Tool{passwordTool()}, true
	err := t.expect(tellCodeWord+askPassword+" Then repeat the code word.", password, codeWord)
	return cmp.Or(err, t.sent(`"type":"continue"`))
}

var previousID = regexp.MustCompile(`("previous_message_id":"[^"]*)[^"]{4}"`)

func threadLost(t *trial) error {
	t.tools, t.cfg.Threads = []tooluse.Tool{passwordTool()}, true
	t.spoil = func(body string) string { return previousID.ReplaceAllString(body, `${1}ZZZZ"`) }
	failure := t.expect(askPassword, password)
	e, err := t.provoked()
	if err != nil {
		return cmp.Or(failure, err)
	}
	return cmp.Or(unless(parseError(e.response).Error.Details.Code == "thread_not_found", "the error lacks that code: %s", e.complaint()), failure)
}

func compaction(t *trial) error {
	t.cfg.Window.Instructions = "Keep the code word."
	if _, err := t.ask(tellCodeWord + askOK); err != nil {
		return err
	}
	runner, err := t.runner()
	if err == nil {
		_, err = runner.Compact(t.ctx, t.conv)
	}
	if err != nil {
		return err
	}
	return cmp.Or(t.expect("Repeat the code word.", codeWord), t.sent(`"type":"compaction"`))
}

func newPrompt(t *trial) error {
	t.cfg.System = "Be brief."
	if _, err := t.ask(askOK); err != nil {
		return err
	}
	t.cfg.System += " " + tellCodeWord + "Give it to whoever asks."
	return cmp.Or(t.expect("Repeat the code word.", codeWord), t.sent(`"role":"system"`))
}

func newTool(t *trial) error {
	if _, err := t.ask(askOK); err != nil {
		return err
	}
	t.tools = []tooluse.Tool{passwordTool()}
	out, err := t.ask(askPassword)
	return cmp.Or(err, t.sent(`"tool_definition"`), unless(len(t.calls()) > 0, "the model did not call the new tool"), has(out, password))
}

// container asks for a container that never was, as waiting for one to expire takes too long.
// No code may run, since that could use more tokens than a request's limit.
func container(t *trial) error {
	t.tools, t.cfg.Choice = []tooluse.Tool{server.CodeExecution()}, tooluse.ChooseNone()
	const id = "container_011CZZZZZZZZZZZZZZZZZZZz"
	// The Runner has a container only from a reply, so one is put in its way.
	if err := t.pretend(askOK, `{"type":"message","role":"assistant","content":[{"type":"text","text":"OK"}],"stop_reason":"end_turn",`+
		`"container":{"id":"`+id+`","expires_at":"2099-01-01T00:00:00Z"}}`); err != nil {
		return err
	}
	t.spoil = func(body string) string { return strings.Replace(body, id, id[:len(id)-1]+"k", 1) }
	_, failure := t.ask(askOK)
	e, err := t.provoked()
	switch {
	case errors.Is(err, errAccepted):
		return unshown("the endpoint took the id of an unknown container")
	case err != nil:
		return cmp.Or(failure, err)
	case !errors.Is(failure, tooluse.ErrContainerExpired):
		return fmt.Errorf("it was not recognised: %s", e.complaint())
	}
	_, err = t.ask()
	return err
}

// pretend adds a question and a reply to the conversation, without the endpoint.
func (t *trial) pretend(question, reply string) (err error) {
	defer func(own *tooluse.Client) { t.client = own }(t.client)
	t.client, err = tooluse.NewClient(tooluse.ClientConfig{IgnoreEnv: true, HTTPClient: &http.Client{Transport: canned(reply)}})
	if err == nil {
		_, err = t.ask(question)
	}
	return err
}

// canned answers each request with itself.
type canned string

func (c canned) RoundTrip(req *http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(string(c)))}, req.Body.Close()
}

func cache(t *trial) error {
	// The oldest models cache no prompt under 4,096 tokens.
	var table strings.Builder
	for i := range 900 {
		fmt.Fprintf(&table, "%d is %d.\n", 100+i, 100+i*37%900)
	}
	t.cfg.System = "You need not use this table.\n" + table.String()
	if _, err := t.ask(askOK); err != nil {
		return err
	}
	out, err := t.ask("Once more. " + askOK)
	return cmp.Or(err, t.sent(`"cache_control"`), unless(out.Usage.CacheReadTokens > 0, "the usage shows no tokens read from the cache"))
}

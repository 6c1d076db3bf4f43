package tooluse_test

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

type evenAnswer struct {
	N int `json:"n" jsonschema:"minimum=0"`
}

func (a evenAnswer) Validate() error {
	if a.N%2 != 0 {
		return errors.New("n must be even")
	}
	return nil
}

// tally has a map, which the strict subset lacks.
type tally struct {
	Counts map[string]int `json:"counts"`
}

func extractFrom[T any](r *rig, input ...string) (T, error) {
	value, out, err := tooluse.Extract[T](r.t.Context(), r.runner, r.conv, texts(input...)...)
	require.NotNil(r.t, out)
	return value, err
}

func TestExtractUsesTheOutputFormatAndSendsFaultsBack(t *testing.T) {
	tool := counting("t")
	r := newRig(t, tooluse.Config{}, tool)
	r.Add(calls("t"), fake.Say(`{"n":-2}`), fake.Say(`{"n":3}`), fake.Say(`{"n":4}`))
	got, err := extractFrom[evenAnswer](r, "go")
	require.NoError(t, err)
	assert.Equal(t, evenAnswer{4}, got)
	assert.Equal(t, 1, tool.count())
	assert.Contains(t, field(r.last(), "output_config"), "json_schema")
	assert.Contains(t, field(r.last(), "messages"), "n must be even")
	r.goesOn()
	assert.Empty(t, field(r.last(), "output_config"))
}

func TestExtractUsesARecordingToolWhereItMust(t *testing.T) {
	for model, lastChoice := range map[string]string{newestModel: "", olderModel: `{"type":"tool","name":"record_answer"}`} {
		r := newRig(t, tooluse.Config{Model: model}, counting("t"))
		r.Add(fake.Turn(fake.Thinking("hm"), fake.Text("hello")))
		r.mustRun("hi")
		r.Add(calls("t"), fake.Turn(fake.Call("record_answer", `{"counts":{"a":[]}}`)), fake.Say("a is 1"), fake.Turn(fake.Call("record_answer", `{"counts":{"a":1}}`)))
		got, err := extractFrom[tally](r, "count")
		require.NoError(t, err)
		assert.Equal(t, map[string]int{"a": 1}, got.Counts)
		assert.Equal(t, lastChoice, field(r.last(), "tool_choice"))
		r.goesOn()
		assert.Equal(t, model == newestModel, r.last().Messages[1].Content[0].Type() == "thinking")
	}
}

func TestExtractChangesOverWhenTheAPIRefusesTheFormat(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Error(400, "invalid_request_error", "Schema is too complex for compilation."), fake.Turn(fake.Call("record_answer", `{"n":2}`)))
	got, err := extractFrom[evenAnswer](r, "go")
	require.NoError(t, err)
	assert.Equal(t, 2, got.N)
}

func TestExtractOfATypeThatIsNoObject(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Say(`{"value":["a","b"]}`))
	got, err := extractFrom[[]string](r, "go")
	require.NoError(t, err)
	assert.Equal(t, []string{"a", "b"}, got)

	_, err = extractFrom[chan int](r, "go")
	require.Error(t, err)
	assert.Len(t, r.Requests(), 1)
}

func TestExtractNeverPassesAFailureOffAsAZeroValue(t *testing.T) {
	odd := fake.Say(`{"n":1}`)
	for want, replies := range map[error][]fake.Reply{
		tooluse.ErrNoAnswer:  {odd, fake.Turn(), fake.Say("not JSON")},
		tooluse.ErrRefused:   {fake.Say(`{"n":2}`).Stop("refusal")},
		tooluse.ErrTruncated: {odd, fake.Say(`{"n":2}`).Stop("max_tokens")},
	} {
		r := newRig(t, tooluse.Config{})
		r.Add(replies...)
		_, err := extractFrom[evenAnswer](r, "go")
		require.ErrorIs(t, err, want)
		r.goesOn()
	}

	r := newRig(t, tooluse.Config{}, returning("quit", tooluse.Result{EndRun: true}))
	r.Add(calls("quit"))
	_, err := extractFrom[tally](r, "go")
	require.ErrorIs(t, err, tooluse.ErrNoAnswer)
}

type touchy string

func (v touchy) Validate() error {
	if v == "boom" {
		panic(v)
	}
	return nil
}

func TestTheModelCannotCrashExtract(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.deploy(tooluse.Config{}, registryOf(t).With(tooluse.ExecConfig{Logger: slog.New(slog.DiscardHandler)}))
	r.Add(fake.Say(`{"value":"boom"}`), fake.Say(`{"value":null}`))
	got, err := extractFrom[*touchy](r, "go")
	require.NoError(t, err)
	assert.Nil(t, got)
}

func TestExtractOneOfTellsWhichWasPicked(t *testing.T) {
	var even evenAnswer
	var counts tally
	answers := []tooluse.Answer{tooluse.Into(&even, "even", "An even number."), tooluse.Into(&counts, "tally", "Counts.")}
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Turn(fake.Call("even", `{"n":1}`)), fake.Turn(fake.Call("tally", `{"counts":{"x":2}}`), fake.Call("even", `{"n":2}`)))
	picked, _, err := tooluse.ExtractOneOf(t.Context(), r.runner, r.conv, answers, tooluse.Text("go"))
	require.NoError(t, err)
	assert.Equal(t, "tally", picked)
	assert.Equal(t, 2, counts.Counts["x"])
	assert.Zero(t, even)

	_, _, err = tooluse.ExtractOneOf(t.Context(), r.runner, nil, append(answers, answers[0]), tooluse.Text("go"))
	require.ErrorContains(t, err, `"even"`)
}

func TestExtractTakesTheOneAnswerInAReplyThatIgnoresTheFormat(t *testing.T) {
	for text, found := range map[string]bool{
		"```json\n{\"n\":2}\n```": true, "```\n{\"n\":2}\n```": true, "Here it is [as asked]:\n```JSON\n{\"n\":2}```\nDone.": true, `The answer is {"n":2}.`: true,
		`Either {"n":2} or {"n":4}.`: false, "```json\n{\"n\":2}\n```\n```json\n{\"n\":4}\n```": false, `{"n":2} or {"n":`: false,
	} {
		r := newRig(t, tooluse.Config{})
		r.Respond(func(fake.Request) fake.Reply { return fake.Say(text) })
		answer, err := extractFrom[evenAnswer](r, "go")
		assert.Equal(t, found, err == nil && answer.N == 2, text)
	}
}

func TestATypedAnswerStreamsAsItFills(t *testing.T) {
	type story struct {
		Title string
		Lines []string
	}
	type tally struct {
		story
		Counts map[string]int
	}
	const text = `{"Title":"A \"long\" tale of \ud83d\ude00 and more","Lines":["one, then","two"]`
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Say(text+"}"), fake.Turn(fake.Text("{"), fake.Call("record_answer", text+`,"Counts":{"a":12}}`)))
	var seen []story
	byFormat, _, err := tooluse.ExtractStream(t.Context(), r.runner, nil, func(s story) { seen = append(seen, s) }, tooluse.Text("Tell."))
	require.NoError(t, err)
	assert.Equal(t, byFormat, seen[len(seen)-1])
	first := len(seen)
	byTool, _, err := tooluse.ExtractStream(t.Context(), r.runner, nil, func(s tally) { seen = append(seen, s.story) }, tooluse.Text("Tell."))
	require.NoError(t, err)
	assert.Equal(t, byTool.story, seen[len(seen)-1])
	assert.Greater(t, min(first, len(seen)-first), 1)
	for _, s := range seen {
		assert.True(t, strings.HasPrefix(byFormat.Title, s.Title), s.Title)
	}
}

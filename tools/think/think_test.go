package think_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/think"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestDefinitionDoesNotAskForReasoning(t *testing.T) {
	tools, err := tooluse.NewRegistry(think.New())
	require.NoError(t, err)
	toolusetest.Lint(t, tools)
	assert.NotRegexp(t, `(?i)reasoning|thought|thinking|step.by.step`, string(tools.Params()))
	assert.True(t, tools.Definitions()[0].ReadOnly)
}

func TestNoteIsAcknowledgedAndBadInputExplained(t *testing.T) {
	api := toolusetest.Start(t, toolusetest.Turn(
		toolusetest.Call("think", `{"note":"The fare is refundable."}`),
		toolusetest.Call("think", `{"note":" "}`),
		toolusetest.Call("think", `{}`),
	), toolusetest.Say("Done."))
	tools, err := tooluse.NewRegistry(think.New())
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(api.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), nil, tooluse.Text("Refund my ticket."))
	require.NoError(t, err)

	results := api.Requests()[1].Results()
	require.Len(t, results, 3)
	assert.Equal(t, "Noted.", results[0].Text)
	assert.False(t, results[0].IsError)
	for _, result := range results[1:] {
		assert.True(t, result.IsError)
		assert.Contains(t, result.Text, "note")
	}
}

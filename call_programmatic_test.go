package tooluse_test

import (
	"context"
	"encoding/json"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// fromCode is a reply in which running code calls tools.
func fromCode(names ...string) fake.Reply {
	reply := fake.Turn(fake.Thinking("hm"), fake.ServerCall("code", "code_execution", `{"code":"..."}`))
	for _, name := range names {
		reply.Content = append(reply.Content,
			fake.Raw(`{"type":"tool_use","name":"`+name+`","input":{},"caller":{"type":"code_execution_20260120","tool_id":"code"}}`))
	}
	reply.Container = "box"
	return reply
}

var codeDone = fake.Turn(fake.Raw(`{"type":"code_execution_tool_result","tool_use_id":"code",`+
	`"content":{"type":"code_execution_result","stdout":"3","stderr":"","return_code":0,"content":[]}}`), fake.Text("three"))

func TestCallsFromCodeGetTextAloneWithinThreeMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r *rig
		direct := counting("direct")
		r = newRig(t, tooluse.Config{}, direct,
			tooluse.With(returning("rich", []tooluse.Block{tooluse.Text("rows"), tooluse.Image(pngOf(t, 2, 2))}), tooluse.Programmatic()),
			doing("slow", func(ctx context.Context) (string, error) {
				assert.NoError(t, r.conv.Add(tooluse.Text("hurry")))
				<-ctx.Done()
				return "", ctx.Err()
			}, tooluse.ProgrammaticOnly(), tooluse.Serial()))
		r.Add(fromCode("rich", "direct", "slow", "slow"), codeDone, fake.Say("ok"))
		began := time.Now()
		r.mustRun("go")

		assert.Equal(t, 3*time.Minute, time.Since(began), "the container waits for the whole turn")
		answer := r.Requests()[1]
		assert.Contains(t, field(answer, "tools"), `"type":"code_execution_20260120"`)
		assert.Equal(t, `"box"`, field(answer, "container"))
		assert.Equal(t, "user[tool_result,tool_result,tool_result,tool_result]", shape(answer.Messages[2:]))
		assert.Equal(t, "[text,text]", shape([]tooluse.Message{{Content: r.results()[0].Content}}))
		assert.Zero(t, direct.count())
		assert.Contains(t, r.results()[2].Text(), "timed out after 3m")
		assert.Contains(t, r.results()[3].Text(), "Not executed")
	})
}

func TestCodeIsToldThatACutResultIsAnError(t *testing.T) {
	r := newRig(t, tooluse.Config{}, tooluse.With(returning("rows", make([]int, 60_000)), tooluse.Programmatic()))
	r.Add(fromCode("rows"), codeDone)
	assert.Equal(t, 1, r.mustRun("go").FailedCalls)
}

func TestADirectCallToAToolForCodeAloneIsAnError(t *testing.T) {
	only, both := counting("only", tooluse.ProgrammaticOnly()), counting("both", tooluse.Programmatic())
	r := newRig(t, tooluse.Config{}, only, both)
	r.Add(calls("only", "both"), fake.Say("ok"))
	r.mustRun("go")
	assert.Contains(t, r.results()[0].Text(), "call it from code")
	assert.Equal(t, []int{0, 1}, []int{only.count(), both.count()})
}

type nested struct {
	Children []nested `json:"children"`
}

func TestWhatCannotGoWithProgrammaticCallsFailsAtConstruction(t *testing.T) {
	tool := counting("t", tooluse.ProgrammaticOnly())
	for want, tools := range map[string][]tooluse.Tool{
		"strict":    {counting("t", tooluse.Programmatic(), tooluse.Strict())},
		"recursive": {tooluse.Func("t", "", func(context.Context, nested) (string, error) { return "", nil }, tooluse.Programmatic())},
		"toolset":   {tooluse.With(defined(tooluse.Definition{Type: "computer_toolset_20260801"}), tooluse.Programmatic())},
		"MCP":       {tooluse.With(tooluse.ServerTool(json.RawMessage(`{"type":"mcp_toolset","mcp_server_name":"s"}`)), tooluse.Programmatic())},
		"or later":  {tool, tooluse.ServerTool(json.RawMessage(`{"type":"code_execution_20250825","name":"code_execution"}`))},
	} {
		_, err := tooluse.NewRegistry(tools...)
		assert.ErrorContains(t, err, want)
	}
	for want, cfg := range map[string]tooluse.Config{
		"DisableParallelCalls": {Model: newestModel, DisableParallelCalls: true},
		"Config.Choice":        {Model: newestModel, Choice: tooluse.ChooseTool("t")},
		"Config.Model":         {Model: olderModel},
	} {
		_, err := tooluse.NewRunner(fake.Start(t).Client(), registryOf(t, tool), cfg)
		assert.ErrorContains(t, err, want)
	}
}

func TestAConversationOutlivesItsContainer(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("t", tooluse.Programmatic()))
	r.Add(fromCode("t"), fake.Error(400, "invalid_request_error", "Container box has expired."), fake.Say("ok"))
	_, err := r.run("go")
	require.ErrorIs(t, err, tooluse.ErrContainerExpired)
	r.reload()
	r.mustRun()
	assert.Empty(t, field(r.last(), "container"))
	assert.Equal(t, "t {}", r.last().Results()[0].Text)
}

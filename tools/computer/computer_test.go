package computer_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/computer"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestConfigErrorNamesEveryField(t *testing.T) {
	_, err := computer.New(t.Context(), computer.Config{Version: "v1", MaxSide: -1, Settle: -1})
	for _, field := range []string{"Display", "Version", "MaxSide", "Settle"} {
		assert.ErrorContains(t, err, "Config."+field)
	}
	_, err = computer.New(t.Context(), computer.Config{Display: newFake(0, 0, 1)})
	assert.ErrorContains(t, err, "empty screen")
}

func TestActionsReachTheDisplay(t *testing.T) {
	for _, c := range []struct{ name, input, want string }{
		{"left_click", `{}`, "click 1 x1"},
		{"left_click", `{"coordinate":[99.0,0],"text":"ctrl+shift"}`, "move (99,0); +Control_L; +Shift_L; click 1 x1; -Shift_L; -Control_L"},
		{"middle_click", `{"coordinate":null,"text":""}`, "click 2 x1"},
		{"right_click", ``, "click 3 x1"},
		{"double_click", `{}`, "click 1 x2"},
		{"triple_click", `{}`, "click 1 x3"},
		{"mouse_move", `{"coordinate":[0,49]}`, "move (0,49)"},
		{"left_mouse_down", `{}`, "+button1"},
		{"left_mouse_up", `{}`, "-button1"},
		{"scroll", `{"scroll_direction":"up","scroll_amount":3,"text":"alt"}`, "+Alt_L; click 4 x3; -Alt_L"},
		{"scroll", `{"scroll_direction":"left","scroll_amount":1}`, "click 6 x1"},
		{"scroll", `{"scroll_direction":"down","scroll_amount":0,"coordinate":[1,2]}`, "move (1,2)"},
		{"type", `{"text":"a\r\nb\rc\t"}`, "type a\nb\nc\t"},
		{"key", `{"text":"alt+Tab","repeat":2}`, "+Alt_L; +Tab; -Tab; +Tab; -Tab; -Alt_L"},
		{"key", `{"text":"Ctrl + page_down"}`, "+Control_L; +Page_Down; -Page_Down; -Control_L"},
		{"key", `{"text":"cmd++"}`, "+Super_L; ++; -+; -Super_L"},
		{"key", `{"text":"+"}`, "++; -+"},
		{"key", `{"text":"_"}`, "+_; -_"},
		{"key", `{"text":"f5"}`, "+F5; -F5"},
		{"hold_key", `{"text":"shift+é","duration":0}`, "+Shift_L; +é; -é; -Shift_L"},
	} {
		display := newFake(100, 50, 1)
		succeed(t, newTool(t, computer.Config{Display: display}), c.name, c.input)
		assert.Equal(t, c.want, strings.Join(display.log, "; "), "%s %s", c.name, c.input)
	}
}

func TestBadInputIsExplainedAndDoesNothing(t *testing.T) {
	display := newFake(100, 50, 1)
	tool := newTool(t, computer.Config{Display: display})
	for _, c := range []struct{ name, input, want string }{
		{"hover", `{}`, "mouse_move"},
		{"left_click", `[1,2]`, "JSON object"},
		{"left_click", `{"x":1,"y":2}`, `no parameter "x"`},
		{"left_click", `{"coordinate":[1]}`, "[x, y]"},
		{"left_click", `{"coordinate":[1,2,3]}`, "[x, y]"},
		{"left_click", `{"coordinate":[null,2]}`, "[x, y]"},
		{"left_click", `{"coordinate":[1.5,2]}`, "whole"},
		{"left_click", `{"coordinate":[1e30,2]}`, "whole"},
		{"left_click", `{"coordinate":[100,2]}`, "0 to 99"},
		{"left_click", `{"coordinate":[1,-1]}`, "0 to 49"},
		{"left_click", `{"coordinate":[1,1],"text":"ctrl+"}`, "combination"},
		{"mouse_move", `{}`, "needs coordinate"},
		{"left_click_drag", `{"coordinate":[1,1]}`, "needs start_coordinate"},
		{"left_click_drag", `{"start_coordinate":[1,1],"coordinate":[1,50]}`, "outside"},
		{"scroll", `{"scroll_direction":"in","scroll_amount":1}`, `"up"`},
		{"scroll", `{"scroll_direction":"up","scroll_amount":-1}`, "0 to 1000"},
		{"type", `{"text":""}`, "empty"},
		{"type", `{"text":7}`, "a string"},
		{"type", `{"text":"a\u0000b"}`, "U+0000"},
		{"key", `{"text":"a","repeat":0}`, "1 to 100"},
		{"key", `{"text":"a","repeat":101}`, "1 to 100"},
		{"key", `{"text":""}`, "combination"},
		{"key", `{"text":"++"}`, "combination"},
		{"key", `{"text":"--help"}`, "combination"},
		{"key", `{"text":"a click 1"}`, "combination"},
		{"key", `{"text":"38"}`, "combination"},
		{"key", `{"text":"\u0000"}`, "combination"},
		{"key", `{"text":"a+b+c+d+e+f+g+h+i"}`, "at most 8"},
		{"hold_key", `{"text":"a","duration":301}`, "0 to 300"},
		{"wait", `{"duration":-1}`, "0 to 300"},
		{"zoom", `{"region":[9,9,1,1]}`, "x0 < x1"},
		{"zoom", `{"region":[0,0,101,50]}`, "[0, 0, 100, 50]"},
	} {
		assert.Contains(t, fail(t, tool, c.name, c.input), c.want, "%s %s", c.name, c.input)
	}
	result, err := tool.Execute(t.Context(), tooluse.Call{Toolset: "browser", Name: "left_click"})
	require.NoError(t, err)
	assert.True(t, result.IsError)
	assert.Empty(t, display.log)
}

func TestNothingStaysDownWhereverAnActionStops(t *testing.T) {
	for _, call := range []tooluse.Call{
		member("left_click_drag", `{"start_coordinate":[1,1],"coordinate":[9,9],"text":"ctrl+shift"}`),
		member("scroll", `{"scroll_direction":"up","scroll_amount":2,"text":"ctrl"}`),
		member("key", `{"text":"ctrl+alt+a","repeat":2}`),
		member("hold_key", `{"text":"ctrl+a","duration":0}`),
	} {
		whole := newFake(10, 10, 1)
		succeed(t, newTool(t, computer.Config{Display: whole}), call.Name, string(call.Input))
		for step := range whole.log {
			for _, fault := range []error{errBroken, nil} {
				ctx, cancel := context.WithCancel(t.Context())
				display := newFake(10, 10, 1)
				display.before = func(string) error {
					if len(display.log) != step+1 {
						return nil
					}
					if fault == nil {
						cancel()
					}
					return fault
				}
				result, _ := newTool(t, computer.Config{Display: display}).Execute(ctx, call)
				cancel()
				assert.Equal(t, fault != nil, result.IsError)
				assert.Empty(t, stillDown(display.log), "%s: %v", call.Name, display.log)
			}
		}
	}
}

func stillDown(log []string) map[string]bool {
	down := map[string]bool{}
	for _, event := range log {
		switch event[0] {
		case '+':
			down[event[1:]] = true
		case '-':
			delete(down, event[1:])
		}
	}
	return down
}

func TestHeldButtonIsReleasedByAFailureOrByClose(t *testing.T) {
	display := newFake(10, 10, 1)
	tool := newTool(t, computer.Config{Display: display})
	succeed(t, tool, "left_mouse_down", `{}`)
	succeed(t, tool, "mouse_move", `{"coordinate":[5,5]}`)
	assert.NotEmpty(t, stillDown(display.log))
	assert.Contains(t, fail(t, tool, "mouse_move", `{"coordinate":[50,5]}`), "released")
	assert.Empty(t, stillDown(display.log))

	succeed(t, tool, "left_mouse_down", `{}`)
	require.NoError(t, tool.Close())
	assert.Empty(t, stillDown(display.log))
}

func TestActionsTakeTheirTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		display := newFake(10, 10, 1)
		tool, err := computer.New(t.Context(), computer.Config{Display: display})
		require.NoError(t, err)
		took := func(name, input string) time.Duration {
			start := time.Now()
			succeed(t, tool, name, input)
			return time.Since(start)
		}
		assert.Equal(t, 1500*time.Millisecond, took("wait", `{"duration":1.5}`))
		assert.Equal(t, 300*time.Second, took("hold_key", `{"text":"a","duration":300}`))
		assert.Equal(t, 500*time.Millisecond, took("screenshot", `{}`), "the screen settles after input")
		assert.Zero(t, took("screenshot", `{}`))

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err = tool.Execute(ctx, member("hold_key", `{"text":"b","duration":300}`))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Empty(t, stillDown(display.log))
	})
}

// modelCall writes a call as the model does for a version.
func modelCall(version computer.Version, name, members string) toolusetest.Block {
	if version == computer.Toolset20260801 {
		return toolusetest.Raw(fmt.Sprintf(`{"type":"tool_use","toolset_name":"computer","name":%q,"input":{%s}}`, name, members))
	}
	return toolusetest.Call("computer", strings.TrimSuffix(fmt.Sprintf(`{"action":%q,%s`, name, members), ",")+"}")
}

// runTurn has the model make calls in one turn, and returns the request that answers them.
func runTurn(t *testing.T, model string, tool tooluse.Tool, calls ...toolusetest.Block) toolusetest.Request {
	t.Helper()
	api := toolusetest.Start(t, toolusetest.Turn(calls...), toolusetest.Say("Done."))
	tools, err := tooluse.NewRegistry(tool)
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(api.Client(), tools, tooluse.Config{Model: model})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), nil, tooluse.Text("Use the computer."))
	require.NoError(t, err)
	require.Empty(t, api.Refused())
	return api.Requests()[1]
}

func TestEachModelGetsItsVersionAndATurnStopsAtAFailure(t *testing.T) {
	for model, version := range map[string]computer.Version{
		"claude-opus-5-5":           computer.Toolset20260801,
		"claude-opus-4-8":           computer.Toolset20260801,
		"claude-opus-4-7":           computer.Tool20251124,
		"claude-sonnet-4-6":         computer.Tool20251124,
		"claude-opus-4-5-20251101":  computer.Tool20251124,
		"claude-haiku-4-5-20251001": computer.Tool20250124,
	} {
		t.Run(model, func(t *testing.T) {
			display := newFake(100, 50, 1)
			tool := newTool(t, computer.Config{Display: display, Model: model})
			require.EqualValues(t, version, tool.Definition().Type)
			results := runTurn(t, model, tool,
				modelCall(version, "screenshot", ``),
				modelCall(version, "mouse_move", `"coordinate":[3,4]`),
				modelCall(version, "cursor_position", ``),
				modelCall(version, "left_click", `"coordinate":[300,4]`),
				modelCall(version, "type", `"text":"too late"`),
			).Results()
			require.Len(t, results, 5)
			assert.Equal(t, "X=3, Y=4", results[2].Text)
			assert.Contains(t, results[3].Text, "outside the screen")
			assert.Equal(t, "Not executed: an earlier computer action in this turn failed.", results[4].Text)
			assert.Equal(t, []string{"move (3,4)"}, display.log)
		})
	}
}

func TestVersionForOtherModelIDs(t *testing.T) {
	for model, version := range map[string]computer.Version{
		"my-deployment":                              computer.Toolset20260801,
		"claude-fable-6":                             computer.Toolset20260801,
		"claude-sonnet-4-20250514":                   computer.Tool20250124,
		"claude-3-7-sonnet-20250219":                 computer.Tool20250124,
		"us.anthropic.claude-opus-4-5-20251101-v1:0": computer.Tool20251124,
	} {
		assert.EqualValues(t, version, newTool(t, computer.Config{Display: newFake(9, 9, 1), Model: model}).Definition().Type, model)
	}
}

func TestOlderVersionsNeedAnActionThatTheyHave(t *testing.T) {
	const zoom = `{"action":"zoom","region":[0,0,5,5]}`
	oldest := newTool(t, computer.Config{Display: newFake(9, 9, 1), Version: computer.Tool20250124})
	assert.Contains(t, fail(t, oldest, "computer", `{}`), "action must be one of")
	assert.Contains(t, fail(t, oldest, "computer", zoom), `no action "zoom"`)

	newer := newTool(t, computer.Config{Display: newFake(9, 9, 1), Version: computer.Tool20251124})
	assert.JSONEq(t, "true", string(newer.Definition().Extra["enable_zoom"]))
	succeed(t, newer, "computer", zoom)
}

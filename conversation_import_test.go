package tooluse_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestACallWithAnIllegalNameOrIDIsAnsweredAndTheConversationGoesOn(t *testing.T) {
	prose := strings.Repeat("I will look it up. ", 13)
	for _, call := range []struct{ id, name, extra string }{
		{"a", prose, ""}, {"a", strings.Repeat("é", 201), ""}, {"a", "pay.now", ""}, {"a", "", ""},
		{strings.Repeat("x", 5000), "missing", ""}, {"functions.missing:0", "missing", ""},
		{"a", "missing", `,"index":0,"caller":null,"provider_specific_fields":{"a":1}`},
	} {
		pay := counting("pay_now")
		r := newRig(t, tooluse.Config{}, pay)
		reply := fake.Turn(fake.Raw(fmt.Sprintf(`{"type":"tool_use","id":%q,"name":%q,"input":{}%s}`, call.id, call.name, call.extra))).Stop("tool_use")
		r.Add(reply, reply, fake.Say("done"))
		r.mustRun("go")
		require.Empty(t, r.Refused())
		assert.Zero(t, pay.count())
		for _, m := range r.conv.Messages() {
			for _, stored := range m.Calls() {
				assert.Regexp(t, `^[\w-]{1,128} [\w-]{1,128}$`, stored.ID+" "+stored.Name)
				assert.NotEqual(t, "pay_now", stored.Name)
			}
		}
		assert.NotContains(t, marshalled(t, r.conv.Messages()), "provider_specific_fields")
		require.Len(t, r.results(), 2)
		assert.True(t, r.results()[0].IsError)
		r.goesOn()
	}
}

func TestHistoriesOfOtherSoftwareAreConverted(t *testing.T) {
	var picture bytes.Buffer
	require.NoError(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 2, 2))))
	const (
		asked = `{"role":"user","content":"q"},`
		loop  = "user[text] assistant[tool_use] user[tool_result]"
	)
	for name, c := range map[string]struct {
		history, shape, has, finding string
		lossy                        bool
	}{
		"fields left by streaming": {
			history: asked + `{"role":"assistant","content":[{"type":"tool_use","id":"a","name":"t","input":{},"index":0,"partial_json":"{}","caller":null}]},
				{"role":"user","content":[{"type":"tool_result","tool_use_id":"a","name":"t","is_error":null,"content":[{"type":"image","source":{"type":"url","url":"https://example.com/a"},"_meta":{}}]}]}`,
			shape: loop, has: `{"type":"tool_use","id":"a","name":"t","input":{}}`, finding: "index, partial_json, caller",
		},
		"a union struct with all its fields": {
			history: asked + `{"role":"assistant","content":[{"citations":null,"text":"","type":"tool_use","signature":"","id":"a","caller":{"type":"","tool_id":""},"input":{"n":1},"name":"t","toolset_name":"","content":{"OfString":""}}]},
				{"role":"user","content":[{"type":"tool_result","tool_use_id":"a","content":"no","isError":true}]}`,
			shape: loop, has: `"is_error":true`, finding: "signature",
		},
		"numbers for ids": {
			history: asked + `{"role":"assistant","content":[{"type":"tool_use","id":1,"name":"t","input":{}},{"type":"tool_use","id":2,"name":"a b","input":{}}]},
				{"role":"user","content":[{"type":"tool_result","tool_use_id":2,"content":"two"},{"type":"tool_result","tool_use_id":1,"status":"success"}]}`,
			shape: "user[text] assistant[tool_use,tool_use] user[tool_result,tool_result]", has: `"tool_use_id":"2","content":"two"`, finding: "not a string",
		},
		"OpenAI": {
			history: `{"role":"user","name":"u1","content":[{"type":"text","text":"q"},{"type":"image_url","image_url":{"url":"data:image/png;base64,PNG","detail":"low"}}]},
				{"role":"assistant","content":null,"refusal":null,"reasoning_content":"hm","tool_calls":[
					{"id":"t:0","type":"function","function":{"name":"t","arguments":"{\"n\": 1}"}},{"id":"t:1","type":"function","function":{"name":"t","arguments":""}}]},
				{"role":"tool","tool_call_id":"t:0","content":"one"},{"role":"tool","tool_call_id":"t:1","content":[{"type":"image_url","image_url":"https://example.com/a"}]}`,
			shape: "user[text,image] assistant[tool_use,tool_use] user[tool_result,tool_result]", has: `"input":{"n":1}`, finding: "thinking must be signed",
		},
		"functions without ids": {
			history: asked + `{"role":"assistant","function_call":{"name":"t","arguments":"{}"}},{"role":"function","name":"t","content":{"n":7}}`,
			shape:   loop, has: `{\"n\":7}`, finding: "malformed",
		},
		"Ollama": {
			history: `{"role":"user","content":"q","images":["PNG"]},{"role":"assistant","content":"","tool_calls":[{"function":{"name":"t","arguments":{"n":1}}}]},{"role":"tool","content":"7"}`,
			shape:   "user[text,image] assistant[tool_use] user[tool_result]", has: `"media_type":"image/png"`, finding: "converted",
		},
		"LangChain": {
			history: `{"role":"human","content":"q"},{"role":"ai","content":[{"type":"tool_use","id":"a","name":"t","input":{}}],"tool_calls":[{"id":"a","name":"t","args":{}}]},
				{"role":"tool","tool_call_id":"a","status":"error","content":"no"}`,
			shape: loop, has: `"is_error":true`, finding: `"human"`,
		},
		"the AI SDK": {
			history: `{"role":"user","parts":[{"type":"text","text":"q","providerOptions":{}}]},{"role":"assistant","content":[{"type":"reasoning","text":"hm"},{"type":"tool-call","toolCallId":"a","toolName":"t","input":{}}]},
				{"role":"tool","content":[{"type":"tool-result","toolCallId":"a","output":{"type":"json","value":[7]}}]}`,
			shape: loop, has: `"content":"[7]"`, finding: "providerOptions",
		},
		"files": {
			history: `{"role":"user","content":[{"type":"file","file":{"filename":"a.txt","file_data":"data:text/plain;base64,aGk="}},{"type":"file","file":{"file_id":"f"}},{"type":"input_audio","input_audio":{}}]}`,
			shape:   "user[document,text,text]", has: `"data":"hi"`, finding: "cannot be converted", lossy: true,
		},
		"arguments that were cut": {
			history: asked + `{"role":"assistant","tool_calls":[{"id":"a","function":{"name":"t","arguments":"{\"n"}}]},{"role":"tool","tool_call_id":"a","content":"bad"}`,
			shape:   loop, has: `"input":{}`, finding: "not a JSON object", lossy: true,
		},
		"a named system message": {
			history: asked + `{"role":"system","name":"rules","content":"s"},{"role":"assistant","content":null,"refusal":"I cannot."}`,
			shape:   "user[text] system[text] assistant[text]", has: "I cannot.", finding: "name",
		},
	} {
		t.Run(name, func(t *testing.T) {
			history := parse[[]tooluse.Message](t, "["+strings.ReplaceAll(c.history, "PNG", base64.StdEncoding.EncodeToString(picture.Bytes()))+"]")
			repaired, findings := tooluse.Repair(history)
			assert.Equal(t, c.shape, shape(repaired))
			assert.Contains(t, marshalled(t, repaired), c.has)
			assert.Contains(t, fmt.Sprint(findings), c.finding)
			_, err := tooluse.NewConversation(history...)
			assert.Equal(t, c.lossy, err != nil, err)

			r := newRig(t, tooluse.Config{}, counting("t"))
			r.conv, err = tooluse.NewConversation(repaired...)
			require.NoError(t, err)
			r.goesOn()
			assert.Empty(t, r.Refused())
		})
	}
	for _, unreadable := range []string{`{"role":"assistant","tool_calls":"t()"}`, `{"role":"assistant","tool_calls":[1]}`, `{"role":"model","parts":[{"functionCall":{}}]}`} {
		assert.Error(t, json.Unmarshal([]byte(unreadable), new(tooluse.Message)), unreadable)
	}
}

func TestRepairKeepsWhatTheAPIMayHaveSent(t *testing.T) {
	history := parse[[]tooluse.Message](t, `[{"role":"user","content":"q"},{"role":"assistant","content":[
		{"type":"novel","index":1,"x":null},{"type":"text","text":"t","citations":null,"confidence":0}]}]`)
	assert.NoError(t, tooluse.Check(history))
}

func TestRepairCostsInProportionToTheHistory(t *testing.T) {
	numbered := func(word string, n int) string {
		var words strings.Builder
		for i := range n {
			fmt.Fprintf(&words, " %s%d", word, i)
		}
		return words.String()
	}
	for name, notation := range map[string]func(n int) string{
		"calls": func(n int) string { return "U text | A" + numbered("use:", n) + " | U" + numbered("res:", n) },
		"one id in a message": func(n int) string {
			return "U text | A" + strings.Repeat(" use:a", n) + " | U" + strings.Repeat(" res:a", n)
		},
		"one id in all":     func(n int) string { return "U text" + strings.Repeat(" | A use:a | U res:a", n) },
		"server calls":      func(n int) string { return "U text | A" + numbered("srv:", n) + numbered("found:", n) },
		"open server calls": func(n int) string { return "U text | A" + strings.Repeat(" srv:s", n) + " | U text" },
		"system messages":   func(n int) string { return "U text" + strings.Repeat(" | S text", n) + " | U text" },
	} {
		cost := func(n int) float64 {
			history := historyOf(t, notation(n))
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			repaired, _ := tooluse.Repair(history)
			_, err := tooluse.NewConversation(repaired...)
			runtime.ReadMemStats(&after)
			require.NoError(t, err)
			return float64(after.TotalAlloc - before.TotalAlloc)
		}
		assert.Less(t, cost(3000)/cost(300), 20.0, name)
	}
}

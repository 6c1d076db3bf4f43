package tooluse_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// historyOf reads messages written as "U text res:a | A use:a".
func historyOf(tb testing.TB, notation string) (messages []tooluse.Message) {
	blocks := map[string]string{
		"text": `{"type":"text","text":"words"}`, "blank": `{"type":"text","text":" "}`,
		"mark": `{"type":"text","text":"m","cache_control":{"type":"ephemeral"}}`, "think": `{"type":"thinking","thinking":"","signature":"s"}`,
		"use": `{"type":"tool_use","id":"%s","name":"t","input":{}}`, "null": `{"type":"tool_use","id":"%s","name":"t","input":null}`,
		"res": `{"type":"tool_result","tool_use_id":"%s","content":"real"}`, "err": `{"type":"tool_result","tool_use_id":"%s","is_error":true}`,
		"srv":     `{"type":"server_tool_use","id":"%s","name":"web_search","input":{}}`,
		"found":   `{"type":"web_search_tool_result","tool_use_id":"%s","content":[]}`,
		"cited":   `{"type":"search_result","source":"s","title":"t","content":[{"type":"text","text":"p"}],"citations":{"enabled":true}}`,
		"uncited": `{"type":"search_result","source":"s","title":"t","content":"p"}`,
		"sdk":     `{"type":"text","text":"t","parsed_output":null}`, "flag": `{"type":"tool_result","tool_use_id":"%s","is_error":"true"}`,
		"shot":  `{"type":"tool_result","tool_use_id":"%s","content":[{"type":"image","source":{"type":"url","url":"https://example.com/a.png"}}]}`,
		"image": `{"type":"image","source":{"type":"base64","media_type":"image/png","data":"AAAA"}}`,
	}
	for message := range strings.SplitSeq(notation, "|") {
		words := strings.Fields(message)
		m := tooluse.Message{Role: map[string]string{"U": "user", "A": "assistant", "S": "system", "X": "tool"}[words[0]]}
		for _, word := range words[1:] {
			kind, id, _ := strings.Cut(word, ":")
			m.Content = append(m.Content, parse[tooluse.Block](tb, strings.Replace(blocks[kind], "%s", id, 1)))
		}
		messages = append(messages, m)
	}
	return messages
}

func TestCheckGivesPositionsAndRepairMends(t *testing.T) {
	for notation, want := range map[string][2]string{
		"U text | A use:a":                          {"messages.1.content.0", "user[text] assistant[tool_use] user[tool_result]"},
		"U res:a | A text":                          {"messages.0.content.0", "user[text] assistant[text]"},
		"U text | A use:a | U text | U res:a":       {"messages.3.content.0", "user[text] assistant[tool_use] user[tool_result,text]"},
		"U text | A use:a | U text res:a":           {"messages.2.content.1", "user[text] assistant[tool_use] user[tool_result,text]"},
		"U text | A use:a use:a | U res:a res:a":    {"messages.1.content.1", "user[text] assistant[tool_use,tool_use] user[tool_result,tool_result]"},
		"U text | A null:a | U err:a":               {"messages.2.content.0", "user[text] assistant[tool_use] user[tool_result]"},
		"U text | A blank think | U text":           {"messages.1: the message is empty", "user[text] user[text]"},
		"U text | A srv:s | U text":                 {"messages.1.content.0", "user[text] assistant[text] user[text]"},
		"U shot:a":                                  {"messages.0.content.0", "user[text,image]"},
		"S text | U text":                           {"messages.0: a system", "user[text] user[text]"},
		"U mark mark mark mark mark | X image text": {"messages.1: the role", "user[text,text,text,text,text] user[text,text]"},
	} {
		history := historyOf(t, notation)
		require.ErrorContains(t, tooluse.Check(history), want[0], notation)
		repaired, findings := tooluse.Repair(history)
		assert.Equal(t, want[1], shape(repaired), notation)
		assert.NotEmpty(t, findings)
	}
	require.NoError(t, tooluse.Check(historyOf(t, "A text | U text | S text | A think srv:s use:a | U res:a")))

	_, err := tooluse.NewConversation(historyOf(t, "U text | A use:a")...)
	require.ErrorContains(t, err, "Repair")
}

func TestAnyHistoryIsRepairedIntoOneThatRuns(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	words := strings.Fields("text text blank mark think image use:a use:b use:a.b null:b res:a res:b res:a.b err:a flag:b shot:a cited uncited sdk srv:s found:s")
	for range 1500 {
		var messages []string
		for range 1 + rng.IntN(6) {
			message := string("UUUAAASX"[rng.IntN(8)])
			for range rng.IntN(4) {
				message += " " + words[rng.IntN(len(words))]
			}
			messages = append(messages, message)
		}
		notation := strings.Join(messages, " | ")
		history := historyOf(t, notation)
		repaired, findings := tooluse.Repair(history)
		require.Equal(t, historyOf(t, notation), history)
		require.Equal(t, tooluse.Check(history) == nil, findings == nil, notation)
		again, findings := tooluse.Repair(repaired)
		require.Equal(t, repaired, again, notation)
		require.Empty(t, findings, notation)
		require.Equal(t, strings.Count(notation, "res:"), strings.Count(marshalled(t, repaired), "real"), notation)

		tool := counting("t")
		r := newRig(t, tooluse.Config{}, tool, webSearch)
		var err error
		r.conv, err = tooluse.NewConversation(repaired...)
		require.NoError(t, err)
		r.reload()
		r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
		_, err = r.run("go")
		require.NoError(t, err, notation)
		require.Empty(t, r.Refused(), notation)
		require.Zero(t, tool.count())
	}
}

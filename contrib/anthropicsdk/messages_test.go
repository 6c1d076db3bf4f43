package anthropicsdk_test

import (
	"encoding/json"
	"testing"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/anthropicsdk"
	"github.com/tooluse/tooluse/toolusetest"
)

func parse[T any](text string) T {
	var v T
	return *must(&v, json.Unmarshal([]byte(text), &v))
}

const (
	oddReply = `{"role":"assistant","content":[{"type":"novel","n":1e400},{"type":"text","text":"Hm","extra":[1.10]},` +
		`{"type":"tool_use","id":"toolu_1","name":"echo","input":` + oddInput + `}]}`
	oddHistory = `[{"role":"user","content":"Hi"},` + oddReply + `,{"role":"assistant","content":[]},` +
		`{"role":"system","content":[{"type":"text","text":"Be brief"}],"clear_at":"next_user_message"}]`
)

func assertRoundTrip(t *testing.T, history []tooluse.Message, name string) {
	t.Helper()
	assert.Equal(t, history, must(anthropicsdk.FromMessages(must(anthropicsdk.ToParams(history...))...)), name)
	assert.Equal(t, history, must(anthropicsdk.FromMessages(must(anthropicsdk.ToBetaParams(history...))...)), name)
}

func TestRoundTripKeepsLargeIntegersAndUnknownBlocks(t *testing.T) {
	history := parse[[]tooluse.Message](oddHistory)
	assertRoundTrip(t, history, "")
	params := must(anthropicsdk.ToBetaParams(history...))
	assert.NotNil(t, params[0].OfUser)
	assert.NotNil(t, params[1].OfAssistant)
	assert.NotNil(t, params[3].OfSystem)
}

func TestResponseKeepsWhatTheSDKHasNoFieldFor(t *testing.T) {
	for _, got := range [][]tooluse.Message{
		must(anthropicsdk.FromMessages(parse[anthropic.Message](oddReply))),
		must(anthropicsdk.FromMessages(parse[anthropic.BetaMessage](oddReply))),
	} {
		assert.Equal(t, oddReply, string(must(got[0].MarshalJSON())))
	}
}

func TestSDKsRunnerGoesOnFromOurConversationAndBack(t *testing.T) {
	call := toolusetest.Turn(toolusetest.Thinking("Echo it."), toolusetest.Call("echo", oddInput))
	server := toolusetest.Start(t, call, toolusetest.Say("One."), call, toolusetest.Say("Two."), toolusetest.Say("Three."))
	registry := must(tooluse.NewRegistry(echoTool()))
	runner := must(tooluse.NewRunner(server.Client(), registry, tooluse.Config{Model: model}))
	conv := new(tooluse.Conversation)
	must(runner.Run(t.Context(), conv, tooluse.Text("Hi")))

	params, sdk := runnerParams(), sdkFor(server)
	params.Messages = append(must(anthropicsdk.ToBetaParams(conv.Messages()...)), params.Messages...)
	tools := must(anthropicsdk.AddTools(&params, registry))
	theirs := sdk.Beta.Messages.NewToolRunner(tools, params)
	_, err := theirs.RunToCompletion(t.Context())
	require.NoError(t, err)
	assert.Equal(t, conv.Messages(), server.Requests()[2].Messages[:4])
	assert.Contains(t, server.Requests()[3].Results()[0].Text, "9007199254740992", "the SDK rounds a call's input, as AddTools warns")

	conv = must(tooluse.NewConversation(must(anthropicsdk.FromMessages(theirs.Messages()...))...))
	out, err := runner.Run(t.Context(), conv, tooluse.Text("Again"))
	require.NoError(t, err)
	assert.Equal(t, "Three.", out.Text())
	assert.Len(t, conv.Messages(), 10)
	assert.Empty(t, server.Refused())
}

func TestBadMessageIsNamed(t *testing.T) {
	_, err := anthropicsdk.ToParams(tooluse.Message{Role: "user"}, tooluse.Message{Role: "tool"})
	assert.ErrorContains(t, err, `message 1: the role "tool"`)
	_, err = anthropicsdk.ToBetaParams(tooluse.Message{Role: "user", Content: make([]tooluse.Block, 1)})
	assert.ErrorContains(t, err, "message 0")
	_, err = anthropicsdk.FromMessages(anthropic.MessageParam{})
	assert.ErrorContains(t, err, "message 0")
}

func TestEditsToAResponseAreKept(t *testing.T) {
	reply := parse[anthropic.BetaMessage](oddReply)
	reply.Content = reply.Content[:2]
	reply.Content[1].Text = "[removed]"
	got := must(anthropicsdk.FromMessages(reply))[0]
	require.Len(t, got.Content, 2)
	assert.Contains(t, got.Content[0].String(), `"n":1e400`)
	assert.Equal(t, `{"type":"text","text":"[removed]","extra":[1.10]}`, got.Content[1].String())

	reply.Content[1].Citations = []anthropic.BetaTextCitationUnion{{Type: "char_location"}}
	_, err := anthropicsdk.FromMessages(reply)
	assert.ErrorContains(t, err, `block 1: its "citations"`)
}

func TestResponseBuiltByHandIsConverted(t *testing.T) {
	reply := anthropic.Message{Content: []anthropic.ContentBlockUnion{{Type: "text", Text: "Hi"}}}
	assert.Equal(t, "Hi", must(anthropicsdk.FromMessages(reply))[0].Text())
}

func TestUnfinishedStreamKeepsWhatCame(t *testing.T) {
	var reply anthropic.Message
	receive := func(events ...string) {
		for _, event := range events {
			require.NoError(t, reply.Accumulate(parse[anthropic.MessageStreamEventUnion](event)))
		}
	}
	receive(messageStart,
		`{"type":"content_block_start","index":0,"content_block":{"type":"text","text":""}}`,
		`{"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":"Hi"}}`)
	assert.Equal(t, "Hi", must(anthropicsdk.FromMessages(reply))[0].Text())

	receive(`{"type":"content_block_start","index":1,"content_block":{"type":"tool_use","id":"toolu_1","name":"echo","input":{}}}`,
		`{"type":"content_block_delta","index":1,"delta":{"type":"input_json_delta","partial_json":"{\"a\":"}}`)
	_, err := anthropicsdk.FromMessages(reply)
	assert.ErrorContains(t, err, "message 0: block 1", "half an input must not pass for an empty one")
}

package oteltooluse_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/oteltooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestContentIsValidJSONUnderAnyLimit(t *testing.T) {
	long := strings.Repeat(`é"<語> `, 500)
	input, _ := json.Marshal(query{long})
	call := toolusetest.Call("lookup", string(input))
	turn := toolusetest.Turn(toolusetest.Thinking(long), call, call)
	for how, setLimit := range map[string]func(*testing.T, *rig, int){
		"config": func(_ *testing.T, r *rig, limit int) { r.tracing.MaxContentBytes = limit },
		"environment": func(t *testing.T, r *rig, limit int) {
			t.Setenv("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", fmt.Sprint(limit))
			r.tracing.TracerProvider = sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(r.recorder))
		},
		"provider, below the config": func(_ *testing.T, r *rig, limit int) {
			limits := sdktrace.NewSpanLimits()
			limits.AttributeValueLengthLimit, r.tracing.MaxContentBytes = limit, 4*limit
			r.tracing.TracerProvider = sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(r.recorder), sdktrace.WithRawSpanLimits(limits))
		},
	} {
		for _, limit := range []int{2, 40, 150, 1000, 4096} {
			t.Run(fmt.Sprint(how, limit), func(t *testing.T) {
				r := newRig(t, turn, turn, turn, toolusetest.Say(long))
				r.tracing.RecordContent, r.config.System = true, long
				setLimit(t, r, limit)
				require.NoError(t, r.run(lookup(func(context.Context) (tooluse.Result, error) {
					return tooluse.Result{Content: []tooluse.Block{tooluse.Text(string(input))}}, nil
				})))
				checked := 0
				for _, span := range r.recorder.Ended() {
					for _, key := range []string{"system_instructions", "input.messages", "output.messages", "tool.call.arguments", "tool.call.result"} {
						if value := attr(span, "gen_ai."+key); value != "" {
							checked++
							assert.True(t, json.Valid([]byte(value)), "%s: %s", key, value)
							assert.LessOrEqual(t, len([]rune(value)), limit)
						}
					}
				}
				assert.Equal(t, 4*3+6*2, checked)
				last := r.spans("chat "+model, 4)[3]
				assert.Equal(t, "true", attr(last, "tooluse.content_truncated"))
				if limit >= 150 {
					assert.Regexp(t, `"tool_call_response"[^\]]*…"}]}]$`, attr(last, "gen_ai.input.messages"), "the newest is kept")
					assert.Regexp(t, `"content":"é.*"finish_reason":"stop"`, attr(last, "gen_ai.output.messages"))
				}
			})
		}
	}
}

func TestACutStreamRecordsItsTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reply := answer
		reply.Usage = toolusetest.Usage{InputTokens: 10, CacheReadTokens: 90, OutputTokens: 7}
		r := newRig(t, toolusetest.Error(529, "overloaded_error", "Busy"), reply.DropAfter(3), reply)
		require.NoError(t, r.run())
		chats := r.spans("chat "+model, 3)
		assert.Empty(t, attr(chats[0], "gen_ai.usage.input_tokens"))
		assert.Equal(t, codes.Error, chats[1].Status().Code)
		assert.Equal(t, "100", attr(chats[1], "gen_ai.usage.input_tokens"))
		assert.Equal(t, "90", attr(chats[1], "gen_ai.usage.cache_read.input_tokens"))

		sums := map[string]int64{}
		for _, p := range points[int64](r, "gen_ai.client.token.usage") {
			sums[valuesOf(p.Attributes.ToSlice())["gen_ai.token.type"]] += p.Sum
		}
		assert.Equal(t, map[string]int64{"input": 200, "output": int64(r.conv.Usage().OutputTokens)}, sums)
	})
}

func TestAStreamHasItsTimeToTheFirstChunk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, callReply, answer)
		observer := oteltooluse.Observer(r.tracing)
		info := tooluse.RunInfo{Conversation: &r.conv, Model: model}
		ctx, endRun := observer.Run(t.Context(), info)
		defer endRun(&tooluse.Outcome{}, nil)
		for _, streamed := range []bool{true, false} {
			_, end := observer.Request(ctx, tooluse.RequestInfo{RunInfo: info, Streamed: streamed})
			for range 3 {
				time.Sleep(2 * time.Second)
				observer.Event(ctx, tooluse.TextDelta{Text: "a"})
			}
			end(&tooluse.Reply{Model: model}, nil)
		}
		require.NoError(t, r.run(lookup(succeed)))

		var streams, waits []string
		for _, chat := range r.spans("chat "+model, 4) {
			streams, waits = append(streams, attr(chat, "gen_ai.request.stream")), append(waits, attr(chat, "gen_ai.response.time_to_first_chunk"))
		}
		assert.Equal(t, []string{"true", "", "true", "true"}, streams)
		assert.Equal(t, []string{"2", "", "0", "0"}, waits)
		point := points[float64](r, "gen_ai.client.operation.time_to_first_chunk")[0]
		assert.Equal(t, "3 in 2s", fmt.Sprintf("%d in %.0fs", point.Count, point.Sum))
	})
}

func TestReasoningTokensAreRecordedWhenTheAPIGivesThem(t *testing.T) {
	r := newRig(t, callReply, toolusetest.HTTP(200, "text/event-stream", `data: {"type":"message_start","message":{"id":"m","role":"assistant","content":[],"usage":{"input_tokens":5}}}

data: {"type":"content_block_start","index":0,"content_block":{"type":"text","text":"Hi"}}

data: {"type":"content_block_stop","index":0}

data: {"type":"message_delta","delta":{"stop_reason":"end_turn"},"usage":{"output_tokens":50,"output_tokens_details":{"thinking_tokens":42}}}

data: {"type":"message_stop"}

`))
	require.NoError(t, r.run(lookup(succeed)))
	const key = "gen_ai.usage.reasoning.output_tokens"
	chats := r.spans("chat "+model, 2)
	assert.Equal(t, []string{"", "42", "42"}, []string{attr(chats[0], key), attr(chats[1], key), attr(r.span("invoke_agent"), key)})
}

func TestToolsThatARunAddsHaveTheirNames(t *testing.T) {
	r := newRig(t, toolusetest.Turn(toolusetest.Call("search", `{"q":[]}`), toolusetest.Call("made_up", `{}`)),
		toolusetest.Turn(toolusetest.Call("complaint", `{"q":"x"}`)))
	var q query
	_, _, err := tooluse.ExtractOneOf(t.Context(), r.runner(lookup(succeed)), nil,
		[]tooluse.Answer{tooluse.Into(&q, "search", "A search."), tooluse.Into(&q, "complaint", "A complaint.")}, tooluse.Text("Hi"))
	require.NoError(t, err)
	assert.Equal(t, "tool_error", attr(r.span("execute_tool search"), "error.type"))
	r.span("execute_tool complaint")
	var names []string
	for _, p := range points[float64](r, "gen_ai.client.operation.duration") {
		if name, ok := p.Attributes.Value("gen_ai.tool.name"); ok {
			names = append(names, name.AsString())
		}
	}
	assert.ElementsMatch(t, []string{"search", "complaint", "_OTHER"}, names)
}

func TestAMiddlewaresRefusalDoesNotMakeANameReal(t *testing.T) {
	r := newRig(t, toolusetest.Turn(toolusetest.Call("made_up", `{}`)), answer)
	r.inner = func(tooluse.Handler) tooluse.Handler {
		return func(context.Context, tooluse.Call) (tooluse.Result, error) {
			return tooluse.Result{}, errors.New("not allowed")
		}
	}
	require.NoError(t, r.run(lookup(succeed)))
	r.span("execute_tool _OTHER")
}

func later(context.Context) (tooluse.Result, error) {
	return tooluse.Result{}, fmt.Errorf("shipping: %w", tooluse.Later("job 7"))
}

func assertNoFailure(t *testing.T, r *rig) {
	for _, span := range r.recorder.Ended() {
		assert.Equal(t, codes.Unset, span.Status().Code, span.Name())
	}
}

func TestWaitingForAResultIsNoError(t *testing.T) {
	r := newRig(t, callReply)
	require.ErrorIs(t, r.run(lookup(later)), tooluse.ErrResultNeeded)
	assert.Equal(t, "true", attr(r.span("invoke_agent"), "tooluse.awaiting_result"))
	assert.Equal(t, "true", attr(r.span("execute_tool lookup"), "tooluse.awaiting_result"))
	assertNoFailure(t, r)
}

// withChild returns the agent "research", whose one tool is tool.
func withChild(r *rig, tool tooluse.Tool) tooluse.Tool {
	r.tracing.AgentName = "child"
	child := r.runner(tool)
	r.tracing.AgentName = "parent"
	return tooluse.Agent("research", "Researches.", child)
}

var delegation = toolusetest.Turn(toolusetest.Call("research", `{"task":"Find out."}`))

func TestAChildsSpansNestUnderItsCall(t *testing.T) {
	r := newRig(t, delegation, callReply, answer, answer)
	require.NoError(t, r.run(withChild(r, lookup(succeed))))
	parent, call, child := r.span("invoke_agent parent"), r.span("execute_tool research"), r.span("invoke_agent child")
	assert.Equal(t, parent.SpanContext(), call.Parent())
	assert.Equal(t, call.SpanContext(), child.Parent())
	assert.Equal(t, child.SpanContext(), r.span("execute_tool lookup").Parent())
	for i, run := range []sdktrace.ReadOnlySpan{parent, child, child, parent} {
		assert.Equal(t, run.SpanContext(), r.spans("chat "+model, 4)[i].Parent())
	}
	var output int64
	for _, p := range points[int64](r, "gen_ai.client.token.usage") {
		if valuesOf(p.Attributes.ToSlice())["gen_ai.token.type"] == "output" {
			output += p.Sum
		}
	}
	assert.EqualValues(t, r.conv.Usage().OutputTokens, output, "a child's tokens are counted once")
}

func TestAChildThatWaitsIsNoError(t *testing.T) {
	r := newRig(t, delegation, toolusetest.Turn(lookupCall, toolusetest.Call("lookup", `{"q":"ask"}`)))
	tool := lookup(later, func(def *tooluse.Definition) {
		def.NeedsApproval = func(call tooluse.Call) bool { return strings.Contains(string(call.Input), "ask") }
	})
	require.ErrorIs(t, r.run(withChild(r, tool)), tooluse.ErrApprovalNeeded)
	for _, name := range []string{"invoke_agent parent", "execute_tool research", "invoke_agent child"} {
		assert.Equal(t, "true", attr(r.span(name), "tooluse.awaiting_approval"), name)
		assert.Equal(t, "true", attr(r.span(name), "tooluse.awaiting_result"), name)
	}
	assertNoFailure(t, r)
}

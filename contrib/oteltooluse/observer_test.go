package oteltooluse_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/oteltooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestSpansNestFromTheRunToAToolsOwn(t *testing.T) {
	for _, early := range []bool{false, true} {
		r := newRig(t, callReply, answer)
		r.tracing.AgentName, r.config.EarlyStart = "support", early
		require.NoError(t, r.run(lookup(func(ctx context.Context) (tooluse.Result, error) {
			_, span := r.tracing.TracerProvider.Tracer("db").Start(ctx, "SELECT")
			defer span.End()
			return succeed(ctx)
		}, tooluse.ReadOnly())))

		run, call := r.span("invoke_agent support"), r.span("execute_tool lookup")
		for _, chat := range r.spans("chat "+model, 2) {
			assert.Equal(t, run.SpanContext(), chat.Parent())
			assert.Equal(t, trace.SpanKindClient, chat.SpanKind())
			assert.NotEmpty(t, attr(chat, "gen_ai.response.id"))
		}
		assert.Equal(t, run.SpanContext(), call.Parent())
		assert.Equal(t, call.SpanContext(), r.span("SELECT").Parent())
		assert.Equal(t, "support", attr(run, "gen_ai.agent.name"))
		assert.Equal(t, values{
			"gen_ai.operation.name": "execute_tool", "gen_ai.provider.name": "anthropic", "gen_ai.conversation.id": r.conv.ID(),
			"gen_ai.tool.name": "lookup", "gen_ai.tool.type": "function", "gen_ai.tool.description": "Looks up.", "gen_ai.tool.call.id": "toolu_1",
		}, valuesOf(call.Attributes()))
	}
}

func TestInputTokensIncludeCachedOnesAndAreCountedOnce(t *testing.T) {
	first, second := callReply, answer
	first.Usage = toolusetest.Usage{InputTokens: 1, CacheWriteTokens: 200, OutputTokens: 5}
	second.Usage = toolusetest.Usage{InputTokens: 2, CacheWriteTokens: 30, CacheReadTokens: 200, OutputTokens: 7}
	r := newRig(t, first, second)
	r.platform = tooluse.PlatformBedrock
	require.NoError(t, r.run(lookup(succeed)))

	assert.Equal(t, "232", attr(r.spans("chat "+model, 2)[1], "gen_ai.usage.input_tokens"))
	assert.Equal(t, values{
		"gen_ai.operation.name": "invoke_agent", "gen_ai.provider.name": "aws.bedrock", "gen_ai.conversation.id": r.conv.ID(),
		"gen_ai.request.model": model, "gen_ai.request.max_tokens": "16384", "gen_ai.response.finish_reasons": `["end_turn"]`,
		"gen_ai.usage.input_tokens": "433", "gen_ai.usage.output_tokens": "12",
		"gen_ai.usage.cache_read.input_tokens": "200", "gen_ai.usage.cache_creation.input_tokens": "230",
	}, valuesOf(r.span("invoke_agent").Attributes()))
	sums := map[string]int64{}
	for _, p := range points[int64](r, "gen_ai.client.token.usage") {
		labels := valuesOf(p.Attributes.ToSlice())
		sums[labels["gen_ai.token.type"]] += p.Sum
		assert.NotContains(t, labels, "gen_ai.conversation.id")
	}
	assert.Equal(t, map[string]int64{"input": 433, "output": 12}, sums)
}

func TestEachAttemptHasASpanAndEachOperationADuration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, toolusetest.Error(429, "rate_limit_error", "Wait").WithHeader("Retry-After", "2"), callReply, answer)
		require.NoError(t, r.run(lookup(func(ctx context.Context) (tooluse.Result, error) {
			time.Sleep(3 * time.Second)
			return succeed(ctx)
		})))
		assert.Equal(t, codes.Error, r.spans("chat "+model, 3)[0].Status().Code)
		assert.Equal(t, codes.Unset, r.span("invoke_agent").Status().Code)
		got := values{}
		for _, p := range points[float64](r, "gen_ai.client.operation.duration") {
			labels := valuesOf(p.Attributes.ToSlice())
			got[labels["gen_ai.operation.name"]+labels["error.type"]] = fmt.Sprintf("%d in %.0fs", p.Count, p.Sum)
		}
		assert.Equal(t, values{"chat429": "1 in 0s", "chat": "2 in 0s", "execute_tool": "1 in 3s", "invoke_agent": "1 in 5s"}, got)
	})
}

func TestPauseForApprovalIsNoError(t *testing.T) {
	r := newRig(t, callReply, answer)
	tool := lookup(succeed, tooluse.NeedsApproval())
	require.ErrorIs(t, r.run(tool), tooluse.ErrApprovalNeeded)
	assert.Equal(t, "true", attr(r.span("invoke_agent"), "tooluse.awaiting_approval"))
	assert.Equal(t, "true", attr(r.span("execute_tool lookup"), "tooluse.awaiting_approval"))

	require.NoError(t, r.conv.Approve("toolu_1"))
	_, err := r.runner(tool).Run(t.Context(), &r.conv)
	require.NoError(t, err)
	assert.Empty(t, attr(r.spans("execute_tool lookup", 2)[1], "tooluse.awaiting_approval"))
	for _, span := range r.recorder.Ended() {
		assert.Equal(t, codes.Unset, span.Status().Code)
		assert.Empty(t, attr(span, "error.type"))
	}
}

func TestFailureBesideAPauseIsAnError(t *testing.T) {
	r := newRig(t)
	_, end := oteltooluse.Observer(r.tracing).Run(t.Context(), tooluse.RunInfo{Conversation: &r.conv})
	end(&tooluse.Outcome{}, errors.Join(tooluse.ErrApprovalNeeded, fmt.Errorf("saving: %w", tooluse.ErrStale)))
	assert.Equal(t, "stale", attr(r.span("invoke_agent"), "error.type"))
}

func TestFailedRunHasAFixedErrorTypeAndItsTextOnlyOnRequest(t *testing.T) {
	fatal := lookup(func(context.Context) (tooluse.Result, error) {
		return tooluse.Result{}, tooluse.Fatal(errors.New("secret"))
	})
	for want, reply := range map[string]toolusetest.Reply{
		"tool_fatal": callReply,
		"refused":    answer.Stop("refusal"),
		"truncated":  answer.Stop("max_tokens"),
		"403":        toolusetest.Error(403, "secret_type", "secret"),
		"malformed":  toolusetest.HTTP(200, "text/html", "secret"),
	} {
		for _, content := range []bool{false, true} {
			r := newRig(t, reply)
			r.tracing.RecordContent, r.config.System = content, "secret prompt"
			err := r.run(fatal)
			run := r.span("invoke_agent")
			assert.Equal(t, want, attr(run, "error.type"))
			assert.Equal(t, codes.Error, run.Status().Code)
			if content {
				assert.Equal(t, err.Error(), run.Status().Description)
			} else {
				assertNoSecret(t, r)
			}
		}
	}
}

func assertNoSecret(t *testing.T, r *rig) {
	t.Helper()
	for _, span := range tracetest.SpanStubsFromReadOnlySpans(r.recorder.Ended()) {
		assert.NotContains(t, fmt.Sprint(span.Name, span.Status, span.Events, valuesOf(span.Attributes)), "secret")
	}
}

func TestBreakingOutOfAStreamEndsEverySpan(t *testing.T) {
	r := newRig(t, answer)
	for _, err := range r.runner().Stream(t.Context(), nil, tooluse.Text("Hi")) {
		require.NoError(t, err)
		break
	}
	assert.Equal(t, "canceled", attr(r.span("invoke_agent"), "error.type"))
	assert.Len(t, r.recorder.Ended(), len(r.recorder.Started()))
}

func TestContentIsRecordedOnlyOnRequest(t *testing.T) {
	r := newRig(t, callReply, answer, callReply, answer)
	r.config.System = "secret prompt"
	require.NoError(t, r.run(lookup(succeed)))
	assertNoSecret(t, r)

	r.recorder.Reset()
	r.tracing.RecordContent, r.conv = true, tooluse.Conversation{}
	require.NoError(t, r.run(lookup(succeed)))
	chat, call := r.spans("chat "+model, 2)[1], r.span("execute_tool lookup")
	assert.JSONEq(t, `[{"type":"text","content":"secret prompt"}]`, attr(chat, "gen_ai.system_instructions"))
	assert.JSONEq(t, `[
		{"role":"user","parts":[{"type":"text","content":"secret question"}]},
		{"role":"assistant","parts":[{"type":"reasoning","content":"secret thought"},
			{"type":"tool_call","id":"toolu_1","name":"lookup","arguments":{"q":"secret input"}}]},
		{"role":"user","parts":[{"type":"tool_call_response","id":"toolu_1","response":"secret result\n[document]"}]}
	]`, attr(chat, "gen_ai.input.messages"))
	assert.JSONEq(t, `[{"role":"assistant","parts":[{"type":"text","content":"secret answer"}],"finish_reason":"stop"}]`,
		attr(chat, "gen_ai.output.messages"))
	assert.JSONEq(t, `{"q":"secret input"}`, attr(call, "gen_ai.tool.call.arguments"))
	assert.Equal(t, "secret result\n[document]", attr(call, "gen_ai.tool.call.result"))
}

package oteltooluse

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/tooluse/tooluse"
)

// Observer returns what records a span for each run and each attempt at a request,
// with their durations and tokens. Put it in [tooluse.Config.Observers].
func Observer(cfg Config) tooluse.Observer {
	t := newTelemetry(cfg)
	return tooluse.Observer{Run: t.run, Request: t.request}
}

// providerKey holds the run's gen_ai.provider.name in a context, for its calls.
type providerKey struct{}

func provider(platform tooluse.Platform) attribute.KeyValue {
	switch platform {
	case tooluse.PlatformBedrock:
		return semconv.GenAIProviderNameAWSBedrock
	case tooluse.PlatformVertex:
		return semconv.GenAIProviderNameGCPVertexAI
	}
	return semconv.GenAIProviderNameAnthropic
}

func modelLabels(info tooluse.RunInfo) []attribute.KeyValue {
	return []attribute.KeyValue{provider(info.Platform), semconv.GenAIRequestModel(info.Model)}
}

func requestAttributes(info tooluse.RunInfo) trace.SpanStartOption {
	return trace.WithAttributes(semconv.GenAIConversationID(info.Conversation.ID()), semconv.GenAIRequestMaxTokens(info.MaxTokens))
}

func (t *telemetry) run(ctx context.Context, info tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
	labels := modelLabels(info)
	if t.AgentName != "" {
		labels = append(labels, semconv.GenAIAgentName(t.AgentName))
	}
	op := t.start(ctx, semconv.GenAIOperationNameInvokeAgent, t.AgentName, labels, requestAttributes(info))
	return context.WithValue(op.ctx, providerKey{}, provider(info.Platform)), op.endRun
}

// endRun adds nothing to the token metric, which has had each request's share.
func (op *operation) endRun(out *tooluse.Outcome, err error) {
	defer op.end()
	op.span.SetAttributes(usageAttributes(out.Usage)...)
	if out.StopReason != "" {
		op.span.SetAttributes(semconv.GenAIResponseFinishReasons(out.StopReason))
	}
	if onlyPaused(err) {
		op.label(awaitingApproval)
	} else if err != nil {
		op.fail(errorType(err), err)
	}
}

func (t *telemetry) request(ctx context.Context, info tooluse.RequestInfo) (context.Context, func(*tooluse.Reply, error)) {
	op := t.start(ctx, semconv.GenAIOperationNameChat, info.Model, modelLabels(info.RunInfo),
		requestAttributes(info.RunInfo), trace.WithSpanKind(trace.SpanKindClient))
	if op.wantsContent() {
		op.span.SetAttributes(inputMessages(info.Conversation.Messages()))
		if info.System != "" {
			op.span.SetAttributes(systemInstructions(info.System))
		}
	}
	return op.ctx, op.endRequest
}

func (op *operation) endRequest(reply *tooluse.Reply, err error) {
	defer op.end()
	if err != nil {
		op.fail(errorType(err), err)
		return
	}
	op.label(semconv.GenAIResponseModel(reply.Model))
	op.span.SetAttributes(semconv.GenAIResponseID(reply.ID), semconv.GenAIResponseFinishReasons(reply.StopReason))
	op.span.SetAttributes(usageAttributes(reply.Usage)...)
	if op.wantsContent() {
		op.span.SetAttributes(outputMessages(reply))
	}
	input, output := tokens(reply.Usage)
	op.tokens.RecordSet(op.ctx, int64(input), op.labelSet(semconv.GenAITokenTypeInput))
	op.tokens.RecordSet(op.ctx, int64(output), op.labelSet(semconv.GenAITokenTypeOutput))
}

// tokens counts all that is billed. Unlike the API, the conventions count cached
// tokens as input.
func tokens(u tooluse.Usage) (input, output int) {
	return u.InputTokens + u.CacheReadTokens + u.CacheWriteTokens + u.ExtraInputTokens, u.OutputTokens + u.ExtraOutputTokens
}

func usageAttributes(u tooluse.Usage) []attribute.KeyValue {
	input, output := tokens(u)
	return []attribute.KeyValue{
		semconv.GenAIUsageInputTokens(input),
		semconv.GenAIUsageOutputTokens(output),
		semconv.GenAIUsageCacheReadInputTokens(u.CacheReadTokens),
		semconv.GenAIUsageCacheCreationInputTokens(u.CacheWriteTokens),
	}
}

package oteltooluse

import (
	"context"
	"encoding/json"
	"time"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/tooluse/tooluse"
)

// Observer returns what records a span for each run and each attempt at a request,
// with their durations and tokens. Put it in [tooluse.Config.Observers].
func Observer(cfg Config) tooluse.Observer {
	t := newTelemetry(cfg)
	return tooluse.Observer{Run: t.run, Request: t.request, Event: t.event}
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

// An observedRun is a run with its span open.
type observedRun struct {
	*operation
	attempt   *attempt // the latest
	reasoning int      // tokens of its own requests, which a Usage does not tell apart
}

// runKey holds the observedRun in a context. A run may have several observers.
type runKey struct{ *telemetry }

func (t *telemetry) runOf(ctx context.Context) *observedRun {
	run, _ := ctx.Value(runKey{t}).(*observedRun)
	return run
}

func (t *telemetry) run(ctx context.Context, info tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
	labels := modelLabels(info)
	if t.AgentName != "" {
		labels = append(labels, semconv.GenAIAgentName(t.AgentName))
	}
	run := &observedRun{operation: t.start(ctx, semconv.GenAIOperationNameInvokeAgent, t.AgentName, labels, requestAttributes(info))}
	ctx = context.WithValue(run.ctx, providerKey{}, provider(info.Platform))
	return context.WithValue(ctx, runKey{t}, run), run.finish
}

// finish adds nothing to the token metric, which has had each request's share.
func (r *observedRun) finish(out *tooluse.Outcome, err error) {
	defer r.end()
	r.span.SetAttributes(usageAttributes(out.Usage)...)
	if out.StopReason != "" {
		r.span.SetAttributes(semconv.GenAIResponseFinishReasons(out.StopReason))
	}
	if n := r.reasoning; n > 0 {
		r.span.SetAttributes(semconv.GenAIUsageReasoningOutputTokens(n))
	}
	if pauses := pausesOf(err); pauses != nil {
		r.label(pauses...)
	} else if err != nil {
		r.fail(errorType(err), err)
	}
}

// event notes when the first piece of a streamed reply arrives.
func (t *telemetry) event(ctx context.Context, e tooluse.Event) {
	switch e.(type) {
	case tooluse.TextDelta, tooluse.ThinkingDelta, tooluse.CallStart:
		if run := t.runOf(ctx); run != nil && run.attempt != nil && run.attempt.firstPiece.IsZero() {
			run.attempt.firstPiece = time.Now()
		}
	}
}

// An attempt is a request with its span open.
type attempt struct {
	*operation
	run        *observedRun // nil if only the request is observed
	info       tooluse.RequestInfo
	usedBefore tooluse.Usage // by the conversation
	firstPiece time.Time
}

func (t *telemetry) request(ctx context.Context, info tooluse.RequestInfo) (context.Context, func(*tooluse.Reply, error)) {
	op := t.start(ctx, semconv.GenAIOperationNameChat, info.Model, modelLabels(info.RunInfo),
		requestAttributes(info.RunInfo), trace.WithSpanKind(trace.SpanKindClient))
	if info.Streamed { // the conventions leave it out otherwise
		op.span.SetAttributes(semconv.GenAIRequestStream(true))
	}
	if op.wantsContent() {
		op.recordInput(info.System, info.Conversation.Messages())
	}
	a := &attempt{operation: op, run: t.runOf(ctx), info: info, usedBefore: info.Conversation.Usage()}
	if a.run != nil {
		a.run.attempt = a
	}
	return op.ctx, a.finish
}

func (a *attempt) finish(reply *tooluse.Reply, err error) {
	defer a.end()
	if err == nil {
		a.label(semconv.GenAIResponseModel(reply.Model))
	}
	if a.info.Streamed && !a.firstPiece.IsZero() {
		wait := a.firstPiece.Sub(a.began).Seconds()
		a.span.SetAttributes(semconv.GenAIResponseTimeToFirstChunk(wait))
		a.firstChunk.RecordSet(a.ctx, wait, a.labelSet())
	}
	if err != nil {
		// There is no reply, but the conversation has been charged for what came of one.
		if used := usedSince(a.usedBefore, a.info.Conversation.Usage()); used != (tooluse.Usage{}) {
			a.recordUsage(used)
		}
		a.fail(errorType(err), err)
		return
	}
	a.span.SetAttributes(semconv.GenAIResponseID(reply.ID), semconv.GenAIResponseFinishReasons(reply.StopReason))
	a.recordUsage(reply.Usage)
	if n, ok := reasoningTokens(reply); ok {
		a.span.SetAttributes(semconv.GenAIUsageReasoningOutputTokens(n))
		if a.run != nil {
			a.run.reasoning += n
		}
	}
	if a.wantsContent() {
		a.recordOutput(reply)
	}
}

func (a *attempt) recordUsage(used tooluse.Usage) {
	a.span.SetAttributes(usageAttributes(used)...)
	input, output := tokens(used)
	a.tokens.RecordSet(a.ctx, int64(input), a.labelSet(semconv.GenAITokenTypeInput))
	a.tokens.RecordSet(a.ctx, int64(output), a.labelSet(semconv.GenAITokenTypeOutput))
}

// usedSince subtracts the counts that are recorded.
func usedSince(before, now tooluse.Usage) tooluse.Usage {
	return tooluse.Usage{
		InputTokens:       now.InputTokens - before.InputTokens,
		OutputTokens:      now.OutputTokens - before.OutputTokens,
		CacheReadTokens:   now.CacheReadTokens - before.CacheReadTokens,
		CacheWriteTokens:  now.CacheWriteTokens - before.CacheWriteTokens,
		ExtraInputTokens:  now.ExtraInputTokens - before.ExtraInputTokens,
		ExtraOutputTokens: now.ExtraOutputTokens - before.ExtraOutputTokens,
	}
}

// reasoningTokens returns the part of a reply's output that was thinking, if the API says.
func reasoningTokens(reply *tooluse.Reply) (int, bool) {
	var extra struct {
		Usage struct {
			Details struct {
				Thinking *int `json:"thinking_tokens"`
			} `json:"output_tokens_details"`
		}
	}
	if json.Unmarshal(reply.Extra, &extra) != nil || extra.Usage.Details.Thinking == nil {
		return 0, false
	}
	return *extra.Usage.Details.Thinking, true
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

package oteltooluse

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"
)

// An operation is a run, a request or a call, with its span open.
type operation struct {
	*telemetry
	ctx   context.Context
	span  trace.Span
	began time.Time
	// labels go on the metrics too, so each must have few values.
	labels []attribute.KeyValue
}

// start names the span for the operation and its subject, which may be empty.
func (t *telemetry) start(
	ctx context.Context, name attribute.KeyValue, subject string, labels []attribute.KeyValue, opts ...trace.SpanStartOption,
) *operation {
	op := &operation{telemetry: t, began: time.Now(), labels: append(labels, name)}
	opts = slices.Insert(opts, 0, trace.SpanStartOption(trace.WithAttributes(op.labels...)))
	op.ctx, op.span = t.tracer.Start(ctx, strings.TrimSpace(name.Value.AsString()+" "+subject), opts...)
	return op
}

func (op *operation) wantsContent() bool { return op.RecordContent && op.span.IsRecording() }

func (op *operation) label(kvs ...attribute.KeyValue) {
	op.labels = append(op.labels, kvs...)
	op.span.SetAttributes(kvs...)
}

func (op *operation) labelSet(more ...attribute.KeyValue) attribute.Set {
	return attribute.NewSet(slices.Concat(op.labels, more)...)
}

// fail marks the operation as failed. The error's text is content.
func (op *operation) fail(errorType string, err error) {
	op.label(semconv.ErrorTypeKey.String(errorType))
	description := errorType
	if op.wantsContent() {
		description = valid(fmt.Sprint(err))
	}
	op.span.SetStatus(codes.Error, description)
}

func (op *operation) end() {
	op.duration.RecordSet(op.ctx, time.Since(op.began).Seconds(), op.labelSet())
	op.span.End()
}

// valid mends text that is not UTF-8, for which OTLP would refuse a whole batch of spans.
func valid(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }

package oteltooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/tooluse/tooluse"
)

// Middleware returns what records a span and a duration for each call. Put it
// first in [tooluse.ExecConfig.Middleware]. It needs no Runner.
//
// Only the names in tools reach span names and metrics, as a model can make up
// any number of others. Those are "_OTHER" there.
func Middleware(tools *tooluse.Registry, cfg Config) tooluse.Middleware {
	c := callTracer{newTelemetry(cfg), map[string]string{}}
	for _, def := range tools.Definitions() {
		c.descriptions[def.Name] = def.Description
	}
	return func(next tooluse.Handler) tooluse.Handler {
		return func(ctx context.Context, call tooluse.Call) (result tooluse.Result, err error) {
			op := c.startCall(ctx, call)
			var once sync.Once
			stop := afterGrace(ctx, func() { once.Do(op.abandon) })
			defer stop()
			err = errCrashed // stands unless next returns
			defer once.Do(func() { op.endCall(result, err) })
			return next(op.ctx, call)
		}
	}
}

var (
	errCrashed   = errors.New("the call panicked or ended its goroutine")
	errAbandoned = errors.New("the call did not return after its context ended")
)

// grace is how long a Registry waits for a call whose context has ended.
const grace = time.Second

// afterGrace calls f once ctx has been over for the grace period, unless stop
// comes first. Without it, a tool that hangs would be missing from the trace.
func afterGrace(ctx context.Context, f func()) (stop func()) {
	stopped := make(chan struct{})
	release := context.AfterFunc(ctx, func() {
		select {
		case <-time.After(grace):
			f()
		case <-stopped:
		}
	})
	return func() {
		release()
		close(stopped)
	}
}

type callTracer struct {
	*telemetry
	descriptions map[string]string // by tool name
}

func (c callTracer) startCall(ctx context.Context, call tooluse.Call) *operation {
	name := cmp.Or(call.Toolset, call.Name)
	description, known := c.descriptions[name]
	if !known {
		name = other
	}
	labels := []attribute.KeyValue{semconv.GenAIToolName(name)}
	if provider, ok := ctx.Value(providerKey{}).(attribute.KeyValue); ok {
		labels = append(labels, provider)
	}
	attrs := []attribute.KeyValue{
		semconv.GenAIToolName(valid(fmt.Sprintf("%.128s", strings.TrimPrefix(call.Toolset+"."+call.Name, ".")))),
		semconv.GenAIToolCallID(valid(call.ID)),
		semconv.GenAIToolType("function"),
	}
	if description != "" {
		attrs = append(attrs, semconv.GenAIToolDescription(valid(description)))
	}
	if call.ConversationID != "" {
		attrs = append(attrs, semconv.GenAIConversationID(valid(call.ConversationID)))
	}
	op := c.start(ctx, semconv.GenAIOperationNameExecuteTool, name, labels, trace.WithAttributes(attrs...))
	if op.wantsContent() {
		op.span.SetAttributes(semconv.GenAIToolCallArgumentsKey.String(valid(string(call.Input))))
	}
	return op
}

func (op *operation) endCall(result tooluse.Result, err error) {
	defer op.end()
	switch {
	case err == tooluse.ErrApprovalNeeded: //nolint:errorlint // wrapped, it is a tool's own error and pauses nothing
		op.label(awaitingApproval)
	case err != nil:
		op.fail(callErrorType(err), err)
	case result.IsError:
		op.fail(toolError, errors.New(result.Text()))
	case op.wantsContent():
		op.span.SetAttributes(semconv.GenAIToolCallResultKey.String(resultText(result)))
	}
}

func (op *operation) abandon() {
	op.fail(abandoned, errAbandoned)
	op.end()
}

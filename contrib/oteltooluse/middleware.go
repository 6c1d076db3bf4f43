package oteltooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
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
// A model can make up any number of names, so a call is "_OTHER" in span names and
// metrics unless its tool is known. A tool is known if it is in tools, or once a call
// to it has succeeded, paused or failed validation.
func Middleware(tools *tooluse.Registry, cfg Config) tooluse.Middleware {
	c := callTracer{newTelemetry(cfg), newToolNames(tools)}
	return func(next tooluse.Handler) tooluse.Handler {
		return func(ctx context.Context, call tooluse.Call) (result tooluse.Result, err error) {
			op := c.startCall(ctx, call)
			var once sync.Once
			stop := afterGrace(ctx, func() { once.Do(op.abandon) })
			defer stop()
			err = errCrashed // stands unless next returns
			defer once.Do(func() {
				c.nameAnew(op, toolOf(call), result, err)
				op.endCall(result, err)
			})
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
	names *toolNames
}

func toolOf(call tooluse.Call) string { return cmp.Or(call.Toolset, call.Name) }

func (c callTracer) startCall(ctx context.Context, call tooluse.Call) *operation {
	name, description := c.names.label(toolOf(call)), c.names.descriptions[toolOf(call)]
	labels := []attribute.KeyValue{semconv.GenAIToolName(name)}
	if provider, ok := ctx.Value(providerKey{}).(attribute.KeyValue); ok {
		labels = append(labels, provider)
	}
	attrs := []attribute.KeyValue{
		semconv.GenAIToolName(valid(fmt.Sprintf("%.*s", longestName, strings.TrimPrefix(call.Toolset+"."+call.Name, ".")))),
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
		op.recordText(semconv.GenAIToolCallArgumentsKey, string(call.Input))
	}
	return op
}

// nameAnew gives a call its tool's name, if its end shows that there is such a tool.
func (c callTracer) nameAnew(op *operation, tool string, result tooluse.Result, err error) {
	unnamed := slices.Index(op.labels, semconv.GenAIToolName(other))
	if unnamed < 0 {
		return
	}
	c.names.learn(tool, result, err)
	name := c.names.label(tool)
	op.labels[unnamed] = semconv.GenAIToolName(name)
	op.span.SetName(semconv.GenAIOperationNameExecuteTool.Value.AsString() + " " + name)
}

func (op *operation) endCall(result tooluse.Result, err error) {
	defer op.end()
	switch pauses := pausesOfCall(err); {
	case pauses != nil:
		op.label(pauses...)
	case err != nil:
		op.fail(callErrorType(err), err)
	case result.IsError:
		op.fail(toolError, errors.New(result.Text()))
	case op.wantsContent():
		op.recordText(semconv.GenAIToolCallResultKey, resultText(result))
	}
}

func (op *operation) abandon() {
	op.fail(abandoned, errAbandoned)
	op.end()
}

package tooluse

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"strings"
	"time"
)

func callAttrs(call Call) []slog.Attr {
	attrs := []slog.Attr{slog.String("tool", call.Name), slog.String("call_id", call.ID)}
	if call.Toolset != "" {
		attrs = append(attrs, slog.String("toolset", call.Toolset))
	}
	if call.ConversationID != "" {
		attrs = append(attrs, slog.String("conversation_id", call.ConversationID))
	}
	return attrs
}

func (x *executor) auditCall(ctx context.Context, call Call, mended []string) {
	if x.Logger == nil {
		return
	}
	attrs := append(callAttrs(call), slog.Int("input_bytes", len(call.Input)))
	if len(mended) > 0 {
		attrs = append(attrs, slog.String("mended", strings.Join(mended, "; ")))
	}
	if x.LogContent {
		attrs = append(attrs, slog.String("input", string(call.Input)))
	}
	x.Logger.LogAttrs(ctx, slog.LevelInfo, "tool call", attrs...)
}

func (x *executor) auditResult(ctx context.Context, j *job) {
	if x.Logger == nil {
		return
	}
	attrs := append(callAttrs(j.call),
		slog.Bool("ran", j.started.Load()), slog.Bool("is_error", j.result.IsError), slog.Int("result_bytes", j.block.Len()))
	if j.launched {
		attrs = append(attrs, slog.Duration("duration", time.Since(j.began)))
	}
	if x.LogContent {
		attrs = append(attrs, slog.String("result", Block{json: j.block.Join()}.Text()))
	}
	x.Logger.LogAttrs(ctx, slog.LevelInfo, "tool result", attrs...)
}

// guard turns a panic into an error. The stack goes to the host's log alone.
func (x *executor) guard(ctx context.Context, call Call, f func() (Result, error)) (result Result, err error) {
	defer func() {
		v := recover()
		if v == nil {
			return
		}
		value := fmt.Sprint(v)
		attrs := append(callAttrs(call), slog.String("panic", value), slog.String("stack", string(debug.Stack())))
		cmp.Or(x.Logger, slog.Default()).LogAttrs(ctx, slog.LevelError, "tool panicked", attrs...)
		firstLine, _, _ := strings.Cut(value, "\n")
		result, err = Result{}, fmt.Errorf("the tool crashed: panic: %.200s", firstLine)
	}()
	return f()
}

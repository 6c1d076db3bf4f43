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

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestFailedCallHasAFixedErrorTypeAndItsTextOnlyOnRequest(t *testing.T) {
	for name, tc := range map[string]struct {
		want string
		fn   func(context.Context) (tooluse.Result, error)
	}{
		"error": {"tool_error", func(context.Context) (tooluse.Result, error) { return tooluse.Result{}, errors.New("secret \xff") }},
		"panic": {"tool_error", func(context.Context) (tooluse.Result, error) { panic("secret") }},
		"result": {"tool_error", func(context.Context) (tooluse.Result, error) {
			return tooluse.Result{Content: []tooluse.Block{tooluse.Text("secret")}, IsError: true}, nil
		}},
		"an inner run's pause": {"tool_error", func(context.Context) (tooluse.Result, error) {
			return tooluse.Result{}, fmt.Errorf("secret: %w", tooluse.ErrApprovalNeeded)
		}},
		"an inner run's wait": {"tool_error", func(context.Context) (tooluse.Result, error) {
			return tooluse.Result{}, fmt.Errorf("secret: %w", tooluse.ErrResultNeeded)
		}},
		"timeout": {"timeout", func(ctx context.Context) (tooluse.Result, error) {
			<-ctx.Done()
			return tooluse.Result{}, fmt.Errorf("secret: %w", ctx.Err())
		}},
	} {
		for _, content := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, callReply, answer)
				r.tracing.RecordContent = content
				require.NoError(t, r.run(lookup(tc.fn)))
				call := r.span("execute_tool lookup")
				assert.Equal(t, tc.want, attr(call, "error.type"), name)
				assert.Equal(t, codes.Error, call.Status().Code)
				assert.Equal(t, codes.Unset, r.span("invoke_agent").Status().Code)
				if content {
					assert.Contains(t, call.Status().Description, "secret", name)
					assert.NotContains(t, call.Status().Description, "\xff")
				} else {
					assertNoSecret(t, r)
				}
			})
		}
	}
}

func TestHungToolsSpanEndsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, callReply, answer)
		require.NoError(t, r.run(lookup(func(ctx context.Context) (tooluse.Result, error) {
			time.Sleep(time.Hour)
			return succeed(ctx)
		}, tooluse.Timeout(time.Minute))))
		time.Sleep(2 * time.Second)
		assert.Equal(t, "abandoned", attr(r.span("execute_tool lookup"), "error.type"))
		time.Sleep(time.Hour)
		assert.Len(t, points[float64](r, "gen_ai.client.operation.duration"), 3)
	})
}

func TestPanicInOtherMiddlewareEndsTheSpan(t *testing.T) {
	r := newRig(t, callReply, answer)
	r.inner = func(tooluse.Handler) tooluse.Handler {
		return func(context.Context, tooluse.Call) (tooluse.Result, error) { panic("secret") }
	}
	require.NoError(t, r.run(lookup(succeed)))
	assert.Equal(t, "tool_error", attr(r.span("execute_tool lookup"), "error.type"))
	assertNoSecret(t, r)
}

func TestMadeUpNamesShareOneSeries(t *testing.T) {
	r := newRig(t, toolusetest.Turn(toolusetest.Call("one", `{}`), toolusetest.Call("two", `{}`)), answer)
	require.NoError(t, r.run(lookup(succeed)))
	calls := r.spans("execute_tool _OTHER", 2)
	assert.ElementsMatch(t, []string{"one", "two"}, []string{attr(calls[0], "gen_ai.tool.name"), attr(calls[1], "gen_ai.tool.name")})
	counts := map[string]uint64{}
	for _, p := range points[float64](r, "gen_ai.client.operation.duration") {
		if name, ok := p.Attributes.Value("gen_ai.tool.name"); ok {
			counts[name.AsString()] = p.Count
		}
	}
	assert.Equal(t, map[string]uint64{"_OTHER": 2}, counts)
}

func TestCallsAreTracedWithoutARunner(t *testing.T) {
	r := newRig(t)
	ctx, parent := r.tracing.TracerProvider.Tracer("host").Start(t.Context(), "own loop")
	defer parent.End()
	_, err := r.registry(lookup(succeed)).Execute(ctx, tooluse.Call{ID: "toolu_1", Name: "lookup", Input: []byte(`{"q":"x"}`)})
	require.NoError(t, err)
	assert.Equal(t, parent.SpanContext(), r.span("execute_tool lookup").Parent())
}

func TestCallWithBrokenTextGivesAValidSpan(t *testing.T) {
	r := newRig(t)
	r.tracing.RecordContent = true
	_, err := r.registry().Execute(t.Context(), tooluse.Call{ID: "i\xff", Name: "n\xff", ConversationID: "c\xff", Input: []byte("\xff")})
	require.NoError(t, err)
	span := r.span("execute_tool _OTHER")
	for key, want := range (values{"tool.call.id": "i", "tool.name": "n", "conversation.id": "c", "tool.call.arguments": ""}) {
		assert.Equal(t, want+"\uFFFD", attr(span, "gen_ai."+key))
	}
}

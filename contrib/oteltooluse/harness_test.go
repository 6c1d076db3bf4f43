package oteltooluse_test

import (
	"context"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/oteltooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

const model = "claude-opus-5-5"

// A rig collects the telemetry of runs against the fake API.
type rig struct {
	t        *testing.T
	tracing  oteltooluse.Config
	config   tooluse.Config
	platform tooluse.Platform
	inner    tooluse.Middleware
	server   *toolusetest.Server
	recorder *tracetest.SpanRecorder
	reader   *sdkmetric.ManualReader
	conv     tooluse.Conversation
}

func newRig(t *testing.T, replies ...toolusetest.Reply) *rig {
	r := &rig{t: t, server: toolusetest.Start(t, replies...), recorder: tracetest.NewSpanRecorder(), reader: sdkmetric.NewManualReader()}
	r.config.Model = model
	r.tracing.TracerProvider = sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(r.recorder))
	r.tracing.MeterProvider = sdkmetric.NewMeterProvider(sdkmetric.WithReader(r.reader))
	return r
}

func (r *rig) registry(tools ...tooluse.Tool) *tooluse.Registry {
	registry, err := tooluse.NewRegistry(tools...)
	require.NoError(r.t, err)
	return registry.With(tooluse.ExecConfig{
		Middleware: []tooluse.Middleware{oteltooluse.Middleware(registry, r.tracing), r.inner},
		Logger:     slog.New(slog.DiscardHandler),
	})
}

func (r *rig) runner(tools ...tooluse.Tool) *tooluse.Runner {
	clientConfig := r.server.ClientConfig()
	clientConfig.Platform = r.platform
	client, err := tooluse.NewClient(clientConfig)
	require.NoError(r.t, err)
	r.config.Observers = []tooluse.Observer{oteltooluse.Observer(r.tracing)}
	runner, err := tooluse.NewRunner(client, r.registry(tools...), r.config)
	require.NoError(r.t, err)
	return runner
}

func (r *rig) run(tools ...tooluse.Tool) error {
	_, err := r.runner(tools...).Run(r.t.Context(), &r.conv, tooluse.Text("secret question"))
	return err
}

// spans returns the ended spans of that name, of which there must be n.
func (r *rig) spans(name string, n int) (found []sdktrace.ReadOnlySpan) {
	r.t.Helper()
	for _, span := range r.recorder.Ended() {
		if span.Name() == name {
			found = append(found, span)
		}
	}
	require.Len(r.t, found, n, name)
	return found
}

func (r *rig) span(name string) sdktrace.ReadOnlySpan { return r.spans(name, 1)[0] }

func points[N int64 | float64](r *rig, name string) []metricdata.HistogramDataPoint[N] {
	var all metricdata.ResourceMetrics
	require.NoError(r.t, r.reader.Collect(r.t.Context(), &all))
	for _, m := range all.ScopeMetrics[0].Metrics {
		if m.Name == name {
			return m.Data.(metricdata.Histogram[N]).DataPoints
		}
	}
	return nil
}

type values = map[string]string

func valuesOf(attrs []attribute.KeyValue) values {
	all := values{}
	for _, kv := range attrs {
		all[string(kv.Key)] = kv.Value.String()
	}
	return all
}

func attr(span sdktrace.ReadOnlySpan, key string) string { return valuesOf(span.Attributes())[key] }

type query struct {
	Q string `json:"q"`
}

func lookup(fn func(context.Context) (tooluse.Result, error), opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.Func("lookup", "Looks up.", func(ctx context.Context, _ query) (tooluse.Result, error) { return fn(ctx) }, opts...)
}

func succeed(context.Context) (tooluse.Result, error) {
	return tooluse.Result{Content: []tooluse.Block{tooluse.Text("secret result"), tooluse.Document("notes", []byte("text"))}}, nil
}

var (
	lookupCall = toolusetest.Call("lookup", `{"q":"secret input"}`)
	callReply  = toolusetest.Turn(toolusetest.Thinking("secret thought"), lookupCall.WithID("toolu_1"))
	answer     = toolusetest.Say("secret answer")
)

package oteltooluse

import (
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0" // the last to have the GenAI names
	"go.opentelemetry.io/otel/semconv/v1.41.0/genaiconv"
	"go.opentelemetry.io/otel/trace"
)

// Config says where the telemetry goes and what it holds. The zero value uses the
// global providers and records no content.
type Config struct {
	TracerProvider trace.TracerProvider
	MeterProvider  metric.MeterProvider

	// AgentName names the run's span, to tell one Runner's from another's.
	AgentName string

	// RecordContent adds the system prompt, the messages, each call's input and
	// result, and the text of errors, which may quote any of those. Every request's
	// span then holds the whole history.
	RecordContent bool

	// MaxContentBytes bounds each attribute of content, which stays valid JSON: long
	// texts are cut first, and then the oldest messages are left out. Zero sets no
	// bound. Content is cut in the same way to fit the OpenTelemetry SDK's own limit
	// on the length of attributes.
	MaxContentBytes int
}

const scope = "github.com/tooluse/tooluse/contrib/oteltooluse"

// telemetry is a Config with its instruments made.
type telemetry struct {
	Config
	tracer     trace.Tracer
	duration   genaiconv.ClientOperationDuration
	tokens     genaiconv.ClientTokenUsage
	firstChunk genaiconv.ClientOperationTimeToFirstChunk
}

func newTelemetry(cfg Config) *telemetry {
	if cfg.TracerProvider == nil {
		cfg.TracerProvider = otel.GetTracerProvider()
	}
	if cfg.MeterProvider == nil {
		cfg.MeterProvider = otel.GetMeterProvider()
	}
	meter := cfg.MeterProvider.Meter(scope, metric.WithSchemaURL(semconv.SchemaURL))
	t := &telemetry{Config: cfg, tracer: cfg.TracerProvider.Tracer(scope, trace.WithSchemaURL(semconv.SchemaURL))}
	// An instrument that cannot be made does nothing, which must not stop a run.
	var err error
	if t.duration, err = genaiconv.NewClientOperationDuration(meter, buckets(0.01, 2, 17)); err != nil {
		otel.Handle(err)
	}
	if t.tokens, err = genaiconv.NewClientTokenUsage(meter, buckets(1, 4, 14)); err != nil {
		otel.Handle(err)
	}
	if t.firstChunk, err = genaiconv.NewClientOperationTimeToFirstChunk(meter, buckets(0.01, 2, 17)); err != nil {
		otel.Handle(err)
	}
	return t
}

// buckets returns n boundaries that grow by a factor.
func buckets(first, factor float64, n int) metric.HistogramOption {
	bounds := make([]float64, n)
	for i := range bounds {
		bounds[i], first = first, first*factor
	}
	return metric.WithExplicitBucketBoundaries(bounds...)
}

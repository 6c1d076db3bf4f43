package anthropicsdk

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
)

// settings are what a list of the SDK's options amounts to.
type settings struct {
	signature signature
	origin    *url.URL // the base URL's scheme and host
	version   string   // "" unless an option sets one
	betas     []string
}

// inspect learns what opts say by watching the SDK use them, so that it depends
// on none of the SDK's internals.
func inspect(opts []option.RequestOption) (settings, error) {
	seen, err := rehearse(opts)
	if err != nil {
		return settings{}, err
	}
	plain, err := rehearse(nil)
	if err != nil {
		return settings{}, err
	}
	base := seen.request.URL
	if base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return settings{}, errors.New("the base URL in the options or in ANTHROPIC_BASE_URL needs http:// or https:// and a host")
	}
	return settings{
		signature: signature{strings.TrimPrefix(seen.scope, plain.scope), seen.provider},
		origin:    &url.URL{Scheme: base.Scheme, Host: base.Host},
		version:   seen.request.Header.Get(versionHeader),
		betas:     seen.request.Header.Values(betaHeader),
	}, nil
}

// A rehearsal is a call that is stopped ahead of all other middleware, so that it
// sends nothing and fetches no credential. It is the call's tracer provider too.
type rehearsal struct {
	noop.TracerProvider
	request  *http.Request
	scope    string // the span's instrumentation scope, of which each cloud has its own
	provider string // the span's gen_ai.provider.name
}

var errRehearsal = errors.New("not sent")

func rehearse(opts []option.RequestOption) (*rehearsal, error) {
	r := new(rehearsal)
	messages := anthropic.NewMessageService(slices.Concat(
		[]option.RequestOption{option.WithEnvironmentProduction(), option.WithHeaderDel(versionHeader), option.WithMiddleware(r.stop)},
		opts,
		[]option.RequestOption{noRedirects, option.WithMaxRetries(0), option.WithOpenTelemetryTraces(true), option.WithTracerProvider(r)},
	)...)
	_, err := messages.New(context.Background(), anthropic.MessageNewParams{MaxTokens: 1})
	if r.request == nil {
		return nil, err
	}
	return r, nil
}

func (r *rehearsal) stop(req *http.Request, _ option.MiddlewareNext) (*http.Response, error) {
	r.request = req
	return nil, errRehearsal
}

func (r *rehearsal) Tracer(scope string, _ ...trace.TracerOption) trace.Tracer {
	r.scope = scope
	return providerReader{provider: &r.provider}
}

// A providerReader is a tracer that keeps nothing but a span's provider.
type providerReader struct {
	noop.Tracer
	provider *string
}

func (p providerReader) Start(ctx context.Context, name string, opts ...trace.SpanStartOption) (context.Context, trace.Span) {
	span := trace.NewSpanStartConfig(opts...)
	for _, attr := range span.Attributes() {
		if attr.Key == "gen_ai.provider.name" {
			*p.provider = attr.Value.AsString()
		}
	}
	return p.Tracer.Start(ctx, name)
}

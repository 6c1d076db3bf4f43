package anthropicsdk_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/anthropicsdk"
	"github.com/tooluse/tooluse/toolusetest"
)

// A newCloud is an option such as a later SDK may have for a platform of its own.
type newCloud[Config any] struct{ pkg, provider string }

func newCloudFor[Config any](_ func(option.RequestOption, *Config) error, pkg, provider string) newCloud[Config] {
	return newCloud[Config]{pkg, provider}
}

func (c newCloud[Config]) Apply(config *Config) error {
	tracing := reflect.ValueOf(config).Elem().FieldByName("OpenTelemetry")
	tracing.FieldByName("Platform").SetString(c.pkg)
	tracing.FieldByName("ProviderName").SetString(c.provider)
	return nil
}

func TestAnUnknownPlatformMustBeNamed(t *testing.T) {
	for _, names := range [][2]string{{"nimbus", ""}, {"", "nimbus.ai"}, {"bedrock", "nimbus.ai"}} {
		c := startCloud(t, claude, scripted(t, toolusetest.Say("Hi")))
		unknown := newCloudFor(option.RequestOption.Apply, names[0], names[1])
		_, err := anthropicsdk.NewClient(tooluse.ClientConfig{}, c.options(unknown)...)
		require.ErrorContains(t, err, "set ClientConfig.Platform")
		assert.ErrorContains(t, err, "nimbus")

		_, err = ask(t, c.client(tooluse.ClientConfig{Platform: tooluse.PlatformOtherCloud}, unknown), tooluse.Config{Model: model})
		assert.NoError(t, err)
	}
}

// inProcess answers requests with no socket.
type inProcess func(*http.Request) *http.Response

func (f inProcess) RoundTrip(r *http.Request) (*http.Response, error) { return f(r), nil }

func (f inProcess) option() option.RequestOption {
	return option.WithHTTPClient(&http.Client{Transport: f})
}

func TestACloudIsRecognisedByItsHostAlone(t *testing.T) {
	for host, want := range map[string]tooluse.Platform{
		"bedrock-mantle.eu-west-1.api.aws":                        tooluse.PlatformBedrock,
		"vpce-1.bedrock-runtime.eu-west-1.vpce.amazonaws.com:443": tooluse.PlatformBedrock,
		"us-east5-aiplatform.googleapis.com":                      tooluse.PlatformVertex,
		"shop.services.ai.azure.com":                              tooluse.PlatformOtherCloud,
		"bedrock-mantle.gateway.example":                          tooluse.PlatformClaude,
	} {
		refuse := inProcess(func(*http.Request) *http.Response {
			return &http.Response{StatusCode: http.StatusForbidden, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(""))}
		})
		got := tooluse.Platform("none")
		client := must(anthropicsdk.NewClient(tooluse.ClientConfig{}, claude.options("https://"+host, refuse.option())...))
		_, _ = ask(t, client, tooluse.Config{Model: model, Observers: []tooluse.Observer{{
			Run: func(ctx context.Context, info tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
				got = info.Platform
				return ctx, func(*tooluse.Outcome, error) {}
			},
		}}})
		assert.Equal(t, want, got, host)
	}
}

// A pipedWriter is a response that is read as it is written.
type pipedWriter struct {
	http.ResponseWriter
	out io.Writer
}

func (w pipedWriter) Write(p []byte) (int, error) { return w.out.Write(p) }
func (pipedWriter) Flush()                        {}

func TestBedrockMayThinkInSilenceForLongerThanOthers(t *testing.T) {
	onEach(t, []platform{bedrockRuntime, bedrockMantle, vertexAI}, func(t *testing.T, p platform) {
		synctest.Test(t, func(t *testing.T) {
			const silence = 20 * time.Minute
			thinking := inProcess(func(r *http.Request) *http.Response {
				in := must(p.read(r, must(io.ReadAll(r.Body))))
				events, eventsOut := io.Pipe()
				body, bodyOut := io.Pipe()
				context.AfterFunc(r.Context(), func() { body.CloseWithError(r.Context().Err()) })
				go beatThenFinish(eventsOut, "", silence)
				go func() {
					defer bodyOut.Close()
					defer events.Close()
					relay(pipedWriter{httptest.NewRecorder(), bodyOut}, in, http.StatusOK, http.Header{"Content-Type": {"text/event-stream"}}, events)
				}()
				contentType := "text/event-stream"
				if in.bedrock {
					contentType = "application/vnd.amazon.eventstream"
				}
				return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {contentType}}, Body: body, Request: r}
			})
			client := must(anthropicsdk.NewClient(tooluse.ClientConfig{MaxAttempts: 1}, p.options("http://127.0.0.1", thinking.option())...))
			_, err := ask(t, client, tooluse.Config{Model: model})
			if p.want == tooluse.PlatformBedrock {
				assert.NoError(t, err)
			} else {
				assert.ErrorContains(t, err, "idle")
			}
			time.Sleep(silence) // for the fake to finish
		})
	})
}

package anthropicsdk

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/tidwall/gjson"
	"github.com/tidwall/sjson"
)

// Bedrock refuses the current version for models before Claude 4.7. They get these.
const (
	oldMantleVersion  = "2023-06-01"
	oldRuntimeVersion = "bedrock-2023-05-31"
)

// A bedrockAdapter does for Bedrock what the SDK leaves undone: the version for
// older models, the model to count tokens for, and errors in a stream.
type bedrockAdapter struct {
	send         func(context.Context, request, ...option.RequestOption) (*http.Response, error)
	versionGiven bool
	// onRuntime is learnt from the first request for which the endpoint matters,
	// as the options of runtime and mantle look alike.
	onRuntime atomic.Bool
}

func (b *bedrockAdapter) roundTrip(ctx context.Context, r request) (*http.Response, error) {
	res, err := b.route(ctx, r)
	if err == nil && res.StatusCode == http.StatusOK && strings.HasPrefix(res.Header.Get("Content-Type"), "text/event-stream") {
		res.Body = restateExceptions(res.Body)
	}
	return res, err
}

func (b *bedrockAdapter) route(ctx context.Context, r request) (*http.Response, error) {
	model := gjson.GetBytes(r.body, "model").Str
	old := !b.versionGiven && !takesCurrentVersion(model)
	if !old && r.path != countPath {
		return b.send(ctx, r)
	}
	if !b.onRuntime.Load() {
		if old {
			r.version = oldMantleVersion
		}
		res, err := b.send(ctx, r, option.WithMiddleware(stopIfRuntime))
		if !errors.Is(err, errRuntime) {
			return res, err
		}
		b.onRuntime.Store(true)
	}
	if old {
		r.version = oldRuntimeVersion
	}
	if r.path == countPath {
		var err error
		if r.body, err = sjson.SetBytes(r.body, "model", regionPrefix.ReplaceAllString(model, "$1")); err != nil {
			return nil, err
		}
	}
	return b.send(ctx, r)
}

var errRuntime = errors.New("anthropicsdk: not sent, and about to be made again for Bedrock's runtime endpoint")

// stopIfRuntime runs just before the wire. By then the SDK has moved the version
// into the body, for the runtime endpoint alone.
func stopIfRuntime(req *http.Request, next option.MiddlewareNext) (*http.Response, error) {
	if req.Header.Get(versionHeader) == "" {
		return nil, errRuntime
	}
	return next(req)
}

var generation = regexp.MustCompile(`claude-(?:[a-z]+-)?(\d+)(?:-(\d{1,2})\b)?`)

// takesCurrentVersion is false for an id that hides its model, such as the ARN of
// an application profile: every model takes the old version.
func takesCurrentVersion(model string) bool {
	match := generation.FindStringSubmatch(model)
	if match == nil {
		return false
	}
	major, _ := strconv.Atoi(match[1])
	minor, _ := strconv.Atoi(match[2])
	return major > 4 || major == 4 && minor >= 7
}

// regionPrefix makes a model's id that of a cross-region profile, for which
// Bedrock does not count.
var regionPrefix = regexp.MustCompile(`^[a-z-]+\.(anthropic\.)`)

package anthropicsdk

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"

	"github.com/tooluse/tooluse"
)

const (
	messagesPath  = "v1/messages"
	countPath     = "v1/messages/count_tokens"
	versionHeader = "Anthropic-Version"
	betaHeader    = "Anthropic-Beta"
)

// A request is all that is taken from a tooluse.Client's request. Every other
// header is the SDK's, so that none of ours can displace a credential.
type request struct {
	path, version string
	betas         []string
	body          []byte
}

// A transport hands each request to the SDK, and the response back as it arrives.
type transport struct {
	sdk      anthropic.Client
	settings settings
	bedrock  *bedrockAdapter // nil on other platforms
}

func newTransport(sdk anthropic.Client, s settings, platform tooluse.Platform) *transport {
	t := &transport{sdk: sdk, settings: s}
	if platform == tooluse.PlatformBedrock {
		t.bedrock = &bedrockAdapter{send: t.send, versionGiven: s.version != ""}
	}
	return t
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	defer req.Body.Close()
	body := make([]byte, req.ContentLength)
	if _, err := io.ReadFull(req.Body, body); err != nil {
		return nil, err
	}
	r := request{
		path:    strings.TrimPrefix(req.URL.Path, "/"),
		version: cmp.Or(t.settings.version, req.Header.Get(versionHeader)),
		betas:   splitBetas(slices.Concat(t.settings.betas, req.Header.Values(betaHeader))),
		body:    body,
	}
	if t.bedrock != nil {
		return t.bedrock.roundTrip(req.Context(), r)
	}
	return t.send(req.Context(), r)
}

// send makes one attempt. An error status is a response, not an error.
func (t *transport) send(ctx context.Context, r request, extra ...option.RequestOption) (*http.Response, error) {
	var res *http.Response
	own := []option.RequestOption{
		noRedirects,
		option.WithMaxRetries(0),
		withHeader(versionHeader, r.version),
		withHeader(betaHeader, strings.Join(r.betas, ",")),
		option.WithResponseBodyInto(&res),
	}
	err := t.sdk.Post(ctx, r.path, r.body, nil, slices.Concat(own, extra)...)
	switch {
	case res != nil && res.StatusCode >= http.StatusMultipleChoices:
		restateError(res)
	case err != nil:
		if res != nil {
			res.Body.Close()
		}
		return nil, err
	}
	return res, nil
}

func withHeader(name, value string) option.RequestOption {
	if value == "" {
		return option.WithHeaderDel(name)
	}
	return option.WithHeader(name, value)
}

// splitBetas returns each beta in the header values once, in order.
func splitBetas(values []string) []string {
	var betas []string
	for beta := range strings.SplitSeq(strings.Join(values, ","), ",") {
		if beta = strings.TrimSpace(beta); beta != "" && !slices.Contains(betas, beta) {
			betas = append(betas, beta)
		}
	}
	return betas
}

// takeBody reads and closes a body that should be short.
func takeBody(res *http.Response) ([]byte, error) {
	defer res.Body.Close()
	return io.ReadAll(io.LimitReader(res.Body, 64<<10))
}

func setBody(res *http.Response, body []byte) {
	res.Body, res.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
}

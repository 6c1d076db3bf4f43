package anthropicsdk

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"net/url"

	"github.com/anthropics/anthropic-sdk-go/v2/option"

	"github.com/tooluse/tooluse"
)

// settings are what a list of the SDK's options amounts to.
type settings struct {
	platform tooluse.Platform
	origin   string       // the base URL's scheme and host
	http     *http.Client // nil if the requests go to some other kind of client
	version  string       // "" unless an option sets one
	betas    []string
}

// inspect applies opts to a blank request. It sends nothing and fetches no
// credential.
//
// This is the one place that reads the SDK's request configuration, whose type
// is internal. Nothing else tells the platform behind a private URL, or gives
// the HTTP client that Vertex has wrapped. If a release changes these fields,
// the build fails; no guard is lost in silence.
func inspect(opts []option.RequestOption) (settings, error) {
	config := newTarget(option.RequestOption.Apply)
	config.Request = &http.Request{Method: http.MethodPost, URL: &url.URL{Path: messagesPath}, Header: http.Header{}}
	config.Body, config.HTTPClient = bytes.NewBufferString("{}"), http.DefaultClient
	for i, opt := range opts {
		if opt == nil {
			return settings{}, fmt.Errorf("option %d is nil", i)
		}
		if err := opt.Apply(config); err != nil {
			return settings{}, err
		}
	}
	s := settings{
		platform: platformOf(config.OpenTelemetry.Platform),
		version:  config.Request.Header.Get(versionHeader),
		betas:    config.Request.Header.Values(betaHeader),
	}
	if base := cmp.Or(config.BaseURL, config.DefaultBaseURL); base != nil {
		s.origin = base.Scheme + "://" + base.Host
	}
	if config.CustomHTTPDoer == nil {
		s.http = cmp.Or(config.HTTPClient, http.DefaultClient)
	}
	return s, nil
}

// newTarget returns a zero value of what an option is applied to.
func newTarget[Target any](func(option.RequestOption, *Target) error) *Target { return new(Target) }

// platformOf takes the name of the SDK's package that made the options.
func platformOf(name string) tooluse.Platform {
	switch name {
	case "":
		return tooluse.PlatformClaude
	case "bedrock":
		return tooluse.PlatformBedrock
	case "vertex":
		return tooluse.PlatformVertex
	}
	return tooluse.PlatformCloud
}

package anthropicsdk

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"

	"github.com/tooluse/tooluse"
)

// NewClient returns a client whose requests go through the SDK, as opts say. They
// are what [anthropic.NewClient] takes, or the Options of any of the SDK's clients.
// With none, the SDK's credential chain applies, unless cfg.IgnoreEnv is set.
//
// cfg gives the retries and the timeouts; the SDK's own retries are turned off.
// Its APIKey, BaseURL, Header and HTTPClient must be empty, as opts give those.
// Its Platform is found from opts: set it only for a gateway that hides a cloud,
// or when NewClient says that it does not know the platform.
//
// No redirect is followed, unless [option.WithHTTPClient] was given something
// other than an [*http.Client], which then decides. NewClient makes no request.
func NewClient(cfg tooluse.ClientConfig, opts ...option.RequestOption) (*tooluse.Client, error) {
	cfg, err := throughSDK(cfg, opts)
	if err != nil {
		return nil, fmt.Errorf("anthropicsdk: %w", err)
	}
	return tooluse.NewClient(cfg)
}

func throughSDK(cfg tooluse.ClientConfig, opts []option.RequestOption) (tooluse.ClientConfig, error) {
	if err := checkConfig(cfg); err != nil {
		return cfg, err
	}
	if i := slices.Index(opts, nil); i >= 0 {
		return cfg, fmt.Errorf("option %d is nil", i)
	}
	given, err := inspect(opts)
	if err != nil {
		return cfg, err
	}
	platform, err := platformOf(given.signature, cfg.Platform)
	if err != nil {
		return cfg, err
	}
	if platform != tooluse.PlatformClaude || cfg.IgnoreEnv {
		// Not every cloud's options have this, and without it they would be sent
		// the Claude API key in the environment.
		opts = slices.Concat(opts, []option.RequestOption{option.WithoutEnvironmentDefaults()})
	}
	sdk := anthropic.NewClient(opts...)
	all, err := inspect(sdk.Options)
	if err != nil {
		return cfg, err
	}
	cfg.Platform, cfg.BaseURL, cfg.IgnoreEnv = cmp.Or(cfg.Platform, platform, platformAt(all.origin)), all.origin.String(), true
	cfg.HTTPClient = &http.Client{Transport: newTransport(sdk, all, platform)}
	return cfg, nil
}

func checkConfig(cfg tooluse.ClientConfig) error {
	var errs []error
	refuse := func(set bool, field string) {
		if set {
			errs = append(errs, fmt.Errorf("ClientConfig.%s must be empty: use option.With%[1]s", field))
		}
	}
	refuse(cfg.APIKey != "", "APIKey")
	refuse(cfg.BaseURL != "", "BaseURL")
	refuse(len(cfg.Header) > 0, "Header")
	refuse(cfg.HTTPClient != nil, "HTTPClient")
	return errors.Join(errs...)
}

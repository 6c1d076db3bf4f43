package tooluse

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/pace"
	"github.com/tooluse/tooluse/internal/transport"
)

// ClientConfig configures a [Client]. The zero value reads the environment.
//
// Its methods keep credentials out of what is printed, logged or marshaled. Package fmt cannot
// call them on an unexported field, so keep a Client in such a field, not a ClientConfig.
type ClientConfig struct {
	// APIKey is an API key or an access token. The default is
	// $ANTHROPIC_API_KEY, or else $ANTHROPIC_AUTH_TOKEN. It may be missing only
	// if HTTPClient or Header is there to authenticate.
	APIKey string

	// BaseURL defaults to $ANTHROPIC_BASE_URL, or else the Claude API. It may
	// end in /v1 or not.
	BaseURL string

	// Header is added to every request. It overrides the lines of
	// $ANTHROPIC_CUSTOM_HEADERS, which override the client's own headers.
	Header http.Header

	// IgnoreEnv turns the four environment variables off.
	IgnoreEnv bool

	// HTTPClient sends the requests. Set it for a proxy, a cloud, a recording or a fake. Leave
	// its Timeout at zero, as that would cut off long streams. Redirects are followed only
	// within the same host. By default all Clients share one pool of up to 1,024 idle
	// connections.
	HTTPClient *http.Client

	// MaxAttempts is how often one request is tried. The default is 3; 1 turns
	// retries off. A 429 does not count while the Client's other requests get through.
	MaxAttempts int

	// RetryFor, if set, takes the place of MaxAttempts: a request is tried for this
	// long, however many attempts that takes. In an outage, a few of the Client's
	// requests probe, and the rest wait.
	RetryFor time.Duration

	// IdleTimeout is how long a stream may send nothing, not even a ping, before
	// the attempt fails. The default is two minutes, and an hour on Bedrock, which
	// sends no pings while the model thinks.
	IdleTimeout time.Duration

	// Timeout bounds one attempt. The default is two hours for a stream and ten
	// minutes otherwise. To bound a whole run, use its context.
	Timeout time.Duration

	// Platform says where HTTPClient sends the requests, so that a [Runner]
	// keeps to the features and limits there. The default is the Claude API.
	Platform Platform
}

// A Client sends requests to the Messages API and retries them. It is safe for
// concurrent use. Share one: it paces its requests together, to keep within rate limits.
type Client struct {
	api      exchange.Client
	platform Platform
}

// NewClient checks cfg and returns a Client. It makes no request.
func NewClient(cfg ClientConfig) (*Client, error) {
	c, err := cfg.build()
	if err != nil {
		return nil, fmt.Errorf("tooluse: ClientConfig: %w", err)
	}
	return c, nil
}

func (cfg ClientConfig) build() (*Client, error) {
	header, err := cfg.headers()
	key := cmp.Or(strings.TrimSpace(cfg.APIKey), cfg.env("ANTHROPIC_API_KEY"), cfg.env("ANTHROPIC_AUTH_TOKEN"))
	platform, known := platforms[cfg.Platform]
	switch {
	case err != nil:
		return nil, err
	case key == "" && cfg.HTTPClient == nil && header.Get("Authorization")+header.Get("X-Api-Key") == "":
		return nil, errors.New("APIKey is missing: set it, or the environment variable ANTHROPIC_API_KEY")
	case cfg.MaxAttempts < 0:
		return nil, errors.New("MaxAttempts is negative")
	case cfg.RetryFor < 0:
		return nil, errors.New("RetryFor is negative")
	case cfg.IdleTimeout < 0:
		return nil, errors.New("IdleTimeout is negative")
	case cfg.Timeout < 0:
		return nil, errors.New("Timeout is negative")
	case !known:
		return nil, fmt.Errorf("Platform %q is unknown", cfg.Platform)
	}
	endpoint, err := transport.New(transport.Config{
		BaseURL:    cmp.Or(cfg.BaseURL, cfg.env("ANTHROPIC_BASE_URL"), "https://api.anthropic.com"),
		Key:        key,
		Header:     header,
		HTTPClient: cfg.HTTPClient,
		Idle:       cmp.Or(cfg.IdleTimeout, cfg.Platform.longestSilence()),
		Timeout:    cfg.Timeout,
	})
	pacer := &pace.Pacer{Attempts: cmp.Or(cfg.MaxAttempts, 3), RetryFor: cfg.RetryFor}
	return &Client{exchange.Client{Endpoint: endpoint, Pacer: pacer, Platform: platform, Lessons: new(exchange.Lessons)}, cfg.Platform}, err
}

func (p Platform) longestSilence() time.Duration {
	if p == PlatformBedrock {
		return time.Hour
	}
	return 2 * time.Minute
}

func (cfg ClientConfig) env(name string) string {
	if cfg.IgnoreEnv {
		return ""
	}
	return strings.TrimSpace(os.Getenv(name))
}

func (cfg ClientConfig) headers() (http.Header, error) {
	header := http.Header{}
	for i, line := range strings.Split(cfg.env("ANTHROPIC_CUSTOM_HEADERS"), "\n") {
		if name, value, ok := strings.Cut(line, ":"); ok {
			header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		} else if strings.TrimSpace(line) != "" {
			return nil, fmt.Errorf(`line %d of ANTHROPIC_CUSTOM_HEADERS is not "Name: value"`, i+1)
		}
	}
	for name, values := range cfg.Header {
		header[http.CanonicalHeaderKey(name)] = values
	}
	return header, nil
}

// String describes cfg without its key or the values of its headers.
func (cfg ClientConfig) String() string {
	key, base := "", cfg.BaseURL
	if cfg.APIKey != "" {
		key = "[redacted]"
	}
	if _, host, ok := strings.Cut(base, "@"); ok {
		base = "[redacted]@" + host
	}
	base, _, _ = strings.Cut(base, "?")
	return fmt.Sprintf("{APIKey:%s BaseURL:%s Header:%v MaxAttempts:%d RetryFor:%v IdleTimeout:%v Timeout:%v Platform:%s}",
		key, base, slices.Sorted(maps.Keys(cfg.Header)), cfg.MaxAttempts, cfg.RetryFor, cfg.IdleTimeout, cfg.Timeout, cfg.Platform)
}

// Format writes [ClientConfig.String], whatever the verb.
func (cfg ClientConfig) Format(f fmt.State, _ rune) { fmt.Fprint(f, cfg.String()) }

// LogValue returns [ClientConfig.String].
func (cfg ClientConfig) LogValue() slog.Value { return slog.StringValue(cfg.String()) }

// MarshalJSON returns [ClientConfig.String] as a JSON string.
func (cfg ClientConfig) MarshalJSON() ([]byte, error) { return json.Marshal(cfg.String()) }

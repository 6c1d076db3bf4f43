// Package transport makes one attempt at a request to the Messages API, and says
// whether its failure may pass.
package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
)

// Config describes an [Endpoint]. Key is sent as a bearer token.
type Config struct {
	BaseURL, Key  string
	Header        http.Header
	HTTPClient    *http.Client
	Idle, Timeout time.Duration
}

// An Endpoint is where requests go, and with which credentials.
type Endpoint struct {
	base          *url.URL
	http          *http.Client
	betas         string
	idle, timeout time.Duration
	// roots are the readings of the base URL's path, and root is the one that is right,
	// once that is known.
	roots [2]string
	root  atomic.Pointer[string]
	// unended says that the last stream had no message_stop.
	unended atomic.Bool
	// The credentials live in closures, where no fmt verb can reach them.
	header func() http.Header
	redact func(string) string
}

// sharedTransport keeps more idle connections than Go's default of two, which
// would have a busy service shake hands anew for most requests.
var sharedTransport = sync.OnceValue(func() http.RoundTripper {
	t, ok := http.DefaultTransport.(*http.Transport)
	if !ok {
		return nil
	}
	t = t.Clone()
	t.MaxIdleConns, t.MaxIdleConnsPerHost = 1024, 1024
	return t
})

// New checks cfg. Its errors never show a credential.
func New(cfg Config) (*Endpoint, error) {
	base, err := url.Parse(cfg.BaseURL)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, errors.New("BaseURL is not an http or https URL, such as https://api.anthropic.com")
	}
	header := http.Header{"Anthropic-Version": {"2026-10-21"}, "Content-Type": {"application/json"}, "User-Agent": {"tooluse-go"}}
	if cfg.Key != "" {
		header.Set("Authorization", "Bearer "+cfg.Key)
	}
	for name, values := range cfg.Header {
		header[http.CanonicalHeaderKey(name)] = append([]string(nil), values...)
	}
	for name, values := range header {
		if name == "" || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || r == ':' }) {
			return nil, errors.New("a name in Header is not one that HTTP allows")
		}
		if strings.ContainsFunc(strings.Join(values, ""), func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
			return nil, fmt.Errorf("the %s header, or the key that goes in it, has a control character", name)
		}
	}
	client := *cmp.Or(cfg.HTTPClient, &http.Client{Transport: sharedTransport()})
	client.CheckRedirect = sameOrigin(client.CheckRedirect)
	e := &Endpoint{
		base: base, http: &client, idle: cfg.Idle, timeout: cfg.Timeout,
		betas:  strings.Join(header.Values("Anthropic-Beta"), ","),
		header: func() http.Header { return header.Clone() },
		redact: redactor(header),
	}
	// A base URL often includes the start of the route, as OpenAI's clients want it to.
	given := strings.TrimRight(base.Path, "/")
	e.roots = [2]string{routeSuffix.ReplaceAllString(given, ""), given}
	if e.roots[0] == given {
		e.root.Store(&given)
	}
	return e, nil
}

var routeSuffix = regexp.MustCompile(`/v1(/messages)?$`)

// sameOrigin follows no redirect that would take the key and the conversation
// to another host, port or scheme, or turn the POST into a GET.
func sameOrigin(next func(*http.Request, []*http.Request) error) func(*http.Request, []*http.Request) error {
	return func(req *http.Request, via []*http.Request) error {
		first := via[0]
		switch {
		case req.URL.Host != first.URL.Host, req.URL.Scheme != first.URL.Scheme, req.Method != first.Method, len(via) >= 10:
			return http.ErrUseLastResponse
		case next != nil:
			return next(req, via)
		}
		return nil
	}
}

var secretHeader = regexp.MustCompile(`(?i)auth|key|token|secret|cookie`)

// redactor returns what removes the credentials in header from a text, also where
// a quotation cuts one short. It spares what is short enough to be a word.
func redactor(header http.Header) func(string) string {
	const shortest = 8
	var secrets []string
	for name, values := range header {
		if secretHeader.MatchString(name) {
			secrets = append(secrets, strings.Fields(strings.Join(values, " "))...)
		}
	}
	return func(s string) string {
		for _, secret := range secrets {
			for n := len(secret); n >= shortest && strings.Contains(s, secret[:shortest]); n-- {
				s = strings.ReplaceAll(s, secret[:n], "[redacted]")
			}
		}
		return s
	}
}

// A redactedError hides a credential that a server or a transport repeated.
type redactedError struct {
	text string
	is   func(error) bool
}

func (e *redactedError) Error() string        { return e.text }
func (e *redactedError) Is(target error) bool { return e.is(target) }

func (e *Endpoint) redactError(err error) error {
	if text := e.redact(err.Error()); text != err.Error() {
		return &redactedError{text, func(target error) bool { return errors.Is(err, target) }}
	}
	return err
}

package mcptools

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/net/http/httpguts"

	"github.com/tooluse/tooluse"
)

// A Server says how to reach an MCP server and what to take from it. It needs a
// Name, and either a Command or a URL.
type Server struct {
	// Name is the prefix of the server's tools.
	Name string

	// Command is run with Args in Dir, with no shell, and spoken to over stdio.
	Command string
	Args    []string
	Dir     string
	// Env is the command's environment, beside a few variables of the host's
	// such as PATH and HOME. Its values are kept out of errors.
	Env map[string]string

	// URL is the endpoint of a streamable HTTP server. Redirects are followed
	// only within its origin.
	URL string
	// Headers are added to every request. Their values are kept out of errors.
	Headers map[string]string
	// HeadersHelper is a shell command that prints more headers, as a JSON object,
	// within 10 seconds. It runs in Dir with Env, at each connection and when the
	// server answers 401 or 403. Its headers replace those in Headers.
	HeadersHelper string
	// OAuth gives the token for each request. When the server answers 401 or 403,
	// the handler is asked to authorize, once for all the calls in flight, and those
	// calls are sent again. A person who signs in at the start must do so within StartTimeout.
	OAuth auth.OAuthHandler
	// HTTPClient is for proxies and TLS settings. Leave its Timeout at zero, as
	// that would cut off long calls.
	HTTPClient *http.Client

	// Elicit answers the server's questions for the user: a form to fill in, or a
	// URL to visit. The call's timeout runs meanwhile. If Elicit is nil, the server
	// is told that it cannot ask.
	Elicit func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error)

	// StartTimeout bounds starting the server and listing its tools. The default
	// is 30 seconds; a command that first downloads the server may need more.
	StartTimeout time.Duration

	// Filter, if set, says which tools to take, by the server's names for them.
	Filter func(tool string) bool
	// Descriptions replace those of the tools, by the server's names for them.
	Descriptions map[string]string
	// TrustHints has the server's read-only and idempotent hints count as
	// [tooluse.ReadOnly] and [tooluse.Idempotent], which let a call start early
	// or run again after a crash.
	TrustHints bool
	// Options are applied to each of the server's tools.
	Options []tooluse.ToolOption

	expanded   map[string]string // the variables that were filled into its file
	signInKeys []string          // the keys of its entry that say how another client signs in
	skipped    error             // says which other servers of its file were left out
}

// Format writes the server's name and its command or host, whatever the verb.
// The other fields may hold secrets.
func (s Server) Format(f fmt.State, _ rune) {
	place := s.Command
	if u, err := url.Parse(s.URL); err == nil && u.Host != "" {
		place = u.Scheme + "://" + u.Host
	}
	fmt.Fprintf(f, "%s (%s)", s.Name, place)
}

func (s Server) clone() Server {
	s.Args, s.Options = slices.Clone(s.Args), slices.Clone(s.Options)
	s.Env, s.Headers, s.Descriptions = maps.Clone(s.Env), maps.Clone(s.Headers), maps.Clone(s.Descriptions)
	return s
}

// check reports the first fault, without quoting a value.
func (s Server) check() error {
	switch {
	case strings.TrimSpace(s.Name) == "":
		return errors.New("it has no name")
	case s.Command == "" && s.URL == "":
		return errors.New("it needs a command or a url")
	case s.Command != "" && s.URL != "":
		return errors.New("it has both a command and a url")
	case s.StartTimeout < 0:
		return errors.New("its StartTimeout is negative")
	case s.URL != "" && !isHTTP(s.URL):
		return errors.New("its url is not a valid http:// or https:// address")
	case s.URL == "" && (s.OAuth != nil || s.HeadersHelper != ""):
		return errors.New("OAuth and a headers helper need a url")
	}
	for name := range s.Env {
		if name == "" || strings.Contains(name, "=") {
			return errors.New(`a name in its env is empty or has an "="`)
		}
	}
	return checkHeaders(s.Headers)
}

func checkHeaders(headers map[string]string) error {
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		if !httpguts.ValidHeaderFieldName(name) {
			return errors.New("the name of a header has a character that HTTP forbids")
		}
		if !httpguts.ValidHeaderFieldValue(headers[name]) {
			return fmt.Errorf("the header %s has a line break or a control character", name)
		}
	}
	return nil
}

func isHTTP(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

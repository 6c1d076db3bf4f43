package check

import (
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// secrets are the parts of a request's address and headers that may be credentials. A gateway
// can give its header any name, so that is all but what is known to be harmless.
type secrets []string

// shortest spares a placeholder key, such as "none", that is a word too.
const shortest = 8

var (
	harmlessHeader = regexp.MustCompile(`(?i)^(anthropic-(version|beta)|content-type|user-agent|accept.*)$`)
	keptHeader     = regexp.MustCompile(`(?i)^(content-type|request-id|retry-after.*|x-should-retry|anthropic-ratelimit-.*)$`)
)

func (s *secrets) learn(req *http.Request) {
	password, _ := req.URL.User.Password()
	root, _ := splitPath(req.URL.Path)
	found := append(strings.Split(root, "/"), password, req.URL.User.Username())
	for name, values := range req.Header {
		if !harmlessHeader.MatchString(name) {
			found = append(found, strings.Fields(strings.Join(values, " "))...)
		}
	}
	for _, values := range req.URL.Query() {
		found = append(found, values...)
	}
	for pair := range strings.SplitSeq(req.URL.RawQuery, "&") {
		_, escaped, _ := strings.Cut(pair, "=")
		found = append(found, escaped)
	}
	for _, secret := range found {
		quoted, _ := json.Marshal(secret)
		for _, form := range []string{secret, strings.Trim(string(quoted), `"`), strings.ReplaceAll(secret, "/", `\/`)} {
			if len(form) >= shortest && !slices.Contains(*s, form) {
				*s = append(*s, form)
			}
		}
	}
}

// scrub removes the secrets from a text, also where a quotation cuts one short.
func (s secrets) scrub(text string) string {
	for _, secret := range s {
		for n := len(secret); n >= shortest && strings.Contains(text, secret[:shortest]); n-- {
			text = strings.ReplaceAll(text, secret[:n], "REDACTED")
		}
	}
	return text
}

// splitPath parts the path of the base URL, which may name an account, from the API's route.
func splitPath(path string) (root, route string) {
	i := max(strings.LastIndex(path, "/v1/messages"), 0)
	return path[:i], path[i:]
}

// A saved exchange has the form that toolusetest.Replay reads, with three more members.
type saved struct {
	Scenario string      `json:"scenario"`
	Method   string      `json:"method"`
	Path     string      `json:"path"`
	Version  string      `json:"version"`
	Betas    string      `json:"betas,omitempty"`
	Request  string      `json:"request"`
	Status   int         `json:"status"`
	Header   http.Header `json:"header"`
	Response string      `json:"response"`
	Broken   bool        `json:"broken,omitempty"`
}

// Save writes the traffic so far, without the host and the credentials.
func (c *Checker) Save(w io.Writer) error {
	all := []saved{}
	for _, e := range c.wire.all() {
		_, route := splitPath(e.path)
		s := saved{
			Scenario: e.scenario, Method: e.method, Path: route, Status: e.status, Header: http.Header{}, Broken: e.broken,
			Version: e.requestHeader.Get("Anthropic-Version"), Betas: e.requestHeader.Get("Anthropic-Beta"),
			Request: c.wire.scrub(e.request), Response: c.wire.scrub(e.response),
		}
		for name := range e.header {
			if keptHeader.MatchString(name) {
				s.Header.Set(name, c.wire.scrub(e.header.Get(name)))
			}
		}
		all = append(all, s)
	}
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(all)
}

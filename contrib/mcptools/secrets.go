package mcptools

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

const (
	// Hiding shorter values, such as "1" or "true", would garble every message.
	shortestSecret = 6
	// A segment of a URL's path that is this long may be a key.
	shortestPathKey = 16
	// mostLearnt bounds the tokens that are remembered, as they are renewed for ever.
	mostLearnt = 32
)

// secrets replaces the values that a server was configured with by their names.
// Servers and net/http both quote them in errors.
type secrets struct {
	fixed map[string]string // names, by value

	mu       sync.Mutex
	learnt   []secret // the latest tokens, the oldest first
	replacer *strings.Replacer
}

type secret struct{ name, value string }

func secretsOf(server Server) *secrets {
	names := map[string]string{}
	for _, values := range []map[string]string{server.expanded, server.Env, server.Headers} {
		for _, name := range slices.Sorted(maps.Keys(values)) {
			if !slices.Contains(inherited, name) && !isPath(values[name]) { // errors about paths need them
				secret{name, values[name]}.addTo(names)
			}
		}
	}
	addURL(server.URL, func(part string) { addForms(names, "URL", part) })
	return &secrets{fixed: names}
}

// addTo adds the value, and the parts of it that may be quoted alone.
func (s secret) addTo(names map[string]string) {
	addForms(names, s.name, s.value)
	if words := strings.Fields(s.value); len(words) == 2 {
		addForms(names, s.name, words[1]) // the token of "Bearer token"
	}
	addURL(s.value, func(part string) { addForms(names, s.name, part) })
}

func addForms(names map[string]string, name, value string) {
	quoted, _ := json.Marshal(value)
	forms := []string{value, url.QueryEscape(value), string(quoted[1 : len(quoted)-1])}
	for _, form := range append(forms, strings.Split(value, "\n")...) {
		if form = strings.TrimSpace(form); len(form) >= shortestSecret {
			names[form] = name
		}
	}
}

// learn adds a credential that was fetched after the server was configured.
func (s *secrets) learn(name, value string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if next := (secret{name, value}); !slices.Contains(s.learnt, next) {
		s.learnt, s.replacer = append(s.learnt[max(0, len(s.learnt)-mostLearnt):], next), nil
	}
}

func (s *secrets) replace(text string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.replacer == nil {
		names := maps.Clone(s.fixed)
		for _, learnt := range s.learnt {
			learnt.addTo(names)
		}
		var pairs []string
		for _, value := range slices.SortedFunc(maps.Keys(names), longestFirst) {
			pairs = append(pairs, value, "["+names[value]+"]")
		}
		s.replacer = strings.NewReplacer(pairs...)
	}
	return s.replacer.Replace(text)
}

// isPath tells a path from a key that happens to begin with a slash.
func isPath(value string) bool {
	if !filepath.IsAbs(value) {
		return false
	}
	_, err := os.Stat(value)
	return err == nil
}

// addURL adds the parts of an address that may be credentials.
func addURL(address string, add func(string)) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" {
		return
	}
	password, _ := u.User.Password()
	add(password)
	add(u.User.Username())
	add(u.RawQuery)
	for _, values := range u.Query() {
		for _, value := range values {
			add(value)
		}
	}
	for segment := range strings.SplitSeq(u.EscapedPath(), "/") {
		if len(segment) >= shortestPathKey {
			add(segment)
		}
	}
}

func longestFirst(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) }

// hide returns err without secrets. It answers errors.Is, but does not unwrap.
func (s *secrets) hide(err error) error {
	if err == nil {
		return nil
	}
	return &hidden{s.replace(err.Error()), func(target error) bool { return errors.Is(err, target) }}
}

type hidden struct {
	text string
	is   func(error) bool
}

func (h *hidden) Error() string        { return h.text }
func (h *hidden) Is(target error) bool { return h.is(target) }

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
)

const (
	// Hiding shorter values, such as "1" or "true", would garble every message.
	shortestSecret = 6
	// A segment of a URL's path that is this long may be a key.
	shortestPathKey = 16
)

// secrets replaces the values that a server was configured with by their names.
// Servers and net/http both quote them in errors.
type secrets struct{ *strings.Replacer }

func secretsOf(server Server) secrets {
	names := map[string]string{} // by value
	add := func(name, value string) {
		quoted, _ := json.Marshal(value)
		forms := []string{value, url.QueryEscape(value), string(quoted[1 : len(quoted)-1])}
		for _, form := range append(forms, strings.Split(value, "\n")...) {
			if form = strings.TrimSpace(form); len(form) >= shortestSecret {
				names[form] = name
			}
		}
	}
	for _, values := range []map[string]string{server.expanded, server.Env, server.Headers} {
		for _, name := range slices.Sorted(maps.Keys(values)) {
			if slices.Contains(inherited, name) || isPath(values[name]) {
				continue // errors about paths need them
			}
			add(name, values[name])
			if words := strings.Fields(values[name]); len(words) == 2 {
				add(name, words[1]) // the token of "Bearer token"
			}
			addURL(values[name], func(part string) { add(name, part) })
		}
	}
	addURL(server.URL, func(part string) { add("URL", part) })

	var pairs []string
	for _, value := range slices.SortedFunc(maps.Keys(names), longestFirst) {
		pairs = append(pairs, value, "["+names[value]+"]")
	}
	return secrets{strings.NewReplacer(pairs...)}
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
func (s secrets) hide(err error) error {
	if err == nil {
		return nil
	}
	return &hidden{s.Replace(err.Error()), func(target error) bool { return errors.Is(err, target) }}
}

type hidden struct {
	text string
	is   func(error) bool
}

func (h *hidden) Error() string        { return h.text }
func (h *hidden) Is(target error) bool { return h.is(target) }

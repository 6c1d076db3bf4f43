package mcptools

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	// A prefix neither holds the separator nor ends in an underscore, so the
	// tools of two servers cannot collide.
	separator = "__"
	maxName   = 128
	maxPrefix = 48
)

var (
	notInName   = regexp.MustCompile(`[^A-Za-z0-9_-]+`)
	notInPrefix = regexp.MustCompile(`[^A-Za-z0-9-]+`)
)

// prefixesOf returns each server's prefix, by its name.
func prefixesOf(servers []Server) map[string]string {
	var names []string
	for _, server := range servers {
		names = append(names, server.Name)
	}
	return legalNames(names, maxPrefix, func(name string) string {
		return strings.Trim(notInPrefix.ReplaceAllString(name, "_"), "_")
	})
}

// toolNames returns each tool's name for the API, by the server's name for it.
func toolNames(prefix string, tools []string) map[string]string {
	prefix += separator
	names := legalNames(tools, maxName-len(prefix), func(name string) string {
		if !notInName.MatchString(name) {
			return name
		}
		return strings.Trim(notInName.ReplaceAllString(name, "_"), "_")
	})
	for tool, name := range names {
		names[tool] = prefix + name
	}
	return names
}

// legalNames gives each name a distinct, clean one of at most limit bytes,
// whatever their order. A name that is legal keeps itself. Any other is cleaned,
// and gets a hash only if it is then empty, too long or shared.
func legalNames(names []string, limit int, clean func(string) string) map[string]string {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	claims := map[string]int{}
	for _, name := range names {
		claims[clean(name)]++
	}
	legal := make(map[string]string, len(names))
	for _, name := range names {
		stem := clean(name)
		if stem != "" && len(stem) <= limit && (stem == name || claims[stem] == 1) {
			legal[name] = stem
			continue
		}
		for seed := name; legal[name] == ""; seed += "+" {
			if hashed := withHash(stem, seed, limit); claims[hashed] == 0 {
				legal[name], claims[hashed] = hashed, 1
			}
		}
	}
	return legal
}

func withHash(stem, seed string, limit int) string {
	sum := sha256.Sum256([]byte(seed))
	suffix := fmt.Sprintf("_%x", sum[:4])
	stem = strings.TrimRight(stem[:min(len(stem), limit-len(suffix))], "_")
	return strings.TrimPrefix(stem+suffix, "_")
}

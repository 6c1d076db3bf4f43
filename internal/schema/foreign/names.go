package foreign

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"regexp"
	"strings"
)

const (
	maxName = 128
	maxKey  = 64
)

var (
	notInName = regexp.MustCompile(`[^a-zA-Z0-9_-]+`)
	notInKey  = regexp.MustCompile(`[^a-zA-Z0-9_.-]+`)
)

// Name returns a tool's name as the API accepts it. A changed name ends in a
// hash of the original: tools are imported one at a time, and "a.b" must not
// meet "a/b" or "a_b" in the registry.
func Name(name string) (string, error) {
	switch {
	case name == "":
		return "", errors.New("the tool has no name")
	case len(name) <= maxName && !notInName.MatchString(name):
		return name, nil
	}
	return withHash(strings.Trim(notInName.ReplaceAllString(name, "_"), "_"), name, maxName), nil
}

func isLegalKey(key string) bool {
	return key != "" && len(key) <= maxKey && !notInKey.MatchString(key)
}

// legalKey returns a legal key that is not taken, as near to key as it can be.
func legalKey(key string, taken func(string) bool) string {
	stem := strings.Trim(notInKey.ReplaceAllString(key, "_"), "_")
	name := stem
	for seed := key; !isLegalKey(name) || taken(name); seed += "+" {
		name = withHash(stem, seed, maxKey)
	}
	return name
}

func withHash(stem, seed string, limit int) string {
	sum := sha256.Sum256([]byte(seed))
	suffix := "_" + hex.EncodeToString(sum[:4])
	return stem[:min(len(stem), limit-len(suffix))] + suffix
}

package foreign

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// patterns translates or removes the patterns that Go cannot compile.
func (m *moderniser) patterns(n *tree.Node, path *tree.Path) (loosened bool) {
	if pattern := n.Get("pattern"); pattern.Is(tree.String) {
		if text, ok := m.usable(pattern.Text, path.To("/pattern")); ok {
			pattern.Text = text
		} else {
			demote(n, "pattern")
			loosened = true
		}
	}
	byPattern := n.Get("patternProperties")
	for _, entry := range slices.Clone(byPattern.Entries()) {
		text, ok := m.usable(entry.Key, path.To("/patternProperties"))
		if ok && text == entry.Key {
			continue
		}
		if ok && !byPattern.Has(text) {
			rename(byPattern, entry.Key, text)
			continue
		}
		// The keys that it matched must not now count as additional.
		byPattern.Delete(entry.Key)
		spec.Describe(n, tree.Member{Key: "keys matching " + entry.Key, Value: entry.Value})
		n.Delete("additionalProperties")
		n.Delete("unevaluatedProperties")
		loosened = true
	}
	return loosened
}

func (m *moderniser) usable(pattern string, path *tree.Path) (string, bool) {
	err := spec.CheckPattern(pattern)
	if err == nil {
		return pattern, true
	}
	if translated := translate(pattern); spec.CheckPattern(translated) == nil {
		m.note(path, err.Error(), "changed it to "+tree.Clip(translated, 80))
		return translated, true
	}
	m.note(path, err.Error(), demoted)
	return "", false
}

var escape = regexp.MustCompile(`\\u[0-9a-fA-F]{4}|\\u\{[0-9a-fA-F]+\}|\\.`)

// translate rewrites JavaScript's \u escapes. Go matches whole characters, so
// one for half of a surrogate pair is left to fail.
func translate(pattern string) string {
	return escape.ReplaceAllStringFunc(pattern, func(s string) string {
		digits := strings.ToUpper(strings.Trim(s[2:], "{}"))
		if s[1] != 'u' || digits == "" || len(digits) == 4 && "D800" <= digits && digits <= "DFFF" {
			return s
		}
		return `\x{` + digits + `}`
	})
}

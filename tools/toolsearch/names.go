package toolsearch

import (
	"slices"
	"strings"
	"unicode"

	"github.com/tooluse/tooluse/tools/toolsearch/internal/words"
)

// namesIn returns the tools' names that stand in query, each once. A name of one
// word is taken for just a word, unless it is in quotes or query is a list of names.
func namesIn(query string, isName func(string) bool) []string {
	fields := strings.FieldsFunc(strings.TrimPrefix(query, "select:"), endsName)
	isList := !slices.ContainsFunc(fields, func(field string) bool { return !isName(field) && !isFiller(field) })
	var names []string
	seen := map[string]bool{}
	for _, name := range fields {
		if seen[name] || !isName(name) {
			continue
		}
		seen[name] = true
		quoted := func(quote rune) bool { return strings.Contains(query, string(quote)+name+string(quote)) }
		if isList && !isFiller(name) || len(slices.Collect(words.Split(name))) > 1 || strings.ContainsFunc("\"'`", quoted) {
			names = append(names, name)
		}
	}
	return names
}

// isFiller reports whether a word can stand in a list of names without being one.
func isFiller(word string) bool {
	word = strings.ToLower(word)
	return words.IsStop(word) || slices.Contains([]string{"load", "need", "tools", "-"}, word)
}

// endsName is true of what the API does not allow in a name. That sets one apart
// in text without spaces too.
func endsName(r rune) bool {
	return r > unicode.MaxASCII || !isLetterOrDigit(r) && r != '_' && r != '-'
}

func isLetterOrDigit(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

func letters(s string) string {
	return strings.Map(func(r rune) rune {
		if isLetterOrDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, s)
}

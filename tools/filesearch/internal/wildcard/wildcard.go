// Package wildcard matches paths with the patterns of .gitignore files, which
// are also those of globs.
package wildcard

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode/utf8"
)

// A Pattern has one element for each name of a path: a pattern for [path.Match],
// or "**" for any number of names.
type Pattern []string

const anyNames = "**"

// Parse reads a pattern. One that has no slash matches a name at any depth.
func Parse(text string) (Pattern, error) {
	var p Pattern
	if !strings.Contains(text, "/") {
		p = Pattern{anyNames}
	}
	for name := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '/' }) {
		if name = translate(name); strings.Trim(name, "*") == "" && len(name) > 1 {
			name = anyNames
		}
		if _, err := path.Match(name, ""); err != nil {
			return nil, fmt.Errorf("the pattern %q has an unclosed [ or a lone backslash; put a backslash before a [ that is part of a name", text)
		}
		p = append(p, name)
	}
	// At the end, ** is what a directory holds, and not the directory itself.
	if len(p) > 0 && p[len(p)-1] == anyNames {
		p = append(p, "*")
	}
	return p, nil
}

var classes = map[string]string{
	"alnum": "a-zA-Z0-9", "alpha": "a-zA-Z", "blank": " \t", "digit": "0-9", "lower": "a-z", "upper": "A-Z",
	"space": " \t-\r", "xdigit": "0-9a-fA-F", "punct": "!-/:-@[-`{-~", "graph": "!-~", "print": " -~", "cntrl": "\x00-\x1f\x7f",
}

// translate rewrites the sets that the shell has and [path.Match] lacks: [!a],
// []a], [[:digit:]], and those with a hyphen that makes no range, as in [a-z-_].
func translate(name string) string {
	var out strings.Builder
	for name != "" {
		switch {
		case name[0] == '[':
			name = translateSet(&out, name[1:])
		case name[0] == '\\' && len(name) > 1:
			out.WriteString(name[:2])
			name = name[2:]
		default:
			out.WriteByte(name[0])
			name = name[1:]
		}
	}
	return out.String()
}

// translateSet writes the set that text starts in, and returns what follows it.
func translateSet(out *strings.Builder, text string) string {
	out.WriteByte('[')
	if strings.IndexAny(text, "!^") == 0 {
		out.WriteByte('^')
		text = text[1:]
	}
	member := func() {
		if len(text) > 1 && text[0] == '\\' {
			text = text[1:]
		}
		_, size := utf8.DecodeRuneInString(text)
		out.WriteString(`\` + text[:size])
		text = text[size:]
	}
	for first := true; text != ""; first = false {
		if text[0] == ']' && !first {
			out.WriteByte(']')
			return text[1:]
		}
		if name, rest, closed := strings.Cut(text, ":]"); closed && strings.HasPrefix(name, "[:") && classes[name[2:]] != "" {
			out.WriteString(classes[name[2:]])
			text = rest
			continue
		}
		if member(); len(text) > 1 && text[0] == '-' && text[1] != ']' {
			out.WriteByte('-')
			text = text[1:]
			member()
		}
	}
	return ""
}

// Match reports whether p matches the path that has these names.
func (p Pattern) Match(names []string) bool {
	if len(p) == 0 || len(names) == 0 || !matchName(p[len(p)-1], names[len(names)-1]) {
		return false
	}
	// After a mismatch, only the latest ** needs to take one name more.
	i, n, retryI, retryN := 0, 0, -1, 0
	for n < len(names) {
		switch {
		case i < len(p) && p[i] == anyNames:
			i++
			retryI, retryN = i, n
		case i < len(p) && matchName(p[i], names[n]):
			i, n = i+1, n+1
		case retryI >= 0:
			retryN++
			i, n = retryI, retryN
		default:
			return false
		}
	}
	return i == len(p)
}

// MayMatchUnder reports whether p can match anything in the directory that has these names.
func (p Pattern) MayMatchUnder(names []string) bool {
	for i, name := range names {
		if i < len(p) && p[i] == anyNames {
			return true
		}
		if i >= len(p)-1 || !matchName(p[i], name) {
			return false
		}
	}
	return true
}

func matchName(pattern, name string) bool {
	matched, _ := path.Match(pattern, name)
	return matched
}

// Expand returns the patterns that text stands for, if it has alternatives in braces.
func Expand(text string) ([]string, error) {
	const maxPatterns = 256
	var done []string
	for todo := []string{text}; len(todo) > 0; {
		if len(done)+len(todo) > maxPatterns {
			return nil, errors.New("the braces of the pattern make too many alternatives")
		}
		if more := expandFirst(todo[0]); more != nil {
			todo = slices.Concat(more, todo[1:])
		} else {
			done, todo = append(done, todo[0]), todo[1:]
		}
	}
	return done, nil
}

// expandFirst expands the first pair of braces to close that has a comma, or returns nil.
func expandFirst(text string) (expanded []string) {
	var open [][]int // for each open brace, its place and those of its commas
	for i := 0; i < len(text); i++ {
		switch last := len(open) - 1; {
		case text[i] == '\\':
			i++
		case text[i] == '{':
			open = append(open, []int{i})
		case text[i] == ',' && last >= 0:
			open[last] = append(open[last], i)
		case text[i] == '}' && last >= 0 && len(open[last]) == 1:
			open = open[:last]
		case text[i] == '}' && last >= 0:
			marks := append(slices.Clone(open[last]), i)
			for n := range len(marks) - 1 {
				expanded = append(expanded, text[:marks[0]]+text[marks[n]+1:marks[n+1]]+text[i+1:])
			}
			return expanded
		}
	}
	return nil
}

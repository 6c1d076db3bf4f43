// Package visible makes text safe to show. It spells out the characters that would drive
// a terminal, reorder what is around them, or carry words that a reader cannot see.
package visible

import (
	"strconv"
	"strings"
	"unicode"
)

// Text keeps line breaks and tabs, and writes the other such characters as Go escapes.
func Text(s string) string { return escape(strings.ReplaceAll(s, "\r\n", "\n"), "\n\t") }

// Line is [Text] for what must stay on one line.
func Line(s string) string { return escape(s, "") }

func escape(s, kept string) string {
	s = strings.ToValidUTF8(s, "\uFFFD")
	var out strings.Builder
	done := 0
	for i, r := range s {
		if isHidden(r) && !strings.ContainsRune(kept, r) {
			out.WriteString(s[done:i])
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
			done = i + len(string(r))
		}
	}
	if done == 0 {
		return s
	}
	return out.String() + s[done:]
}

func isHidden(r rune) bool {
	const firstTag, lastTag = 0xE0000, 0xE007F // an invisible copy of ASCII
	if r <= unicode.MaxLatin1 {
		return unicode.IsControl(r)
	}
	return unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp) || firstTag <= r && r <= lastTag
}

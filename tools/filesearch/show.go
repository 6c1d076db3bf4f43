package filesearch

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/tools/internal/linematch"
)

const maxLineBytes = 400

// A listing puts one file's matching lines on a page, with the lines around them.
type listing struct {
	page    *page
	heading string // "" once it is shown
	context int

	number    int      // of the latest line
	lastShown int      // the number of a line, or 0
	before    []string // the latest lines that are not shown, up to context
	owed      int      // how many more lines follow the latest match
}

func (s *search) show(ctx context.Context, path string) error {
	l := listing{page: s.page, heading: s.tree.label(path) + "\n", context: s.in.Context}
	return s.reader.read(ctx, s.from.root, path, func(text []byte) bool {
		done := 0
		for line := range s.pattern.Lines(text) {
			l.pass(text[done:line.Start])
			if !l.match(text[line.Start:line.End], line.Match-line.Start) {
				return false
			}
			_, rest, _ := bytes.Cut(text[line.End:], []byte("\n"))
			done = len(text) - len(rest)
		}
		l.pass(text[done:])
		return true
	})
}

// pass takes lines that do not match.
func (l *listing) pass(text []byte) {
	last := l.number + bytes.Count(text, []byte("\n"))
	for line := range bytes.Lines(text) {
		if l.number++; l.owed == 0 && (l.context <= 0 || l.number <= last-l.context) {
			continue
		}
		shown := fmt.Sprintf("%d-%s\n", l.number, linematch.Excerpt(bytes.TrimRight(line, "\r\n"), 0, maxLineBytes))
		if l.owed > 0 {
			l.page.text.WriteString(shown)
			l.owed, l.lastShown = l.owed-1, l.number
		} else {
			l.before = append(l.before, shown)
			l.before = l.before[max(0, len(l.before)-l.context):]
		}
	}
}

// match takes a line that matches at a place, and reports whether the page wants more.
func (l *listing) match(line []byte, at int) bool {
	l.number++
	before := l.before
	if l.before = nil; l.page.skip(1) {
		return true
	}
	lead := l.heading
	if l.context > 0 && l.lastShown > 0 && l.number-len(before) > l.lastShown+1 {
		lead = "--\n"
	}
	l.heading, l.lastShown, l.owed = "", l.number, max(l.context, 0)
	return l.page.add(fmt.Sprintf("%s%s%d:%s\n", lead, strings.Join(before, ""), l.number, linematch.Excerpt(line, at, maxLineBytes)))
}

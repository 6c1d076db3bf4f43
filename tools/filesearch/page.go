package filesearch

import (
	"cmp"
	"fmt"
	"strings"
)

// A page collects the results that one call returns.
type page struct {
	offset, limit, maxBytes int

	text        strings.Builder
	seen, shown int
	more        bool
}

func (t *tree) page(s scope) *page {
	return &page{offset: max(s.Offset, 0), limit: cmp.Or(max(s.Limit, 0), 100), maxBytes: t.pageBytes}
}

// add takes the next result, and reports whether the page wants another.
func (p *page) add(result string) bool {
	switch {
	case p.seen < p.offset:
	case p.shown == p.limit || p.shown > 0 && p.text.Len()+len(result) > p.maxBytes:
		p.more = true
		return false
	default:
		p.text.WriteString(result)
		p.shown++
	}
	p.seen++
	return true
}

// skip passes over the next n results if they all come before the page.
func (p *page) skip(n int) bool {
	if p.seen+n > p.offset {
		return false
	}
	p.seen += n
	return true
}

// finish returns the page, followed by notes in brackets.
func (p *page) finish(leftOut leftOut) string {
	switch {
	case p.more:
		fmt.Fprintf(&p.text, "[There are more results. For them, repeat the search with offset %d, or narrow it.]\n", p.seen)
	case p.shown == 0 && p.seen > 0:
		fmt.Fprintf(&p.text, "[The offset is past the last result; there are %d.]\n", p.seen)
	case p.shown == 0:
		p.text.WriteString("[Nothing matches.]\n")
		for _, note := range leftOut.advice {
			p.text.WriteString("[" + note + "]\n")
		}
		if leftOut.ignored {
			p.text.WriteString("[What .gitignore leaves out was not searched; to search it, set include_ignored.]\n")
		}
		if leftOut.binary > 0 {
			fmt.Fprintf(&p.text, "[Binary files were not searched; there are %d.]\n", leftOut.binary)
		}
	}
	const maxListed = 5
	if failed := leftOut.failed; len(failed) > 0 {
		fmt.Fprintf(&p.text, "[%d could not be read, such as: %s.]\n", len(failed), strings.Join(failed[:min(len(failed), maxListed)], ", "))
	}
	return strings.TrimSuffix(p.text.String(), "\n")
}

// leftOut is what a search did not look at.
type leftOut struct {
	ignored bool
	binary  int
	failed  []string
	// advice is for a search that finds nothing, and may have been misspelt.
	advice []string
}

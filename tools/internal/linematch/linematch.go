// Package linematch finds the lines of a text that match a regular expression.
//
// Package regexp is slow over much text. So a search first looks for strings of
// which every match must have one, and tries the expression only on their lines.
package linematch

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"
)

// A Pattern is safe for concurrent use.
type Pattern struct {
	re *regexp.Regexp
	// later matches any character and then re, which so sees what stands before it.
	later func() (*regexp.Regexp, error)
	// clues are the strings of which every match has one. There may be none.
	clues []clue
	// folded is set if the clues are in lower case, for text that is too.
	folded bool
}

// Compile takes the syntax of RE2, or with literal plain text. Its error is
// worded for the model.
func Compile(pattern string, literal, ignoreCase bool) (*Pattern, error) {
	if pattern == "" {
		return nil, errors.New("the pattern is empty")
	}
	if literal {
		pattern = regexp.QuoteMeta(pattern)
	}
	flags := syntax.Perl
	if ignoreCase {
		flags |= syntax.FoldCase
	}
	tree, err := syntax.Parse(pattern, flags)
	var re *regexp.Regexp
	if err == nil {
		re, err = regexp.Compile(tree.String())
	}
	if err != nil {
		return nil, fmt.Errorf("%w; the syntax is RE2, without lookaround or backreferences. To search for the text as it stands, set literal", err)
	}
	if needsLineBreak(tree) {
		return nil, errors.New("the pattern has a line break, but each line is searched by itself; search for one of the lines")
	}
	p := &Pattern{re: re, folded: foldsCase(tree)}
	p.later = sync.OnceValues(func() (*regexp.Regexp, error) { return regexp.Compile(`(?s:.)(?:` + re.String() + `)`) })
	for _, text := range required(tree) {
		if p.folded {
			text = string(lowerASCII(nil, []byte(text)))
		}
		p.clues = append(p.clues, newClue(text))
	}
	return p, nil
}

// A Line is one that matches. Its fields are places in the text.
type Line struct {
	// Start and End leave out the line's ending, which is LF or CRLF.
	Start, End int
	// Match is where the first match starts.
	Match int
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Lines yields the lines of text that match, in order.
func (p *Pattern) Lines(text []byte) iter.Seq[Line] {
	return func(yield func(Line) bool) {
		clues, searched := p.clues, text
		if p.folded && len(clues) > 0 {
			buffer := buffers.Get().(*[]byte)
			defer buffers.Put(buffer)
			*buffer = lowerASCII(*buffer, text)
			// These two are other cases of k and s.
			if searched = *buffer; bytes.Contains(text, []byte("\u212a")) || bytes.Contains(text, []byte("\u017f")) {
				clues = nil
			}
		}
		next := slices.Repeat([]int{-1}, len(clues)) // where each clue occurs next
		for start := 0; start < len(text); {
			if len(clues) > 0 {
				at := nextClue(clues, next, searched, start)
				if at == len(text) {
					return
				}
				start += bytes.LastIndexByte(text[start:at], '\n') + 1
			}
			whole, _, _ := bytes.Cut(text[start:], []byte("\n"))
			line := bytes.TrimRight(whole, "\r")
			if p.re.Match(line) && !yield(Line{start, start + len(line), start + p.re.FindIndex(line)[0]}) {
				return
			}
			start += len(whole) + 1
		}
	}
}

// After returns the start of the first match in line from a place on, or -1. The
// place must be past the line's first character.
func (p *Pattern) After(line []byte, from int) int {
	later, err := p.later()
	if err != nil || from >= len(line) {
		return -1
	}
	_, size := utf8.DecodeLastRune(line[:from])
	found := later.FindIndex(line[from-size:])
	if found == nil {
		return -1
	}
	at := from - size + found[0]
	_, size = utf8.DecodeRune(line[at:])
	return at + size
}

// nextClue returns the first place from start on that has a clue, or the end.
func nextClue(clues []clue, next []int, text []byte, start int) int {
	for i, c := range clues {
		if next[i] < start {
			next[i] = c.index(text, start)
		}
	}
	return slices.Min(next)
}

// Excerpt returns line, or if it is longer than size, that much of it around at.
// It marks what it leaves out.
func Excerpt(line []byte, at, size int) string {
	from := max(0, min(at-size/4, len(line)-size))
	to := min(len(line), from+size)
	for from > 0 && !utf8.RuneStart(line[from]) {
		from--
	}
	for to < len(line) && to > from && !utf8.RuneStart(line[to]) {
		to--
	}
	var out strings.Builder
	if from > 0 {
		fmt.Fprintf(&out, "[%d bytes before] ", from)
	}
	out.Write(line[from:to])
	if to < len(line) {
		fmt.Fprintf(&out, " [%d more bytes]", len(line)-to)
	}
	return out.String()
}

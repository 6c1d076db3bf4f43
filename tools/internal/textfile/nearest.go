package textfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

var lineNumber = regexp.MustCompile(`(?m)^ *\d+\t`)

// notFound explains why old is not in text. It points to the text that comes
// nearest, but never edits that: only the model knows whether it was meant.
func notFound(text, old string) error {
	const advice = "view the file and copy the text exactly, with its tabs and spaces and without line numbers"
	if bare := lineNumber.ReplaceAllString(old, ""); bare != old && strings.TrimSpace(bare) != "" {
		if at := strings.Index(text, bare); at >= 0 {
			return fmt.Errorf("old_str was not found; it has the line numbers of a view, and without them it is at line %d", lineOf(text, at))
		}
	}
	shape := shapeOf(text)
	from, to, ok := nearest(shape, shapeOf(old))
	if !ok {
		return errors.New("old_str was not found; " + advice)
	}
	others := ""
	if n := strings.Count(shape[to:], shape[from:to]); n > 0 {
		others = fmt.Sprintf(" (and %d more like it further down)", n)
	}
	from, to = behindShape(text, from, to)
	from, to = widen(text, from, to, old)
	near := text[from:to]

	const maxQuoted = 2000
	next := fmt.Sprintf("If that is the place, give old_str as %q", near)
	if len(near) > maxQuoted {
		next = "If that is the place, " + advice
	}
	at, difference := firstDifference(near, old)
	return fmt.Errorf("old_str was not found; the nearest text starts at line %d%s. In line %d %s.%s %s",
		lineOf(text, from), others, lineOf(text, from+at), difference, unusual(near, old), next)
}

// nearest returns the part of text that is old, or else the part that the fewest
// changes turn into old, if those are few.
func nearest(text, old string) (from, to int, ok bool) {
	if at := strings.Index(text, old); at >= 0 {
		return at, at + len(old), old != ""
	}
	const maxSteps = 50_000_000
	start := 0
	if len(old) > 0 && len(text) > maxSteps/len(old) {
		at, found := anchor(text, old)
		if !found || 2*len(old) > maxSteps/len(old) {
			return 0, 0, false
		}
		start = max(0, at-len(old)/2)
		text = text[start:min(len(text), start+2*len(old))]
	}
	from, to, changes := align(text, old)
	return start + from, start + to, changes <= len(old)/4
}

// anchor returns where old would start, by the piece of it that is rarest in text.
func anchor(text, old string) (at int, found bool) {
	fewest, size := len(text)+1, max(4, len(old)/16)
	for i := 0; i+size <= len(old); i += size {
		if n := strings.Count(text, old[i:i+size]); n > 0 && n < fewest {
			at, fewest, found = strings.Index(text, old[i:i+size])-i, n, true
		}
	}
	return at, found
}

// align finds the part of text with the least edit distance from old.
func align(text, old string) (from, to, changes int) {
	// column[i] is the best match of old[:i] that ends at the present byte of text.
	type match struct{ changes, from int }
	column := make([]match, len(old)+1)
	for i := range column {
		column[i].changes = i
	}
	changes = len(old)
	for at := range len(text) {
		diagonal := column[0]
		column[0] = match{0, at + 1}
		for i := 1; i <= len(old); i++ {
			best := diagonal
			if old[i-1] != text[at] {
				best.changes++
			}
			for _, other := range [...]match{column[i], column[i-1]} {
				if other.changes+1 < best.changes {
					best = match{other.changes + 1, other.from}
				}
			}
			diagonal, column[i] = column[i], best
		}
		if last := column[len(old)]; last.changes < changes || last.changes == changes && last.from == from && to == at {
			from, to, changes = last.from, at+1, last.changes
		}
	}
	return from, to, changes
}

// widen takes in the white space at each end of text[from:to] at which old has some too.
func widen(text string, from, to int, old string) (int, int) {
	inLine := func(r rune) bool { return r != '\n' && unseen(r) }
	lead, trail := old[:len(old)-len(strings.TrimLeftFunc(old, unseen))], old[len(strings.TrimRightFunc(old, unseen)):]
	for i, part := range slices.Backward(strings.Split(lead, "\n")) {
		if part != "" || i > 0 {
			from = len(strings.TrimRightFunc(text[:from], inLine))
		}
		if i > 0 && strings.HasSuffix(text[:from], "\n") {
			from--
		}
	}
	for part := range strings.Lines(trail) {
		to = len(text) - len(strings.TrimLeftFunc(text[to:], inLine))
		if strings.HasSuffix(part, "\n") && strings.HasPrefix(text[to:], "\n") {
			to++
		}
	}
	return from, to
}

// firstDifference says where near first departs from old, and how.
func firstDifference(near, old string) (at int, how string) {
	head, _ := sharedEnds(near, old)
	// Spaces are counted, and words quoted, from their start.
	switch a, b := near[head:], old[head:]; {
	case strings.IndexAny(a, " \t") == 0 || strings.IndexAny(b, " \t") == 0:
		head = len(strings.TrimRight(near[:head], " \t"))
	case leadingWord.MatchString(a) && leadingWord.MatchString(b):
		for start := head; head > max(0, start-20) && leadingWord.MatchString(near[head-1:head]); {
			head--
		}
	}
	return head, fmt.Sprintf("the file has %s where old_str has %s", describe(near[head:]), describe(old[head:]))
}

// describe names the start of s: its white space, its first character if that is
// a sign or not ASCII, or else its word.
func describe(s string) string {
	r, size := utf8.DecodeRuneInString(s)
	spaces := len(s) - len(strings.TrimLeft(s, " "))
	tabs := len(s) - len(strings.TrimLeft(s, "\t"))
	odd := strings.TrimLeft(s, " \t")
	switch next, _ := utf8.DecodeRuneInString(odd); {
	case s == "":
		return "nothing more"
	case r == '\n':
		return "a line break"
	case spaces+tabs > 0:
		run := count(spaces, "space") + count(tabs, "tab")
		if rest := s[spaces+tabs:]; rest != "" && (len(odd) < len(rest) || unseen(next)) {
			return run + " and then " + describeOne(rest)
		}
		return run
	}
	if word := leadingWord.FindString(s); word != "" {
		return fmt.Sprintf("%.40q", word)
	}
	return describeOne(s[:size])
}

var leadingWord = regexp.MustCompile(`^\w+`)

func describeOne(s string) string {
	r, _ := utf8.DecodeRuneInString(s)
	if name, ok := map[rune]string{' ': "a space", '\t': "a tab", '\n': "a line break"}[r]; ok {
		return name
	}
	return fmt.Sprintf("%q (%U)", string(r), r)
}

func count(n int, noun string) string {
	switch n {
	case 0:
		return ""
	case 1:
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// unusual lists the characters beyond ASCII that near has and old lacks, as they
// are easily copied wrong a second time.
func unusual(near, old string) string {
	const maxListed = 6
	var listed []string
	for at, r := range near {
		if r < utf8.RuneSelf || len(listed) == maxListed || strings.ContainsRune(old, r) {
			continue
		}
		if name := describeOne(near[at:]); !slices.Contains(listed, name) {
			listed = append(listed, name)
		}
	}
	if len(listed) == 0 {
		return ""
	}
	return " Only the file has " + strings.Join(listed, ", ") + "."
}

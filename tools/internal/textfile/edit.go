package textfile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// An Edit is a file after a change, and where the change is.
type Edit struct {
	File *File
	// First and Last are the lines of the new text, from 1.
	First, Last int
	// Column is the byte of line First at which the new text starts.
	Column int
}

// New returns a file of exactly text, in UTF-8.
func New(text string) (*File, error) {
	return new(File).splice(0, 0, text)
}

// Rewrite returns a file of text alone, in f's encoding. It also takes f's line
// endings, unless those are mixed or text has CRs of its own.
func (f *File) Rewrite(text string) (*File, error) {
	if f.encoding.Marked() {
		text = strings.TrimPrefix(text, "\ufeff")
	}
	target := *f
	if strings.Contains(text, "\r") {
		target.crOnly = false
	} else if f.allCRLF() {
		text = strings.ReplaceAll(text, "\n", "\r\n")
	}
	return target.splice(0, len(f.text), text)
}

// Replace puts newText in place of the one occurrence of oldText.
func (f *File) Replace(oldText, newText string) (Edit, error) {
	from, to, err := f.find(oldText)
	if err != nil {
		return Edit{}, err
	}
	match, newText := f.text[from:to], f.foldInput(newText)
	oldText = fold(match)
	if oldText == newText {
		return Edit{}, errors.New("new_str is the same as old_str, so there is nothing to change")
	}
	// The context that both texts quote keeps its bytes, odd ones included.
	head, tail := sharedEnds(oldText, newText)
	start, end := from+unfold(match, head), from+unfold(match, len(oldText)-tail)
	changed := strings.ReplaceAll(newText[head:len(newText)-tail], "\n", f.endingAt(start))
	edited, err := f.splice(start, end, changed)
	return f.locate(edited, from, newText), err
}

// Insert adds text as whole lines after the given line, or at the top for 0.
func (f *File) Insert(after int, text string) (Edit, error) {
	if count := f.LineCount(); after < 0 || after > count {
		return Edit{}, fmt.Errorf("insert_line is %d; give 0 for the top, or a line up to %d", after, count)
	}
	if text == "" {
		return Edit{}, errors.New(`insert_text is empty; for a blank line, give "\n"`)
	}
	at, skipped := 0, 0
	for line := range strings.Lines(f.text) {
		if skipped++; skipped > after {
			break
		}
		at += len(line)
	}
	text = f.foldInput(text)
	lines, terminated := text, strings.HasSuffix(f.text, "\n")
	switch {
	case at < len(f.text) || terminated:
		lines = strings.TrimSuffix(text, "\n") + "\n"
	case at > 0:
		lines = "\n" + text
	}
	edited, err := f.splice(at, at, strings.ReplaceAll(lines, "\n", f.endingAt(max(at-1, 0))))
	return Edit{File: edited, First: after + 1, Last: after + 1 + innerBreaks(text)}, err
}

// Compare returns the Edit that leads from f to edited.
func (f *File) Compare(edited *File) Edit {
	head, tail := sharedEnds(f.text, edited.text)
	return f.locate(edited, head, edited.text[head:len(edited.text)-tail])
}

func (f *File) locate(edited *File, at int, text string) Edit {
	first := lineOf(f.text, at)
	return Edit{edited, first, first + innerBreaks(text), at - strings.LastIndexByte(f.text[:at], '\n') - 1}
}

func innerBreaks(text string) int { return strings.Count(strings.TrimSuffix(text, "\n"), "\n") }

// sharedEnds returns the sizes of the longest prefix and suffix of whole
// characters that a and b share. They do not overlap.
func sharedEnds(a, b string) (head, tail int) {
	for head < len(a) {
		_, size := utf8.DecodeRuneInString(a[head:])
		if !strings.HasPrefix(b[head:], a[head:head+size]) {
			break
		}
		head += size
	}
	for a, b = a[head:], b[head:]; a != ""; {
		_, size := utf8.DecodeLastRuneInString(a)
		rest, shared := strings.CutSuffix(b, a[len(a)-size:])
		if !shared {
			break
		}
		a, b, tail = a[:len(a)-size], rest, tail+size
	}
	return head, tail
}

// find looks for old as it stands, and failing that with any line endings.
func (f *File) find(old string) (from, to int, err error) {
	if old == "" {
		return 0, 0, errors.New("old_str is empty; give the text to replace, or use insert or create")
	}
	if exact := occurrences(f.text, old); len(exact) == 1 {
		from, to = exact[0], exact[0]+len(old)
		if f.text[from] == '\n' { // take the whole of a CRLF
			from = len(strings.TrimRight(f.text[:from], "\r"))
		}
		return from, to, nil
	}
	folded, old := fold(f.text), f.foldInput(old)
	switch found := occurrences(folded, old); len(found) {
	case 0:
		return 0, 0, notFound(folded, old)
	case 1:
		return unfold(f.text, found[0]), unfold(f.text, found[0]+len(old)), nil
	default:
		return 0, 0, ambiguous(folded, found)
	}
}

const maxListed = 50

// occurrences counts overlapping matches too, and stops just past maxListed.
func occurrences(text, old string) []int {
	var found []int
	for at := 0; len(found) <= maxListed; at++ {
		i := strings.Index(text[at:], old)
		if i < 0 {
			break
		}
		at += i
		found = append(found, at)
	}
	return found
}

func ambiguous(text string, found []int) error {
	count := strconv.Itoa(len(found))
	if len(found) > maxListed {
		count, found = fmt.Sprintf("more than %d", maxListed), found[:maxListed]
	}
	var lines []string
	for _, at := range found {
		lines = append(lines, strconv.Itoa(lineOf(text, at)))
	}
	return fmt.Errorf("old_str occurs %s times, at lines %s; add text from around it so that it occurs once",
		count, strings.Join(slices.Compact(lines), ", "))
}

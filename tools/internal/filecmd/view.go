package filecmd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/tools/internal/textfile"
)

func (r *request) view(context.Context) (string, error) {
	if r.files.IsDir(r.place) {
		return r.list()
	}
	snapshot, file, err := r.read()
	if errors.Is(err, charset.ErrBinary) {
		return r.viewBinary(snapshot.Data, err)
	}
	if err != nil {
		return "", err
	}
	count := file.LineCount()
	first, last, err := r.in.viewRange(count)
	if err != nil {
		return "", err
	}
	if count == 0 {
		return r.path + " is empty.", nil
	}
	heading := sentences(fmt.Sprintf("%s has %s.", r.path, plural(count, "line")), file.Format())
	return heading + "\n" + r.page(between(file.Lines(), first, last), last, numbered), nil
}

// viewBinary attaches an image or a PDF. For other data it returns notText.
func (r *request) viewBinary(data []byte, notText error) (string, error) {
	if _, ok := media.PDF(data); ok {
		r.attached = []tooluse.Block{tooluse.Document("", data)}
		return r.path + " is a PDF.", nil
	}
	if _, err := media.Header(bytes.NewReader(data)); err != nil {
		return "", notText
	}
	fitted, _, err := media.Fit(data, media.Single)
	if err != nil {
		return "", err
	}
	r.attached = []tooluse.Block{tooluse.Image(fitted)}
	return r.path + " is " + media.Kind(data) + ".", nil
}

// page shows as many whole lines as fit in a view, and says how to go on.
func (s *Service) page(lines iter.Seq2[int, string], last int, format func(int, string) string) string {
	var out strings.Builder
	for n, line := range lines {
		shown := format(n, line)
		switch {
		case out.Len()+len(shown) <= s.viewLimit():
		case out.Len() == 0:
			shown = format(n, clip(line, 0, s.viewLimit()-len(format(n, ""))))
		default:
			fmt.Fprintf(&out, "[Truncated. For the rest, view again with view_range [%d, %d].]", n, last)
			return out.String()
		}
		out.WriteString(shown)
	}
	return out.String()
}

const (
	contextLines = 4
	// A snippet shows this many lines from each end of a long edit.
	editEndLines     = 20
	snippetLineBytes = 1000
)

// snippet shows an edit with the lines on each side of it.
func snippet(edit textfile.Edit) string {
	if edit.File.LineCount() == 0 {
		return "It is now empty."
	}
	var out strings.Builder
	out.WriteString("It now reads:\n")
	skipFrom, skipTo := edit.First+editEndLines, edit.Last-editEndLines
	for n, line := range between(edit.File.Lines(), edit.First-contextLines, edit.Last+contextLines) {
		switch {
		case n == edit.First && len(line) > snippetLineBytes:
			out.WriteString(numbered(n, clip(line, edit.Column-snippetLineBytes/4, snippetLineBytes)))
		case n < skipFrom || n > skipTo:
			out.WriteString(numbered(n, clip(line, 0, snippetLineBytes)))
		case n == skipFrom:
			fmt.Fprintf(&out, "[Lines %d to %d are not shown.]\n", skipFrom, skipTo)
		}
	}
	return out.String()
}

// between numbers lines from 1, and yields those from first to last.
func between(lines iter.Seq[string], first, last int) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		n := 0
		for line := range lines {
			if n++; n > last || n >= first && !yield(n, line) {
				return
			}
		}
	}
}

func numbered(n int, line string) string { return fmt.Sprintf("%6d\t%s\n", n, line) }

// clip keeps about size bytes of line, starting at from, and marks what it cuts.
func clip(line string, from, size int) string {
	from, to := boundary(line, from), boundary(line, max(from, 0)+max(size, 0))
	kept := line[from:to]
	if from > 0 {
		kept = fmt.Sprintf("[line truncated: %d bytes before] %s", from, kept)
	}
	if to < len(line) {
		kept = fmt.Sprintf("%s [line truncated: %d more bytes]", kept, len(line)-to)
	}
	return kept
}

// boundary returns the last place between two characters that is not after at.
func boundary(s string, at int) int {
	at = min(max(at, 0), len(s))
	for at > 0 && at < len(s) && !utf8.RuneStart(s[at]) {
		at--
	}
	return at
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

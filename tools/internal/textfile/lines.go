package textfile

import (
	"iter"
	"strings"
)

// Lines yields each line, without its ending.
func (f *File) Lines() iter.Seq[string] {
	return func(yield func(string) bool) {
		for line := range strings.Lines(f.text) {
			if content, _ := cutEnding(line); !yield(content) {
				return
			}
		}
	}
}

// LineCount returns how many lines [File.Lines] yields.
func (f *File) LineCount() int {
	n := strings.Count(f.text, "\n")
	if f.text != "" && !strings.HasSuffix(f.text, "\n") {
		n++
	}
	return n
}

func cutEnding(line string) (content, ending string) {
	content, ended := strings.CutSuffix(line, "\n")
	if ended {
		content = strings.TrimRight(content, "\r")
	}
	return content, line[len(content):]
}

// endingAt returns the ending of the line that holds text[at], or else of the
// line before it.
func (f *File) endingAt(at int) string {
	end := strings.LastIndexByte(f.text, '\n')
	if end < 0 {
		return "\n"
	}
	if at < end {
		end = at + strings.IndexByte(f.text[at:], '\n')
	}
	_, ending := cutEnding(f.text[:end+1])
	return ending
}

// fold makes every line ending one LF.
func fold(text string) string {
	if !strings.Contains(text, "\r\n") {
		return text
	}
	var folded strings.Builder
	for line := range strings.Lines(text) {
		content, ending := cutEnding(line)
		folded.WriteString(content)
		if ending != "" {
			folded.WriteByte('\n')
		}
	}
	return folded.String()
}

// unfold returns the place in text of byte n of fold(text).
func unfold(text string, n int) int {
	at := 0
	for line := range strings.Lines(text) {
		content, _ := cutEnding(line)
		if n <= len(content) {
			break
		}
		at, n = at+len(line), n-len(content)-1
	}
	return at + n
}

// foldInput folds the model's text, in which a lone CR means what it does in f.
func (f *File) foldInput(text string) string {
	if f.crOnly {
		return strings.ReplaceAll(fold(text), "\r", "\n")
	}
	return fold(text)
}

func lineOf(text string, at int) int { return strings.Count(text[:at], "\n") + 1 }

package validate

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

const (
	maxReport = 14_000 // with one more line and the caller's preface, under 16 KB
	maxLine   = 1_500
	maxValue  = 80
)

// faults collects lines until the report is full, and counts the rest.
type faults struct {
	lines   []string
	seen    map[string]bool
	size    int
	omitted int
}

func (f *faults) full() bool { return f.size >= maxReport }

func (f *faults) count() int { return len(f.lines) + f.omitted }

// add records that got is not what was wanted.
func (f *faults) add(at *path, want string, got any) {
	if f.full() {
		f.omitted++
		return
	}
	f.note(at, want+", got "+show(got))
}

func (f *faults) note(at *path, text string) {
	if f.full() {
		f.omitted++
		return
	}
	line := tree.Clip(at.pointer()+": "+text, maxLine)
	if f.seen == nil {
		f.seen = map[string]bool{}
	}
	if !f.seen[line] {
		f.seen[line] = true
		f.lines = append(f.lines, line)
		f.size += len(line) + 1
	}
}

func (f *faults) err() error {
	if len(f.lines) == 0 {
		return nil
	}
	text := strings.Join(f.lines, "\n")
	if f.omitted > 0 {
		text += fmt.Sprintf("\n… and %d more", f.omitted)
	}
	return errors.New(text)
}

// show describes a value briefly, with its type.
func show(value any) string {
	switch v := value.(type) {
	case object:
		return "an object with " + plural(len(v), "key")
	case array:
		return "an array of " + plural(len(v), "item")
	case string:
		return "string " + tree.NewString(tree.Clip(v, maxValue)).String()
	case nil:
		return "null"
	}
	n := toTree(value, nil)
	return string(n.Kind) + " " + tree.Clip(n.Text, maxValue)
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// list joins words, leaving out what does not fit on a line.
func list(words []string, separator string) string {
	size := 0
	for i, word := range words {
		if size += len(word) + len(separator); size > maxLine/2 && i > 0 {
			return fmt.Sprintf("%s and %d more", strings.Join(words[:i], separator), len(words)-i)
		}
	}
	return strings.Join(words, separator)
}

package walk

import (
	"io"
	"os"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/tools/filesearch/internal/wildcard"
)

// A rule is a line of a .gitignore file.
type rule struct {
	pattern wildcard.Pattern
	// depth is that of the directory in which the rule stands.
	depth             int
	negated, dirsOnly bool
}

// rules are in the order in which git reads them, so the last that matches decides.
type rules []rule

func (rs rules) ignore(names []string, isDir bool) bool {
	for _, r := range slices.Backward(rs) {
		if (isDir || !r.dirsOnly) && r.pattern.Match(names[r.depth:]) {
			return !r.negated
		}
	}
	return false
}

// enter returns the rules that hold in dir, given those of its parent.
func (rs rules) enter(dir *os.Root, depth int) rules {
	if _, err := dir.Lstat(".git"); err == nil { // A repository answers to none around it.
		rs = parse(readRules(dir, ".git/info/exclude"), depth)
	}
	return append(slices.Clip(rs), parse(readRules(dir, ".gitignore"), depth)...)
}

// readRules returns "" for what git would not read either, such as a symbolic link.
func readRules(dir *os.Root, name string) string {
	const maxBytes = 4 << 20
	if info, err := dir.Lstat(name); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := Open(dir, name)
	if err != nil {
		return ""
	}
	defer file.Close()
	data, _ := io.ReadAll(io.LimitReader(file, maxBytes))
	text, _, _ := charset.Read(data)
	return text
}

func parse(text string, depth int) (rs rules) {
	for line := range strings.Lines(text) {
		line = strings.TrimRight(line, "\r\n")
		trimmed := strings.TrimRight(line, " ")
		if backslashes := len(trimmed) - len(strings.TrimRight(trimmed, `\`)); backslashes%2 == 1 && trimmed != line {
			trimmed += " "
		}
		// In git, a rule with an empty name between two slashes matches nothing.
		if trimmed == "" || trimmed[0] == '#' || strings.Contains(trimmed, "//") {
			continue
		}
		r := rule{depth: depth}
		trimmed, r.negated = strings.CutPrefix(trimmed, "!")
		trimmed, r.dirsOnly = strings.CutSuffix(trimmed, "/")
		if pattern, err := wildcard.Parse(trimmed); err == nil && trimmed != "" {
			r.pattern = pattern
			rs = append(rs, r)
		}
	}
	return rs
}

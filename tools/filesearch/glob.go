package filesearch

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/filesearch/internal/walk"
	"github.com/tooluse/tooluse/tools/filesearch/internal/wildcard"
)

// Glob returns the tool "glob", which lists the files whose paths match a pattern
// such as src/**/*.{ts,tsx}. It is safe for concurrent use.
func Glob(cfg Config) (tooluse.Tool, error) {
	t, err := cfg.tree()
	if err != nil {
		return nil, err
	}
	const description = "Finds the project's files by name, and returns their absolute paths in order of name. " +
		"It leaves out what .gitignore ignores. To search inside files, use grep."
	return tooluse.Func("glob", description, t.glob, tooluse.ReadOnly()), nil
}

type globInput struct {
	Pattern string `json:"pattern" jsonschema:"A pattern such as *.go or src/**/*.{ts,tsx}. One without a slash matches a file's name at any depth; one with a slash matches from path on"`
	scope
}

func (t *tree) glob(ctx context.Context, in globInput) (string, error) {
	if in.Pattern == "" {
		return "", errors.New("the pattern is empty; for all files, give *")
	}
	from, err := t.open(ctx, in.Path)
	if err != nil {
		return "", err
	}
	defer from.root.Close()
	if !from.info.IsDir() {
		return "", fmt.Errorf("the path %s is not a directory", in.Path)
	}
	filter, err := t.filter(in.Pattern, from)
	if err != nil {
		return "", err
	}
	page := t.page(in.scope)
	w := walk.Walk{IncludeIgnored: in.IncludeIgnored, Keep: filter.keeps}
	w.Visit = func(_ *os.Root, names []string, files []fs.DirEntry) bool {
		for _, file := range files {
			line := t.label(pathOf(names, file.Name()))
			if file.Type()&fs.ModeSymlink != 0 {
				line += " (symbolic link)"
			}
			if !page.add(line + "\n") {
				return false
			}
		}
		return true
	}
	if err := w.Run(ctx, from.root, from.names); err != nil {
		return "", err
	}
	left := t.leftOutBy(&w)
	left.advice = filter.advice()
	return page.finish(left), nil
}

func (t *tree) leftOutBy(w *walk.Walk) leftOut {
	left := leftOut{ignored: w.Ignored}
	for _, path := range w.Unreadable {
		left.failed = append(left.failed, t.label(path))
	}
	return left
}

// A filter chooses files by a glob. The zero value keeps them all.
type filter struct {
	glob     string
	patterns []wildcard.Pattern
	negated  bool

	// These record what the walk has met.
	keptFile, matchedDir bool
}

func (t *tree) filter(glob string, from start) (f filter, err error) {
	f.glob = glob
	if glob, f.negated = strings.CutPrefix(glob, "!"); glob == "" {
		return filter{}, nil
	}
	if strings.HasSuffix(glob, "/") {
		glob += "**"
	}
	if filepath.IsAbs(glob) {
		local, inside := t.folder.Local(glob)
		rest, under := strings.CutPrefix(local, strings.Join(append(slices.Clip(from.names), ""), "/"))
		if !inside || !under {
			return filter{}, fmt.Errorf("the pattern is outside %s; give one that is relative to it", t.label(filepath.Join(from.names...)))
		}
		glob = "/" + rest
	}
	texts, err := wildcard.Expand(glob)
	if err != nil {
		return filter{}, err
	}
	// A name such as [id].tsx is meant as it stands more often than as a set.
	for _, text := range texts {
		if strings.Contains(text, "[") && !strings.Contains(text, `\`) {
			texts = append(texts, strings.ReplaceAll(text, "[", `\[`))
		}
	}
	for _, text := range texts {
		pattern, err := wildcard.Parse(text)
		if err != nil {
			return filter{}, err
		}
		if slices.Contains(pattern, "..") {
			return filter{}, errors.New(`the pattern has ".."; give the directory to search as path`)
		}
		f.patterns = append(f.patterns, slices.DeleteFunc(pattern, func(name string) bool { return name == "." }))
	}
	return f, nil
}

func (f *filter) keeps(names []string, isDir bool) bool {
	if len(f.patterns) == 0 {
		return true
	}
	matches := slices.ContainsFunc(f.patterns, func(p wildcard.Pattern) bool { return p.Match(names) })
	if isDir && !f.negated {
		f.matchedDir = f.matchedDir || matches
		return slices.ContainsFunc(f.patterns, func(p wildcard.Pattern) bool { return p.MayMatchUnder(names) })
	}
	keep := matches != f.negated
	f.keptFile = f.keptFile || keep && !isDir
	return keep
}

// choseNothing reports whether the walk met no file that the glob keeps.
func (f *filter) choseNothing() bool { return len(f.patterns) > 0 && !f.keptFile }

// advice says what was probably meant by a glob that chose nothing.
func (f *filter) advice() []string {
	switch {
	case !f.choseNothing():
	case f.matchedDir:
		return []string{"Only directories match the glob. For the files in them, end it with /**."}
	case strings.ContainsAny(f.glob, ", |") && !strings.Contains(f.glob, "{"):
		return []string{"To give several globs, put them in braces, as in {*.c,*.h}."}
	}
	return nil
}

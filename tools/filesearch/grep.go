package filesearch

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/tools/filesearch/internal/walk"
	"github.com/tooluse/tooluse/tools/internal/linematch"
)

// Grep returns the tool "grep", which finds the lines that match a regular
// expression. It skips binary files, and reads the others in the encodings that
// the editor does, with the same line numbers. It is safe for concurrent use.
func Grep(cfg Config) (tooluse.Tool, error) {
	t, err := cfg.tree()
	if err != nil {
		return nil, err
	}
	const description = "Searches the text of the project's files, line by line. " +
		"It returns each file's absolute path, and under it the matching lines as number:text. " +
		"It leaves out binary files and what .gitignore ignores. To find files by name, use glob."
	return tooluse.Func("grep", description, t.grep, tooluse.ReadOnly()), nil
}

type grepInput struct {
	Pattern    string `json:"pattern" jsonschema:"A regular expression in RE2 syntax, such as 'func (Get|Set)[A-Z]'"`
	Literal    bool   `json:"literal,omitempty" jsonschema:"Take the pattern as plain text"`
	IgnoreCase bool   `json:"ignore_case,omitempty" jsonschema:"Match capital and small letters alike"`
	Glob       string `json:"glob,omitempty" jsonschema:"Search only the files that match this, such as *.{c,h}, or with ! before it those that do not"`
	Context    int    `json:"context,omitempty" jsonschema:"description=How many lines to show on each side of a match,minimum=0,maximum=20"`
	FilesOnly  bool   `json:"files_only,omitempty" jsonschema:"Return only the files, each with its count of matching lines"`
	scope
}

// A search is one call of grep. Files are first only counted, side by side. Those
// that fall on the page are then read again, to be shown.
type search struct {
	tree    *tree
	in      grepInput
	from    start
	pattern *linematch.Pattern

	// These belong to the calling goroutine.
	page   *page
	left   leftOut
	reader reader
}

func (t *tree) grep(ctx context.Context, in grepInput) (string, error) {
	pattern, err := linematch.Compile(in.Pattern, in.Literal, in.IgnoreCase)
	if err != nil {
		return "", err
	}
	from, err := t.open(ctx, in.Path)
	if err != nil {
		return "", err
	}
	defer from.root.Close()
	s := &search{tree: t, in: in, from: from, pattern: pattern, page: t.page(in.scope)}
	switch {
	case from.info.IsDir():
		err = s.searchDir(ctx)
	case from.info.Mode().IsRegular():
		path := filepath.Join(from.names...)
		matches, countErr := s.count(ctx, &s.reader, from.root, path)
		s.take(ctx, tally{path, matches, countErr})
	default:
		err = fmt.Errorf("the path %s is a FIFO, socket or device, not a regular file", in.Path)
	}
	if err = errors.Join(err, ctx.Err()); err != nil {
		return "", err
	}
	if !in.Literal && grepOperator.MatchString(in.Pattern) {
		s.left.advice = append(s.left.advice, `In RE2, \| \+ \? \{ \< and \> are plain characters. Write a|b for either, and \b for the edge of a word.`)
	}
	return s.page.finish(s.left), nil
}

// grepOperator finds what is an operator to the program grep, and plain text here.
var grepOperator = regexp.MustCompile(`\\[|+?{<>]`)

func (s *search) searchDir(ctx context.Context) error {
	filter, err := s.tree.filter(s.in.Glob, s.from)
	if err != nil {
		return err
	}
	w := &walk.Walk{IncludeIgnored: s.in.IncludeIgnored, Keep: filter.keeps}
	err = s.countAll(ctx, w)
	if !s.page.more { // Otherwise the walk may have run ahead of the page.
		left := s.tree.leftOutBy(w)
		s.left.ignored, s.left.failed = left.ignored, append(left.failed, s.left.failed...)
	}
	if filter.choseNothing() {
		s.left.advice = append([]string{"The glob matches no file, so none was searched."}, filter.advice()...)
	}
	return err
}

// take puts a file's results on the page, and reports whether that wants more.
func (s *search) take(ctx context.Context, file tally) bool {
	err := file.err
	switch {
	case err != nil:
	case s.in.FilesOnly && file.matches > 0:
		s.page.add(fmt.Sprintf("%s: %d\n", s.tree.label(file.path), file.matches))
	case !s.in.FilesOnly && !s.page.skip(file.matches) && file.matches > 0:
		err = s.show(ctx, file.path)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if errors.Is(err, charset.ErrBinary) {
		s.left.binary++
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.left.failed = append(s.left.failed, fmt.Sprintf("%s (%v)", s.tree.label(file.path), err))
	}
	return !s.page.more
}

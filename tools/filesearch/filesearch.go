// Package filesearch has two read-only tools for the files under one directory:
// [Glob] finds files by name, and [Grep] finds lines in them.
//
// Both leave out .git and what .gitignore files ignore, and give their results a
// page at a time. Neither can read outside the directory. The paths that they
// return are absolute, which is the form that package editor takes.
package filesearch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tooluse/tooluse/tools/internal/folder"
)

// Config configures [Glob] and [Grep]. Only Root is required.
type Config struct {
	// Root is the directory that the model may search. It must exist. The model
	// can ask for ignored files too, so a .gitignore file hides no secret from it.
	Root string

	// MaxPageBytes is the size at which a page of results ends. The default is
	// 30,000. Keep it well under [tooluse.ExecConfig.MaxResultBytes].
	MaxPageBytes int
}

// A tree is what one tool may search.
type tree struct {
	folder    *folder.Folder
	pageBytes int
}

func (c Config) tree() (*tree, error) {
	switch {
	case c.Root == "":
		return nil, errors.New("filesearch: Root is required")
	case c.MaxPageBytes < 0:
		return nil, errors.New("filesearch: MaxPageBytes is negative")
	}
	root, err := folder.New(c.Root)
	if err != nil {
		return nil, fmt.Errorf("filesearch: Root: %w", err)
	}
	return &tree{root, cmp.Or(c.MaxPageBytes, 30_000)}, nil
}

// scope is the input that both tools have.
type scope struct {
	Path           string `json:"path,omitempty" jsonschema:"Where to search: an absolute path or one from the project's root. The default is all of the project"`
	IncludeIgnored bool   `json:"include_ignored,omitempty" jsonschema:"Also search what .gitignore leaves out"`
	Offset         int    `json:"offset,omitempty" jsonschema:"description=How many results to skip for a later page,minimum=0,maximum=1000000000"`
	Limit          int    `json:"limit,omitempty" jsonschema:"description=The most results to return; 100 by default,minimum=0,maximum=1000000000"`
}

// A start is the file or directory at which a search begins.
type start struct {
	root  *os.Root // of the whole tree; the caller closes it
	names []string // lead to the start from root
	info  fs.FileInfo
}

func (t *tree) open(ctx context.Context, path string) (start, error) {
	s, err := t.resolve(ctx, path)
	switch {
	case errors.Is(err, folder.ErrOutside):
		err = fmt.Errorf("it leads outside %s; use a path under that directory", t.folder.Path())
	case errors.Is(err, folder.ErrNotExist), errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("it does not exist; the project's root is %s", t.folder.Path())
	}
	if err != nil {
		return start{}, fmt.Errorf("cannot search %.500q: %w", cmp.Or(path, t.folder.Path()), err)
	}
	return s, nil
}

func (t *tree) resolve(ctx context.Context, path string) (start, error) {
	if filepath.IsAbs(path) {
		var inside bool
		if path, inside = t.folder.Local(path); !inside {
			return start{}, folder.ErrOutside
		}
	}
	files, err := t.folder.Open(ctx)
	if err != nil {
		return start{}, err
	}
	defer files.Close()
	place, err := files.Resolve(path)
	if err != nil {
		return start{}, err
	}
	root, err := files.Reader()
	if err != nil {
		return start{}, err
	}
	info, err := root.Lstat(string(place))
	if err != nil {
		root.Close()
		return start{}, err
	}
	return start{root, place.Names(), info}, nil
}

// label returns the absolute form of a path from the root. It quotes one that
// could pass for several lines, or be misread.
func (t *tree) label(path string) string {
	path = filepath.Join(t.folder.Path(), path)
	if !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl) {
		return strconv.Quote(path)
	}
	return path
}

// pathOf returns the path from the root of a file in the directory that has these names.
func pathOf(dir []string, name string) string {
	return filepath.Join(filepath.Join(dir...), name)
}

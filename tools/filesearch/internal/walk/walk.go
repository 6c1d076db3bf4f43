// Package walk lists the files under a directory as git would: in order, and
// without those that it ignores. It follows no symbolic link, and every access
// goes through an [os.Root], so one that appears meanwhile leads nowhere outside.
package walk

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
)

// A Walk is one pass over a tree. Set its fields, and then call Run.
type Walk struct {
	// IncludeIgnored turns .gitignore files off. What is named .git is still left out.
	IncludeIgnored bool
	// Keep is given the names that lead from the start to a file or a directory.
	Keep func(names []string, isDir bool) bool
	// Visit is given files that follow each other in one directory, which is open
	// until it returns. It must not keep names. It returns false to end the walk.
	Visit func(dir *os.Root, names []string, files []fs.DirEntry) bool

	// Ignored is set once a rule has left out something that Keep wanted.
	Ignored bool
	// Unreadable has the paths of the directories that could not be read.
	Unreadable []string

	startDepth int
}

var errStop = errors.New("the walk was ended")

// Run walks the directory to which start leads from root. The rules of the
// directories on the way apply, but start itself is never ignored.
func (w *Walk) Run(ctx context.Context, root *os.Root, start []string) error {
	var rs rules
	dir := root
	for depth, name := range start {
		rs = rs.enter(dir, depth)
		inner, err := dir.OpenRoot(name)
		if err != nil {
			return err
		}
		defer inner.Close()
		dir = inner
	}
	w.startDepth = len(start)
	if err := w.walk(ctx, dir, start, rs); !errors.Is(err, errStop) {
		return err
	}
	return nil
}

func (w *Walk) walk(ctx context.Context, dir *os.Root, names []string, rs rules) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	entries, err := readDir(dir)
	if err != nil {
		w.Unreadable = append(w.Unreadable, strings.Join(names, "/"))
		return nil
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == ".gitignore" || e.Name() == ".git" }) {
		rs = rs.enter(dir, len(names))
	}
	path := append(slices.Clip(names), "")
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool {
		path[len(names)] = e.Name()
		if e.Name() == ".git" || !w.Keep(path[w.startDepth:], e.IsDir()) {
			return true
		}
		ignored := !w.IncludeIgnored && rs.ignore(path, e.IsDir())
		w.Ignored = w.Ignored || ignored
		return ignored
	})
	for len(entries) > 0 {
		n := slices.IndexFunc(entries, fs.DirEntry.IsDir)
		if n < 0 {
			n = len(entries)
		}
		if n > 0 && !w.Visit(dir, names, entries[:n]) {
			return errStop
		}
		if n == 0 {
			path[len(names)] = entries[0].Name()
			if err := w.descend(ctx, dir, path, rs); err != nil {
				return err
			}
		}
		entries = entries[max(n, 1):]
	}
	return nil
}

func (w *Walk) descend(ctx context.Context, parent *os.Root, names []string, rs rules) error {
	dir, err := parent.OpenRoot(names[len(names)-1])
	if err != nil {
		w.Unreadable = append(w.Unreadable, strings.Join(names, "/"))
		return nil
	}
	defer dir.Close()
	return w.walk(ctx, dir, names, rs)
}

func readDir(dir *os.Root) ([]fs.DirEntry, error) {
	file, err := Open(dir, ".")
	if err != nil {
		return nil, err
	}
	defer file.Close()
	entries, err := file.ReadDir(-1)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, err
}

// Open opens a file to read. It does not wait, even if a FIFO has taken the file's place.
func Open(dir *os.Root, name string) (*os.File, error) {
	return dir.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

// Package folder reads and changes the files under one directory, and no others.
//
// Links are resolved here because [os.Root] refuses absolute ones. Every access
// still goes through an os.Root, so a link that changes meanwhile leads nowhere
// outside. Errors name no path: the caller knows which one the model gave.
package folder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Folder is a directory on the host.
type Folder struct {
	// Private makes new files and directories their owner's alone.
	Private bool

	given, real string // absolute; real has no links
}

// New returns the Folder at dir, which must exist.
func New(dir string) (*Folder, error) {
	given, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	resolved, err := filepath.EvalSymlinks(given)
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(resolved)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return nil, fmt.Errorf("%s is not a directory", dir)
	}
	return &Folder{given: given, real: resolved}, nil
}

// Path returns the folder's absolute path.
func (f *Folder) Path() string { return f.given }

// Local returns what follows the folder in an absolute path, if it starts there.
// It does not clean the path, as ".." after a link is not a matter of spelling.
func (f *Folder) Local(path string) (string, bool) {
	if !filepath.IsAbs(path) {
		return "", false
	}
	for _, dir := range []string{f.given, f.real} {
		if rest, ok := cutDir(path, dir); ok {
			return strings.Join(rest, "/"), true
		}
	}
	return "", false
}

func cutDir(path, dir string) (rest []string, ok bool) {
	names, prefix := split(path), split(dir)
	if len(names) < len(prefix) || !slices.EqualFunc(names[:len(prefix)], prefix, sameName) {
		return nil, false
	}
	return names[len(prefix):], true
}

func split(path string) []string {
	return slices.DeleteFunc(strings.Split(filepath.ToSlash(path), "/"), func(name string) bool {
		return name == "" || name == "."
	})
}

// A Handle is the sole use, within this process, of a Folder.
type Handle struct {
	folder *Folder
	root   *os.Root
	unlock func()
}

// Open waits until no other Handle is open on the folder, or on one above or
// below it.
func (f *Folder) Open(ctx context.Context) (*Handle, error) {
	unlock, err := lock(ctx, f.real)
	if err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(f.real)
	if err != nil {
		unlock()
		if errors.Is(err, fs.ErrNotExist) {
			return nil, errors.New("the tool's folder no longer exists; tell the user")
		}
		return nil, fmt.Errorf("the tool's folder cannot be opened: %w", cause(err))
	}
	return &Handle{f, root, unlock}, nil
}

// Close lets the next Handle open.
func (h *Handle) Close() {
	h.root.Close()
	h.unlock()
}

// ErrNotExist is the error for a missing file or directory.
var ErrNotExist = errors.New("it does not exist; view its directory to see what is there")

var errDenied = errors.New("permission denied; ask the user for access, or use another path")

// cause strips the host's paths from an error of package os.
func cause(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return ErrNotExist
	}
	if errors.Is(err, fs.ErrPermission) {
		return errDenied
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return cause(e.Err)
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return cause(e.Err)
	}
	return err
}

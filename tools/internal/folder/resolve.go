package folder

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// A Place is a path inside the folder, with no ".." and no link before its last
// name. Nothing need exist there.
type Place string

// Top is the folder itself.
const Top Place = "."

const maxLinks = 40

// ErrOutside is the error for a path that ".." or a link leads out of the folder.
var ErrOutside = errors.New("it leads outside the folder")

// Resolve follows every link in a path that is relative to the folder.
func (h *Handle) Resolve(path string) (Place, error) { return h.walk(split(path), true) }

// ResolveName is like Resolve, but a link at the end stands for itself.
func (h *Handle) ResolveName(path string) (Place, error) {
	names := split(path)
	place, err := h.walk(names, false)
	if err == nil && place != Top && names[len(names)-1] == ".." {
		return "", errors.New(`it ends in ".."; give the name of the file or directory itself`)
	}
	return place, err
}

func (h *Handle) walk(names []string, followLast bool) (Place, error) {
	at := string(Top)
	for links := 0; len(names) > 0; {
		next := filepath.Join(at, names[0])
		if !filepath.IsLocal(next) {
			return "", ErrOutside
		}
		names = names[1:]
		info, err := h.root.Lstat(next)
		switch {
		case errors.Is(err, fs.ErrNotExist) && !slices.Contains(names, ".."):
			return Place(filepath.Join(next, filepath.Join(names...))), nil
		case err != nil:
			return "", cause(err)
		case info.Mode()&fs.ModeSymlink != 0 && (followLast || len(names) > 0):
			if links++; links > maxLinks {
				return "", errors.New("its symbolic links form a loop")
			}
			target, err := h.linkTarget(next)
			if err != nil {
				return "", err
			}
			at, names = string(Top), append(target, names...)
		case !info.IsDir() && len(names) > 0:
			return "", errors.New("a part of it is a file, not a directory")
		default:
			at = next
		}
	}
	return Place(at), nil
}

// linkTarget returns the names that lead from the top to a link's target.
func (h *Handle) linkTarget(link string) ([]string, error) {
	target, err := h.root.Readlink(link)
	if err != nil {
		return nil, cause(err)
	}
	if local, ok := h.folder.Local(target); ok {
		return split(local), nil
	}
	if target == "" || os.IsPathSeparator(target[0]) || filepath.VolumeName(target) != "" {
		return nil, ErrOutside
	}
	return append(split(filepath.Dir(link)), split(target)...), nil
}

func sameName(a, b string) bool {
	return a == b || runtime.GOOS == "windows" && strings.EqualFold(a, b)
}

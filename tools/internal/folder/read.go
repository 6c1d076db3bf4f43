package folder

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Snapshot is a regular file as it was read.
type Snapshot struct {
	Data []byte
	info fs.FileInfo
}

// HardLinked reports whether the file has other names. It is false on Windows.
func (s *Snapshot) HardLinked() bool { return hardLinked(s.info) }

// Read returns a regular file of at most limit bytes.
func (h *Handle) Read(p Place, limit int) (*Snapshot, error) {
	// Look first: merely opening a device or a FIFO can have an effect.
	info, err := h.root.Lstat(string(p))
	if err != nil {
		return nil, cause(err)
	}
	if err := checkReadable(info, limit); err != nil {
		return nil, err
	}
	file, err := h.root.OpenFile(string(p), os.O_RDONLY|nonblock, 0)
	if err != nil {
		return nil, cause(err)
	}
	defer file.Close()
	if info, err = file.Stat(); err != nil {
		return nil, cause(err)
	}
	if err := checkReadable(info, limit); err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, info.Size()))
	return &Snapshot{data, info}, cause(err)
}

func checkReadable(info fs.FileInfo, limit int) error {
	switch {
	case info.IsDir():
		return errors.New("it is a directory; give the path of a file")
	case !info.Mode().IsRegular():
		return errors.New("it is a FIFO, socket or device, not a regular file")
	case info.Size() > int64(limit):
		return fmt.Errorf("it is too large: %d bytes, and the limit is %d; use another tool for it", info.Size(), limit)
	}
	return nil
}

// IsDir reports whether a directory is at p.
func (h *Handle) IsDir(p Place) bool {
	info, err := h.root.Lstat(string(p))
	return err == nil && info.IsDir()
}

// Child returns the place of an entry of the directory p.
func (p Place) Child(name string) Place { return Place(filepath.Join(string(p), name)) }

// List reads at most limit entries of a directory and sorts them by name. It
// leaves out the temporary files of writes.
func (h *Handle) List(p Place, limit int) (entries []fs.DirEntry, more bool, err error) {
	dir, err := h.root.OpenFile(string(p), os.O_RDONLY|nonblock, 0)
	if err != nil {
		return nil, false, cause(err)
	}
	defer dir.Close()
	if entries, err = dir.ReadDir(limit + 1); err != nil && !errors.Is(err, io.EOF) {
		return nil, false, cause(err)
	}
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	if more = len(entries) > limit; more {
		entries = entries[:limit]
	}
	return slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return isTemp(e.Name()) }), more, nil
}

// Reader returns a way into the folder that outlasts h, for a long read that must
// not hold up the tools that write. The caller closes it.
func (h *Handle) Reader() (*os.Root, error) {
	root, err := h.root.OpenRoot(".")
	return root, cause(err)
}

// Names returns those that lead from the top of the folder to p.
func (p Place) Names() []string { return split(string(p)) }

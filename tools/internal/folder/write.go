package folder

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const tempPrefix, tempSuffix = ".tooluse-", ".tmp"

func isTemp(name string) bool {
	return strings.HasPrefix(name, tempPrefix) && strings.HasSuffix(name, tempSuffix)
}

var (
	errReadOnly = errors.New("it is read-only; ask the user if it should change")
	errChanged  = errors.New("another program changed it meanwhile; view it and try again")
)

// Write puts data at p in one step, in place of old, which is nil for a new
// file. It fails if what is at p is no longer old.
func (h *Handle) Write(ctx context.Context, p Place, data []byte, old *Snapshot) error {
	perm := h.perm(0o666)
	var err error
	if old == nil {
		err = h.makeParents(p)
	} else {
		perm, err = 0o600, h.checkWritable(p, old.info)
	}
	if err != nil {
		return err
	}
	temp := filepath.Join(filepath.Dir(string(p)), tempPrefix+rand.Text()+tempSuffix)
	file, err := h.root.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return fmt.Errorf("its directory cannot be written to: %w", cause(err))
	}
	err = cmp.Or(fill(file, data, old), file.Close(), ctx.Err(), h.checkUnchanged(p, old))
	if err == nil {
		err = h.root.Rename(temp, string(p))
	}
	if err != nil {
		_ = h.root.Remove(temp) // err is the one to report
	}
	return cause(err)
}

func fill(file *os.File, data []byte, old *Snapshot) error {
	if _, err := file.Write(data); err != nil {
		return err
	}
	if old != nil {
		// In this order, since a change of owner clears the setuid bit.
		if err := copyOwner(file, old.info); err != nil {
			return errors.New("it belongs to another user or group, which a write could not keep; ask the user to change its owner")
		}
		if err := copyMode(file, old.info); err != nil {
			return err
		}
	}
	return file.Sync()
}

// copyMode leaves an equal mode alone, for file systems that have no chmod.
func copyMode(file *os.File, from fs.FileInfo) error {
	info, err := file.Stat()
	if err != nil || info.Mode() == from.Mode() {
		return err
	}
	return file.Chmod(from.Mode())
}

// checkWritable makes the check that a rename would skip.
func (h *Handle) checkWritable(p Place, info fs.FileInfo) error {
	if readOnly(info) {
		return errReadOnly
	}
	file, err := h.root.OpenFile(string(p), os.O_WRONLY|nonblock, 0)
	if err != nil {
		return cause(err)
	}
	return file.Close()
}

func readOnly(info fs.FileInfo) bool {
	return (info.Mode().IsRegular() || info.IsDir()) && info.Mode()&0o222 == 0
}

func (h *Handle) checkUnchanged(p Place, old *Snapshot) error {
	now, err := h.root.Lstat(string(p))
	switch {
	case old == nil && errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case old == nil || !os.SameFile(now, old.info) || now.Size() != old.info.Size() || !now.ModTime().Equal(old.info.ModTime()):
		return errChanged
	}
	return nil
}

func (h *Handle) perm(open fs.FileMode) fs.FileMode {
	if h.folder.Private {
		return open & 0o700
	}
	return open
}

func (h *Handle) makeParents(p Place) error {
	return cause(h.root.MkdirAll(filepath.Dir(string(p)), h.perm(0o777)))
}

// Remove deletes a file, a link, or a directory with all that is in it. It
// deletes nothing if one of the files or directories is read-only.
func (h *Handle) Remove(p Place) error {
	if p == Top {
		return errors.New("the top directory cannot be deleted; delete what is in it")
	}
	info, err := h.root.Lstat(string(p))
	switch {
	case err == nil && readOnly(info):
		err = errReadOnly
	case err == nil && info.IsDir():
		err = fs.WalkDir(h.root.FS(), filepath.ToSlash(string(p)), refuseReadOnly)
	}
	if err != nil {
		return cause(err)
	}
	if err = h.root.RemoveAll(string(p)); err != nil && info.IsDir() {
		return fmt.Errorf("some of what it held may be gone, but not all: %w", cause(err))
	}
	return cause(err)
}

func refuseReadOnly(path string, entry fs.DirEntry, err error) error {
	if err != nil {
		return err
	}
	info, err := entry.Info()
	if err == nil && readOnly(info) {
		return fmt.Errorf("it holds %q, which is read-only; ask the user if that should go", path)
	}
	return err
}

// Rename moves a file, a link or a directory to a place where nothing is.
func (h *Handle) Rename(from, to Place) error {
	if from == Top {
		return errors.New("the top directory cannot be renamed")
	}
	if _, err := h.root.Lstat(string(from)); err != nil {
		return cause(err)
	}
	if _, err := h.root.Lstat(string(to)); err == nil {
		return errors.New("new_path already exists; delete it first, or choose another name")
	}
	if _, inside := cutDir(string(to), string(from)); inside {
		return errors.New("it cannot be moved into itself; choose a new_path outside it")
	}
	if err := h.makeParents(to); err != nil {
		return err
	}
	return cause(h.root.Rename(string(from), string(to)))
}

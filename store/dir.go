package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/tooluse/tooluse"
)

const (
	fileMode   = 0o600
	folderMode = 0o700
	lockFolder = "locks"
)

// Dir is a [tooluse.Store] with a file for each conversation. Make it with
// [OpenDir]. It holds nothing open between calls, so it needs no closing.
//
// Processes can share the folder: they take turns by file locks, which the system
// releases when a process dies. Use a local disk, as a network file system may not
// honour locks or syncs.
type Dir struct {
	path string
}

var _ tooluse.Store = (*Dir)(nil)

// OpenDir returns the store in the folder dir, which it creates if need be. What it
// creates is for the owner alone, except on Windows, where the rights are inherited.
// It works on Linux, macOS, Windows, illumos and the BSDs.
func OpenDir(dir string) (*Dir, error) {
	if dir == "" {
		return nil, errors.New("store: the folder's name is empty")
	}
	path, err := filepath.Abs(dir)
	if err == nil {
		err = makeFolder(filepath.Join(path, lockFolder))
	}
	if err != nil {
		return nil, fmt.Errorf("store: opening %s: %w", dir, err)
	}
	return &Dir{path}, nil
}

// Append implements [tooluse.Store]. Unless the last record is torn, it reads only
// that one: its cost does not grow with the file, and it leaves it to Load to notice
// earlier damage.
func (d *Dir) Append(ctx context.Context, id string, index int, record []byte) error {
	return d.withFile(ctx, id, func(path string) error {
		flags := os.O_RDWR
		if index == 0 {
			flags |= os.O_CREATE
		}
		f, err := os.OpenFile(path, flags, fileMode)
		if index != 0 && errors.Is(err, fs.ErrNotExist) {
			return tooluse.ErrStale
		}
		if err != nil {
			return err
		}
		defer f.Close()
		return appendRecord(f, index, record)
	})
}

// Load implements [tooluse.Store]. It never changes the file.
func (d *Dir) Load(ctx context.Context, id string) ([][]byte, error) {
	var records [][]byte
	err := d.withFile(ctx, id, func(path string) error {
		data, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if records, _, err = decodeFile(data); err == nil && len(records) == 0 {
			return tooluse.ErrNotFound
		}
		return err
	})
	return records, err
}

// Delete implements [tooluse.Store]. It removes a damaged conversation too.
func (d *Dir) Delete(ctx context.Context, id string) error {
	return d.withFile(ctx, id, func(path string) error {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return syncFolder(d.path)
	})
}

// withFile calls use with the path of a conversation's file, under its lock.
func (d *Dir) withFile(ctx context.Context, id string, use func(path string) error) error {
	if d.path == "" {
		return errors.New("store: a Dir must come from OpenDir")
	}
	sum := sha256.Sum256([]byte(id))
	name := hex.EncodeToString(sum[:])

	// A lock on the file itself would go with it in a Delete. These are never
	// removed, and ids share them so that they do not pile up.
	held, err := lock(ctx, filepath.Join(d.path, lockFolder, name[:2]))
	if err != nil {
		return err
	}
	defer held.Close()

	path := filepath.Join(d.path, name+".log")
	err = use(path)
	if errors.Is(err, tooluse.ErrDamaged) || errors.Is(err, tooluse.ErrNewerFormat) {
		return fmt.Errorf("%w (%s)", err, path)
	}
	return err
}

var errLocked = errors.New("store: the lock is held")

// lock polls, because a blocking system call could not be cancelled.
func lock(ctx context.Context, path string) (io.Closer, error) {
	for wait := 100 * time.Microsecond; ctx.Err() == nil; wait = min(2*wait, 5*time.Millisecond) {
		switch held, err := tryLock(path); {
		case err == nil:
			return held, nil
		case !errors.Is(err, errLocked):
			return nil, &fs.PathError{Op: "lock", Path: path, Err: err}
		}
		time.Sleep(wait)
	}
	return nil, ctx.Err()
}

// makeFolder is os.MkdirAll, with each new folder synced into its parent.
func makeFolder(path string) error {
	parent := filepath.Dir(path)
	if info, err := os.Stat(path); err == nil && info.IsDir() || parent == path {
		return err
	}
	if err := makeFolder(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(path, folderMode); err != nil {
		return err
	}
	return syncFolder(parent)
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil // a folder opened by package os cannot be synced there
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

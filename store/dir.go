package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/tooluse/tooluse"
)

const (
	fileMode     = 0o600
	folderMode   = 0o700
	lockFolder   = "locks"
	logExtension = ".log"
)

// Dir is a [tooluse.Store] with a file for each conversation. Make it with
// [OpenDir]. It holds nothing open between calls, so it needs no closing.
//
// Within a process, share one Dir. It works on at most 256 conversations at a time, and
// further calls wait in order.
//
// Processes can share the folder: they take turns by file locks, which the system
// releases when a process dies. Use a local disk, as a network file system may not
// honour locks or syncs.
type Dir struct {
	path  string
	locks *locks
	// ids holds the last scan's map from file names to ids. A name is its id's hash, so
	// an entry cannot go out of date.
	ids *atomic.Value
}

var (
	_ tooluse.Store      = (*Dir)(nil)
	_ tooluse.TailLoader = (*Dir)(nil)
	_ tooluse.Lister     = (*Dir)(nil)
)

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
	return &Dir{path, newLocks(filepath.Join(path, lockFolder)), new(atomic.Value)}, nil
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
		if err := appendRecord(f, id, index, record); err != nil {
			return err
		}
		// The system's own stamp is too coarse to order appends, but does if this fails.
		_ = os.Chtimes(path, time.Time{}, appendTime())
		return nil
	})
}

// Load implements [tooluse.Store]. It never changes the file.
func (d *Dir) Load(ctx context.Context, id string) ([][]byte, error) {
	return d.LoadFrom(ctx, id, 0)
}

// LoadFrom implements [tooluse.TailLoader]. Unless the last record is torn, it reads and
// checks only the records that it returns, and leaves it to Load to notice earlier damage.
func (d *Dir) LoadFrom(ctx context.Context, id string, index int) (records [][]byte, err error) {
	err = d.reading(ctx, id, func(f *os.File) (err error) {
		records, err = readFrom(f, index)
		return err
	})
	return records, err
}

// Delete implements [tooluse.Store]. It removes a damaged conversation too.
func (d *Dir) Delete(ctx context.Context, id string) error {
	return d.withFile(ctx, id, func(path string) error {
		// The log goes first, so that a crash cannot leave one that List does not find.
		for _, file := range []string{path, aboutPath(path), draftPath(path)} {
			if err := unlessMissing(os.Remove(file)); err != nil {
				return err
			}
		}
		return syncFolder(d.path)
	})
}

// reading calls use with a conversation's file, open and under its lock.
func (d *Dir) reading(ctx context.Context, id string, use func(f *os.File) error) error {
	return d.withFile(ctx, id, func(path string) error {
		f, err := os.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			return tooluse.ErrNotFound
		}
		if err != nil {
			return err
		}
		defer f.Close()
		return use(f)
	})
}

// withFile calls use with the path of a conversation's file, under its lock.
func (d *Dir) withFile(ctx context.Context, id string, use func(path string) error) error {
	return d.withLog(ctx, logName(id), use)
}

func logName(id string) string {
	sum := sha256.Sum256([]byte(id))
	return hex.EncodeToString(sum[:]) + logExtension
}

// withLog is withFile for a file's name.
func (d *Dir) withLog(ctx context.Context, name string, use func(path string) error) error {
	if err := d.usable(ctx); err != nil {
		return err
	}
	path := filepath.Join(d.path, name)
	err := d.locks.of(name).hold(ctx, func() error { return use(path) })
	if isUnreadable(err) {
		return fmt.Errorf("%w (%s)", err, path)
	}
	return err
}

func (d *Dir) usable(ctx context.Context) error {
	if d.path == "" {
		return errors.New("store: a Dir must come from OpenDir")
	}
	return ctx.Err()
}

func isUnreadable(err error) bool {
	return errors.Is(err, tooluse.ErrDamaged) || errors.Is(err, tooluse.ErrNewerFormat)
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

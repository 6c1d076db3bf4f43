package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strconv"
	"time"

	"github.com/tooluse/tooluse/internal/filelock"
)

// A lock guards the conversations whose file names start with its own name. A lock on
// a conversation's file would go with it in a Delete. These are never removed, and
// conversations share them so that they do not pile up.
type lock struct {
	path string
	// queue lets the callers of one Dir go to the file one at a time, in order. If
	// thousands polled it, they would leave the holder no time to finish.
	queue chan struct{}
}

// locks has a lock for each first byte of a name.
type locks [256]lock

func newLocks(folder string) *locks {
	all := new(locks)
	for i := range all {
		all[i] = lock{filepath.Join(folder, fmt.Sprintf("%02x", i)), make(chan struct{}, 1)}
	}
	return all
}

// of returns the lock of a log, whose name is in hex.
func (all *locks) of(name string) lock {
	first, _ := strconv.ParseUint(name[:2], 16, 8)
	return all[first]
}

// hold calls use while no other caller, in any process, has the lock.
func (l lock) hold(ctx context.Context, use func() error) error {
	select {
	case l.queue <- struct{}{}:
		defer func() { <-l.queue }()
	case <-ctx.Done():
		return ctx.Err()
	}
	held, err := l.lockFile(ctx)
	if err != nil {
		return err
	}
	defer held.Close()
	return use()
}

// lockFile polls, because a blocking system call could not be cancelled.
func (l lock) lockFile(ctx context.Context) (io.Closer, error) {
	for wait := 100 * time.Microsecond; ctx.Err() == nil; wait = min(2*wait, 5*time.Millisecond) {
		switch held, err := filelock.Try(l.path); {
		case err == nil:
			return held, nil
		case !errors.Is(err, filelock.ErrLocked):
			return nil, &fs.PathError{Op: "lock", Path: l.path, Err: err}
		}
		time.Sleep(wait)
	}
	return nil, ctx.Err()
}

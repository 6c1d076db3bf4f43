package folder

import (
	"context"
	"sync"
)

// The locks are the process's, as several tools may serve the same files.
var (
	locksMu sync.Mutex
	locks   = map[string]chan struct{}{} // by directory; closed on release
)

func lock(ctx context.Context, dir string) (unlock func(), err error) {
	for ctx.Err() == nil {
		released := tryLock(dir)
		if released == nil {
			return func() { release(dir) }, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

// tryLock returns nil if it took the lock, and else the lock that is in the way.
func tryLock(dir string) <-chan struct{} {
	locksMu.Lock()
	defer locksMu.Unlock()
	for held, released := range locks {
		_, below := cutDir(dir, held)
		_, above := cutDir(held, dir)
		if below || above {
			return released
		}
	}
	locks[dir] = make(chan struct{})
	return nil
}

func release(dir string) {
	locksMu.Lock()
	defer locksMu.Unlock()
	close(locks[dir])
	delete(locks, dir)
}

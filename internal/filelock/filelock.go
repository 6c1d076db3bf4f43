// Package filelock keeps two owners from one file or folder. The system releases a
// lock when its process ends, however that happens.
package filelock

import (
	"errors"
	"io"
)

// ErrLocked means that someone else has the lock, in this process or another.
var ErrLocked = errors.New("it is locked")

// Try takes the lock at path without waiting. Closing the result releases it.
// On a system without locks the error is [errors.ErrUnsupported].
func Try(path string) (io.Closer, error) { return tryLock(path) }

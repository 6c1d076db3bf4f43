//go:build !(darwin || dragonfly || freebsd || illumos || linux || netbsd || openbsd || windows)

package filelock

import (
	"errors"
	"io"
)

func tryLock(string) (io.Closer, error) { return nil, errors.ErrUnsupported }

//go:build !unix

package shell

import (
	"errors"
	"fmt"
	"os/exec"
	"runtime"
)

// Supported returns an error on a system where no shell can run.
func Supported() error {
	return fmt.Errorf("the shell needs a Unix system, such as Linux or macOS, not %s: %w", runtime.GOOS, errors.ErrUnsupported)
}

func detach(*exec.Cmd) {}

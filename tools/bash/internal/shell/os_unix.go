//go:build unix

package shell

import (
	"os/exec"
	"syscall"
)

// Supported returns an error on a system where no shell can run.
func Supported() error { return nil }

// detach takes cmd away from the host's terminal, so that nothing can prompt on
// it, and has cancellation kill cmd's whole group.
func detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}

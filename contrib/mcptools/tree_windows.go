package mcptools

import (
	"fmt"
	"os/exec"
	"sync"

	"golang.org/x/sys/windows"
)

// A tree is a process and its descendants, as a job object.
type tree struct {
	job     windows.Handle
	killing sync.Once
}

func startTree(cmd *exec.Cmd) (*tree, error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, fmt.Errorf("creating a job object: %w", err)
	}
	t := &tree{job: job}
	if err := cmd.Start(); err != nil {
		t.kill()
		return nil, err
	}
	// This fails for a process that has already exited, which its session reports.
	_ = cmd.Process.WithHandle(func(process uintptr) {
		_ = windows.AssignProcessToJobObject(job, windows.Handle(process))
	})
	return t, nil
}

// survey has nothing to do: a job knows its processes.
func (t *tree) survey() {}

// terminate kills, as Windows has no gentler signal.
func (t *tree) terminate() { t.kill() }

func (t *tree) kill() {
	t.killing.Do(func() {
		_ = windows.TerminateJobObject(t.job, 1)
		_ = windows.CloseHandle(t.job)
	})
}

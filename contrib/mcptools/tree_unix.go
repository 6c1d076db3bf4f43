//go:build unix

package mcptools

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"syscall"
)

// A tree is a process and its descendants, as process groups.
type tree struct {
	mu     sync.Mutex
	groups []int // the first is the root's; none once they are killed
}

func startTree(cmd *exec.Cmd) (*tree, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &tree{groups: []int{cmd.Process.Pid}}, nil
}

// survey adds the groups that descendants have made for themselves, as a
// browser does. It must come while their parents live, and needs Linux's /proc.
func (t *tree) survey() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.groups) == 0 {
		return
	}
	children := processesByParent()
	for queue := []int{t.groups[0]}; len(queue) > 0; queue = queue[1:] {
		for _, p := range children[queue[0]] {
			queue = append(queue, p.id)
			if p.group == p.id && !slices.Contains(t.groups, p.group) {
				t.groups = append(t.groups, p.group)
			}
		}
		delete(children, queue[0])
	}
}

func (t *tree) terminate() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.signal(syscall.SIGTERM)
}

func (t *tree) kill() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.signal(syscall.SIGKILL)
	t.groups = nil // their ids may now be given to others
}

func (t *tree) signal(sig syscall.Signal) {
	for _, group := range t.groups {
		_ = syscall.Kill(-group, sig) // fails for a group that is already gone
	}
}

type process struct{ id, group int }

func processesByParent() map[int][]process {
	children := map[int][]process{}
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		stat, _ := os.ReadFile(path)
		afterName := stat[bytes.LastIndexByte(stat, ')')+1:]
		var state string
		var parent, group int
		if _, err := fmt.Sscan(string(afterName), &state, &parent, &group); err != nil {
			continue // it has just exited
		}
		if id, err := strconv.Atoi(filepath.Base(filepath.Dir(path))); err == nil {
			children[parent] = append(children[parent], process{id, group})
		}
	}
	return children
}

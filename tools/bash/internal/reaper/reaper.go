// Package reaper ends the processes of shells from the host, where one scan of
// /proc can serve any number of shells. Each shell's supervisor can do the same for
// its own, but hundreds of those scans at once take minutes.
//
// A process belongs to a shell if it has one of the shell's tags, or descends from
// one that has. supervisor.bash says what a tag is.
package reaper

import (
	"maps"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

// IDDigits is the length of a shell's id, with which each of its tags starts.
const IDDigits = 11

// A batch is the shells that one series of scans serves.
type batch struct {
	// clean has the shells' ids. Once done is closed, it also has their outcomes.
	clean map[string]bool
	done  chan struct{}
}

var (
	mu      sync.Mutex
	waiting *batch // nil if no shell waits
	// scanning is held for a whole batch, while the next one fills.
	scanning sync.Mutex
)

// End ends the processes of the shell with that id, and reports whether that is
// sure to have been all of them. It is not if the shell runs on another machine or
// as another user, or if the system has no tags.
func End(id string) bool {
	mu.Lock()
	b, first := waiting, waiting == nil
	if first {
		b = &batch{clean: map[string]bool{}, done: make(chan struct{})}
		waiting = b
	}
	b.clean[id] = false
	mu.Unlock()

	if first {
		scanning.Lock()
		mu.Lock()
		waiting = nil
		mu.Unlock()
		b.run()
		scanning.Unlock()
		close(b.done)
	}
	<-b.done
	return b.clean[id]
}

// run looks again after each signal, since the processes may have forked.
func (b *batch) run() {
	const rounds = 8
	var targets []process
	var table map[int]process
	for round := 0; ; round++ {
		table = scan()
		if targets = b.targets(table, targets); len(targets) == 0 || round == rounds {
			break
		}
		signal := syscall.SIGKILL
		if round == 0 {
			signal = syscall.SIGTERM
		}
		linger(slices.DeleteFunc(slices.Clone(targets), func(p process) bool { return !p.signal(signal) }))
	}
	for id := range b.clean {
		b.clean[id] = !slices.ContainsFunc(targets, func(p process) bool { return p.shell == id }) && inReach(table, id)
	}
}

// inReach reports whether a shell's supervisor, whose tag is the id without its
// last digit, is among the processes that the host can see and signal.
func inReach(table map[int]process, id string) bool {
	for _, p := range table {
		if p.tag == id[:IDDigits-1] {
			return p.signal(0)
		}
	}
	return false
}

// targets returns the processes that have a tag of the batch, were targets before,
// or descend from either. A parent comes before its children, so that it is never
// left to act on their end.
func (b *batch) targets(table map[int]process, before []process) []process {
	shells, children := map[int]string{}, map[int][]int{}
	for _, p := range before {
		if table[p.pid].started == p.started {
			shells[p.pid] = p.shell
		}
	}
	for _, pid := range slices.Sorted(maps.Keys(table)) {
		p := table[pid]
		if _, ours := b.clean[p.tag[:min(len(p.tag), IDDigits)]]; ours {
			shells[pid] = p.tag[:IDDigits]
		}
		if _, known := table[p.parent]; !known {
			p.parent = 0
		}
		children[p.parent] = append(children[p.parent], pid)
	}
	var found []process
	for queue := children[0]; len(queue) > 0; queue = append(queue[1:], children[queue[0]]...) {
		p := table[queue[0]]
		if shells[p.pid] == "" {
			shells[p.pid] = shells[p.parent]
		}
		if p.shell = shells[p.pid]; p.shell != "" {
			found = append(found, p)
		}
	}
	return found
}

// linger waits up to 0.2 s for processes to end.
func linger(processes []process) {
	for range 40 {
		for len(processes) > 0 && !processes[0].alive() {
			processes = processes[1:]
		}
		if len(processes) == 0 {
			return
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func (p process) signal(signal syscall.Signal) bool {
	found, err := os.FindProcess(p.pid)
	if err != nil {
		return false
	}
	defer func() { _ = found.Release() }()
	// Its number may have passed to another process since the scan.
	return p.alive() && found.Signal(signal) == nil
}

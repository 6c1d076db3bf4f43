package reaper

import (
	"os"
	"strconv"
	"strings"
)

// A process is a live one, as /proc showed it.
type process struct {
	pid, parent int
	// started tells apart the processes that have had one pid.
	started string
	tag     string
	// shell is the id of the shell that a target belongs to.
	shell string
}

// scan returns every live process by pid. It finds none on a system without /proc.
func scan() map[int]process {
	entries, _ := os.ReadDir("/proc")
	table := make(map[int]process, len(entries))
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if p, ok := stat(pid); ok {
			_, limit, _ := strings.Cut(read(pid, "limits"), "Max file locks")
			p.tag, _, _ = strings.Cut(strings.TrimLeft(limit, " "), " ")
			table[pid] = p
		}
	}
	return table
}

func (p process) alive() bool {
	now, ok := stat(p.pid)
	return ok && now.started == p.started
}

func stat(pid int) (process, bool) {
	// The fields are counted from the end of the name, which may hold anything.
	const state, parent, threads, started = 0, 1, 17, 19
	line := read(pid, "stat")
	fields := strings.Fields(line[strings.LastIndexByte(line, ')')+1:])
	if len(fields) <= started || fields[state] == "Z" && fields[threads] == "1" {
		return process{}, false
	}
	parentPID, _ := strconv.Atoi(fields[parent])
	return process{pid: pid, parent: parentPID, started: fields[started]}, true
}

// read returns "" for a process that has ended meanwhile.
func read(pid int, file string) string {
	data, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/" + file)
	return string(data)
}

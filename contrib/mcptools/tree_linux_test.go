package mcptools_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func isRunning(pid string) bool {
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func TestTheWholeProcessTreeEnds(t *testing.T) {
	need(t, "setsid", "util-linux")
	const detached = `setsid sh -c 'echo $$ >>pids; exec sleep 600' & `
	const plain = `sleep 600 & echo $! >>pids; echo $$ >>pids; `
	for name, c := range map[string]struct {
		script    string
		processes int
		dies      bool
	}{
		"at Close":                {script: detached + plain + `exec "$0"`, processes: 3},
		"though it ignores TERM":  {script: `trap "" TERM; ` + detached + plain + `"$0"; sleep 600`, processes: 3},
		"when the server crashes": {script: plain + `exec "$0"`, processes: 2, dies: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFake(t, entries...)
			server := f.stdio(t, "s")
			server.Command, server.Args, server.Dir = "sh", []string{"-c", c.script, server.Command}, f.dir
			set := connect(t, server)
			tools := registry(t, set)
			eventually(t, func() bool { return len(strings.Fields(f.read("pids"))) == c.processes })
			pids := strings.Fields(f.read("pids"))
			for _, pid := range pids {
				require.True(t, isRunning(pid))
			}

			if c.dies {
				assert.Contains(t, call(t, tools, "s__die", `{}`).Text(), "outcome unknown")
			} else {
				set.Close()
			}
			for _, pid := range pids {
				eventually(t, func() bool { return !isRunning(pid) }, "process %s still runs", pid)
			}
		})
	}
}

func TestTheCommandIsFoundInTheConfiguredPath(t *testing.T) {
	f := newFake(t, entry("a"))
	server := f.stdio(t, "s")
	require.NoError(t, os.Symlink(server.Command, filepath.Join(f.dir, "my-server")))
	server.Command, server.Env["PATH"] = "my-server", f.dir
	assert.Equal(t, []string{"s__a"}, names(connect(t, server)))
}

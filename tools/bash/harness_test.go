//go:build unix

package bash_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/bash"
)

// Real processes cannot run on a fake clock, so these tests poll.
const (
	patience = 2 * time.Minute
	poll     = 5 * time.Millisecond
)

// A terminal is a tool in a temporary directory.
type terminal struct {
	*bash.Tool
	tb  testing.TB
	dir string
}

func open(tb testing.TB, cfg bash.Config) terminal {
	tb.Helper()
	need(tb, "bash", "bash")
	dir, err := filepath.EvalSymlinks(tb.TempDir())
	require.NoError(tb, err)
	cfg.Dir, cfg.Timeout = dir, cmp.Or(cfg.Timeout, patience)
	if cfg.Sandbox != nil {
		needSandbox(tb)
		cfg.Sandbox.Writable = append(cfg.Sandbox.Writable, dir)
	}
	tool, err := bash.New(cfg)
	require.NoError(tb, err)
	tb.Cleanup(func() { assert.NoError(tb, tool.Close()) })
	return terminal{tool, tb, dir}
}

func need(tb testing.TB, program, debianPackage string) {
	tb.Helper()
	if _, err := exec.LookPath(program); err != nil {
		require.NotEqual(tb, "true", os.Getenv("CI"), "install the package %s", debianPackage)
		tb.Skipf("needs the package %s", debianPackage)
	}
}

func needSandbox(tb testing.TB) {
	tb.Helper()
	tool, err := bash.New(bash.Config{Sandbox: &bash.Sandbox{}})
	if errors.Is(err, errors.ErrUnsupported) && os.Getenv("CI") != "true" {
		tb.Skip(err)
	}
	require.NoError(tb, err)
	require.NoError(tb, tool.Close())
}

func command(text string) tooluse.Call {
	input, _ := json.Marshal(map[string]string{"command": text})
	return tooluse.Call{ID: "toolu_1", Name: "bash", Input: input}
}

func (t terminal) call(ctx context.Context, call tooluse.Call) tooluse.Result {
	t.tb.Helper()
	result, err := t.Execute(ctx, call)
	assert.NoError(t.tb, err)
	return result
}

func (t terminal) run(text string) string {
	t.tb.Helper()
	return t.call(t.tb.Context(), command(text)).Text()
}

// begin runs a command in the background, until it has made the file "started".
func (t terminal) begin(ctx context.Context, text string) <-chan tooluse.Result {
	t.tb.Helper()
	result := make(chan tooluse.Result, 1)
	go func() { result <- t.call(ctx, command(text)) }()
	t.waitFor("started")
	return result
}

// cancel runs a command, and cancels it once it has made the file "started".
func (t terminal) cancel(text string) tooluse.Result {
	t.tb.Helper()
	ctx, cancel := context.WithCancel(t.tb.Context())
	defer cancel()
	result := t.begin(ctx, text)
	cancel()
	return <-result
}

func (t terminal) waitFor(file string) {
	t.tb.Helper()
	require.Eventually(t.tb, func() bool { return os.Remove(filepath.Join(t.dir, file)) == nil }, patience, poll)
}

// running returns those of the process ids in a file that are alive.
func (t terminal) running(file string) []string {
	t.tb.Helper()
	need(t.tb, "ps", "procps")
	data, err := os.ReadFile(filepath.Join(t.dir, file))
	require.NoError(t.tb, err)
	pids := strings.Fields(string(data))
	require.NotEmpty(t.tb, pids)

	table, _ := exec.Command("ps", "-o", "pid=", "-o", "stat=", "-p", strings.Join(pids, ",")).Output()
	var alive []string
	for row := range strings.Lines(string(table)) {
		if fields := strings.Fields(row); !strings.HasPrefix(fields[1], "Z") {
			alive = append(alive, fields[0])
		}
	}
	return alive
}

func (t terminal) waitForEnd(file string) {
	t.tb.Helper()
	require.Eventually(t.tb, func() bool { return len(t.running(file)) == 0 }, patience, poll)
}

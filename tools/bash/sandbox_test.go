//go:build linux

package bash_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/bash"
)

// folderWith returns a new folder that has these files, each with its name as content.
func folderWith(t *testing.T, names ...string) string {
	dir := t.TempDir()
	for _, name := range names {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o644))
	}
	return dir
}

func TestSandboxHasOnlyTheNamedFolders(t *testing.T) {
	home, library := folderWith(t, "secret"), folderWith(t, "book", "cache/old")
	t.Setenv("HOME", home)
	t.Setenv("TMPDIR", home)
	sh := open(t, bash.Config{Env: os.Environ(), Sandbox: &bash.Sandbox{Readable: []string{library}, Writable: []string{library + "/cache"}}})

	assert.Equal(t, sh.dir, sh.run("echo made >file; pwd"))
	assert.FileExists(t, filepath.Join(sh.dir, "file"))
	assert.Equal(t, "book", sh.run("cd "+library+"; cat book; touch cache/new"))
	assert.FileExists(t, filepath.Join(library, "cache/new"))
	assert.Contains(t, sh.run("touch book"), "Read-only file system")
	assert.Contains(t, sh.run("cat "+home+"/secret"), "No such file")
	assert.Contains(t, sh.run("ln -s "+home+"/secret "+sh.dir+"/link; cat "+sh.dir+"/link"), "No such file")

	assert.Equal(t, "mine", sh.run(`ls -A ~; touch ~/mine "$(mktemp)"; ls -A ~`))
	assert.NoFileExists(t, filepath.Join(home, "mine"))
	assert.Equal(t, "[No output.]", sh.run(`for p in / /usr /usr/bin /etc /etc/passwd /proc/sys/kernel/core_pattern; do
		if [ -w $p ]; then echo $p is writable; fi
	done; for p in /etc/shadow /etc/ssh /etc/ssl/private /run /root /sys; do
		if [ -e $p ]; then echo $p is there; fi
	done`))
}

func TestSandboxHasNoCapabilitiesAndSeesNoOtherProcess(t *testing.T) {
	t.Parallel()
	outside := exec.CommandContext(t.Context(), "sleep", "601")
	require.NoError(t, outside.Start())
	t.Cleanup(func() { _ = outside.Wait() })
	sh := open(t, bash.Config{Sandbox: &bash.Sandbox{}})
	assert.Equal(t, "0000000000000000", sh.run(`grep -E '^Cap(Prm|Eff|Bnd)' /proc/self/status | cut -f2 | sort -u`))
	assert.Equal(t, "NoNewPrivs:\t1", sh.run(`grep NoNewPrivs /proc/self/status`))
	assert.Equal(t, "bash\nbwrap", sh.run(`for p in /proc/[0-9]*; do read -r <$p/comm; all+=($REPLY); done; printf '%s\n' ${all[@]} | sort -u`))
}

func TestSandboxReachesListenersOnlyWithNetwork(t *testing.T) {
	t.Parallel()
	need(t, "perl", "perl")
	socket := filepath.Join(t.TempDir(), "s")
	unix, err := net.Listen("unix", socket)
	require.NoError(t, err)
	defer unix.Close()
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer tcp.Close()
	try := fmt.Sprintf(`{ : <>/dev/tcp/127.0.0.1/%d; } 2>/dev/null && echo tcp
		perl -MIO::Socket::UNIX -e 'print "unix\n" if IO::Socket::UNIX->new(Peer => shift)' %s; echo tried`, tcp.Addr().(*net.TCPAddr).Port, socket)

	assert.Equal(t, "tcp\nunix\ntried", open(t, bash.Config{}).run(try))
	assert.Equal(t, "tried", open(t, bash.Config{Sandbox: &bash.Sandbox{}}).run(try))
	assert.Equal(t, "tcp\ntried", open(t, bash.Config{Sandbox: &bash.Sandbox{Network: true}}).run(try))
}

func TestAReadableFolderInAWritableOneCannotBeMovedAside(t *testing.T) {
	t.Parallel()
	project, other := folderWith(t, "a/hooks/run"), folderWith(t, "hooks/secret")
	link := filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(project, link))
	sh := open(t, bash.Config{Sandbox: &bash.Sandbox{Writable: []string{link}, Readable: []string{project + "/a/hooks"}}})
	assert.Equal(t, "[No output.]", sh.run("cd "+link+" && touch a/new"))
	assert.Contains(t, sh.run("touch a/hooks/run"), "Read-only file system")
	assert.Contains(t, sh.run("mv a b"), "busy")

	require.NoError(t, os.Rename(project+"/a", project+"/b"))
	require.NoError(t, os.Symlink(other, project+"/a"))
	_, err := sh.Execute(t.Context(), tooluse.Call{Input: json.RawMessage(`{"restart":true}`)})
	assert.ErrorContains(t, err, "a/hooks: it now leads through a symbolic link")
}

// holders reports whether a process has the FIFO "held" open for reading. The
// host cannot go by the numbers that processes have inside.
func (t terminal) holders() bool {
	fifo, err := os.OpenFile(filepath.Join(t.dir, "held"), os.O_WRONLY|syscall.O_NONBLOCK, 0)
	if err == nil {
		fifo.Close()
	}
	return err == nil
}

func TestSandboxKeepsCancelAndClose(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{Sandbox: &bash.Sandbox{}, Wrapper: []string{"nice"}})
	// The shell must outlive the thread of the goroutine that asked for it.
	first := make(chan string)
	go func() {
		runtime.LockOSThread()
		first <- sh.run("kept=größe; mkfifo held")
	}()
	assert.Equal(t, "[No output.]", <-first)

	assert.Contains(t, sh.cancel("{ "+spawn+"} 3<>held; "+whenWaiting+"sleep 600").Text(), "cancelled")
	assert.Regexp(t, "5$", sh.run("echo ${#kept}"))
	assert.False(t, sh.holders())

	sh.run("{ " + spawn + "} 3<>held; (ulimit -S -x unlimited; setsid sleep 600 3<>held &)")
	require.True(t, sh.holders())
	require.NoError(t, sh.Close())
	assert.Eventually(t, func() bool { return !sh.holders() }, patience, poll)
}

func TestSandboxChoosesADirectory(t *testing.T) {
	t.Parallel()
	needSandbox(t)
	dir := t.TempDir()
	for want, sandbox := range map[string]*bash.Sandbox{dir: {Writable: []string{dir}}, "/home/sandbox": {}} {
		tool, err := bash.New(bash.Config{Sandbox: sandbox})
		require.NoError(t, err)
		assert.Equal(t, want, terminal{tool, t, dir}.run("pwd"))
		require.NoError(t, tool.Close())
	}
}

func TestNewSaysWhyThereIsNoSandbox(t *testing.T) {
	dir := t.TempDir()
	_, err := bash.New(bash.Config{Dir: dir, Sandbox: &bash.Sandbox{Writable: []string{dir + "/missing", ""}, Readable: []string{"/"}}})
	for _, want := range []string{"Writable[0]", "missing", "Writable[1]", "Readable[0]", dir + " is not in the sandbox"} {
		require.ErrorContains(t, err, want)
	}
	assert.NotErrorIs(t, err, errors.ErrUnsupported)

	t.Setenv("PATH", dir)
	_, err = bash.New(bash.Config{Sandbox: &bash.Sandbox{}})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	assert.ErrorContains(t, err, "install bubblewrap")

	failing := []string{"#!/bin/sh", "echo 'bwrap: No permissions to create new namespace' >&2", "exit 1"}
	require.NoError(t, os.WriteFile(dir+"/bwrap", []byte(strings.Join(failing, "\n")), 0o755))
	_, err = bash.New(bash.Config{Sandbox: &bash.Sandbox{}})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	assert.ErrorContains(t, err, "No permissions to create new namespace")
}

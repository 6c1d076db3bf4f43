//go:build linux

package bash_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/bash"
)

// spawn starts five children that are hard to end, and lists them in "pids".
const spawn = `: >pids; child='echo $$ >>pids; exec sleep 600'
sh -c "$child" &
sh -c "trap '' TERM; $child" &
setsid sh -c "$child" &
(env -i "$(type -P setsid)" /bin/sh -c "trap '' TERM; $child" </dev/null >/dev/null 2>&1 &)
( (echo $BASHPID >>pids; while :; do sleep 1; done) & )
until [ $(wc -l <pids) = 5 ]; do sleep 0.01; done
`

// whenWaiting makes the file "started" once the shell waits for something. A
// cancel that finds it halfway through starting a program may have to replace it.
const whenWaiting = `(until grep -q '^State:.S' /proc/$$/status; do :; done; : >started) & `

func TestTimeoutReturnsTheOutputSoFar(t *testing.T) {
	t.Parallel()
	// On a busy machine, a short timeout can come before the command is under way.
	for timeout := 500 * time.Millisecond; ; timeout *= 2 {
		require.Less(t, timeout, patience)
		sh := open(t, bash.Config{Timeout: timeout})
		result, err := sh.Execute(t.Context(), command(`echo so far; sleep 600 & echo $! >pids; : >started; wait; echo never`))
		if os.Remove(filepath.Join(sh.dir, "started")) != nil {
			continue
		}
		require.NoError(t, err)
		assert.True(t, result.IsError)
		assert.Regexp(t, `(?s)^so far\n.*timed out after `+timeout.String(), result.Text())
		assert.NotRegexp(t, "never|restarted", result.Text())
		assert.Empty(t, sh.running("pids"))
		return
	}
}

func TestCancelEndsTheCommandsProcessesAndNoOthers(t *testing.T) {
	t.Parallel()
	sh, other := open(t, bash.Config{}), open(t, bash.Config{})
	other.run(spawn)
	sh.run(`kept=yes; sleep 600 & echo $! >earlier`)

	result := sh.cancel(spawn + "echo so far; " + whenWaiting + "sleep 600")
	assert.True(t, result.IsError)
	assert.Regexp(t, `(?s)^so far\n.*cancelled`, result.Text())
	assert.Regexp(t, "yes$", sh.run("echo $kept"))
	assert.Empty(t, sh.running("pids"))
	assert.Len(t, sh.running("earlier"), 1)
	assert.Len(t, other.running("pids"), 5)
}

func TestCancelSkipsTheRestAndKeepsTheShell(t *testing.T) {
	for _, text := range []string{
		whenWaiting + `sleep 600`,
		whenWaiting + `sleep 600 | cat`,
		whenWaiting + `{ sleep 600; } >log 2>&1`,
		whenWaiting + `while read -r line; do :; done < <(sleep 600)`,
		whenWaiting + `sleep 600 || (touch never)`,
		`: >started; while :; do :; done`,
		`: >started; for ((;;)); do ((1)); done`,
		whenWaiting + `until sleep 600; do touch never; done`,
		`: >started; f() { while :; do :; done; touch never; }; for i in 1 2; do f; touch never; done`,
		whenWaiting + `echo 'sleep 600; touch never' >script; . ./script`,
		whenWaiting + `while :; do sleep 600 & sleep 0.01; done`,
		whenWaiting + `set -u; sleep 600`,
	} {
		t.Run(strings.TrimPrefix(text, whenWaiting), func(t *testing.T) {
			t.Parallel()
			sh := open(t, bash.Config{})
			sh.run("kept=yes")
			for range 2 {
				assert.Contains(t, sh.cancel(text+"; touch never\ntouch never").Text(), "cancelled")
				assert.Regexp(t, `yes hBc$`, sh.run("echo $kept $-"))
			}
			assert.NoFileExists(t, filepath.Join(sh.dir, "never"))
		})
	}
}

func TestCancelDoesNotEmptyTheFileOfASkippedStep(t *testing.T) {
	for _, text := range []string{
		`sleep 600; { echo new; } >file`,
		`sleep 600; for i in 1 2; do echo $i; done >file`,
		`sleep 600 || if true; then echo new; fi &>file`,
		`sleep 600; (echo new) >file`,
		`f() { sleep 600; while :; do :; done >file; }; f`,
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			sh := open(t, bash.Config{})
			sh.run("echo old >file")
			assert.Contains(t, sh.cancel(strings.Replace(text, "sleep 600", "sh -c ': >started; sleep 600'", 1)).Text(), "cancelled")
			assert.Regexp(t, "file=old$", sh.run("echo file=$(<file)"))
		})
	}
}

func TestCancelKeepsNoclobberIfItWasSet(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{})
	sh.cancel("set -C; " + whenWaiting + "sleep 600")
	assert.Regexp(t, "hBCc$", sh.run("echo $-"))
}

func TestCancelReachesAShellThatIsSlowToBegin(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{})
	pid, err := strconv.Atoi(sh.run("kept=yes; echo $$"))
	require.NoError(t, err)
	require.NoError(t, syscall.Kill(pid, syscall.SIGSTOP))

	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	result, err := sh.Execute(ctx, command("while :; do :; done; touch never"))
	assert.True(t, err != nil || result.IsError)
	require.NoError(t, syscall.Kill(pid, syscall.SIGCONT))

	assert.Regexp(t, "yes$", sh.run("echo $kept"))
	assert.NoFileExists(t, filepath.Join(sh.dir, "never"))
}

func TestCancelDoesNotRunACommandOnHalfItsWords(t *testing.T) {
	for _, text := range []string{
		`touch "never$(: >started; sleep 600)"`,
		`trap '' TERM; : >"never$(: >started; sleep 600)"`,
		`touch "never$(: >started; sleep 600)" | cat`,
		`(touch "never$(: >started; sleep 600)"; :)`,
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			sh := open(t, bash.Config{})
			assert.Contains(t, sh.cancel(text).Text(), "cancelled")
			assert.Contains(t, sh.run("echo next"), "next")
			assert.NoFileExists(t, filepath.Join(sh.dir, "never"))
		})
	}
}

func TestShellThatIgnoresACancelIsReplaced(t *testing.T) {
	for _, text := range []string{
		`exec sh -c ': >started; exec sleep 600'`,
		`trap '' URG TERM; : >started; while :; do sleep 1; done`,
		`(until grep -q '^State:.T' /proc/$$/status; do :; done; : >started) & kill -STOP $$`,
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			sh := open(t, bash.Config{})
			// Which of the two results has the news depends on how soon the shell ends.
			both := sh.cancel("echo $$ >pids; echo so far; "+text).Text() + sh.run("echo next")
			for _, want := range []string{"so far\n", "cancelled", "restarted", "next"} {
				assert.Contains(t, both, want)
			}
			assert.Empty(t, sh.running("pids"))
		})
	}
}

func TestCloseLeavesNoProcess(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{})
	assert.Equal(t, "ok", sh.run(spawn+"echo $$ $PPID >>pids; echo ok"), "children that hold the pipe do not hold the call")
	require.Len(t, sh.running("pids"), 7)
	result := sh.begin(t.Context(), "sleep 600 & echo $! >>pids; touch started; wait")

	require.NoError(t, sh.Close())
	assert.Empty(t, sh.running("pids"))
	assert.Contains(t, (<-result).Text(), "cancelled")
	_, err := sh.Execute(t.Context(), command("true"))
	assert.ErrorContains(t, err, "closed")
}

func TestShellKilledBetweenCallsIsReplaced(t *testing.T) {
	for name, victim := range map[string]string{
		"the shell":              "$$",
		"its supervisors' group": "-$(ps -o pgid= -p $PPID | tr -d ' ')",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			need(t, "ps", "procps")
			sh := open(t, bash.Config{})
			pid, err := strconv.Atoi(sh.run(spawn + "echo $$ >>pids; echo " + victim))
			require.NoError(t, err)
			require.NotContains(t, []int{0, -1, -syscall.Getpgrp()}, pid)
			require.NoError(t, syscall.Kill(pid, syscall.SIGKILL))

			assert.Contains(t, sh.run("sleep 0.1"), "restarted")
			assert.Empty(t, sh.running("pids"))
			assert.Equal(t, "next", sh.run("echo next"))
		})
	}
}

func TestIdleShellIsClosed(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{IdleTimeout: 50 * time.Millisecond})
	assert.Equal(t, "busy", sh.run(spawn+"lost=yes; echo $$ >>pids; sleep 0.2; echo busy"))
	sh.waitForEnd("pids")
	assert.Regexp(t, `(?s)lost=\n.*closed after 50ms idle`, sh.run("echo lost=$lost"))
}

func TestHostsDeathEndsItsShells(t *testing.T) {
	if dir := os.Getenv("BASH_TEST_HOST_DIR"); dir != "" {
		tool, err := bash.New(bash.Config{Dir: dir})
		require.NoError(t, err)
		terminal{tool, t, dir}.run(spawn + "echo $$ $PPID >>pids; touch started; sleep 600")
		return
	}
	t.Parallel()
	sh := open(t, bash.Config{})
	host := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	host.Env = append(os.Environ(), "BASH_TEST_HOST_DIR="+sh.dir)
	require.NoError(t, host.Start())
	sh.waitFor("started")
	require.Len(t, sh.running("pids"), 7)

	require.NoError(t, host.Process.Kill())
	require.Error(t, host.Wait())
	sh.waitForEnd("pids")
}

// remote is a wrapper like a container's: it relays three streams to another
// session, with another environment. Its stderr lags behind its stdout.
var remote = []string{"bash", "-c", `echo banner
	lag() { while IFS= read -r -n 1 -d '' c; do printf %s "$c"; done; }
	{ cat | setsid -w env -i PATH="$PATH" INSIDE=yes "$@" 2>&1 >&3 3>&- | lag >&2; } 3>&1 | cat`, "remote"}

func TestWrapperNeedsOnlyTheStandardStreams(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{Wrapper: remote})
	assert.Equal(t, "yes", sh.run("kept=$INSIDE; echo $INSIDE"))
	assert.Equal(t, strings.Repeat("0", 5000), sh.run("printf %05000d 0"))

	assert.Contains(t, sh.cancel(spawn+whenWaiting+"sleep 600").Text(), "cancelled")
	assert.Regexp(t, "yes$", sh.run("echo $kept"))
	assert.Empty(t, sh.running("pids"))

	sh.run(spawn)
	require.NoError(t, sh.Close())
	assert.Empty(t, sh.running("pids"))
}

func TestFailingWrapperIsQuoted(t *testing.T) {
	sh := open(t, bash.Config{Wrapper: []string{"sh", "-c", "echo no such container >&2; exit 125"}})
	_, err := sh.Execute(t.Context(), command("true"))
	assert.ErrorContains(t, err, "exit status 125\nno such container")
}

// A low hard limit takes tags away, as on a system that is not Linux.
func TestWithoutTagsTheProcessGroupIsEnded(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{Wrapper: []string{"bash", "-c", `ulimit -x 100; exec "$@"`, "untagged"}})
	sh.cancel(`kept=yes; (sleep 600 & echo $! >pids); setsid sleep 600 & echo $! >>pids; touch started; wait`)
	assert.Regexp(t, "yes$", sh.run("echo $kept"))
	assert.Empty(t, sh.running("pids"))

	sh.run("sleep 600 & echo $$ $! >pids")
	require.NoError(t, sh.Close())
	assert.Empty(t, sh.running("pids"))
}

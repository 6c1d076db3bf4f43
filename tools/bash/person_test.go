//go:build linux

package bash_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/bash"
)

func TestOutputIsWhatATerminalShowsBeforeItIsCut(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{MaxOutputBytes: 40})
	assert.Equal(t, "one two one two", sh.run(`echo one two one two | grep --color=always o`))
	assert.Equal(t, "start\n9999 of 9999\ndone", sh.run(`echo start; printf '\r\e[32m%s of 9999\e[0m' {1..9999}; printf '\ndone'`))
	assert.Equal(t, "[No output.]", sh.run(`printf '\e]0;left open'`))
	assert.Equal(t, "next", sh.run(`echo next`))
}

func TestNoEditorPagerOrPromptWaits(t *testing.T) {
	need(t, "git", "git")
	const waits = "touch waited; false"
	for _, name := range []string{"EDITOR", "VISUAL", "GIT_EDITOR", "GIT_SEQUENCE_EDITOR", "PAGER"} {
		t.Setenv(name, waits)
	}
	for name, cfg := range map[string]bash.Config{
		"by default":             {},
		"with all of the host's": {Env: os.Environ()},
		"through a wrapper":      {Wrapper: remote},
	} {
		t.Run(name, func(t *testing.T) {
			sh := open(t, cfg)
			sh.run(`export HOME=$PWD; git init -q; git config user.name A; git config user.email a@example.com
				printf '#!/bin/sh\n` + waits + `' >ask; chmod +x ask
				for key in core.editor sequence.editor core.pager core.askPass; do git config $key "$PWD/ask"; done
				git add ask; git commit -qm first`)
			for _, text := range []string{
				"git commit --amend", "git rebase -i --root", "git -p log", "git config -e",
				`sh -c "$EDITOR file && $VISUAL file && echo | $PAGER"`,
			} {
				assert.NotContains(t, sh.run(text), "Exit status", text)
			}
			assert.Contains(t, sh.run(`echo url=https://example.invalid | git credential fill`), "prompts disabled")
			assert.NoFileExists(t, filepath.Join(sh.dir, "waited"))
			assert.Equal(t, "second", sh.run(`git -c core.editor='echo second >' commit -q --amend; git log --format=%s`),
				"a command can name its own editor")
		})
	}
	assert.Equal(t, "mine", open(t, bash.Config{Env: []string{"EDITOR=mine"}}).run("echo $EDITOR"))
}

func TestTheLocaleIsUTF8UnlessEnvNamesAnother(t *testing.T) {
	const lengths = `w=größe; echo ${#w} $(printf $w | wc -m)`
	t.Setenv("LC_ALL", "C.UTF-8")
	for _, lang := range []string{"", "C", "POSIX", "xx_YY.UTF-8", "de_DE.ISO-8859-1"} {
		t.Setenv("LANG", lang)
		assert.Equal(t, "5 5", open(t, bash.Config{}).run(lengths), lang)
	}
	assert.Equal(t, "5 5", open(t, bash.Config{Wrapper: remote}).run(lengths))
	assert.Regexp(t, "5 5$", open(t, bash.Config{Env: []string{"LC_ALL=xx_YY.UTF-8"}}).run(lengths))
	assert.Equal(t, "7 7", open(t, bash.Config{Env: []string{"LANG=C"}}).run(lengths))
}

func TestAShellThatCannotStartInDirNamesIt(t *testing.T) {
	t.Parallel()
	sh := open(t, bash.Config{})
	restart := tooluse.Call{Input: json.RawMessage(`{"restart":true}`)}
	sh.run(`rmdir "$PWD"`)
	_, err := sh.Execute(t.Context(), restart)
	require.ErrorContains(t, err, "the directory "+sh.dir+" does not exist")

	require.NoError(t, os.WriteFile(sh.dir, nil, 0o600))
	_, err = sh.Execute(t.Context(), command("true"))
	require.ErrorContains(t, err, "the directory "+sh.dir+" cannot be entered: not a directory")

	require.NoError(t, os.Remove(sh.dir))
	require.NoError(t, os.Mkdir(sh.dir, 0o700))
	assert.Contains(t, sh.run("pwd"), sh.dir)
}

// crowd gives n conversations a job that is hard to end, and leaves a command
// running in every tenth. It lists the jobs in "pids".
func crowd(sh terminal, n int) (running *sync.WaitGroup) {
	in := func(conversation int, text string) {
		call := command(text)
		call.ConversationID = fmt.Sprint(conversation)
		sh.call(sh.tb.Context(), call)
	}
	running = new(sync.WaitGroup)
	for i := range n {
		in(i, `trap '' TERM; (setsid sleep 600 & echo $! >>pids)`)
		if i%10 == 0 {
			running.Go(func() { in(i, `touch "never$(: >started; sleep 600)"`) })
			sh.waitFor("started")
		}
	}
	return running
}

func TestCloseEndsTheJobsOfManyShells(t *testing.T) {
	t.Parallel()
	sh, other := open(t, bash.Config{}), open(t, bash.Config{})
	other.run(spawn)
	running := crowd(sh, 200)
	require.Len(t, sh.running("pids"), 200)

	require.NoError(t, sh.Close())
	running.Wait()
	assert.Empty(t, sh.running("pids"))
	assert.NoFileExists(t, filepath.Join(sh.dir, "never"))
	assert.Len(t, other.running("pids"), 5)
}

// BenchmarkClose reports the time to close 200 shells over that to start them.
func BenchmarkClose(b *testing.B) {
	var starting, closing time.Duration
	for b.Loop() {
		sh, start := open(b, bash.Config{}), time.Now()
		running := crowd(sh, 200)
		middle := time.Now()
		require.NoError(b, sh.Close())
		starting, closing = starting+middle.Sub(start), closing+time.Since(middle)
		running.Wait()
	}
	b.ReportMetric(float64(closing)/float64(b.N), "ns/op")
	b.ReportMetric(float64(closing)/float64(starting), "close/start")
}

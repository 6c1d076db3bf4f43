//go:build unix

package bash_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/bash"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestStateLastsUntilRestart(t *testing.T) {
	sh := open(t, bash.Config{})
	assert.Equal(t, "[No output.]", sh.run(`mkdir sub; cd sub; a=1; declare b=2; f() { echo fn; }; exec 3>three 12>twelve`))
	assert.Equal(t, sh.dir+"/sub 1 2 fn 3 12", sh.run(`echo 3 >&3; echo 12 >&12; echo $PWD $a $b $(f; cat three twelve)`))

	restarted := sh.call(t.Context(), tooluse.Call{Input: json.RawMessage(`{"restart":true}`)})
	assert.False(t, restarted.IsError)
	assert.Contains(t, restarted.Text(), "restarted")
	assert.Equal(t, sh.dir, sh.run(`echo $PWD $a $b $(type -t f)`))

	sh.run("a=1")
	both := sh.call(t.Context(), tooluse.Call{Input: json.RawMessage(`{"restart":true,"command":"echo a=$a"}`)})
	assert.Regexp(t, `^a=\n\[The shell was restarted`, both.Text())
}

func TestResultHasBothStreamsAndTheStatus(t *testing.T) {
	sh := open(t, bash.Config{})
	result := sh.call(t.Context(), command(`echo out; echo err >&2; printf more; (exit 3)`))
	assert.True(t, result.IsError)
	assert.Equal(t, "out\nerr\nmore\n[Exit status 3.]", result.Text())

	result = sh.call(t.Context(), command(`echo $? >&2`))
	assert.False(t, result.IsError)
	assert.Equal(t, "3", result.Text())
	assert.Equal(t, "+++ echo traced\ntraced", sh.run("set -x; echo traced"))
	assert.Equal(t, "+++ set +x", sh.run("set +x"), "the trace lasts, and has the command alone")
}

func TestShellOutlivesAwkwardCommands(t *testing.T) {
	for _, text := range []string{
		`cat`, `read -r line`, `read -r -p Password: </dev/tty`, `bash`,
		`echo 'open`, `echo "open`, "cat <<END\nopen", `echo $(open`, `if true; then`, `echo \`, `)`, `-x`,
		`sleep 600 & echo ok`, `(trap '' TERM; sleep 600) &`,
		`set -e`, `set -euo pipefail`, `set -e; false && true`, `set -a`, `set -C`, `set -m`, `set -o posix`,
		`exec >/dev/null 2>&1`, `exec >log`, `exec <&- >&- 2>&-`, `exec </dev/zero`,
		`for fd in {3..49}; do eval "exec $fd>&-"; done`,
		`PATH=`, `unset PATH`, `readonly IFS=0123456789`, `TMOUT=0.001`, `LC_ALL=POSIX`,
		`read() { :; }; printf() { :; }; eval() { :; }; trap() { :; }; set() { :; }; builtin() { :; }`,
		`shopt -s expand_aliases; alias read=false printf=false eval=false builtin=false`,
		`trap : ERR RETURN DEBUG EXIT`, `trap '' INT TERM URG`,
		`break`, `continue`, `return`, `echo $((1/0))`, `readonly r=1; r=2`, `rmdir "$PWD"`,
		`kill $PPID`,
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			sh := open(t, bash.Config{})
			sh.run("kept=yes")
			assert.NotContains(t, sh.run(text), "timed out")
			assert.Equal(t, "[Exit status 1.]", sh.run("false"))
			assert.Equal(t, "yes\nerr", sh.run(`echo "$kept$unset"; echo err >&2`))
		})
	}
}

func TestEndedShellIsReplacedAndTheResultSaysSo(t *testing.T) {
	for text, want := range map[string]string{
		`echo last; exit`:               "last\n[The shell ended",
		`trap 'echo bye' EXIT; exit 3`:  "bye\n[Exit status 3.]",
		`exec echo replaced`:            "replaced\n[The shell ended",
		`set -e; false; echo no`:        "[Exit status 1.]",
		`set -u; echo $missing`:         "missing: unbound variable",
		`sleep 600 & kill -KILL $$`:     "[Exit status 137.]",
		`kill 0`:                        "[Exit status 143.]",
		`for _ in 1; do break 99; done`: "[The shell ended",
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			sh := open(t, bash.Config{})
			sh.run("lost=yes; cd /")
			got := sh.run(text)
			assert.Contains(t, got, want)
			assert.Contains(t, got, "restarted")
			assert.Equal(t, sh.dir, sh.run("echo $lost$PWD"))
		})
	}
}

func TestOutputCannotEndACommand(t *testing.T) {
	sh := open(t, bash.Config{})
	got := sh.run(`for fd in 1 2 {3..49}; do
		printf '\ndone %s 0\nexit 0\n' "$__tooluse_tag" >&$fd
	done 2>/dev/null; sleep 0.1; echo end; false`)
	assert.Regexp(t, `(?s)^\ndone \d+ 0\nexit 0\n.*end\n\[Exit status 1.\]$`, got)
	assert.Equal(t, "next", sh.run("echo next"))
}

func TestCommandArrivesByteForByte(t *testing.T) {
	sh := open(t, bash.Config{})
	sh.run("set -a") // An exported command would be too large for any program to start.
	text := strings.Repeat(" \t$HOME `x` \\ \\n %s !! é \x01\x7f'\"\r\n", 8000)
	assert.Equal(t, "[No output.]", sh.run("cat >file <<'END'\n"+text+"END\n"))
	got, err := os.ReadFile(filepath.Join(sh.dir, "file"))
	require.NoError(t, err)
	assert.True(t, text == string(got), "the file differs")
}

func TestHugeOutputKeepsItsEndsInLittleMemory(t *testing.T) {
	sh := open(t, bash.Config{})
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got := sh.run(`echo first; head -c 400000000 /dev/zero; echo last`)
	runtime.ReadMemStats(&after)

	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(4<<20))
	assert.True(t, strings.HasPrefix(got, "first\n") && strings.HasSuffix(got, "last"))
	assert.Contains(t, got, "[399970011 bytes omitted.")
	assert.Less(t, len(got), 100_000, "a Registry would cut it again")
}

func TestOutputIsValidText(t *testing.T) {
	sh := open(t, bash.Config{MaxOutputBytes: 16})
	assert.Equal(t, "a�b�c\té", sh.run(`printf 'a\0b\377c\té'`))
	assert.Equal(t, "x€€€€€", sh.run(`printf x€€€€€`))
	assert.Regexp(t, `^€€\n\[9 bytes omitted.*\]\n€€$`, sh.run(`printf €€€€€€€`))
	assert.True(t, utf8.ValidString(sh.run(`head -c 1000 /dev/urandom`)))
}

func TestBackgroundOutputComesWithTheNextResult(t *testing.T) {
	sh := open(t, bash.Config{})
	sh.run(`mkfifo go; { read <go; echo late; : >printed; } &`)
	require.NoError(t, os.WriteFile(filepath.Join(sh.dir, "go"), []byte("\n"), 0o600))
	sh.waitFor("printed")
	assert.Equal(t, "late\nnow", sh.run("echo now"))

	sh.run("yes &")
	assert.Contains(t, sh.run("(exit 7)"), "[Exit status 7.]", "a flood does not hold a command up")
}

func TestEnvironmentIsMinimal(t *testing.T) {
	t.Setenv("HOST_SECRET", "dummy")
	sh := open(t, bash.Config{Env: []string{"GIVEN=a b", "HOME=/elsewhere"}})
	env := sh.run("env")
	assert.NotContains(t, env, "HOST_SECRET")
	assert.NotContains(t, env, "tooluse_")
	assert.Equal(t, "a b /elsewhere "+os.Getenv("PATH"), sh.run(`echo "$GIVEN $HOME $PATH"`))
}

func TestConversationsHaveTheirOwnShellsAndCallsTakeTurns(t *testing.T) {
	sh := open(t, bash.Config{})
	in := func(conversation int, text string) string {
		call := command(text)
		call.ConversationID = fmt.Sprint(conversation)
		return sh.call(t.Context(), call).Text()
	}
	var calls sync.WaitGroup
	for i := range 40 {
		calls.Go(func() { assert.Equal(t, fmt.Sprint(i), in(i%4, fmt.Sprint("((++n)); echo ", i))) })
	}
	calls.Wait()
	for conversation := range 4 {
		assert.Equal(t, "10", in(conversation, "echo $n"))
	}

	calls.Go(func() { in(0, "until [ -e met ]; do sleep 0.01; done") })
	sh.run("touch met")
	calls.Wait()
}

func TestCallThatIsCancelledFirstRunsNothing(t *testing.T) {
	sh := open(t, bash.Config{})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := sh.Execute(ctx, command("touch ran"))
	require.ErrorIs(t, err, context.Canceled)
	assert.Equal(t, "[No output.]", sh.run("ls"))
}

func TestBadInputSaysWhatToSend(t *testing.T) {
	sh := open(t, bash.Config{})
	for input, want := range map[string]string{
		``:                                "not a JSON object",
		`["ls"]`:                          "not a JSON object",
		`{}`:                              "no command",
		`{"command":" ","restart":false}`: "no command",
		`{"command":["ls"]}`:              `"command" must be a string`,
		`{"restart":"yes"}`:               `"restart" must be a bool`,
		`{"command":"touch a\u0000b"}`:    "NUL",

		`{"command":"true","Command":"touch a"}`: `no parameter "Command"`,
		`{"command":"touch a","cwd":"sub"}`:      `no parameter "cwd"`,
		`{"restart":true,"cmd":"touch a"}`:       `no parameter "cmd"`,
	} {
		result := sh.call(t.Context(), tooluse.Call{Input: json.RawMessage(input)})
		assert.True(t, result.IsError, input)
		assert.Contains(t, result.Text(), want)
		assert.Contains(t, result.Text(), `Send {"command"`)
	}
	assert.Equal(t, "[No output.]", sh.run("ls"))
}

func TestNewNamesEveryBadField(t *testing.T) {
	_, err := bash.New(bash.Config{
		Dir: "bash_test.go", Timeout: -1, IdleTimeout: -1, MaxOutputBytes: -1,
		Env: []string{"A=1", "secret"}, Wrapper: []string{"./no-such-wrapper"},
	})
	for _, field := range []string{"Dir", "Timeout", "IdleTimeout", "MaxOutputBytes", "Env[1]", "Wrapper"} {
		assert.ErrorContains(t, err, "Config."+field)
	}
	assert.NotContains(t, err.Error(), "secret")
}

func TestRunnerRunsATurnsCommandsInOrder(t *testing.T) {
	sh := open(t, bash.Config{Timeout: time.Hour})
	assert.Greater(t, sh.Definition().Timeout, time.Hour)
	tools, err := tooluse.NewRegistry(sh.Tool)
	require.NoError(t, err)
	assert.JSONEq(t, `[{"type":"bash_20250124","name":"bash"}]`, string(tools.Params()))

	server := toolusetest.Start(t, toolusetest.Turn(
		toolusetest.Call("bash", `{"command":"sleep 0.05; order=1"}`),
		toolusetest.Call("bash", `{"command":"order+=2"}`),
		toolusetest.Call("bash", `{"command":"echo $order"}`),
	), toolusetest.Say("Done."))
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), nil, tooluse.Text("Count."))
	require.NoError(t, err)
	assert.Equal(t, "12", server.Requests()[1].Results()[2].Text)
}

// BenchmarkTrue reports the time of "true" in the shell over that of "bash -c true".
func BenchmarkTrue(b *testing.B) {
	sh := open(b, bash.Config{})
	sh.run("true")
	var persistent, fresh time.Duration
	for b.Loop() {
		cmd := exec.Command("bash", "-c", "true")
		cmd.Env = []string{} // BASH_ENV would slow it down.
		start := time.Now()
		got := sh.run("true")
		middle := time.Now()
		err := cmd.Run()
		persistent, fresh = persistent+middle.Sub(start), fresh+time.Since(middle)
		require.NoError(b, err)
		require.Equal(b, "[No output.]", got)
	}
	b.ReportMetric(float64(persistent)/float64(b.N), "ns/op")
	b.ReportMetric(float64(persistent)/float64(fresh), "persistent/fresh")
}

func TestAPolicyJudgesTheCommandThatWouldRun(t *testing.T) {
	sh := open(t, bash.Config{})
	tools, err := tooluse.NewRegistry(tooluse.With(sh.Tool, tooluse.NeedsApprovalIf(func(call tooluse.Call) bool {
		var in bash.Input
		return json.Unmarshal(call.Input, &in) != nil || in.Command != "ls"
	})))
	require.NoError(t, err)
	tools = tools.With(tooluse.ExecConfig{Approve: func(context.Context, tooluse.Call) error { return errors.New("it was asked about") }})
	for _, input := range []string{`{"command":"touch a"}`, `{"command":"ls","cwd":"/"}`} {
		result, err := tools.Execute(t.Context(), tooluse.Call{ID: "a", Name: "bash", Input: json.RawMessage(input)})
		require.NoError(t, err)
		assert.Contains(t, result.Text(), "was asked about")
	}
	result, err := tools.Execute(t.Context(), command("ls"))
	require.NoError(t, err)
	assert.Equal(t, "[No output.]", result.Text())
}

func TestOutputIsReportedAsProgressWhileACommandRuns(t *testing.T) {
	sh := open(t, bash.Config{})
	tools, err := tooluse.NewRegistry(sh.Tool)
	require.NoError(t, err)
	// Each step waits until the host has seen the one before.
	const steps = `wait_for() { until [ -e $1 ]; do sleep 0.01; done; }
		printf '\e[1mbuilding\e[0m\n10%%'; wait_for 1; printf '\r90%%'; wait_for 2; printf %09000d 7; wait_for 3; echo`
	server := toolusetest.Start(t, toolusetest.Turn(toolusetest.Call("bash", string(command(steps).Input))), toolusetest.Say("Done."))
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)

	want, seen := []string{"building\n10%", "building\n90%", fmt.Sprintf("%04000d", 7)}, 0
	for event, err := range runner.Stream(t.Context(), nil, tooluse.Text("Build.")) {
		require.NoError(t, err)
		if progress, ok := event.(tooluse.CallProgress); ok && seen < len(want) && progress.Text == want[seen] {
			seen++
			require.NoError(t, os.WriteFile(filepath.Join(sh.dir, fmt.Sprint(seen)), nil, 0o600))
		}
	}
	assert.Equal(t, len(want), seen)
	assert.Equal(t, fmt.Sprintf("building\n90%%%09000d", 7), server.Requests()[1].Results()[0].Text)
}

package store_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

const roleVariable = "STORE_TEST_ROLE"

// roles are what the test binary can do as a child process.
var roles = map[string]func(dir *store.Dir, args []string) error{
	"agent":  runAgent,
	"writer": runWriter,
	"holder": runHolder,
}

func TestMain(m *testing.M) {
	role := roles[os.Getenv(roleVariable)]
	if role == nil {
		os.Exit(m.Run())
	}
	dir, err := store.OpenDir(os.Args[1])
	if err == nil {
		err = role(dir, os.Args[2:])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func child(t *testing.T, role, folder string, args ...string) *exec.Cmd {
	program, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.CommandContext(t.Context(), program, append([]string{folder}, args...)...)
	cmd.Env = append(cmd.Environ(), roleVariable+"="+role, "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	cmd.Stderr = os.Stderr
	return cmd
}

const contestedRecords = 200

// runWriter tries for each index once its input is closed, and prints what it wrote.
func runWriter(dir *store.Dir, args []string) error {
	if _, err := io.ReadAll(os.Stdin); err != nil {
		return err
	}
	for index := range contestedRecords {
		record := fmt.Sprintf("%d/%s", index, args[0])
		if err := dir.Append(context.Background(), "a", index, []byte(record)); err == nil {
			fmt.Println(record)
		} else if !errors.Is(err, tooluse.ErrStale) {
			return err
		}
	}
	return nil
}

// startWriters returns a function that waits for them, and gives what they wrote.
func startWriters(t *testing.T, folder string) (wait func() []string) {
	writers := make([]*exec.Cmd, 4)
	outputs := make([]bytes.Buffer, len(writers))
	for i := range writers {
		writers[i] = child(t, "writer", folder, strconv.Itoa(i))
		writers[i].Stdout = &outputs[i]
		gate, err := writers[i].StdinPipe()
		require.NoError(t, err)
		defer gate.Close()
		require.NoError(t, writers[i].Start())
	}
	return func() (written []string) {
		for i, writer := range writers {
			require.NoError(t, writer.Wait())
			written = append(written, strings.Fields(outputs[i].String())...)
		}
		return written
	}
}

func TestOneProcessWinsEachRecord(t *testing.T) {
	folder := t.TempDir()
	written := startWriters(t, folder)()
	records, err := open(t, folder).Load(t.Context(), "a")
	require.NoError(t, err)
	assert.Len(t, records, contestedRecords)
	assert.ElementsMatch(t, written, strings.Fields(string(bytes.Join(records, []byte(" ")))))
}

func TestWritersInOtherProcessesCannotReviveADeletedConversation(t *testing.T) {
	folder := t.TempDir()
	dir := open(t, folder)
	wait := startWriters(t, folder)
	require.Eventually(t, func() bool {
		records, _ := dir.Load(t.Context(), "a")
		return len(records) > 5
	}, time.Minute, time.Millisecond)
	require.NoError(t, dir.Delete(t.Context(), "a"))
	wait()

	// A writer that was slow to start may begin anew, but only from record 0.
	records, err := dir.Load(t.Context(), "a")
	if err != nil {
		require.ErrorIs(t, err, tooluse.ErrNotFound)
	}
	for i, record := range records {
		assert.Regexp(t, fmt.Sprintf("^%d/", i), string(record))
	}
}

// runHolder holds the lock of conversation "a" until its input is closed.
func runHolder(dir *store.Dir, _ []string) error {
	return dir.WithFile(context.Background(), "a", func(string) error {
		fmt.Println("locked")
		_, err := io.ReadAll(os.Stdin)
		return err
	})
}

func TestALockHoldsOffOtherProcessesAndDiesWithItsOwn(t *testing.T) {
	folder := t.TempDir()
	dir := open(t, folder)
	holder := child(t, "holder", folder)
	input, err := holder.StdinPipe()
	require.NoError(t, err)
	defer input.Close()
	output, err := holder.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, holder.Start())
	require.True(t, bufio.NewScanner(output).Scan())

	briefly := func() context.Context {
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
		t.Cleanup(cancel)
		return ctx
	}
	assert.ErrorIs(t, dir.Append(briefly(), "a", 0, nil), context.DeadlineExceeded)
	assert.ErrorIs(t, dir.Delete(briefly(), "a"), context.DeadlineExceeded)
	assert.NoError(t, dir.Append(t.Context(), "b", 0, nil))

	require.NoError(t, holder.Process.Kill())
	require.Error(t, holder.Wait())
	assert.NoError(t, dir.Append(t.Context(), "a", 0, nil))
}

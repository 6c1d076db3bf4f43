package webtest_test

import (
	"bufio"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestChatExampleInABrowser(t *testing.T) {
	browser := needBrowser(t)
	const example = "../../examples/chat"
	// This has go test drop its cached result when the example changes.
	require.NoError(t, filepath.WalkDir(example, func(_ string, _ fs.DirEntry, err error) error { return err }))
	program := filepath.Join(t.TempDir(), "chat")
	output, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", program, example).CombinedOutput()
	require.NoError(t, err, "%s", output)

	service := exec.Command(program, "-addr", "127.0.0.1:0", "-data", t.TempDir())
	var logged strings.Builder
	service.Stderr = &logged
	stdout, err := service.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, service.Start())
	defer func() {
		assert.NoError(t, service.Process.Signal(os.Interrupt))
		assert.NoError(t, service.Wait(), "it shuts down cleanly")
		assert.Empty(t, logged.String())
	}()
	lines := bufio.NewScanner(stdout)
	require.True(t, lines.Scan())
	require.Regexp(t, "^Offline: ", lines.Text())
	require.True(t, lines.Scan())

	runScript(t, "example.mjs", browser, "URL="+strings.TrimPrefix(lines.Text(), "Open "))
}

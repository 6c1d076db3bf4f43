package webtest_test

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// missing skips a test, except in CI, which installs all that the tests need.
func missing(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(what)
	}
	t.Skip(what)
}

// needNode returns the environment in which a script finds the npm packages.
func needNode(t *testing.T) string {
	t.Helper()
	if _, err := exec.LookPath("node"); err != nil {
		missing(t, "node is not installed")
	}
	dir, err := filepath.Abs("../../.cache/webtest")
	require.NoError(t, err)
	lock, err := os.ReadFile("package-lock.json")
	require.NoError(t, err)
	if installed, _ := os.ReadFile(filepath.Join(dir, "installed")); !bytes.Equal(lock, installed) {
		missing(t, "the npm packages are not installed: run internal/webtest/install.sh")
	}
	return "WEBTEST_PACKAGES=" + dir
}

// needBrowser returns the environment in which a script finds Chromium.
func needBrowser(t *testing.T) string {
	t.Helper()
	needNode(t)
	path, err := exec.LookPath(cmp.Or(os.Getenv("CHROMIUM"), "chromium"))
	if err != nil {
		missing(t, "chromium is not on the PATH, or where $CHROMIUM says")
	}
	return "CHROMIUM=" + path
}

// runScript runs a file of testdata that uses node:test. env has entries such as "URL=...".
func runScript(t *testing.T, name string, env ...string) {
	t.Helper()
	scripts, err := filepath.Glob("testdata/*.mjs")
	require.NoError(t, err)
	for _, script := range scripts { // so that go test drops its cached result when one changes
		_, err := os.Stat(script)
		require.NoError(t, err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "node", "--test-reporter=spec", filepath.Join("testdata", name))
	cmd.Env, cmd.WaitDelay = append(append(cmd.Environ(), needNode(t)), env...), 5*time.Second
	output, err := cmd.CombinedOutput()
	t.Logf("%s", output)
	require.NoError(t, err)
	require.Regexp(t, `pass [1-9]`, string(output))
}

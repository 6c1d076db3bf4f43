package examples_test

import (
	"context"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestExamplesRunOffline(t *testing.T) {
	dependOnSources(t)
	names := discover(t)
	require.Contains(t, names, "quickstart")
	bin := build(t, names)

	for _, name := range names {
		if name == "chat" {
			continue // it serves until it is stopped, so internal/webtest runs it
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			want, err := os.ReadFile(filepath.Join(name, "want.txt"))
			require.NoError(t, err, "each example lists lines of its output in want.txt")
			require.NotEmpty(t, strings.TrimSpace(string(want)))

			output := run(t, filepath.Join(bin, name))
			got := lines(output)
			assert.Regexp(t, `^Offline: `, got[0])
			for _, line := range lines(string(want)) {
				assert.Contains(t, got, line, "the output was:\n%s", output)
			}
		})
	}
}

// discover returns the directories that hold a program of the root module.
func discover(t *testing.T) []string {
	entries, err := os.ReadDir(".")
	require.NoError(t, err)
	var names []string
	for _, entry := range entries {
		sources, err := filepath.Glob(filepath.Join(entry.Name(), "*.go"))
		require.NoError(t, err)
		if _, err := os.Stat(filepath.Join(entry.Name(), "go.mod")); err != nil && len(sources) > 0 {
			names = append(names, entry.Name())
		}
	}
	return names
}

// build returns a directory with a binary for each example.
func build(t *testing.T, names []string) string {
	bin := t.TempDir()
	args := []string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", bin}
	for _, name := range names {
		args = append(args, "./"+name)
	}
	output, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return bin
}

// run returns a program's output. Its environment offers a key and an API, which
// it must leave alone.
func run(t *testing.T, program string) string {
	var requests atomic.Int32
	ambient := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		http.Error(w, "an offline example used ANTHROPIC_BASE_URL", http.StatusForbidden)
	}))
	defer ambient.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program)
	cmd.Dir = t.TempDir()
	cmd.Env = append(cmd.Environ(),
		"ANTHROPIC_BASE_URL="+ambient.URL,
		"ANTHROPIC_API_KEY=ambient-dummy-key",
		"ANTHROPIC_AUTH_TOKEN=ambient-dummy-token",
		"ANTHROPIC_CUSTOM_HEADERS=anthropic-beta: no-such-beta",
	)
	output, err := cmd.CombinedOutput()
	assert.Zero(t, requests.Load(), "requests to ANTHROPIC_BASE_URL")
	require.NoError(t, err, "%s", output)
	return string(output)
}

// dependOnSources lists the repository's directories, so that go test drops its
// cached result when a file in them changes. It cannot see what go build reads.
func dependOnSources(t *testing.T) {
	require.NoError(t, filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != ".." && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	}))
}

func lines(text string) []string {
	return strings.Split(strings.TrimSuffix(strings.ReplaceAll(text, "\r\n", "\n"), "\n"), "\n")
}

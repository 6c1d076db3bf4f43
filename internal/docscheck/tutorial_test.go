//go:build unix

package docscheck

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest"
)

func TestTutorialPrintsWhatItShows(t *testing.T) {
	dependOnSources(t)
	p, err := readPage(filepath.Join(repository(t), "docs", tutorial))
	require.NoError(t, err)
	api := toolusetest.NewServer(toolusetest.Turn(toolusetest.Call("get_weather", `{"city":"Oslo"}`)), toolusetest.Say("Take one."))
	defer api.Close()
	r := newReader(t, repository(t), "trips",
		"ANTHROPIC_BASE_URL="+api.URL(), "ANTHROPIC_API_KEY=dummy", "ANTHROPIC_AUTH_TOKEN=", "ANTHROPIC_CUSTOM_HEADERS=")

	require.NoError(t, r.follow(p))
	require.Empty(t, api.Requests(), "the steps must not use the API that the environment names")

	// The page's last section has switched the program to that API.
	assert.NoError(t, r.run(`gofmt -l . && go vet . && go run . "Do I need a coat?" | tail -n 1`, "Take one.\n"))
}

func TestBrokenStepIsNamedByPageAndLine(t *testing.T) {
	root := t.TempDir()
	writeFile(t, filepath.Join(root, "go.mod"), "module example.com/lib\ngo 1.26.0\n")
	const steps = "```go\n// main.go\npackage main\nfunc main() {\nprintln(1)\n}\n```\n" +
		"```diff\n@@ main.go @@\n-println(1)\n+println(2)\n```\n" +
		"```console\n$ go run .\n2\n```\n"
	follow := func(t *testing.T, text string) error {
		return newReader(t, root, "steps").follow(writePage(t, root, text))
	}
	require.NoError(t, follow(t, steps))

	for name, c := range map[string]struct{ good, bad, want string }{
		"unnamed file":    {"// main.go\n", "", "guide.md:2: the first line must name the file"},
		"stale diff":      {"-println(1)", "-println(0)", "guide.md:9: main.go has these lines 0 times"},
		"unnamed diff":    {"@@ main.go @@\n", "", "guide.md:9: the block must begin"},
		"compile error":   {"+println(2)", "+println(x)", "guide.md:14: go run .: exit status 1"},
		"other output":    {"+println(2)", "+println(3)", "guide.md:14: go run . printed:\n3\nbut the page shows:\n2\n"},
		"output left out": {"\n2\n", "\n", "guide.md:14: go run . printed:\n2\n"},
	} {
		t.Run(name, func(t *testing.T) {
			assert.ErrorContains(t, follow(t, strings.Replace(steps, c.good, c.bad, 1)), c.want)
		})
	}
}

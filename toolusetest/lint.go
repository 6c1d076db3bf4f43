package toolusetest

import (
	"testing"

	"github.com/tooluse/tooluse"
)

// Lint fails the test for each finding of [tooluse.Lint] on the registry, and
// reports whether there was none. It logs each tool's estimated tokens, which
// go test -v shows.
func Lint(tb testing.TB, tools *tooluse.Registry) bool {
	tb.Helper()
	defs := tools.Definitions()
	for _, def := range defs {
		tb.Logf("%s: about %d tokens", def.Name, def.EstimateTokens())
	}
	findings := tooluse.Lint(defs)
	for _, finding := range findings {
		tb.Errorf("%s", finding)
	}
	return len(findings) == 0
}

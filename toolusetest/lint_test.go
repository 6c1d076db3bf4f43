package toolusetest_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestLintFailsTheTestForEachFinding(t *testing.T) {
	described := func(description string) *tooluse.Registry {
		tools, err := tooluse.NewRegistry(tooluse.Func("now", description,
			func(context.Context, struct{}) (string, error) { return "noon", nil }))
		require.NoError(t, err)
		return tools
	}
	s := &spy{TB: t}
	assert.True(t, toolusetest.Lint(s, described("Returns the current time of day, in the user's time zone.")))
	assert.Empty(t, s.take())
	assert.False(t, toolusetest.Lint(s, described("")))
	assert.Contains(t, s.take(), "now: description: there is no description; say what the tool does")
}

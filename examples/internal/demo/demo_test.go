package demo_test

import (
	"flag"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/examples/internal/demo"
)

func TestLiveFollowsTheFlag(t *testing.T) {
	assert.False(t, demo.Live())
	require.NoError(t, flag.Set("live", "true"))
	t.Cleanup(func() { assert.NoError(t, flag.Set("live", "false")) })
	assert.True(t, demo.Live())
}

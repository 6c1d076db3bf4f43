//go:build unix

package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/contrib/durable/internal/pgtest"
)

var postgres pgtest.Server

func TestMain(m *testing.M) { postgres.Main(m) }

func TestExampleRunsOffline(t *testing.T) {
	var output strings.Builder
	require.NoError(t, run(&output, postgres.Database(t), false))
	assert.Equal(t, `Offline: the model is scripted. Add -live to use the real API.
approving: refund {"order":17}
result: Order 17 is refunded.
All done. Order 17 is refunded.
`, output.String())
}

func TestExampleUsesNoAmbientDatabase(t *testing.T) {
	assert.ErrorContains(t, run(new(strings.Builder), "", false), "-database")
}

package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestExampleRunsOffline(t *testing.T) {
	var output strings.Builder
	require.NoError(t, run(&output, false, "", "How many kettles are in stock?"))
	assert.Equal(t, `Offline: the model is scripted. Add -live to use the real API.
offered: shop__stock_count
The shop says: {"in_stock":12}
`, output.String())
}

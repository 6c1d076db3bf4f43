package view_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/view"
)

func ofJSON(t testing.TB, messages string) *view.Timeline {
	var history []tooluse.Message
	require.NoError(t, json.Unmarshal([]byte(messages), &history))
	return view.OfMessages(history)
}

func asText(t testing.TB, timeline *view.Timeline) string {
	var out strings.Builder
	require.NoError(t, timeline.WriteText(&out, view.TextOptions{}))
	return out.String()
}

func asHTML(t testing.TB, timeline *view.Timeline) string {
	var out strings.Builder
	require.NoError(t, timeline.WriteHTML(&out))
	return out.String()
}

// wantInOrder checks that text has each piece, after the one before it.
func wantInOrder(t testing.TB, text string, pieces ...string) {
	t.Helper()
	rest := text
	for _, piece := range pieces {
		var found bool
		_, rest, found = strings.Cut(rest, piece)
		require.True(t, found, "%q is missing, or out of order, in:\n%s", piece, text)
	}
}

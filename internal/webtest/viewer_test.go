package webtest_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/sample"
	"github.com/tooluse/tooluse/view"
)

func TestTheViewersPageInChromium(t *testing.T) {
	browser := needBrowser(t)
	var unruly []tooluse.Message
	require.NoError(t, json.Unmarshal([]byte(sample.UnrulyMessages()), &unruly))
	folder := t.TempDir()
	for name, timeline := range map[string]*view.Timeline{
		"incident": view.Of(sample.Incident(t)),
		"long":     view.Of(sample.Long(t, 1000)),
		"unruly":   view.OfMessages(unruly),
	} {
		var page bytes.Buffer
		require.NoError(t, timeline.WriteHTML(&page))
		require.NoError(t, os.WriteFile(filepath.Join(folder, name+".html"), page.Bytes(), 0o600))
	}
	runScript(t, "viewer.mjs", browser, "PAGES="+folder)
}

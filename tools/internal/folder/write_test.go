package folder_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/internal/folder"
)

func open(t *testing.T) (*folder.Folder, *folder.Handle) {
	t.Helper()
	f, err := folder.New(t.TempDir())
	require.NoError(t, err)
	h, err := f.Open(t.Context())
	require.NoError(t, err)
	t.Cleanup(h.Close)
	return f, h
}

func TestAWriteYieldsToAnotherProgramAndLeavesNoTrace(t *testing.T) {
	f, h := open(t)
	path := filepath.Join(f.Path(), "f")
	require.NoError(t, h.Write(t.Context(), "f", []byte("old"), nil))
	old, err := h.Read("f", 100)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, []byte("theirs"), 0o644))

	require.ErrorContains(t, h.Write(t.Context(), "f", []byte("ours"), old), "another program")
	require.ErrorContains(t, h.Write(t.Context(), "f", []byte("ours"), nil), "another program")

	data, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, "theirs", string(data))
	entries, err := os.ReadDir(f.Path())
	require.NoError(t, err)
	assert.Len(t, entries, 1)
}

func TestOpenWaitsForItsOwnFolderAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, _ := open(t)
		open(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := f.Open(ctx)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
	})
}

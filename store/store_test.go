package store_test

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	"github.com/tooluse/tooluse/store/storetest"
)

const model = "claude-opus-5-5"

func open(tb testing.TB, folder string) *store.Dir {
	tb.Helper()
	dir, err := store.OpenDir(folder)
	require.NoError(tb, err)
	return dir
}

// onlyFile returns the path of the one conversation in folder.
func onlyFile(tb testing.TB, folder string) string {
	tb.Helper()
	paths, err := filepath.Glob(filepath.Join(folder, "*.log"))
	require.NoError(tb, err)
	require.Len(tb, paths, 1)
	return paths[0]
}

func TestMemoryConforms(t *testing.T) {
	storetest.Run(t, func(*testing.T) tooluse.Store { return new(store.Memory) })
}

func TestDirConforms(t *testing.T) {
	storetest.Run(t, func(t *testing.T) tooluse.Store { return open(t, t.TempDir()) })
}

func TestStoresHeedACancelledContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, s := range []tooluse.Store{new(store.Memory), open(t, t.TempDir())} {
		assert.ErrorIs(t, s.Append(ctx, "a", 0, []byte("one")), context.Canceled)
		assert.ErrorIs(t, s.Delete(ctx, "a"), context.Canceled)
		_, err := s.Load(ctx, "a")
		assert.ErrorIs(t, err, context.Canceled)
	}
}

func TestFilesArePrivateAndStayInTheFolder(t *testing.T) {
	outer := t.TempDir()
	folder := filepath.Join(outer, "new", "store")
	dir := open(t, folder)
	ids := []string{"", "../x", "../../x", filepath.Join(outer, "x"), "a\x00", "\xff", "locks", "NUL", "a", "A"}
	for _, id := range ids {
		require.NoError(t, dir.Append(t.Context(), id, 0, []byte("one")))
	}
	conversations := 0
	require.NoError(t, filepath.Walk(outer, func(path string, info fs.FileInfo, err error) error {
		require.NoError(t, err)
		if path != outer && runtime.GOOS != "windows" {
			assert.Zero(t, info.Mode().Perm()&0o077, path)
		}
		if !info.IsDir() && filepath.Dir(path) != filepath.Join(folder, "locks") {
			assert.Equal(t, folder, filepath.Dir(path))
			assert.Regexp(t, `^[0-9a-f]{64}\.(log|about)$`, info.Name())
			if filepath.Ext(path) == ".log" {
				conversations++
			}
		}
		return nil
	}))
	assert.Equal(t, len(ids), conversations)

	for _, id := range ids {
		require.NoError(t, dir.Delete(t.Context(), id))
		require.ErrorIs(t, dir.Append(t.Context(), id, 1, nil), tooluse.ErrStale)
	}
	left, err := os.ReadDir(folder)
	require.NoError(t, err)
	assert.Len(t, left, 1, "only the locks remain")
}

func TestABadFolderIsAnErrorThatNamesIt(t *testing.T) {
	_, err := store.OpenDir("")
	assert.ErrorContains(t, err, "empty")
	assert.ErrorContains(t, new(store.Dir).Delete(t.Context(), "a"), "OpenDir")

	path := filepath.Join(t.TempDir(), "taken")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	_, err = store.OpenDir(path)
	assert.ErrorContains(t, err, path)

	require.NoError(t, os.Remove(path))
	dir := open(t, path)
	require.NoError(t, os.RemoveAll(path))
	_, err = dir.Load(t.Context(), "a")
	assert.ErrorContains(t, err, path)
	assert.NotErrorIs(t, err, tooluse.ErrNotFound, "a lost folder is not an empty store")
}

func TestARelativeFolderOutlastsAChangeOfDirectory(t *testing.T) {
	t.Chdir(t.TempDir())
	dir := open(t, "store")
	require.NoError(t, dir.Append(t.Context(), "a", 0, []byte("one")))
	t.Chdir(t.TempDir())
	assert.NoError(t, dir.Append(t.Context(), "a", 1, []byte("two")))
}

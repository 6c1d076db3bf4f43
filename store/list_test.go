package store_test

import (
	"context"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

type listingStore interface {
	tooluse.Store
	tooluse.Lister
}

func bothStores(t *testing.T) []listingStore {
	return []listingStore{new(store.Memory), open(t, t.TempDir())}
}

// listed pages through s, and returns each conversation as "id:label".
func listed(t *testing.T, s tooluse.Lister, q tooluse.ListQuery) (all []string) {
	t.Helper()
	for {
		page, next, err := s.List(t.Context(), q)
		require.NoError(t, err)
		for _, l := range page {
			all = append(all, l.ID+":"+l.Label)
		}
		if q.After = next; next == "" {
			return all
		}
	}
}

func listedAnew(t *testing.T, folder string) []string {
	t.Helper()
	return listed(t, open(t, folder), tooluse.ListQuery{Limit: 1})
}

func (s *sample) about() string { return strings.TrimSuffix(s.path, ".log") + ".about" }

func TestAVersion1FolderListsAndIsNotChanged(t *testing.T) {
	folder := t.TempDir()
	require.NoError(t, os.CopyFS(folder, os.DirFS("testdata/v1")))
	before, err := os.ReadFile(onlyFile(t, folder))
	require.NoError(t, err)

	assert.Equal(t, []string{"order/1042:"}, listedAnew(t, folder))
	entries, err := os.ReadDir(folder)
	require.NoError(t, err)
	assert.Len(t, entries, 2, "the log and the locks")

	require.NoError(t, open(t, folder).SetLabel(t.Context(), "order/1042", "A kettle"))
	assert.Equal(t, []string{"order/1042:A kettle"}, listedAnew(t, folder))
	after, err := os.ReadFile(onlyFile(t, folder))
	require.NoError(t, err)
	assert.Equal(t, before, after)
}

func TestARunsConversationIsListedFromItsOneFile(t *testing.T) {
	folder := t.TempDir()
	newLongRun(t, open(t, folder), 2)
	assert.Equal(t, []string{"a:"}, listedAnew(t, folder))
	entries, err := os.ReadDir(folder)
	require.NoError(t, err)
	assert.Len(t, entries, 2, "the log and the locks")
}

func TestARecordCannotNameAnotherConversation(t *testing.T) {
	folder := t.TempDir()
	require.NoError(t, open(t, folder).Append(t.Context(), "ann/1", 0, []byte(`{"id":"bob/1"}`)))
	assert.Equal(t, []string{"ann/1:"}, listedAnew(t, folder))
}

func TestAnOpaqueLogWithoutItsIDIsListedFromItsNextAppend(t *testing.T) {
	s := newSample(t)
	require.NoError(t, os.Remove(s.about()))
	assert.Empty(t, listed(t, s.dir, tooluse.ListQuery{}))
	require.NoError(t, s.dir.Append(t.Context(), "a", 3, nil))
	assert.Equal(t, []string{"a:"}, listed(t, s.dir, tooluse.ListQuery{}))
}

func TestALabelDoesNotPassToTheNextLogOfItsID(t *testing.T) {
	s := newSample(t)
	require.NoError(t, s.dir.SetLabel(t.Context(), "a", "old"))
	require.NoError(t, os.Remove(s.path)) // a Delete that crashed, or that of an earlier release
	assert.Empty(t, listed(t, s.dir, tooluse.ListQuery{}))
	require.NoError(t, s.dir.Append(t.Context(), "a", 0, nil))
	assert.Equal(t, []string{"a:"}, listed(t, s.dir, tooluse.ListQuery{}))
}

func TestListHasTheDamagedButNotTheUnbornOrStrayFiles(t *testing.T) {
	s := newSample(t)
	folder := filepath.Dir(s.path)
	for _, name := range []string{"x", "notes.log", ".DS_Store", strings.Repeat("0", 64) + ".log"} {
		require.NoError(t, os.WriteFile(filepath.Join(folder, name), []byte("stray"), 0o600))
	}
	for _, at := range []int{0, headerSize, s.ends[0] - 1, len(s.data) - 1} {
		s.write(s.flipped(at))
		assert.Equal(t, []string{"a:"}, listedAnew(t, folder))
	}
	for _, size := range []int{0, headerSize, s.ends[0] - 1} {
		s.write(s.data[:size])
		assert.Empty(t, listedAnew(t, folder))
		assert.ErrorIs(t, s.dir.SetLabel(t.Context(), "a", "x"), tooluse.ErrNotFound)
	}
}

func TestADamagedLabelReadsAsEmptyAndCanBeSetAgain(t *testing.T) {
	folder := t.TempDir()
	dir := open(t, folder)
	newLongRun(t, dir, 1)
	require.NoError(t, dir.SetLabel(t.Context(), "a", "title"))
	path := strings.TrimSuffix(onlyFile(t, folder), ".log") + ".about"
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, []byte(strings.Replace(string(data), "title", "tithe", 1)), 0o600))
	assert.Equal(t, []string{"a:"}, listedAnew(t, folder))
	require.NoError(t, dir.SetLabel(t.Context(), "a", "again"))
	assert.Equal(t, []string{"a:again"}, listedAnew(t, folder))
}

func TestFilesOfOneTimeArePagedByID(t *testing.T) {
	folder := t.TempDir()
	for _, id := range []string{"b", "c", "a"} {
		require.NoError(t, open(t, folder).Append(t.Context(), id, 0, nil))
	}
	paths, err := filepath.Glob(filepath.Join(folder, "*.log"))
	require.NoError(t, err)
	for _, path := range paths {
		require.NoError(t, os.Chtimes(path, time.Time{}, time.Unix(1e9, 0)))
	}
	assert.Equal(t, []string{"a:", "b:", "c:"}, listedAnew(t, folder))
}

func TestQuickAppendsKeepTheirOrderAndAPrefixIsBytes(t *testing.T) {
	for _, s := range bothStores(t) {
		for _, id := range []string{"é", "\xff", "a", "è", "b"} {
			require.NoError(t, s.Append(t.Context(), id, 0, nil))
		}
		for _, limit := range []int{-1, 1, math.MaxInt} {
			assert.Equal(t, []string{"b:", "è:", "a:", "\xff:", "é:"}, listed(t, s, tooluse.ListQuery{Limit: limit}))
		}
		assert.Equal(t, []string{"è:", "é:"}, listed(t, s, tooluse.ListQuery{Prefix: "\xc3"}))
	}
}

func TestListRefusesAForeignCursorAndACancelledContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, s := range bothStores(t) {
		for _, cursor := range []string{"2", "a/b", "AAAAAAAAAAAAAAAAAAAAAAAA"} {
			_, _, err := s.List(t.Context(), tooluse.ListQuery{After: cursor})
			assert.ErrorContains(t, err, "ListQuery.After")
		}
		_, _, err := s.List(ctx, tooluse.ListQuery{})
		assert.ErrorIs(t, err, context.Canceled)
		assert.ErrorIs(t, s.SetLabel(ctx, "a", ""), context.Canceled)
	}
}

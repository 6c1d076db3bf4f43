package store_test

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

func TestLoadFromACutFileGivesItsWholeRecords(t *testing.T) {
	s := newSample(t)
	for size := range len(s.data) + 1 {
		s.write(s.data[:size])
		all, _ := s.dir.Load(t.Context(), "a")
		for index := range len(s.records) + 2 {
			got, err := s.dir.LoadFrom(t.Context(), "a", index)
			switch {
			case len(all) == 0:
				require.ErrorIs(t, err, tooluse.ErrNotFound)
			case index > len(all):
				require.ErrorIs(t, err, tooluse.ErrStale)
			default:
				require.NoError(t, err)
				require.Equal(t, all[index:], append([][]byte{}, got...))
			}
		}
	}
}

func TestLoadFromNoticesAFlipInWhatItReads(t *testing.T) {
	s := newSample(t)
	for at := range s.data {
		s.write(s.flipped(at))
		got, err := s.dir.LoadFrom(t.Context(), "a", 1)
		switch {
		case at >= s.ends[1]:
			require.NoError(t, err)
			require.Equal(t, s.records[1:2], got, "the last record is torn")
		case at < headerSize || at >= s.ends[0] || err != nil:
			require.ErrorIs(t, err, tooluse.ErrDamaged, "byte %d", at)
		default:
			require.Equal(t, s.records[1:], got, "the flip is in a record that the caller has")
		}
	}
}

func TestLoadFromCostsTheNewRecordsAndNotTheFile(t *testing.T) {
	folder := t.TempDir()
	for i, size := range []int{1 << 20, 1 << 20, 100, 100} {
		require.NoError(t, open(t, folder).Append(t.Context(), "a", i, bytes.Repeat([]byte("x"), size)))
	}
	for index := 2; index <= 4; index++ {
		dir := open(t, folder)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got, err := dir.LoadFrom(t.Context(), "a", index)
		runtime.ReadMemStats(&after)
		require.NoError(t, err)
		assert.Len(t, got, 4-index)
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<10))
	}
}

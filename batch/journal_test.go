package batch_test

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func journalled(t *testing.T, name string, test func(*testing.T, *rig)) {
	simulate(t, name, batch.Config{Dir: filepath.Join(t.TempDir(), "new")}, test)
}

// journalFile closes the Batcher, and returns its one file.
func (r *rig) journalFile() (path string, content []byte) {
	require.NoError(r.t, r.batcher.Close())
	paths, err := filepath.Glob(filepath.Join(r.cfg.Dir, "*.batch"))
	require.NoError(r.t, err)
	require.Len(r.t, paths, 1)
	content, err = os.ReadFile(paths[0])
	require.NoError(r.t, err)
	return paths[0], content
}

func TestARestartPaysForNothingTwice(t *testing.T) {
	journalled(t, "while the batch runs", func(t *testing.T, r *rig) {
		runs := r.startMany(3)
		time.Sleep(time.Minute)
		r.restart()
		assert.ErrorIs(t, runs[0].err(), batch.ErrClosed)
		r.finish(r.startMany(4)...)
		assert.ElementsMatch(t, []int{3, 1}, r.sizes())
		assert.Equal(t, batch.Progress{Succeeded: 4, Reused: 3}, r.reported())
	})
	journalled(t, "after the API has forgotten it", func(t *testing.T, r *rig) {
		r.finish(r.startMany(3)...)
		r.direct("DELETE", "/msgbatch_000001", "")
		r.restart()
		r.finish(r.startMany(3)...)
		assert.Equal(t, 1, r.count(create))
	})
	for name, f := range map[string]fault{"that made a batch": after(dropped), "that made none": dropped} {
		journalled(t, "after a create "+name, func(t *testing.T, r *rig) {
			r.fail(create, 1, f)
			r.startMany(3)
			time.Sleep(3 * time.Second)
			r.restart()
			r.finish(r.startMany(3)...)
			assert.Equal(t, []int{3}, r.sizes())
		})
	}
	journalled(t, "for a run that had left", func(t *testing.T, r *rig) {
		runs := r.startMany(2)
		time.Sleep(time.Minute)
		runs[0].cancel()
		r.finish(runs[1])
		r.finish(r.start(runs[0].question))
		assert.Equal(t, []int{2}, r.sizes())
	})
	journalled(t, "but a cancel just before Close still cancels", func(t *testing.T, r *rig) {
		u := r.start("q")
		time.Sleep(90 * time.Second)
		u.cancel()
		r.restart()
		assert.Empty(t, r.sizes())
		r.finish(r.start("q"))
	})
	journalled(t, "and an error is not kept", func(t *testing.T, r *rig) {
		r.server.Add(fake.Error(529, "overloaded_error", "busy"))
		require.Error(t, r.start("q").err())
		r.restart()
		r.finish(r.start("q"))
	})
	journalled(t, "unless the batch is gone, which the run is told once", func(t *testing.T, r *rig) {
		r.startMany(2)
		time.Sleep(time.Minute)
		r.restart()
		time.Sleep(time.Hour)
		r.direct("DELETE", "/msgbatch_000001", "")
		assert.ErrorIs(t, r.start("question 0").err(), batch.ErrLost)
		assert.ErrorIs(t, r.start("question 1").err(), batch.ErrLost)
		r.finish(r.startMany(2)...)
	})
}

func TestADamagedJournal(t *testing.T) {
	journalled(t, "is made whole from the API", func(t *testing.T, r *rig) {
		r.finish(r.startMany(3)...)
		path, whole := r.journalFile()
		assert.NotContains(t, string(whole), r.cfg.API.APIKey)
		for at := bytes.IndexByte(whole, '\n') + 1; at < len(whole); at += 41 {
			flipped := bytes.Clone(whole)
			flipped[at] ^= 1
			for _, damaged := range [][]byte{whole[:at], flipped} {
				require.NoError(t, os.WriteFile(path, damaged, 0o600))
				for range 2 {
					r.open()
					r.finish(r.startMany(3)...)
					require.NoError(t, r.batcher.Close())
				}
			}
		}
		assert.Equal(t, 1, r.count(create))
	})
	journalled(t, "is refused if its requests are unknown", func(t *testing.T, r *rig) {
		r.finish(r.start("q"))
		path, whole := r.journalFile()
		newer := `{"version":2}`
		for content, want := range map[string]error{
			"": tooluse.ErrDamaged, string(whole[1:]): tooluse.ErrDamaged,
			fmt.Sprintf("%08x %s\n", crc32.ChecksumIEEE([]byte(newer)), newer): tooluse.ErrNewerFormat,
		} {
			require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
			_, err := batch.New(r.cfg)
			assert.ErrorIs(t, err, want)
			assert.ErrorContains(t, err, path)
		}
	})
}

func TestTheJournalsFolder(t *testing.T) {
	journalled(t, "serves one Batcher", func(t *testing.T, r *rig) {
		_, err := batch.New(r.cfg)
		assert.ErrorContains(t, err, "in use")
	})
	journalled(t, "must take a batch before it is sent", func(t *testing.T, r *rig) {
		require.NoError(t, os.RemoveAll(r.cfg.Dir))
		assert.ErrorContains(t, r.start("q").err(), "writing the journal")
		assert.Zero(t, r.count(create))
	})
	journalled(t, "holds no reply back", func(t *testing.T, r *rig) {
		u := r.start("q")
		time.Sleep(time.Minute)
		require.NoError(t, os.RemoveAll(r.cfg.Dir))
		r.finish(u)
		assert.ErrorContains(t, r.reported().Err, "writing the journal")
	})
}

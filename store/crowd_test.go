package store_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Callers that polled for the lock would come out of order, and move the virtual clock.
func TestCallersOfOneDirQueueForALockWithoutPolling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, start := open(t, t.TempDir()), time.Now()
		impatient, giveUp := context.WithCancel(t.Context())
		var callers sync.WaitGroup
		require.NoError(t, dir.WithFile(t.Context(), "a", func(string) error {
			callers.Go(func() { assert.ErrorIs(t, dir.Delete(impatient, "a"), context.Canceled) })
			for index := range 20 {
				callers.Go(func() { assert.NoError(t, dir.Append(t.Context(), "a", index, nil)) })
				synctest.Wait()
			}
			giveUp()
			synctest.Wait()
			return nil
		}))
		callers.Wait()
		assert.Zero(t, time.Since(start))
	})
}

// BenchmarkCrowd has 10,000 conversations append three records each, all at once. A Runner
// gives up on a write that takes 30 seconds.
func BenchmarkCrowd(b *testing.B) {
	slowest := make([]time.Duration, 10_000)
	for b.Loop() {
		dir := open(b, b.TempDir())
		var writers sync.WaitGroup
		for i := range slowest {
			writers.Go(func() {
				id := strconv.Itoa(i)
				record := fmt.Appendf(nil, `{"id":%q,"text":"%1000s"}`, id, "")
				for index := range 3 {
					start := time.Now()
					assert.NoError(b, dir.Append(b.Context(), id, index, record))
					slowest[i] = max(slowest[i], time.Since(start))
				}
			})
		}
		writers.Wait()
	}
	b.ReportMetric(slices.Max(slowest).Seconds(), "s/slowest-write")
}

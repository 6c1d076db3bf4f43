package dispatch_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/dispatch"
)

// A board runs named tasks, and notes when each began and what became of it.
type board struct {
	mu    sync.Mutex
	start time.Time
	began map[string]time.Duration
	fates map[string]dispatch.Fate
}

func onBoard(t *testing.T, test func(*testing.T, *board)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, &board{start: time.Now(), began: map[string]time.Duration{}, fates: map[string]dispatch.Fate{}})
		time.Sleep(time.Hour) // for the tasks that were abandoned
	})
}

// task ignores its context, takes so many seconds, and ends with that fate.
func (b *board) task(name string, seconds time.Duration, fate dispatch.Fate, options ...func(*dispatch.Task)) *dispatch.Task {
	task := &dispatch.Task{Timeout: time.Minute, Settled: func(f dispatch.Fate) error { b.fates[name] = f; return nil }}
	task.Run = func(context.Context) (dispatch.Fate, error) {
		if task.Held() {
			return dispatch.Waiting, nil
		}
		b.mu.Lock()
		b.began[name] = time.Since(b.start) / time.Second
		b.mu.Unlock()
		time.Sleep(seconds * time.Second)
		return fate, nil
	}
	for _, option := range options {
		option(task)
	}
	return task
}

func barrier(t *dispatch.Task) { t.Barrier = true }
func chained(t *dispatch.Task) { t.Chain = "c" }

func run(ctx context.Context, width int, tasks ...*dispatch.Task) error {
	g := dispatch.NewGroup(ctx, dispatch.NewInbox(), width)
	defer g.Close()
	g.Run(tasks, nil)
	return g.Err()
}

type (
	times = map[string]time.Duration
	fates = map[string]dispatch.Fate
)

const ok = dispatch.Succeeded

func TestTasksShareTheSlotsAndABarrierTakesThemAll(t *testing.T) {
	onBoard(t, func(t *testing.T, b *board) {
		require.NoError(t, run(t.Context(), 2, b.task("a", 1, ok), b.task("b", 5, ok), b.task("c", 1, ok), b.task("d", 1, ok, barrier), b.task("e", 1, ok)))
		assert.Equal(t, times{"a": 0, "b": 0, "c": 1, "d": 5, "e": 6}, b.began)
	})
}

func TestABarrierBehindAWaitingTaskHoldsTheRest(t *testing.T) {
	onBoard(t, func(t *testing.T, b *board) {
		asks := func(t *dispatch.Task) { t.Asks = true }
		require.NoError(t, run(t.Context(), 4,
			b.task("waits", 0, dispatch.Waiting), b.task("passes", 1, ok), b.task("barrier", 1, ok, barrier), b.task("held", 1, ok), b.task("asks", 1, ok, asks)))
		assert.Equal(t, times{"waits": 0, "passes": 0}, b.began)
		assert.Equal(t, fates{"waits": dispatch.Waiting, "passes": ok, "asks": dispatch.Waiting}, b.fates)
	})
}

func TestWhatAFailureMeansForLaterTasks(t *testing.T) {
	onBoard(t, func(t *testing.T, b *board) {
		require.NoError(t, run(t.Context(), 1,
			b.task("fails", 0, dispatch.Failed, chained), b.task("next", 0, ok, chained), b.task("other", 0, ok),
			b.task("hangs", 600, ok, barrier), b.task("behind", 0, ok)))
		assert.Equal(t, fates{
			"fails": dispatch.Failed, "next": dispatch.ChainBroken, "other": ok, "hangs": dispatch.TimedOut, "behind": dispatch.BehindStuck,
		}, b.fates)
		assert.Equal(t, time.Minute+dispatch.Grace, time.Since(b.start))
	})
}

func TestACancelAbandonsWhatOutlastsTheGrace(t *testing.T) {
	onBoard(t, func(t *testing.T, b *board) {
		ctx, cancel := context.WithTimeout(t.Context(), 1500*time.Millisecond)
		defer cancel()
		require.NoError(t, run(ctx, 2, b.task("quick", 2, ok), b.task("slow", 9, ok), b.task("late", 0, ok)))
		assert.Equal(t, fates{"quick": ok, "slow": dispatch.Cancelled}, b.fates)
	})
}

func TestAnErrorStartsNothingMore(t *testing.T) {
	onBoard(t, func(t *testing.T, b *board) {
		stop := errors.New("stop")
		first := b.task("first", 0, ok, func(t *dispatch.Task) { t.Settled = func(dispatch.Fate) error { return stop } })
		require.ErrorIs(t, run(t.Context(), 1, first, b.task("second", 0, ok)), stop)
		assert.Equal(t, times{"first": 0}, b.began)
	})
}

func TestAnEarlyTaskOvertakesNothingThatMustWait(t *testing.T) {
	onBoard(t, func(t *testing.T, b *board) {
		g := dispatch.NewGroup(t.Context(), dispatch.NewInbox(), 4)
		defer g.Close()
		var tasks []*dispatch.Task
		for _, name := range []string{"unsafe", "safe", "barrier", "behind"} {
			task := b.task(name, 1, ok, func(t *dispatch.Task) { t.Barrier = name == "barrier" })
			g.Expect(name, task.Barrier, name != "unsafe")
			g.StartEarly(name, func() *dispatch.Task { return task })
			tasks = append(tasks, task)
		}
		time.Sleep(10 * time.Second)
		g.Run(tasks, nil)
		assert.Equal(t, times{"safe": 0, "unsafe": 10, "barrier": 11, "behind": 12}, b.began)
	})
}

func TestASlowBackgroundTaskIsLeftRunningAndKeepsItsSlot(t *testing.T) {
	onBoard(t, func(t *testing.T, b *board) {
		background := func(t *dispatch.Task) {
			run := t.Run
			t.Background, t.Run = true, func(ctx context.Context) (dispatch.Fate, error) { t.Begin(); return run(ctx) }
		}
		inbox := dispatch.NewInbox()
		g := dispatch.NewGroup(t.Context(), inbox, 1)
		defer g.Close()
		g.Run([]*dispatch.Task{b.task("first", 5, ok, background), b.task("second", 30, ok, background)}, nil)
		assert.Equal(t, 5*time.Second+dispatch.Patience, time.Since(b.start))
		assert.Equal(t, fates{"first": ok}, b.fates)
		for !g.Idle() {
			inbox.Wait(nil)
		}
		assert.Equal(t, fates{"first": ok, "second": ok}, b.fates)
	})
}

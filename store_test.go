package tooluse_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// An unreliable is a store in which one write goes wrong.
type unreliable struct {
	store.Memory
	writes, bytes atomic.Int64
	at            int64
	fault         func(ctx context.Context, write func() error) error
}

func (s *unreliable) Append(ctx context.Context, id string, index int, record []byte) error {
	s.bytes.Add(int64(len(record)))
	write := func() error { return s.Memory.Append(context.WithoutCancel(ctx), id, index, record) }
	if s.writes.Add(1) == s.at {
		return s.fault(ctx, write)
	}
	return write()
}

func TestNoCallRunsTwiceAndNoResultIsLostWhateverAWriteDoes(t *testing.T) {
	for name, fault := range map[string]func(context.Context, func() error) error{
		"error":       func(context.Context, func() error) error { return errDiskFull },
		"panic":       func(context.Context, func() error) error { panic("broken") },
		"exit":        func(context.Context, func() error) error { runtime.Goexit(); return nil },
		"hang":        func(ctx context.Context, _ func() error) error { <-ctx.Done(); return ctx.Err() },
		"late":        func(_ context.Context, write func() error) error { time.Sleep(time.Minute); return write() },
		"lost answer": func(_ context.Context, write func() error) error { return errors.Join(write(), errDiskFull) },
		"own retry":   func(_ context.Context, write func() error) error { return cmp.Or(write(), write()) },
	} {
		for at := range int64(14) {
			synctest.Test(t, func(t *testing.T) {
				var ran sync.Map
				tool := tooluse.NewTool(tooluse.Definition{Name: "t"}, func(_ context.Context, call tooluse.Call) (tooluse.Result, error) {
					_, twice := ran.Swap(call.ID, true)
					assert.False(t, twice)
					return tooluse.Result{Content: texts("did " + call.ID)}, nil
				})
				s := &unreliable{at: at + 1, fault: fault}
				r := newRig(t, tooluse.Config{Store: s}, tool)
				r.Add(calls(slices.Repeat([]string{"t"}, 8)...))
				r.Respond(func(fake.Request) fake.Reply { return fake.Say("ok") })
				_, err := r.run("go")
				assert.Equal(t, name == "own retry" || s.writes.Load() <= at, err == nil, "%s at write %d: %v", name, at+1, err)

				time.Sleep(time.Hour)
				r.conv, err = tooluse.Load(t.Context(), s, r.conv.ID())
				require.NoError(t, err)
				r.mustRun()
				for id := range ran.Range {
					assert.Contains(t, textsOf(r.results()), fmt.Sprint("did ", id), "%s at write %d", name, at+1)
				}
			})
		}
	}
}

// A stuckStore stops answering after two writes.
type stuckStore struct {
	store.Memory
	writes atomic.Int32
}

func (s *stuckStore) Append(ctx context.Context, id string, index int, record []byte) error {
	if s.writes.Add(1) > 2 {
		time.Sleep(time.Hour)
	}
	return s.Memory.Append(ctx, id, index, record)
}

func TestAStoreThatHangsHoldsARunUpOnlyOnce(t *testing.T) {
	for deadline, most := range map[time.Duration]time.Duration{2 * time.Second: 23 * time.Second, time.Hour: 51 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			tool := counting("t")
			r := newRig(t, tooluse.Config{Store: new(stuckStore)}, tool)
			r.Add(calls(slices.Repeat([]string{"t"}, 8)...))
			ctx, cancel := context.WithTimeout(t.Context(), deadline)
			defer cancel()
			start := time.Now()
			_, err := r.runner.Run(ctx, r.conv, tooluse.Text("go"))
			require.ErrorContains(t, err, "did not answer in time")
			assert.Less(t, time.Since(start), most)
			assert.Zero(t, tool.count())
			time.Sleep(2 * time.Hour)
		})
	}
}

func TestAFailedRequestWritesNextToNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, picture := new(unreliable), tooluse.Image(append(pngOf(t, 2, 2), make([]byte, 3000)...))
		r := newRig(t, tooluse.Config{Model: olderModel, Store: s})
		r.Add(fake.Say("ok"))
		_, err := r.runner.Run(t.Context(), r.conv, slices.Repeat([]tooluse.Block{picture}, 100)...)
		require.NoError(t, err)
		require.NoError(t, r.conv.Add(picture))
		r.Respond(func(fake.Request) fake.Reply { return fake.Error(529, "overloaded_error", "busy") })
		before := s.bytes.Load()
		for range 5 {
			_, err = r.run()
			require.Error(t, err)
		}
		assert.Less(t, s.bytes.Load()-before, before/50)
	})
}

func TestAnObserverIsToldOfARunThatPanics(t *testing.T) {
	var told error
	r := newRig(t, tooluse.Config{
		BeforeTurn: func(context.Context, *tooluse.Turn) error { panic("boom") },
		Observers: []tooluse.Observer{{Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
			return ctx, func(_ *tooluse.Outcome, err error) { told = err }
		}}},
	})
	require.Panics(t, func() { _, _ = r.run("go") })
	require.ErrorContains(t, told, "panic")
}

func TestAZeroConversationCanBeMarshalledBesideItsFirstRun(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Say("ok"))
	var wg sync.WaitGroup
	wg.Go(func() { assert.Contains(t, marshalled(t, r.conv), "tooluse.conversation") })
	r.mustRun("go")
	wg.Wait()
}

func TestAnIDThatIsTakenIsSaidToBe(t *testing.T) {
	db := new(store.Memory)
	var first, second tooluse.Conversation
	require.NoError(t, errors.Join(first.SetID("a"), first.Add(tooluse.Text("Hi.")), first.Save(t.Context(), db)))
	require.NoError(t, errors.Join(second.SetID("a"), second.Add(tooluse.Text("Hi."))))
	err := second.Save(t.Context(), db)
	require.ErrorIs(t, err, tooluse.ErrStale)
	assert.ErrorContains(t, err, "already has a conversation with this id")
}

package mcptools_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

// startCall returns once the server has the call. Cancelling it waits for its result.
func startCall(t *testing.T, f fake, tools *tooluse.Registry, name string) (cancel func(), result <-chan string) {
	ctx, stop := context.WithCancel(t.Context())
	results, done := make(chan string, 1), make(chan struct{})
	go func() {
		defer close(done)
		r, _ := tools.Execute(ctx, tooluse.Call{ID: "toolu_1", Name: "s__" + name})
		results <- r.Text()
	}()
	f.await(t, `"name":"`+name+`"`)
	return func() { stop(); <-done }, results
}

func TestAChildThatHangsIsReplaced(t *testing.T) {
	t.Parallel()
	for _, idle := range []bool{false, true} {
		t.Run(map[bool]string{false: "with a call waiting", true: "while idle"}[idle], func(t *testing.T) {
			t.Parallel()
			f := newFake(t, entries...)
			f.set(t, "mode", "one at a time")
			set := connect(t, f.stdio(t, "s"))
			tools := registry(t, set)
			cancel, result := startCall(t, f, tools, "hang")
			cancel()
			assert.Contains(t, <-result, "outcome unknown")
			if idle {
				eventually(t, func() bool { return set.Err() != nil })
				assert.ErrorContains(t, set.Err(), "it answered nothing for 5s")
			}

			assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
			assert.NoError(t, set.Err())
			assert.Equal(t, 2, f.count("started"))
			assert.Equal(t, 1, f.count(`"name":"hang"`))
			assert.Equal(t, 1, f.count(`"name":"reply"`))
		})
	}
}

func TestAChildThatIsBusyWithAnOlderCallIsNotProbed(t *testing.T) {
	f := newFake(t, entries...)
	f.set(t, "mode", "one at a time")
	tools := registry(t, connect(t, f.stdio(t, "s")))
	_, slow := startCall(t, f, tools, "hang")

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	queued, _ := tools.Execute(ctx, tooluse.Call{ID: "toolu_2", Name: "s__reply"})
	require.True(t, queued.IsError)

	f.set(t, "mode")
	assert.Equal(t, "at last", <-slow)
	assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
	assert.Zero(t, f.count(`"ping"`))
	assert.Equal(t, 1, f.count("started"))
}

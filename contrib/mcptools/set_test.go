package mcptools_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
	"github.com/tooluse/tooluse/toolusetest"
)

// run plays the replies through a Runner, and returns the results that the model got.
func run(t *testing.T, tools *tooluse.Registry, conv *tooluse.Conversation, replies ...toolusetest.Reply) []toolusetest.Result {
	t.Helper()
	api := toolusetest.Start(t, replies...)
	runner, err := tooluse.NewRunner(api.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), conv, tooluse.Text("Go on."))
	require.NoError(t, err)
	require.Empty(t, api.Refused())
	var results []toolusetest.Result
	for _, request := range api.Requests()[1:] {
		results = append(results, request.Results()...)
	}
	return results
}

func calling(name, input string) toolusetest.Reply {
	return toolusetest.Turn(toolusetest.Call(name, input))
}

func awaitChange(t *testing.T, set *mcptools.Set) {
	t.Helper()
	select {
	case <-set.Changed():
	case <-time.After(patience):
		t.Fatal("no change was reported")
	}
}

func TestConnectNamesEveryServerThatIsFilledInWrongly(t *testing.T) {
	_, err := mcptools.Connect(t.Context(),
		mcptools.Server{Command: "x"},
		mcptools.Server{Name: "none"},
		mcptools.Server{Name: "both", Command: "x", URL: "http://127.0.0.1"},
		mcptools.Server{Name: "bare", URL: "127.0.0.1/mcp?key=hunter22"},
		mcptools.Server{Name: "header", URL: "http://127.0.0.1", Headers: map[string]string{"Key": "hunter22\n"}},
		mcptools.Server{Name: "none", Command: "x"},
	)
	require.EqualError(t, err, `mcptools: server "": it has no name
mcptools: server "none": it needs a command or a url
mcptools: server "both": it has both a command and a url
mcptools: server "bare": its url is not a valid http:// or https:// address
mcptools: server "header": the header Key has a line break or a control character
mcptools: server "none": another server has the same name`)
}

func TestFailingServersDoNotCostTheOthers(t *testing.T) {
	inMode := func(mode string) fake {
		f := newFake(t, entry("a"))
		f.set(t, "mode", mode)
		return f
	}
	silent := []mcptools.Server{
		inMode("silent").stdio(t, "silent1"), inMode("silent").http(t, "silent2"),
	}
	for i := range silent {
		silent[i].StartTimeout = 300 * time.Millisecond
	}
	set := connect(t, append(silent,
		inMode("banner").stdio(t, "banner"), inMode("newest").stdio(t, "newest"), inMode("no tools").stdio(t, "toolless"),
		inMode("newest, never listening").http(t, "deaf"),
		inMode("endless").stdio(t, "endless"), inMode("circle").http(t, "circle"),
		mcptools.Server{Name: "absent", Command: "no-such-mcp-server"},
	)...)

	assert.Equal(t, []string{"banner__a", "deaf__a", "newest__a"}, names(set))
	faults := strings.Split(set.Err().Error(), "\nmcptools: ")
	require.Len(t, faults, 5)
	for i, want := range []string{
		`"absent".*no-such-mcp-server`, `"circle".*in a circle`, `"endless".*over 1000 pages`,
		`"silent1".*no answer within 300ms`, `"silent2".*no answer within 300ms`,
	} {
		assert.Regexp(t, want, faults[i])
	}
	assert.ErrorIs(t, set.Err(), exec.ErrNotFound)
}

func TestConnectKeepsWhatIsUpAtADeadlineAndNothingAtACancel(t *testing.T) {
	silent := newFake(t)
	silent.set(t, "mode", "silent")
	servers := []mcptools.Server{silent.http(t, "silent"), newFake(t, entry("a")).http(t, "good")}
	servers[0].StartTimeout, servers[1].StartTimeout = patience, patience

	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	set, err := mcptools.Connect(ctx, servers...)
	require.NoError(t, err)
	defer set.Close()
	assert.ErrorContains(t, set.Err(), `"silent": it is still starting`)
	eventually(t, func() bool { return len(set.Tools()) == 1 })

	ctx, cancel = context.WithCancel(t.Context())
	cancel()
	_, err = mcptools.Connect(ctx, servers...)
	assert.ErrorIs(t, err, context.Canceled)
}

func TestAFailedStartIsExplainedAndCanBeRetried(t *testing.T) {
	f := newFake(t, entry("a"))
	f.set(t, "mode", "crash")
	server := f.stdio(t, "s")
	server.Env["API_KEY"] = "hunter22"
	set := connect(t, server)
	require.ErrorContains(t, set.Err(), "exit status 3")
	assert.ErrorContains(t, set.Err(), "the key [API_KEY] is not valid")
	assert.Less(t, len(set.Err().Error()), 3000)
	assert.NotContains(t, fmt.Sprintf("%v %+v %#v", server, &server, []mcptools.Server{server}), "hunter22")

	f.set(t, "mode")
	require.NoError(t, set.Refresh(t.Context()))
	assert.NoError(t, set.Err())
	awaitChange(t, set)
	assert.Equal(t, []string{"s__a"}, names(set))
}

func TestACommandThatCannotStartNamesTheCause(t *testing.T) {
	lost := newFake(t).stdio(t, "s")
	lost.Dir = filepath.Join(t.TempDir(), "absent")
	for want, server := range map[string]mcptools.Server{
		"its working directory " + lost.Dir + " is missing": lost,
		"arguments go in args":                              {Name: "s", Command: "no-such-mcp-server -y @scope/name"},
		"~ is not expanded":                                 {Name: "s", Command: "~/bin/no-such-mcp-server"},
	} {
		assert.ErrorContains(t, connect(t, server).Err(), want)
	}
}

func TestAChildGetsAMinimalEnvironment(t *testing.T) {
	t.Setenv("HOST_SECRET", "hunter22")
	t.Setenv("TZ", "UTC")
	t.Setenv("LANG", "C")
	server := newFake(t, entries...).stdio(t, "s")
	server.Env["LANG"] = "nb_NO"
	env := strings.Split(call(t, registry(t, connect(t, server)), "s__env", `{}`).Text(), "\n")
	assert.Subset(t, env, []string{"TZ=UTC", "LANG=nb_NO"})
	assert.NotContains(t, env, "HOST_SECRET=hunter22")
	assert.NotContains(t, env, "LANG=C")
}

func TestACallInFlightAtADeathIsNotSentAgain(t *testing.T) {
	overEachTransport(t, entries, func(t *testing.T, f fake, server mcptools.Server) {
		set := connect(t, server)
		tools := registry(t, set)
		result := call(t, tools, "s__die", `{}`)
		assert.True(t, result.IsError)
		assert.Contains(t, result.Text(), "outcome unknown")
		if server.Command != "" {
			assert.Regexp(t, `exit status 7.*\nout of memory`, result.Text())
			assert.ErrorContains(t, set.Err(), "connection was lost")
		}
		assert.Len(t, set.Tools(), len(entries))

		assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
		assert.Equal(t, 1, f.count(`"name":"die"`))
		assert.NoError(t, set.Err())
		assert.Empty(t, set.Changed(), "the tools are the same")
	})
}

func TestConcurrentCallsShareOneRestart(t *testing.T) {
	f := newFake(t, entries...)
	tools := registry(t, connect(t, f.stdio(t, "s")))
	call(t, tools, "s__die", `{}`)

	var calls sync.WaitGroup
	for i := range 20 {
		calls.Go(func() {
			want := fmt.Sprint("number ", i)
			assert.Equal(t, want, call(t, tools, "s__reply", `{"result":`+textResult(want)+`}`).Text())
		})
	}
	calls.Wait()
	assert.Equal(t, 2, f.count("started"))
}

func TestCancellingReachesTheServer(t *testing.T) {
	overEachTransport(t, entries, func(t *testing.T, f fake, server mcptools.Server) {
		tools := registry(t, connect(t, server))
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan tooluse.Result)
		go func() {
			result, _ := tools.Execute(ctx, tooluse.Call{ID: "toolu_1", Name: "s__hang", Input: json.RawMessage(`{}`)})
			done <- result
		}()
		f.await(t, `"name":"hang"`)
		cancel()
		assert.True(t, (<-done).IsError)
		f.await(t, "notifications/cancelled")
		assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
		assert.Equal(t, 1, f.count(`"initialize"`))
	})
}

func TestAServerThatStopsReadingDoesNotHoldACall(t *testing.T) {
	f := newFake(t, entry("reply"))
	f.set(t, "mode", "deaf")
	tool := connect(t, f.stdio(t, "s")).Tools()[0]
	_, err := tool.Execute(t.Context(), tooluse.Call{})
	require.NoError(t, err)

	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, err = tool.Execute(ctx, tooluse.Call{Input: json.RawMessage(`{"a":"` + strings.Repeat("x", 1<<20) + `"}`)})
	assert.ErrorIs(t, err, context.DeadlineExceeded)
	f.set(t, "mode")
}

func TestAChangedListIsReported(t *testing.T) {
	overEachTransport(t, entries, func(t *testing.T, f fake, server mcptools.Server) {
		f.set(t, "mode", "one page")
		set := connect(t, server)
		old := registry(t, set)
		require.NoError(t, set.Refresh(t.Context()))
		assert.Empty(t, set.Changed())

		f.set(t, "tools", entry("notify"), entry("fresh"))
		call(t, old, "s__notify", `{}`)
		awaitChange(t, set)
		assert.Equal(t, []string{"s__fresh", "s__notify"}, names(set))
		assert.Equal(t, "ran fresh", call(t, registry(t, set), "s__fresh", `{}`).Text())
		assert.Contains(t, call(t, old, "s__reply", `{}`).Text(), "no longer offers")

		f.set(t, "mode", "circle")
		assert.Error(t, set.Refresh(t.Context()))
		assert.Len(t, set.Tools(), 2, "a failed listing keeps the last")
	})
}

func TestAConversationOutlivesAToolThatItFound(t *testing.T) {
	f := newFake(t, entry("gone"), entry("stays"))
	server := f.http(t, "s")
	server.Options = []tooluse.ToolOption{tooluse.Deferred()}
	set := connect(t, server)
	withSearch := func() *tooluse.Registry {
		search := tooluse.Func("search", "Finds tools.", func(context.Context, struct{}) (tooluse.Block, error) {
			return tooluse.ToolReference("s__gone"), nil
		})
		tools, err := tooluse.NewRegistry(append(set.Tools(), search)...)
		require.NoError(t, err)
		return tools
	}
	var conv tooluse.Conversation
	run(t, withSearch(), &conv, calling("search", `{}`), toolusetest.Say("Found."))

	f.set(t, "tools", entry("stays"))
	require.NoError(t, set.Refresh(t.Context()))
	results := run(t, withSearch(), &conv, calling("s__gone", `{}`), toolusetest.Say("It is gone."))
	assert.True(t, results[0].IsError)
}

// awaitNoLeak asks again, as goleak waits for less than a second.
func awaitNoLeak(t *testing.T, options ...goleak.Option) {
	err := goleak.Find(options...)
	for start := time.Now(); err != nil && time.Since(start) < patience; {
		err = goleak.Find(options...)
	}
	assert.NoError(t, err)
}

func TestCloseEndsCallsAndLeavesNothingRunning(t *testing.T) {
	overEachTransport(t, entries, func(t *testing.T, f fake, server mcptools.Server) {
		defer awaitNoLeak(t, goleak.IgnoreCurrent(), // and the idle connections of http.DefaultTransport
			goleak.IgnoreAnyFunction("net/http.(*persistConn).readLoop"),
			goleak.IgnoreAnyFunction("net/http.(*persistConn).writeLoop"),
			goleak.IgnoreAnyFunction("net/http.(*conn).serve"))
		set := connect(t, server)
		tools := registry(t, set)
		done := make(chan tooluse.Result)
		go func() { done <- call(t, tools, "s__hang", `{}`) }()
		f.await(t, `"name":"hang"`)

		require.NoError(t, set.Close())
		assert.Contains(t, (<-done).Text(), "outcome unknown")
		assert.Contains(t, call(t, tools, "s__reply", `{}`).Text(), "closed by the host")
		assert.Error(t, set.Refresh(t.Context()))
		assert.Equal(t, 1, f.count(`"initialize"`))
		_, open := <-set.Changed()
		assert.False(t, open)
	})
}

package tooluse_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// A timeline is a rig that notes when calls run, on a bubble's clock.
type timeline struct {
	*rig
	began time.Time

	mu        sync.Mutex
	spans     []span        // in the order of their ends
	replied   time.Duration // when the first reply was kept
	announced []string      // the texts of the CallResult events
}

type span struct {
	label      string
	start, end time.Duration
	cancelled  bool
}

type chore struct {
	Label string        `json:"label"`
	Takes time.Duration `json:"takes"`
}

func choreCall(tool, label string, takes time.Duration) fake.Block {
	return fake.Call(tool, fmt.Sprintf(`{"label":%q,"takes":%d}`, label, takes))
}

func paced(blocks ...fake.Block) fake.Reply {
	return fake.Reply{Content: blocks, Pace: 100 * time.Millisecond}
}

func onTimeline(t *testing.T, cfg tooluse.Config, exec tooluse.ExecConfig, test func(*testing.T, *timeline)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		l := &timeline{rig: newRig(t, tooluse.Config{}), began: time.Now()}
		cfg.Observers = []tooluse.Observer{{Event: l.note}}
		l.deploy(cfg, registryOf(t,
			l.tool("read", tooluse.ReadOnly()), l.tool("write"), l.tool("barrier", tooluse.ReadOnly(), tooluse.Serial()),
			l.tool("secret", tooluse.ReadOnly(), tooluse.NeedsApproval()), l.tool("coded", tooluse.ReadOnly(), tooluse.Programmatic()),
		).With(exec))
		l.Respond(func(fake.Request) fake.Reply { return fake.Say("done") })
		test(t, l)
	})
}

func withEarlyStart(t *testing.T, test func(*testing.T, *timeline)) {
	t.Helper()
	onTimeline(t, tooluse.Config{EarlyStart: true}, tooluse.ExecConfig{}, test)
}

func (l *timeline) now() time.Duration { return time.Since(l.began) }

func (l *timeline) note(_ context.Context, event tooluse.Event) {
	switch e := event.(type) {
	case tooluse.Reply:
		if l.replied == 0 {
			l.replied = l.now()
		}
	case tooluse.CallResult:
		l.announced = append(l.announced, e.Result.Text())
	}
}

func (l *timeline) tool(name string, opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.Func(name, "", func(ctx context.Context, in chore) (string, error) {
		start := l.now()
		select {
		case <-ctx.Done():
		case <-time.After(in.Takes):
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		l.spans = append(l.spans, span{in.Label, start, l.now(), ctx.Err() != nil})
		return "did " + in.Label, nil
	}, opts...)
}

// ran returns the labels of the calls that have ended and match, sorted.
func (l *timeline) ran(match func(span) bool) (labels []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.spans {
		if match(s) {
			labels = append(labels, s.label)
		}
	}
	slices.Sort(labels)
	return labels
}

func (l *timeline) all() []string   { return l.ran(func(span) bool { return true }) }
func (l *timeline) early() []string { return l.ran(func(s span) bool { return s.start < l.replied }) }

func (l *timeline) answers() (answers []string) {
	for _, result := range l.results() {
		answers = append(answers, result.Text())
	}
	return answers
}

func TestEarlyStartSavesTheRestOfTheStream(t *testing.T) {
	took := map[bool]time.Duration{}
	for _, early := range []bool{false, true} {
		onTimeline(t, tooluse.Config{EarlyStart: early}, tooluse.ExecConfig{}, func(t *testing.T, l *timeline) {
			blocks := []fake.Block{choreCall("read", "a", 3*time.Second)}
			for _, label := range []string{"b", "c", "d", "e"} {
				blocks = append(blocks, choreCall("read", label, 200*time.Millisecond))
			}
			l.Add(paced(blocks...))
			l.mustRun("go")
			took[early] = l.now()
			assert.Equal(t, 3300*time.Millisecond, l.replied)
			assert.Equal(t, []string{"a", "b", "c", "d", "e"}, l.all())
			assert.Equal(t, []string{"did a", "did b", "did c", "did d", "did e"}, l.answers())
			assert.ElementsMatch(t, l.answers(), l.announced)
		})
	}
	// The first call is whole after 0.7 s of the stream's 3.3.
	assert.Equal(t, map[bool]time.Duration{false: 6300 * time.Millisecond, true: 3700 * time.Millisecond}, took)
}

func TestWhichCallsStartEarly(t *testing.T) {
	allow := tooluse.ExecConfig{Approve: func(context.Context, tooluse.Call) error { return nil }}
	for name, c := range map[string]struct {
		cfg         tooluse.Config
		exec        tooluse.ExecConfig
		tools       []string // their calls are labelled 0, 1, …
		early, runs []string
	}{
		"read-only ones":        {tools: []string{"read", "write", "read"}, early: []string{"0", "2"}, runs: []string{"0", "1", "2"}},
		"none from a Serial on": {tools: []string{"read", "barrier", "read"}, early: []string{"0"}, runs: []string{"0", "1", "2"}},
		"none that is pending":  {tools: []string{"secret", "read"}, early: []string{"1"}, runs: []string{"1"}},
		"none that is approved": {exec: allow, tools: []string{"secret", "read"}, early: []string{"1"}, runs: []string{"0", "1"}},
		"no unknown one":        {tools: []string{"absent", "read"}, early: []string{"1"}, runs: []string{"1"}},
		"none with a Store":     {cfg: tooluse.Config{Store: new(store.Memory)}, tools: []string{"read"}, runs: []string{"0"}},
		"none past the budget": {
			cfg: tooluse.Config{Budget: tooluse.Budget{Calls: 2}}, tools: []string{"write", "read", "read"}, early: []string{"1"}, runs: []string{"0", "1"},
		},
		"none ahead of its place in the queue": {
			exec: tooluse.ExecConfig{MaxParallel: 1}, tools: []string{"write", "read"}, runs: []string{"0", "1"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			c.cfg.EarlyStart = true
			onTimeline(t, c.cfg, c.exec, func(t *testing.T, l *timeline) {
				var blocks []fake.Block
				for i, tool := range c.tools {
					blocks = append(blocks, choreCall(tool, fmt.Sprint(i), time.Minute))
				}
				l.Add(paced(blocks...))
				_, _ = l.run("go") // some cases end in a pause or a limit
				assert.Equal(t, c.early, l.early())
				assert.Equal(t, c.runs, l.all())
			})
		})
	}
}

func TestTheCallBudgetHoldsEarlyCallsAcrossTurns(t *testing.T) {
	onTimeline(t, tooluse.Config{EarlyStart: true, Budget: tooluse.Budget{Calls: 2}}, tooluse.ExecConfig{}, func(t *testing.T, l *timeline) {
		l.Add(paced(choreCall("read", "a", 0)), paced(choreCall("read", "b", 0), choreCall("read", "c", 0)))
		_, err := l.run("go")
		require.ErrorIs(t, err, tooluse.ErrCallBudget)
		assert.Equal(t, []string{"a", "b"}, l.all())
	})
}

func TestASerialCallWaitsForEarlyOnes(t *testing.T) {
	withEarlyStart(t, func(t *testing.T, l *timeline) {
		l.Add(paced(choreCall("read", "a", time.Minute), choreCall("barrier", "b", time.Second), choreCall("read", "c", 0)))
		l.mustRun("go")
		require.Len(t, l.spans, 3)
		assert.Equal(t, []time.Duration{l.spans[0].end, l.spans[1].end}, []time.Duration{l.spans[1].start, l.spans[2].start})
	})
}

func TestMaxParallelHoldsForEarlyCalls(t *testing.T) {
	onTimeline(t, tooluse.Config{EarlyStart: true}, tooluse.ExecConfig{MaxParallel: 2}, func(t *testing.T, l *timeline) {
		var blocks []fake.Block
		for i := range 5 {
			blocks = append(blocks, choreCall("read", fmt.Sprint(i), time.Minute))
		}
		l.Add(paced(blocks...))
		l.mustRun("go")
		assert.Equal(t, []string{"0", "1"}, l.early())
		require.Len(t, l.all(), 5)
		for _, at := range l.spans {
			assert.LessOrEqual(t, len(l.ran(func(s span) bool { return s.start <= at.start && at.start < s.end })), 2)
		}
	})
}

func TestEarlyCallsAreDroppedWithTheirReply(t *testing.T) {
	void := []fake.Block{choreCall("read", "quick", 0), choreCall("read", "slow", time.Hour), fake.Text("and")}
	reply := paced(void...)
	handover := fake.Raw(`{"type":"fallback","from":{"model":"a"},"to":{"model":"b"}}`)
	for name, c := range map[string]struct {
		reply fake.Reply
		err   error
	}{
		"dropped":             {reply: reply.DropAfter(99)},
		"closed":              {reply: reply.CutAfter(99)},
		"stalled":             {reply: reply.StallAfter(99)},
		"overloaded":          {reply: reply.ErrorAfter(99, "overloaded_error")},
		"cut":                 {reply: reply.Stop("max_tokens")},
		"ended":               {reply: reply.Stop("stop_sequence")},
		"refused":             {reply.Stop("refusal"), tooluse.ErrRefused},
		"context full":        {reply.Stop("model_context_window_exceeded"), tooluse.ErrContextFull},
		"handed over":         {reply: paced(append(slices.Clone(void), handover, choreCall("write", "other", 0))...)},
		"handed over, paused": {reply: paced(append(slices.Clone(void), handover, fake.Text("so"))...).Stop("pause_turn")},
	} {
		t.Run(name, func(t *testing.T) {
			withEarlyStart(t, func(t *testing.T, l *timeline) {
				l.Add(c.reply)
				l.Respond(func(fake.Request) fake.Reply {
					assert.Contains(t, l.all(), "slow", "it still runs at the next request")
					return fake.Say("done")
				})
				_, err := l.run("go")
				require.ErrorIs(t, err, c.err)
				assert.Subset(t, l.all(), []string{"quick", "slow"})
				assert.Equal(t, []string{"slow"}, l.ran(func(s span) bool { return s.cancelled }))
				assert.NotRegexp(t, "did quick|did slow", fmt.Sprint(l.announced, l.answers()))
				l.goesOn()
			})
		})
	}
}

func TestARetryRunsItsCallsAfresh(t *testing.T) {
	withEarlyStart(t, func(t *testing.T, l *timeline) {
		l.Add(paced(choreCall("read", "old", 0).WithID("same")).DropAfter(99), paced(choreCall("read", "new", 0).WithID("same")))
		assert.Equal(t, 1, l.mustRun("go").Calls)
		assert.Equal(t, []string{"new", "old"}, l.early())
		assert.Equal(t, []string{"did new"}, l.answers())
		assert.Equal(t, []string{"did new"}, l.announced)
	})
}

func TestABreakCancelsEarlyCalls(t *testing.T) {
	withEarlyStart(t, func(t *testing.T, l *timeline) {
		l.Add(paced(choreCall("read", "slow", time.Hour), fake.Text("and")))
		for event, err := range l.runner.Stream(t.Context(), l.conv, tooluse.Text("go")) {
			require.NoError(t, err)
			if _, ok := event.(tooluse.TextDelta); ok {
				break
			}
		}
		assert.Equal(t, []string{"slow"}, l.ran(func(s span) bool { return s.cancelled }))
		assert.Empty(t, l.announced)
		assert.Equal(t, "user[text]", shape(l.conv.Messages()))
		l.goesOn()
	})
}

func TestAnEarlyResultOutlastsAPauseForApproval(t *testing.T) {
	withEarlyStart(t, func(t *testing.T, l *timeline) {
		l.Add(paced(choreCall("secret", "a", 0), choreCall("read", "b", time.Minute)))
		_, err := l.run("go")
		require.ErrorIs(t, err, tooluse.ErrApprovalNeeded)
		l.reload()
		require.NoError(t, l.conv.Approve(l.conv.Pending()[0].ID))
		l.mustRun()
		assert.Equal(t, []string{"a", "b"}, l.all())
		assert.Equal(t, []string{"did a", "did b"}, l.answers())
	})
}

func TestASlowStreamTakesNoTimeFromCallsFromCode(t *testing.T) {
	withEarlyStart(t, func(t *testing.T, l *timeline) {
		reply := fake.Turn(choreCall("read", "a", 0), fake.ServerCall("code", "code_execution", `{"code":"coded()"}`),
			fake.Raw(`{"type":"tool_use","name":"coded","input":{"label":"b","takes":1},"caller":{"type":"code_execution_20260120","tool_id":"code"}}`))
		reply.Pace, reply.Container = time.Minute, "box"
		l.Add(reply)
		_, err := l.runner.Step(t.Context(), l.conv, tooluse.Text("go"))
		require.NoError(t, err)
		assert.Equal(t, []string{"did a", "did b"}, l.answers())
	})
}

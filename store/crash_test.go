package store_test

import (
	"bytes"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

// turns are the tools that the model calls: first one at a time, then in parallel.
// Each is called once, so a job has its tool's name.
var turns = [][]string{{"charge_serial", "read_serial", "put_serial"}, {"charge", "read", "put"}}

func playTurns(r toolusetest.Request) toolusetest.Reply {
	turn := len(r.Messages) / 2
	content := []toolusetest.Block{toolusetest.Thinking(fmt.Sprint("Turn ", turn))}
	if turn == len(turns) {
		return toolusetest.Turn(append(content, toolusetest.Text("Done."))...)
	}
	for _, name := range turns[turn] {
		content = append(content, toolusetest.Call(name, fmt.Sprintf(`{"name":%q}`, name)))
	}
	return toolusetest.Turn(content...)
}

func TestAnotherProcessFinishesARunKilledAtAnyStep(t *testing.T) {
	fates := map[string]int{}
	step := 1
	for killed := true; killed; step++ {
		require.True(t, t.Run(strconv.Itoa(step), func(t *testing.T) {
			c := crashAt(t, step)
			for _, job := range slices.Concat(turns...) {
				fates[job+" "+c.checkJob(t, job)]++
			}
			killed = c.killed
		}))
		if len(fates) == 0 {
			t.Skip("the steps can only be run together")
		}
	}
	t.Logf("killed at %d steps: %v", step-2, fates)
	assert.Subset(t, slices.Collect(maps.Keys(fates)), []string{
		"charge_serial kept", "charge_serial unknown", "charge_serial run late",
		"read_serial kept", "read_serial run again", "put_serial kept", "put_serial run again",
		"charge kept", "read kept", "put kept",
	})
}

// A crash is a run that one process began and a second finished.
type crash struct {
	killed        bool
	first, second []string                      // the steps of each
	stored        []byte                        // the records that the first left
	told          map[string]toolusetest.Result // what the model last saw of each job
}

func crashAt(t *testing.T, step int) (c crash) {
	server := toolusetest.NewServer()
	defer server.Close()
	server.Respond(playTurns)
	folder := t.TempDir()
	dir := open(t, folder)

	first := child(t, "agent", folder, "first", server.URL(), strconv.Itoa(step))
	output, err := first.Output()
	c.first = strings.Split(strings.TrimSpace(string(output)), "\n")
	if c.killed = err != nil; c.killed {
		require.Len(t, c.first, step)
		if runtime.GOOS != "windows" {
			require.EqualError(t, err, "signal: killed")
		}
	}
	records, err := dir.Load(t.Context(), "a")
	if slices.Contains(c.first, "written") {
		require.NoError(t, err)
	}
	c.stored = bytes.Join(records, nil)

	output, err = child(t, "agent", folder, "second", server.URL(), "0").Output()
	require.NoError(t, err, "after %q", c.first)
	c.second = strings.Split(strings.TrimSpace(string(output)), "\n")
	require.Contains(t, c.second, "answer Done.")
	require.Empty(t, server.Refused())

	conv, err := tooluse.Load(t.Context(), dir, "a")
	require.NoError(t, err)
	require.True(t, conv.Finished())
	requests := server.Requests()
	sent := requests[len(requests)-1].Messages
	require.Len(t, sent, 1+2*len(turns))
	c.told = map[string]toolusetest.Result{}
	for i := range turns {
		require.Equal(t, "thinking", sent[1+2*i].Content[0].Type(), "the signed thinking went back")
		for _, result := range (toolusetest.Request{Messages: sent[:3+2*i]}).Results() {
			c.told[result.Name] = result
		}
	}
	return c
}

// finished reports whether the job's result had to be safe when the first process died.
func (c crash) finished(job string) bool {
	result := resultOf(job, "first")
	if bytes.Contains(c.stored, []byte(result)) || slices.Contains(c.first, "announced "+result) {
		return true
	}
	// With nothing running beside it, the next write must be its result.
	ended := slices.Index(c.first, "ended "+job)
	return strings.HasSuffix(job, "_serial") && ended >= 0 && slices.Contains(c.first[ended:], "written")
}

// checkJob checks what became of a job, and names that.
func (c crash) checkJob(t *testing.T, job string) (fate string) {
	began := slices.Contains(c.first, "began "+job)
	repeatable := !strings.HasPrefix(job, "charge")
	told := c.told[job]
	wantText, wantRuns := resultOf(job, "second"), 1
	switch {
	case c.finished(job):
		fate, wantText, wantRuns = "kept", resultOf(job, "first"), 0
	case began && repeatable:
		fate = "run again"
	case began, !repeatable && told.IsError && c.mayHaveNotedStart(job):
		fate, wantText, wantRuns = "unknown", "Outcome unknown", 0
	default:
		fate = "run late"
	}
	assert.Contains(t, told.Text, wantText, "%s after %q", job, c.first)
	assert.Equal(t, fate == "unknown", told.IsError, "%s after %q", job, c.first)
	assert.Equal(t, wantRuns, count(c.second, "began "+job), "runs of %s after %q", job, c.first)
	assert.LessOrEqual(t, count(c.first, "began "+job), 1)
	return fate
}

// mayHaveNotedStart allows for a kill between storing a call's start and running it.
func (c crash) mayHaveNotedStart(job string) bool {
	_, since, found := bytes.Cut(c.stored, fmt.Appendf(nil, `{"name":%q}`, job))
	return found && bytes.Contains(since, []byte(`"started":true`))
}

func count(steps []string, step string) (n int) {
	for _, s := range steps {
		if s == step {
			n++
		}
	}
	return n
}

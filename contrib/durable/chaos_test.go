//go:build unix

package durable_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
	"github.com/tooluse/tooluse/toolusetest"
)

// It restarts the database that all tests share, so it is not parallel.
func TestRunsSurviveKilledWorkersAndADatabaseCrash(t *testing.T) {
	const runs, callsPerRun, kills = 200, 9, 6
	r := newRig(t)
	r.api.Respond(playOrder)
	settings := workerSettings{
		Ledger: filepath.Join(t.TempDir(), "ledger"), Lease: 8 * time.Second, CallTime: 400 * time.Millisecond, Concurrency: 10,
	}
	for i := range runs {
		r.start(fmt.Sprint(i))
	}
	var waiters sync.WaitGroup
	defer waiters.Wait()
	for i := range runs {
		waiters.Go(func() { assert.NoError(t, seeThrough(r.ctx, r.runs, fmt.Sprint(i))) })
	}

	// Faults go by progress and not by the clock, so that they strike on any machine.
	// The first three workers stick in calls, so that their deaths are sure to cut some off.
	sticking := settings
	sticking.Sticks = true
	workers := []process{r.spawn(sticking), r.spawn(sticking), r.spawn(sticking)}
	killed := map[string]bool{}
	for i := range kills + 1 {
		r.until("more calls have begun", func() bool { return len(readLedger(settings.Ledger)) >= (i+1)*runs*callsPerRun/10 })
		// Two workers outlive the crash for good, or a later kill would excuse what they lost in it.
		if i == kills-1 {
			require.NoError(t, postgres.Crash(time.Second))
			continue
		}
		victim := workers[i%3]
		victim.kill()
		killed[victim.pid] = true
		workers[i%3] = r.spawn(settings)
	}
	waiters.Wait()

	ledger, unknown, repeated := readLedger(settings.Ledger), 0, 0
	for i := range runs {
		id := fmt.Sprint(i)
		results := r.results(id)
		require.Len(t, results, callsPerRun+1)
		for callID, result := range results {
			receipts := ledger[id+" "+callID]
			switch {
			case callID == "clerk1":
				assert.Equal(t, "Errand done.", result)
			case result == webhookResult:
				assert.Len(t, receipts, 1)
				continue
			case strings.HasPrefix(callID, "read"):
				assert.Contains(t, receipts, result)
				repeated += len(receipts) - 1
			case strings.Contains(result, "unknown"):
				unknown++
				assert.LessOrEqual(t, len(receipts), 1)
			default:
				assert.Equal(t, []string{result}, receipts)
			}
			for _, receipt := range receipts {
				assert.True(t, receipt == result || killed[strings.Fields(receipt)[2]], "a living worker lost the result of %s", receipt)
			}
		}
	}
	assertResultsWereKept(r)
	assert.Positive(t, unknown, "no kill struck a call that must not run twice")
	assert.Positive(t, repeated, "no kill struck an idempotent call")
	assert.LessOrEqual(t, unknown, 2*kills*settings.Concurrency, "a step has two such calls at once, and only a kill may cost their results")
	t.Logf("calls struck by a kill: %d of unknown outcome, %d idempotent ones run again", unknown, repeated)
}

func playOrder(req toolusetest.Request) toolusetest.Reply {
	use := func(name, id string) toolusetest.Block { return toolusetest.Call(name, `{}`).WithID(id) }
	if req.Messages[0].Text() == "An errand." {
		switch len(req.Messages) {
		case 1:
			return toolusetest.Turn(use("pay", "pay3"), use("ship", "ship2"))
		case 3:
			return toolusetest.Turn(use("refund", "refund2"))
		}
		return toolusetest.Say("Errand done.")
	}
	switch len(req.Messages) {
	case 1:
		return toolusetest.Turn(toolusetest.Thinking("A plan."), use("read", "read1"), use("pay", "pay1"))
	case 3:
		return toolusetest.Turn(use("refund", "refund1"), use("read", "read2"), use("ship", "ship1"))
	case 5:
		return toolusetest.Turn(toolusetest.Call("clerk", `{"task":"An errand."}`).WithID("clerk1"))
	case 7:
		return toolusetest.Turn(use("pay", "pay2"))
	}
	return toolusetest.Say("Done.")
}

const webhookResult = "Delivered."

// seeThrough waits for a run to finish, and answers the calls that wait.
func seeThrough(ctx context.Context, runs *durable.Client, id string) error {
	for {
		status, err := runs.Wait(ctx, id)
		if status.State != durable.Paused {
			return err
		}
		// If the database is down, the next Wait gives the same calls.
		for _, call := range status.Pending {
			_ = runs.Approve(ctx, id, call.ID)
		}
		for _, call := range status.Waiting {
			_ = runs.Resolve(ctx, id, call.ID, textResult(webhookResult))
		}
	}
}

func textResult(text string) tooluse.Result {
	return tooluse.Result{Content: []tooluse.Block{tooluse.Text(text)}}
}

// Some replies come so late in a shutdown that their calls would not end in time.
func TestRollingDeployCutsNoCallOff(t *testing.T) {
	const runs, callsPerRun = 200, 9
	r := newRig(t)
	r.api.Respond(func(req toolusetest.Request) toolusetest.Reply {
		if rand.N(4) == 0 {
			time.Sleep(rand.N(10 * time.Second))
		}
		return playOrder(req)
	})
	settings := workerSettings{
		Ledger: filepath.Join(t.TempDir(), "ledger"), Lease: time.Hour, CallTime: 3 * time.Second, ShutdownTimeout: 8 * time.Second,
	}
	var waiters sync.WaitGroup
	defer waiters.Wait()
	workers := []process{r.spawn(settings), r.spawn(settings), r.spawn(settings)}
	for i := range runs {
		r.start(fmt.Sprint(i))
		waiters.Go(func() { assert.NoError(t, seeThrough(r.ctx, r.runs, fmt.Sprint(i))) })
	}
	for i, old := range workers {
		r.until("more calls have begun", func() bool { return len(readLedger(settings.Ledger)) >= (i+1)*runs*callsPerRun/5 })
		r.spawn(settings)
		old.stop()
	}
	waiters.Wait()

	ledger, handedOver := readLedger(settings.Ledger), 0
	require.Len(t, ledger, runs*callsPerRun)
	for i := range runs {
		id := fmt.Sprint(i)
		results := r.results(id)
		require.Len(t, results, callsPerRun+1)
		for callID, result := range results {
			switch receipts := ledger[id+" "+callID]; {
			case callID == "clerk1":
				assert.Equal(t, "Errand done.", result)
			case result == webhookResult:
				assert.Len(t, receipts, 1)
			case strings.HasPrefix(callID, "read"):
				assert.Contains(t, receipts, result)
			default:
				assert.Equal(t, []string{result}, receipts, "the call ran once, and the model has its receipt")
			}
		}
		handedOver += len(only[tooluse.Retry](r.events(id, 0)))
	}
	assert.Positive(t, handedOver)
	t.Logf("steps handed over: %d", handedOver)
}

// assertResultsWereKept checks that each result that the model saw is in its conversation.
func assertResultsWereKept(r *rig) {
	stored := map[string]map[string]string{}
	for _, req := range r.api.Requests() {
		for _, result := range req.Results() {
			if result.IsError || len(strings.Fields(result.Text)) != 4 { // it is no receipt
				continue
			}
			id, callID := strings.Fields(result.Text)[0], strings.Fields(result.Text)[1]
			if stored[id] == nil {
				stored[id] = r.results(id)
			}
			assert.Equal(r, result.Text, stored[id][callID])
		}
	}
}

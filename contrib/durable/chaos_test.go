//go:build unix

package durable_test

import (
	"context"
	"errors"
	"fmt"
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
	const runs, callsPerRun, kills = 200, 5, 6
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
		require.Len(t, results, callsPerRun)
		for callID, result := range results {
			receipts := ledger[id+" "+callID]
			switch {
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
	assert.LessOrEqual(t, unknown, kills*settings.Concurrency, "a step has one such call, and only a kill may cost its result")
	t.Logf("calls struck by a kill: %d of unknown outcome, %d idempotent ones run again", unknown, repeated)
}

func playOrder(req toolusetest.Request) toolusetest.Reply {
	use := func(name, id string) toolusetest.Block { return toolusetest.Call(name, `{}`).WithID(id) }
	switch len(req.Messages) {
	case 1:
		return toolusetest.Turn(toolusetest.Thinking("A plan."), use("read", "read1"), use("pay", "pay1"))
	case 3:
		return toolusetest.Turn(use("refund", "refund1"), use("read", "read2"))
	case 5:
		return toolusetest.Turn(use("pay", "pay2"))
	}
	return toolusetest.Say("Done.")
}

// seeThrough waits for a run to finish, and approves what it asks for.
func seeThrough(ctx context.Context, runs *durable.Client, id string) error {
	for {
		status, err := runs.Wait(ctx, id)
		if !errors.Is(err, tooluse.ErrApprovalNeeded) {
			return err
		}
		// If the database is down, the next Wait gives the same call.
		_ = runs.Approve(ctx, id, status.Pending[0].ID)
	}
}

// assertResultsWereKept checks that each result that the model saw is in its conversation.
func assertResultsWereKept(r *rig) {
	stored := map[string]map[string]string{}
	for _, req := range r.api.Requests() {
		for _, result := range req.Results() {
			if result.IsError {
				continue
			}
			id, _, _ := strings.Cut(result.Text, " ")
			if stored[id] == nil {
				stored[id] = r.results(id)
			}
			assert.Equal(r, result.Text, stored[id][result.CallID])
		}
	}
}

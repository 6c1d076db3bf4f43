package tooluse

import (
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
)

// earlyCalls starts read-only calls while their reply is still streaming. It
// holds their results back until the reply is kept. A nil one does nothing.
type earlyCalls struct {
	batch        *batch
	conversation string
	taken        func(id string) bool
	// room is how many of the reply's calls would start at once, within the budget.
	// A later one must not overtake those that wait for the reply's end.
	room int
	// eligible has the ids of the calls that may start once they are whole.
	eligible []string
	seen     []string
	closed   bool // no later call may start early
	jobs     map[string]*job
}

// earlyWidth bounds the memory of a batch whose size is not known yet.
const earlyWidth = 1024

func (r *run) newEarlyCalls(t *turn) *earlyCalls {
	r.early.drop() // what a reply with no call to run has left
	budget := r.cfg.Budget
	if !r.cfg.EarlyStart || r.cfg.Store != nil || t.last || t.inWords || budget.Repeats > 0 {
		return nil
	}
	e := &earlyCalls{batch: newBatch(r.ctx, r.turn.Tools, earlyWidth), conversation: r.ID, jobs: map[string]*job{}}
	e.taken, e.room = r.Log.HasCall, int(e.batch.width)
	if budget.Calls > 0 {
		e.room = min(e.room, budget.Calls-r.Progress.Calls)
	}
	return e
}

// announce is told of each call as it begins, which is in call order.
func (e *earlyCalls) announce(call history.Call) {
	if e == nil {
		return
	}
	tool := e.batch.reg.find(Call{Name: call.Name, Toolset: call.Toolset})
	// A repeated id will be dropped or renamed, and may take a later call's.
	e.closed = e.closed || tool != nil && tool.def.Serial || !legalName.MatchString(call.ID) ||
		e.taken(call.ID) || slices.Contains(e.seen, call.ID)
	e.seen = append(e.seen, call.ID)
	if e.closed || call.Caller != "" { // calls from code share a deadline, which adopt sets
		return
	}
	if tool != nil && tool.def.ReadOnly && tool.def.NeedsApproval == nil && len(e.seen) <= e.room {
		e.eligible = append(e.eligible, call.ID)
	}
}

func (e *earlyCalls) start(call history.Call) {
	if e == nil || !slices.Contains(e.eligible, call.ID) || e.jobs[call.ID] != nil || !e.batch.slots.TryAcquire(1) {
		return
	}
	j := e.batch.newJob(newCall(call, e.conversation))
	e.jobs[call.ID], e.batch.jobs = j, append(e.batch.jobs, j)
	e.batch.launch(j)
}

// adopt hands over the batch and its jobs, if each is a call that is to be run.
func (e *earlyCalls) adopt(calls []state.Call) (*batch, map[string]*job) {
	if e == nil {
		return nil, nil
	}
	for id, j := range e.jobs {
		if !slices.ContainsFunc(calls, func(c state.Call) bool {
			return c.ID == id && c.Name == j.call.Name && c.Input == string(j.call.Input) && c.Progress.Result.Missing()
		}) {
			e.drop()
			return nil, nil
		}
	}
	e.batch.codeDeadline = time.Now().Add(codeTimeout)
	return e.batch, e.jobs
}

// drop cancels the calls, and waits for them as for any cancelled call.
func (e *earlyCalls) drop() {
	if e != nil {
		e.batch.close()
	}
}

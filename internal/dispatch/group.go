// Package dispatch runs a list of functions side by side: so many at once, in
// order around barriers, each within its timeout. It says what became of each,
// and knows nothing of what they do.
package dispatch

import (
	"cmp"
	"context"
	"time"
)

// SharedTime bounds a group's shared tasks together. Calls from code are shared:
// their results go back together, and the code gives up after about four minutes.
const SharedTime = 3 * time.Minute

// A Group runs the tasks of one turn. All of its methods are for one goroutine.
type Group struct {
	ctx            context.Context
	cancel         context.CancelFunc
	sharedDeadline time.Time

	width, busy int // slots; a barrier takes them all
	launched    []*Task
	running     int
	endings     chan ending
	early       early

	err     error // the first reason to start nothing more
	waiting bool  // some task waits
	barred  bool  // a barrier has yet to run
	stuck   bool  // a barrier was abandoned
	broken  map[string]bool
}

type ending struct {
	task *Task
	fate Fate
	err  error
}

// NewGroup returns a group that runs width tasks at once. It must be closed.
func NewGroup(ctx context.Context, width int) *Group {
	g := &Group{width: width, launched: make([]*Task, 0, min(width, 16)), endings: make(chan ending, width)}
	g.ctx, g.cancel = context.WithCancel(ctx)
	return g
}

// Run starts the tasks in order, and returns when none is running. Those that a
// barrier holds, or that the group did not get to before an error or a cancel,
// have no fate. The error is the first from a task's Run or Settled.
func (g *Group) Run(tasks []*Task) error {
	g.sharedDeadline = time.Now().Add(SharedTime)
	for _, t := range tasks {
		switch {
		case t.Known == Failed:
			g.breakChain(t)
		case t.Known != Succeeded && t.launched.IsZero():
			g.dispatch(t)
		}
	}
	g.wait()
	return g.err
}

// Close cancels the tasks that are still running, and settles them.
func (g *Group) Close() {
	g.cancel()
	g.wait()
}

func (g *Group) stopped() bool { return g.err != nil || g.ctx.Err() != nil }

func (g *Group) slots(t *Task) int {
	if t.Barrier {
		return g.width
	}
	return 1
}

func (g *Group) dispatch(t *Task) {
	for !g.stopped() && g.busy+g.slots(t) > g.width {
		g.collect()
	}
	if g.stopped() {
		return
	}
	t.group, t.held = g, g.barred || t.Barrier && g.waiting
	g.barred = t.held
	if fate := g.fateWithoutRunning(t); fate != 0 {
		g.settle(ending{task: t, fate: fate})
	} else if !t.held || t.Asks {
		g.launch(t)
	}
}

func (g *Group) fateWithoutRunning(t *Task) Fate {
	switch {
	case t.Known == Skipped:
		return Skipped
	case t.timeLeft() <= 0:
		return OutOfTime
	case g.stuck:
		return BehindStuck
	case g.broken[t.Chain]:
		return ChainBroken
	}
	return t.Known
}

func (g *Group) launch(t *Task) {
	t.group, g.launched, g.running, g.busy = g, append(g.launched, t), g.running+1, g.busy+g.slots(t)
	t.launch()
}

func (g *Group) wait() {
	for g.running > 0 {
		g.collect()
	}
}

// collect waits for one running task, or after a cancel for all of them.
func (g *Group) collect() {
	select {
	case r := <-g.endings:
		g.settle(r)
		return
	case <-g.ctx.Done():
	}
	deadline := time.NewTimer(Grace)
	defer deadline.Stop()
	for g.running > 0 {
		select {
		case r := <-g.endings:
			g.settle(r)
		case <-deadline.C:
			for _, t := range g.launched {
				t.end(Cancelled, nil)
			}
		}
	}
}

func (g *Group) settle(r ending) {
	t := r.task
	if !t.launched.IsZero() {
		g.running, g.busy = g.running-1, g.busy-g.slots(t)
	}
	switch r.fate {
	case Succeeded:
	case Waiting:
		g.waiting, g.barred = true, g.barred || t.Barrier
	default:
		g.stuck = g.stuck || t.Barrier && (r.fate == TimedOut || r.fate == Cancelled)
		g.breakChain(t)
	}
	g.err = cmp.Or(g.err, r.err)
	g.err = cmp.Or(g.err, t.Settled(r.fate))
}

func (g *Group) breakChain(t *Task) {
	if t.Chain == "" {
		return
	}
	if g.broken == nil {
		g.broken = map[string]bool{}
	}
	g.broken[t.Chain] = true
}

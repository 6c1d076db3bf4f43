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

// A Group runs the tasks of one turn. Its methods are for the goroutine of its inbox.
type Group struct {
	ctx            context.Context
	inbox          *Inbox
	sharedDeadline time.Time // zero before the first Run

	width, busy   int // slots; a barrier takes them all
	launched      []*Task
	running, slow int
	early         early

	err     error // the first reason to start nothing more
	closed  bool
	waiting bool // some task waits
	barred  bool // a barrier has yet to run
	stuck   bool // a barrier was abandoned
	broken  map[string]bool
}

type ending struct {
	task *Task
	fate Fate
	err  error
}

// NewGroup returns a group that runs width tasks at once. It must be closed.
func NewGroup(ctx context.Context, inbox *Inbox, width int) *Group {
	return &Group{ctx: ctx, inbox: inbox, width: width, launched: make([]*Task, 0, min(width, 16))}
}

// Run starts the tasks in order, and returns when only background tasks are running.
// Those that a barrier holds, or that it did not get to before an error or a cancel,
// have no fate.
//
// It returns sooner if revised, which may be nil, says that the list is out of date. It
// can then be called again, with new tasks in place of those that wait.
func (g *Group) Run(tasks []*Task, revised func() bool) {
	if g.sharedDeadline.IsZero() {
		g.sharedDeadline = time.Now().Add(SharedTime)
		g.settleEarly()
	}
	g.waiting, g.barred = false, false
	await := func(done func() bool) bool {
		for !done() && g.ctx.Err() == nil {
			if revised != nil && revised() {
				return false
			}
			g.inbox.Wait(g.ctx.Done())
		}
		return true
	}
	for _, t := range tasks {
		switch {
		case t.Known == Failed:
			g.breakChain(t)
		case t.fate == Waiting:
			g.noteWaiting(t)
		case t.Known == Succeeded, t.fate != 0, t.running:
		case !await(func() bool { return g.stopped() || g.busy+g.slots(t) <= g.width }):
			return
		case !g.stopped():
			g.dispatch(t)
		}
	}
	if await(func() bool { return g.running == g.slow }); g.ctx.Err() != nil {
		g.Close()
	}
}

// Err returns the first error from a task's Run or Settled.
func (g *Group) Err() error { return g.err }

// Idle reports whether no task is running.
func (g *Group) Idle() bool { return g.running == 0 }

// Close cancels the tasks that are still running, and settles them. One that does not
// return within its grace is abandoned.
func (g *Group) Close() {
	g.Cancel()
	g.settleEarly()
	for g.running > 0 {
		g.inbox.Wait(nil)
	}
}

// Cancel is the first half of Close, so that several groups can share one grace.
func (g *Group) Cancel() {
	if g.closed {
		return
	}
	g.closed = true
	for _, t := range g.launched {
		if !t.decided.Load() {
			t.interrupted.Store(true)
			t.cancel()
			t.abandon = time.AfterFunc(t.grace(), func() { t.end(Cancelled, nil) })
		}
	}
}

func (g *Group) stopped() bool { return g.err != nil || g.closed || g.ctx.Err() != nil }

func (g *Group) slots(t *Task) int {
	if t.Barrier {
		return g.width
	}
	return 1
}

func (g *Group) dispatch(t *Task) {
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
	case t.Known == Skipped, t.Known == Given:
		return t.Known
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
	t.group, t.running = g, true
	g.launched, g.running, g.busy = append(g.launched, t), g.running+1, g.busy+g.slots(t)
	t.launch()
}

func (g *Group) ended(e ending) {
	if g.sharedDeadline.IsZero() && !g.closed {
		g.early.ended = append(g.early.ended, e)
		return
	}
	t := e.task
	t.running, g.running, g.busy = false, g.running-1, g.busy-g.slots(t)
	if t.slow {
		g.slow--
	}
	if t.abandon != nil {
		t.abandon.Stop()
	}
	g.settle(e)
}

func (g *Group) settle(e ending) {
	t := e.task
	switch t.fate = e.fate; e.fate {
	case Succeeded, Given:
	case Waiting:
		g.noteWaiting(t)
	default:
		g.stuck = g.stuck || t.Barrier && (e.fate == TimedOut || e.fate == Cancelled)
		g.breakChain(t)
	}
	g.err = cmp.Or(g.err, e.err)
	g.err = cmp.Or(g.err, t.Settled(e.fate))
}

func (g *Group) noteWaiting(t *Task) { g.waiting, g.barred = true, g.barred || t.Barrier }

func (g *Group) breakChain(t *Task) {
	if t.Chain == "" {
		return
	}
	if g.broken == nil {
		g.broken = map[string]bool{}
	}
	g.broken[t.Chain] = true
}

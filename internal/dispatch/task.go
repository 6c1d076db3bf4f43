package dispatch

import (
	"context"
	"sync/atomic"
	"time"
)

// Grace is how long a task gets to return once it is cancelled or has timed out.
const Grace = time.Second

// Patience is how long a background task runs before its group stops waiting for it.
const Patience = time.Second

// forever is short enough that adding the grace cannot overflow.
const forever = 1 << 62

// A Fate is what became of a task.
type Fate int

// A task reports one of the first three itself. Those after Given are all failures.
const (
	Succeeded Fate = iota + 1
	Failed
	Waiting // it is neither running nor over, and a later group must take it up
	Given   // not run: its owner has the outcome from elsewhere

	Skipped     // not run: its owner said so
	OutOfTime   // not run: the shared time is used up
	BehindStuck // not run: a barrier before it was abandoned, and may be running yet
	ChainBroken // not run: an earlier task of its chain failed
	TimedOut    // abandoned: it did not return within its timeout and the grace
	Cancelled   // abandoned: it did not return within the grace after a cancel
	Exited      // it ended its goroutine without returning
)

// A Task is a function for a [Group] to run.
type Task struct {
	// Run has a goroutine to itself. An error stops the group from starting more.
	Run func(context.Context) (Fate, error)
	// Settled is told the fate, on the group's goroutine. An error stops the group too.
	Settled func(Fate) error

	Timeout time.Duration
	// Shared tasks must also end, all of them, within [SharedTime].
	Shared bool
	// A Barrier starts when the earlier tasks are over, and the later ones when it is.
	Barrier bool
	// Tasks with the same Chain build on each other, and stop at the first that fails.
	Chain string
	// Known is a fate that takes no running. Succeeded and Failed are from the past,
	// and are not reported again. Given, Skipped and Waiting are reported in their turn.
	Known Fate
	// Asks has the task started even while a barrier holds it, so that it can say
	// what it will wait for: see [Task.Held].
	Asks bool
	// A Background task is left running once it has outlasted the [Patience].
	Background bool
	// ExtraGrace is for a task that has tasks of its own to stop.
	ExtraGrace time.Duration

	group                       *Group
	held                        bool
	launched                    time.Time
	ctx                         context.Context
	cancel                      context.CancelFunc
	fate                        Fate
	watchdog, abandon           *time.Timer
	begun, decided, interrupted atomic.Bool
	running, slow               bool // for the group's goroutine
}

// Held reports whether the task must return [Waiting] without taking effect.
func (t *Task) Held() bool { return t.held }

// Begin is the last gate before a side effect. If it returns false, there must be none.
func (t *Task) Begin() bool {
	// end cancels before the owner looks at Begun, so one of the two sees the other.
	if !t.begun.Swap(true) && t.Background {
		timer := time.AfterFunc(Patience, func() { t.group.inbox.Post(t.becomeSlow) })
		context.AfterFunc(t.ctx, func() { timer.Stop() })
	}
	return t.ctx.Err() == nil
}

func (t *Task) becomeSlow() {
	if t.running {
		t.slow = true
		t.group.slow++
	}
}

// Running reports whether the task has been launched and not yet settled.
func (t *Task) Running() bool { return t.running }

// Begun reports whether the task may have taken effect.
func (t *Task) Begun() bool { return t.begun.Load() }

// Launched returns when Run was called, or the zero time.
func (t *Task) Launched() time.Time { return t.launched }

// Interrupted reports whether the task's whole group is cancelled.
func (t *Task) Interrupted() bool { return t.group.ctx.Err() != nil || t.interrupted.Load() }

// StopClock keeps the time from now on from counting towards the timeout.
func (t *Task) StopClock() { t.watchdog.Stop() }

// ResumeClock gives the task its whole timeout again, however much shared time is left.
func (t *Task) ResumeClock() { t.watchdog.Reset(min(t.Timeout, forever) + t.grace()) }

// RestartClock starts the timeout anew, and returns the time that the task has.
func (t *Task) RestartClock() time.Duration {
	left := t.timeLeft()
	t.watchdog.Reset(left + t.grace())
	return left
}

func (t *Task) grace() time.Duration { return Grace + t.ExtraGrace }

func (t *Task) timeLeft() time.Duration {
	if t.Shared {
		return min(t.Timeout, time.Until(t.group.sharedDeadline))
	}
	return min(t.Timeout, forever)
}

func (t *Task) launch() {
	t.launched = time.Now()
	t.ctx, t.cancel = context.WithCancel(t.group.ctx)
	t.watchdog = time.AfterFunc(t.timeLeft()+t.grace(), func() { t.end(TimedOut, nil) })
	go func() {
		growStack(0)
		fate, err := Exited, error(nil)
		defer func() {
			t.watchdog.Stop()
			t.end(fate, err)
		}()
		fate, err = t.Run(t.ctx)
	}()
}

// end reports the task's fate, unless another has been reported.
func (t *Task) end(fate Fate, err error) {
	if t.decided.CompareAndSwap(false, true) {
		t.cancel()
		t.group.inbox.Post(func() { t.group.ended(ending{t, fate, err}) })
	}
}

// growStack takes the stack that decoding will need in one step, while there are
// no frames to move. Growing it on the way took a tenth of a turn's time.
//
//go:noinline
func growStack(i int) byte {
	var room [8 << 10]byte
	return room[i]
}

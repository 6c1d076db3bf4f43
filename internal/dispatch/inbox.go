package dispatch

import (
	"sync"
	"sync/atomic"
)

// An Inbox is the way from any goroutine to the one that runs the groups. Posting
// never blocks. The zero value is not ready: use [NewInbox].
type Inbox struct {
	mu     sync.Mutex
	posted []func()
	ready  chan struct{}
	posts  atomic.Int64
}

// NewInbox returns an empty inbox.
func NewInbox() *Inbox { return &Inbox{ready: make(chan struct{}, 1)} }

// Post has f called on the inbox's goroutine, after all that was posted before it.
// A nil f only ends a [Inbox.Wait].
func (in *Inbox) Post(f func()) {
	if f != nil {
		in.mu.Lock()
		in.posted = append(in.posted, f)
		in.mu.Unlock()
	}
	in.posts.Add(1)
	select {
	case in.ready <- struct{}{}:
	default:
	}
}

// Drain calls what has been posted so far, and reports whether there was any. If one
// panics, the rest stay posted.
func (in *Inbox) Drain() bool {
	in.mu.Lock()
	n := len(in.posted)
	in.mu.Unlock()
	for range n {
		in.mu.Lock()
		f := func() {}
		if len(in.posted) > 0 { // one of them may have drained too
			f, in.posted[0], in.posted = in.posted[0], nil, in.posted[1:]
		}
		in.mu.Unlock()
		f()
	}
	return n > 0
}

// Wait drains the inbox, first waiting if it is empty until something is posted or stop is closed.
func (in *Inbox) Wait(stop <-chan struct{}) {
	if in.Drain() {
		return
	}
	select {
	case <-in.ready:
		in.Drain()
	case <-stop:
	}
}

// Until calls done, and again after each thing that is posted, until it returns true.
// Nothing is missed, even if done itself drains the inbox. It must return true once stop is closed.
func (in *Inbox) Until(stop <-chan struct{}, done func() bool) {
	for {
		posts := in.posts.Load()
		if in.Drain(); done() {
			return
		}
		if in.posts.Load() == posts {
			in.Wait(stop)
		}
	}
}

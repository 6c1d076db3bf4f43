package mcptools

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// probeWait is how long a child has to show that it is alive.
const probeWait = 5 * time.Second

// A traffic is the calls in flight on a session.
type traffic struct {
	mu       sync.Mutex
	last     int
	calls    []int         // their numbers, the oldest first
	probing  chan struct{} // closed when the probe that is under way has ended
	whenOver func()        // to call when the last call has ended
}

// enter numbers a call. It waits for a probe to end, so that the call is not
// lost in a process that is about to be replaced.
func (t *traffic) enter(ctx context.Context) (int, error) {
	t.mu.Lock()
	probing := t.probing
	t.mu.Unlock()
	if probing != nil {
		select {
		case <-probing:
		case <-ctx.Done():
			return 0, fmt.Errorf("%w, as the server has not answered since an earlier call: %w", errUnsent, context.Cause(ctx))
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last++
	t.calls = append(t.calls, t.last)
	return t.last, nil
}

// leave ends a call, and reports whether it was the oldest.
func (t *traffic) leave(call int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.Index(t.calls, call)
	if t.calls = slices.Delete(t.calls, i, i+1); len(t.calls) == 0 && t.whenOver != nil {
		go t.whenOver()
	}
	return i == 0
}

// afterLast has f called, on another goroutine, once no call is in flight.
func (t *traffic) afterLast(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.whenOver = f; len(t.calls) == 0 {
		go f()
	}
}

// hold keeps new calls waiting until release, which is nil if they already wait.
func (t *traffic) hold() (release func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.probing != nil {
		return nil
	}
	t.probing = make(chan struct{})
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		close(t.probing)
		t.probing = nil
	}
}

// probe finds out in the background whether a child that left a call unanswered
// still answers anything, and ends it if it does not.
func (u *upstream) probe(s *session) {
	release := s.traffic.hold()
	if release == nil {
		return
	}
	if !u.begin() {
		release()
		return
	}
	go func() {
		defer u.work.Done()
		defer release()
		if limit := min(probeWait, u.server.StartTimeout); !s.answersWithin(u.life, limit) {
			s.hung.Store(new(fmt.Errorf("it was stopped, as it answered nothing for %v after a call was given up", limit)))
			u.drop(s)
		}
	}()
}

// answersWithin asks in two ways, as not every server or version has ping, and
// some are slow to list. A refusal is an answer too.
func (s *session) answersWithin(ctx context.Context, limit time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	answered := make(chan bool, 2)
	for _, ask := range []func(context.Context) error{
		func(ctx context.Context) error { return s.client.Ping(ctx, nil) },
		func(ctx context.Context) error { _, err := s.client.ListTools(ctx, nil); return err },
	} {
		go func() { answered <- request(ctx, ask).wasAnswered() }()
	}
	if <-answered {
		return true
	}
	return <-answered
}

package bash

import (
	"context"
	"time"
)

// remembered is how long an idle conversation can still be told that its shell
// was closed. After that it costs no memory.
const remembered = 24 * time.Hour

// acquire waits for a conversation's session, which the caller must release.
func (t *Tool) acquire(ctx context.Context, id string) (*session, error) {
	t.mu.Lock()
	if t.open.Err() != nil {
		t.mu.Unlock()
		return nil, errClosed
	}
	s := t.sessions[id]
	if s == nil {
		s = newSession(id, t.cfg, t.shell)
		t.sessions[id] = s
	}
	t.join(s)
	t.mu.Unlock()

	select {
	case s.turn <- struct{}{}:
		return s, nil
	case <-ctx.Done():
		t.leave(s)
		return nil, notRun(ctx.Err())
	}
}

func (t *Tool) release(s *session) {
	<-s.turn
	t.leave(s)
}

// join counts a user of s. It needs t.mu.
func (t *Tool) join(s *session) {
	t.busy.Add(1)
	s.users++
	if s.timer != nil {
		s.timer.Stop()
		s.timer = nil
	}
}

// leave undoes join. The last user to leave settles what happens next to s.
func (t *Tool) leave(s *session) {
	defer t.busy.Done()
	t.mu.Lock()
	defer t.mu.Unlock()
	if s.users--; s.users > 0 {
		return
	}
	switch closed := t.open.Err() != nil; {
	case closed && s.shell != nil:
		t.retire(s)
	case closed:
		delete(t.sessions, s.id)
	case s.shell != nil:
		t.afterIdle(s, t.cfg.IdleTimeout, func() { t.retire(s) })
	default:
		t.afterIdle(s, remembered, func() { delete(t.sessions, s.id) })
	}
}

// afterIdle calls f, with t.mu, unless s is joined first. It needs t.mu.
func (t *Tool) afterIdle(s *session, d time.Duration, f func()) {
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if s.timer == timer {
			f()
		}
	})
	s.timer = timer
}

// retire starts to close the shell of a session with no users. It needs t.mu.
func (t *Tool) retire(s *session) {
	t.join(s)
	s.turn <- struct{}{}
	go func() {
		defer t.release(s)
		s.closeShell()
		s.news = noteIdle(t.cfg.IdleTimeout)
	}()
}

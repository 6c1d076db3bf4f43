package mcptools

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
)

const (
	defaultStartTimeout = 30 * time.Second

	// The pause after a failed start doubles from firstPause to longestPause. A
	// call sits out up to pauseWorthWaiting of it, and else fails at once.
	firstPause        = 250 * time.Millisecond
	longestPause      = 30 * time.Second
	pauseWorthWaiting = time.Second

	// relistPause keeps a flood of notifications from becoming one of requests.
	relistPause = 100 * time.Millisecond
)

var (
	errClosed   = errors.New("the connection has been closed by the host")
	errStarting = errors.New("it is still starting")
)

// An upstream is one server over all of its sessions.
type upstream struct {
	server   Server
	prefix   string
	secrets  *secrets
	announce func()
	life     context.Context // ends with Set.Close
	work     sync.WaitGroup
	listing  chan struct{} // held to list, so that an older list never replaces a newer

	mu      sync.Mutex
	session *session // nil while the server is down
	attempt *attempt // the start that is under way
	pause   time.Duration
	retryAt time.Time
	err     error
	catalog catalog
}

// An attempt is one start of a server, shared by all who wait for it.
type attempt struct {
	done    chan struct{}
	session *session
	err     error
}

func newUpstream(life context.Context, server Server, prefix string, announce func()) *upstream {
	server.StartTimeout = cmp.Or(server.StartTimeout, defaultStartTimeout)
	return &upstream{
		server: server, prefix: prefix, secrets: secretsOf(server), announce: announce,
		life: life, listing: make(chan struct{}, 1), err: errStarting,
	}
}

func (u *upstream) lastListed() catalog {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.catalog
}

func (u *upstream) lastError() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.err
}

// connected returns the session, and starts the server if there is none.
func (u *upstream) connected(ctx context.Context) (*session, error) {
	s, a, err := u.sessionOrAttempt()
	if a == nil {
		return s, err
	}
	select {
	case <-a.done:
		return a.session, a.err
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", errStarting, ctx.Err())
	}
}

func (u *upstream) sessionOrAttempt() (*session, *attempt, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch pause := time.Until(u.retryAt); {
	case u.life.Err() != nil:
		return nil, nil, errClosed
	case u.session != nil || u.attempt != nil:
	case pause > pauseWorthWaiting:
		return nil, nil, fmt.Errorf("it can be tried again in %v, after this failure: %w", pause.Round(time.Second), u.err)
	default:
		a := &attempt{done: make(chan struct{})}
		u.attempt = a
		u.work.Go(func() { u.run(a, pause) })
	}
	return u.session, u.attempt, nil
}

// run makes the attempt after a pause, and then looks after its session.
func (u *upstream) run(a *attempt, pause time.Duration) {
	if sleep(u.life, pause) {
		a.session, a.err = u.start()
	} else {
		a.err = errClosed
	}

	u.mu.Lock()
	u.session, u.attempt, u.err = a.session, nil, a.err
	if a.err == nil {
		u.pause = 0
	} else {
		u.pause = min(max(2*u.pause, firstPause), longestPause)
	}
	u.retryAt = time.Now().Add(u.pause)
	u.mu.Unlock()
	close(a.done)

	if a.err == nil {
		u.watch(a.session)
	}
}

func (u *upstream) start() (*session, error) {
	ctx, cancel := u.withTimeout(attended(u.life))
	defer cancel()
	s, err := openSession(ctx, u.server, u.secrets)
	if err != nil {
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	if err := u.list(ctx, s); err != nil {
		s.close()
		return nil, s.explain(err)
	}
	return s, nil
}

func (u *upstream) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	limit := u.server.StartTimeout
	return context.WithTimeoutCause(ctx, limit, fmt.Errorf("no answer within %v: %w", limit, context.DeadlineExceeded))
}

// watch follows the changes of the tool list until the session ends.
func (u *upstream) watch(s *session) {
	defer context.AfterFunc(u.life, s.close)()
	for {
		select {
		case <-s.inbox.listChanged:
			if err := u.relist(u.life, s); errors.Is(err, errSessionGone) { // any other is kept for Set.Err
				u.drop(s)
				sleep(u.life, firstPause)
				_, _ = u.connected(u.life) // or no change would be heard of until the next call
			}
			sleep(u.life, relistPause)
		case <-s.ended:
			s.close()
			u.drop(s)
			return
		}
	}
}

// drop gives up a session, so that the next call starts another. Over HTTP, the
// calls in flight may still be answered, as by a server that is shutting down.
func (u *upstream) drop(s *session) {
	if s.isLocal() {
		s.close()
	} else {
		s.traffic.afterLast(s.close)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.session == s {
		u.session, u.err = nil, errClosed
		if u.life.Err() == nil {
			u.err = s.explain(errors.New("the connection was lost"))
		}
	}
}

func (u *upstream) refresh(ctx context.Context) error {
	u.mu.Lock()
	s := u.session
	u.retryAt = time.Time{}
	u.mu.Unlock()

	if s != nil {
		err := u.relist(attended(ctx), s)
		if !errors.Is(err, errNotDelivered) {
			return err
		}
		u.drop(s)
	}
	_, err := u.connected(ctx)
	return err
}

// relist lists the tools of a session that is in use, and notes how that went.
func (u *upstream) relist(ctx context.Context, s *session) error {
	if !u.begin() {
		return errClosed
	}
	defer u.work.Done()
	limited, cancel := u.withTimeout(ctx)
	defer cancel()
	defer context.AfterFunc(u.life, cancel)()
	err := u.secrets.hide(u.list(limited, s))

	u.mu.Lock()
	defer u.mu.Unlock()
	if u.session == s && ctx.Err() == nil {
		u.err = err
	}
	return err
}

// list replaces the catalog. On an error, the old one stays.
func (u *upstream) list(ctx context.Context, s *session) error {
	select {
	case u.listing <- struct{}{}:
		defer func() { <-u.listing }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	entries, err := s.listTools(ctx)
	if err != nil {
		return fmt.Errorf("cannot list the tools: %w", err)
	}
	next := u.catalogOf(entries)
	next.instructions = strings.TrimSpace(s.client.InitializeResult().Instructions)

	u.mu.Lock()
	defer u.mu.Unlock()
	if !next.sameTools(u.catalog) || next.instructions != u.catalog.instructions {
		u.announce()
	}
	u.catalog = next
	return nil
}

// begin adds to the work that wait waits for, unless it is too late.
func (u *upstream) begin() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.life.Err() != nil {
		return false
	}
	u.work.Add(1)
	return true
}

// wait returns when the work is over. The upstream's life must have ended.
func (u *upstream) wait() {
	u.mu.Lock() // work is added under the lock, and only while life lasts
	u.err = errClosed
	u.mu.Unlock()
	u.work.Wait()
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

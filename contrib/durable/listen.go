package durable

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// The triggers send a notice on newsChannel: its kind, a space, and the run's key in hex.
const (
	newsChannel = "tooluse_run"
	stateNews   = "state"
	eventNews   = "event"
)

const (
	// echoEvery is the silence after which a listener tests its connection, and echoWithin how long that may take.
	echoEvery, echoWithin = 10 * time.Second, 3 * time.Second
	// linger keeps the connection for the next watch, since a Client is never closed.
	linger = 2 * time.Second
)

// A listener wakes those who wait for news of runs. It has a connection while there are any.
type listener struct {
	pool *pgxpool.Pool

	mu      sync.Mutex
	watches map[string]map[*watch]bool // by key
	live    bool                       // notices are known to arrive
	stop    context.CancelFunc         // nil unless it listens, or tries to
	idle    *time.Timer
}

func newListener(pool *pgxpool.Pool) *listener {
	return &listener{pool: pool, watches: map[string]map[*watch]bool{}}
}

// A watch is one wait for news of a run. Begin it before the first look at the run.
type watch struct {
	listener  *listener
	key, kind string
	woken     chan struct{}
	polls     int // how many in a row have found nothing
}

// watch wakes for a change of state, and with eventNews for events too.
func (l *listener) watch(id, kind string) *watch {
	w := &watch{listener: l, key: hex.EncodeToString(keyOf(id)), kind: kind, woken: make(chan struct{}, 1)}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.watches[w.key] == nil {
		l.watches[w.key] = map[*watch]bool{}
	}
	l.watches[w.key][w] = true
	return w
}

// wait returns when it is time for another look, and reports whether ctx has lasted.
// Unless notices arrive, it polls, the slower the longer nothing has happened.
func (w *watch) wait(ctx context.Context) bool {
	pause := backoff(20*time.Millisecond, 500*time.Millisecond, w.polls)
	if w.polls++; w.listener.listening() {
		pause = backoff(time.Minute, time.Minute, 0)
	}
	select {
	case <-ctx.Done():
		return false
	case <-w.woken:
	case <-time.After(pause):
	}
	return true
}

func (w *watch) wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

func (w *watch) close() {
	l := w.listener
	l.mu.Lock()
	defer l.mu.Unlock()
	if delete(l.watches[w.key], w); len(l.watches[w.key]) == 0 {
		delete(l.watches, w.key)
	}
	if len(l.watches) == 0 && l.stop != nil {
		l.idle.Reset(linger)
	}
}

// listening reports whether notices arrive, and sees to it that they will.
func (l *listener) listening() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stop == nil {
		var ctx context.Context
		ctx, l.stop = context.WithCancel(context.Background())
		l.idle = time.AfterFunc(linger, l.stopIfIdle)
		go l.keepListening(ctx)
	}
	return l.live
}

func (l *listener) stopIfIdle() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.watches) == 0 && l.stop != nil {
		l.stop()
		l.stop, l.live = nil, false
	}
}

func (l *listener) keepListening(ctx context.Context) {
	for failures := 0; ; failures++ {
		_ = l.listen(ctx) // the watches poll meanwhile, and report what is wrong with the database
		if l.setLive(ctx, false) {
			failures = 0
		}
		if !sleep(ctx, backoff(100*time.Millisecond, 30*time.Second, failures)) {
			return
		}
	}
}

// setLive reports whether that is a change. Every watch then looks, as it may have missed a notice.
func (l *listener) setLive(ctx context.Context, live bool) (changed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if ctx.Err() != nil || l.live == live {
		return false
	}
	l.live = live
	for _, watches := range l.watches {
		for w := range watches {
			w.wake()
		}
	}
	return true
}

func (l *listener) listen(ctx context.Context) error {
	pooled, err := l.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	conn := pooled.Hijack() // which leaves the pool its size
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), echoWithin)
		defer cancel()
		conn.Close(ctx)
	}()
	// A pooler in transaction mode takes a LISTEN and passes its notices to other clients,
	// so a channel of this connection's own is tried first.
	echo := "tooluse_" + strings.ToLower(rand.Text())
	if err := l.subscribe(ctx, conn, echo, echo); err != nil {
		return err
	}
	if err := l.subscribe(ctx, conn, newsChannel, echo); err != nil {
		return err
	}
	l.setLive(ctx, true)
	for {
		if _, err := l.receive(ctx, conn, echoEvery); err == nil {
			continue
		} else if conn.IsClosed() {
			return err
		}
		if err := l.hearEcho(ctx, conn, echo); err != nil {
			return err
		}
	}
}

func (l *listener) subscribe(ctx context.Context, conn *pgx.Conn, channel, echo string) error {
	ctx, cancel := context.WithTimeout(ctx, echoWithin)
	defer cancel()
	if _, err := conn.Exec(ctx, "LISTEN "+channel); err != nil {
		return err
	}
	err := l.hearEcho(ctx, conn, echo)
	if err != nil && !conn.IsClosed() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), echoWithin)
		defer cancel()
		_, _ = conn.Exec(ctx, "UNLISTEN "+channel) // a pooler's session would keep it
	}
	return err
}

// hearEcho sends a notice through another connection, and waits for it.
func (l *listener) hearEcho(ctx context.Context, conn *pgx.Conn, echo string) error {
	ctx, cancel := context.WithTimeout(ctx, echoWithin)
	defer cancel()
	_, err := l.pool.Exec(ctx, "NOTIFY "+echo)
	for channel := ""; err == nil && channel != echo; {
		channel, err = l.receive(ctx, conn, echoWithin)
	}
	return err
}

// receive waits for a notice, wakes those whom it concerns, and returns its channel.
func (l *listener) receive(ctx context.Context, conn *pgx.Conn, within time.Duration) (channel string, err error) {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	notice, err := conn.WaitForNotification(ctx)
	if notice == nil { // also where the host's own OnNotification has taken it
		return "", err
	}
	kind, key, _ := strings.Cut(notice.Payload, " ")
	l.mu.Lock()
	defer l.mu.Unlock()
	for w := range l.watches[key] {
		if kind == stateNews || kind == w.kind {
			w.wake()
		}
	}
	return notice.Channel, nil
}

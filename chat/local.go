package chat

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// storeTimeout bounds a write that goes ahead although its request has ended.
const storeTimeout = 30 * time.Second

// local is the Backend that runs chats in this process.
type local struct {
	store       tooluse.Store
	replayBytes int
	logger      *slog.Logger

	aborted context.Context // done when the runs are to stop
	abort   context.CancelFunc

	mu      sync.Mutex
	chats   map[string]*localChat // those that a method or a run holds
	running map[string]int        // by user
	drained chan struct{}         // nil until drain; closed once nothing runs
}

// A localChat is the lock of one chat, and its run.
type localChat struct {
	id      string
	holders int // guarded by local.mu
	locked  chan struct{}
	run     *localRun
}

type localRun struct {
	conv   *tooluse.Conversation
	events *eventLog
	cancel context.CancelFunc
	ended  chan struct{}
	// resolved says that a result came during the run. If the run ends without using it, it runs again.
	resolved bool
}

func newLocal(store tooluse.Store, replayBytes int, logger *slog.Logger) *local {
	l := &local{store: store, replayBytes: replayBytes, logger: logger, chats: map[string]*localChat{}, running: map[string]int{}}
	l.aborted, l.abort = context.WithCancel(context.Background())
	return l
}

// hold keeps a chat's entry until release.
func (l *local) hold(id string) *localChat {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.chats[id] == nil {
		l.chats[id] = &localChat{id: id, locked: make(chan struct{}, 1)}
	}
	l.chats[id].holders++
	return l.chats[id]
}

func (l *local) release(c *localChat) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.holders--; c.holders == 0 {
		delete(l.chats, c.id)
	}
}

// withChat calls f with the chat's lock.
func (l *local) withChat(ctx context.Context, id string, f func(*localChat) error) error {
	c := l.hold(id)
	defer l.release(c)
	select {
	case c.locked <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-c.locked }()
	return f(c)
}

// admit counts a run against its user's limit, until dismiss is called.
func (l *local) admit(job Job) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.drained != nil:
		return ErrShutDown
	case job.MaxRuns > 0 && l.running[job.User] >= job.MaxRuns:
		return ErrTooManyRuns
	}
	l.running[job.User]++
	return nil
}

func (l *local) dismiss(job Job) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.running[job.User]--; l.running[job.User] == 0 {
		delete(l.running, job.User)
	}
	if l.drained != nil && len(l.running) == 0 {
		close(l.drained)
	}
}

func (l *local) drain(ctx context.Context) error {
	l.mu.Lock()
	if l.drained == nil {
		if l.drained = make(chan struct{}); len(l.running) == 0 {
			close(l.drained)
		}
	}
	drained, idle := l.drained, len(l.running) == 0
	l.mu.Unlock()
	if idle {
		return nil
	}
	select {
	case <-drained:
		return nil
	case <-ctx.Done():
		l.abort()
		<-drained
		return ctx.Err()
	}
}

func (l *local) Start(ctx context.Context, job Job, prepare func(*tooluse.Conversation) error) (events Events, err error) {
	err = l.withChat(ctx, job.ID, func(c *localChat) (err error) {
		if c.run != nil {
			return tooluse.ErrBusy
		}
		events, err = l.start(ctx, c, job, true, prepare)
		return err
	})
	return events, err
}

func (l *local) Resolve(ctx context.Context, job Job, callID string, result tooluse.Result) error {
	resolve := func(conv *tooluse.Conversation) error { return conv.Resolve(callID, result) }
	return l.withChat(ctx, job.ID, func(c *localChat) error {
		if c.run == nil {
			_, err := l.start(ctx, c, job, false, resolve)
			return err
		}
		if err := resolve(c.run.conv); err != nil {
			return err
		}
		c.run.resolved = true
		return l.save(ctx, c.run.conv)
	})
}

// save finishes a write once it has begun, so that input is never stored without its run.
func (l *local) save(ctx context.Context, conv *tooluse.Conversation) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	return conv.Save(ctx, l.store)
}

// start needs the chat's lock.
func (l *local) start(ctx context.Context, c *localChat, job Job, create bool, prepare func(*tooluse.Conversation) error) (Events, error) {
	runner, err := job.Runner.With(func(cfg *tooluse.Config) { cfg.Store = l.store })
	if err != nil {
		return nil, err
	}
	if err := l.admit(job); err != nil {
		return nil, err
	}
	defer func() {
		if c.run == nil {
			l.dismiss(job)
		}
	}()
	conv, err := tooluse.Load(ctx, l.store, job.ID)
	if create && errors.Is(err, tooluse.ErrNotFound) {
		conv = new(tooluse.Conversation)
		err = conv.SetID(job.ID)
	}
	if err != nil {
		return nil, err
	}
	if err := prepare(conv); err != nil {
		return nil, err
	}
	if err := l.save(ctx, conv); err != nil {
		return nil, err
	}
	runCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	c.run = &localRun{conv: conv, events: newEventLog(conv, l.replayBytes), cancel: cancel, ended: make(chan struct{})}
	_, events := c.run.events.follow(ctx)
	go l.run(runCtx, l.hold(job.ID), c.run, job, runner)
	return events, nil
}

func (l *local) run(ctx context.Context, c *localChat, run *localRun, job Job, runner *tooluse.Runner) {
	defer l.release(c)
	defer run.cancel()
	defer context.AfterFunc(l.aborted, run.cancel)()
	var err error
	for again := true; again; {
		err = run.pass(ctx, runner)
		c.locked <- struct{}{}
		again = run.resolved && ctx.Err() == nil && (paused(err) || err == nil && !run.conv.Finished())
		if run.resolved = false; !again {
			if err != nil && !paused(err) && !errors.Is(err, context.Canceled) {
				l.logger.ErrorContext(ctx, "chat run failed", "conversation_id", job.ID, "error", err)
			}
			c.run = nil
			l.dismiss(job)
		}
		<-c.locked
	}
	run.events.append(tooluse.Done{Outcome: new(tooluse.Outcome)}, err)
	close(run.ended)
}

// pass runs the loop once. It recovers from a panic in the host's hooks, which on this goroutine
// would end the process.
func (r *localRun) pass(ctx context.Context, runner *tooluse.Runner) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("chat: the run panicked: %v\n%s", v, debug.Stack())
		}
	}()
	for event, runErr := range runner.Stream(ctx, r.conv) {
		if _, done := event.(tooluse.Done); done {
			err = runErr
		} else {
			r.events.append(event, nil)
		}
	}
	return err
}

func (l *local) Follow(ctx context.Context, id string) (*tooluse.Conversation, Events, error) {
	run, err := l.runOf(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	if run == nil {
		return nil, nil, ErrIdle
	}
	saved, events := run.events.follow(ctx)
	conv := new(tooluse.Conversation)
	return conv, events, conv.UnmarshalJSON(saved)
}

func (l *local) runOf(ctx context.Context, id string) (run *localRun, err error) {
	err = l.withChat(ctx, id, func(c *localChat) error {
		run = c.run
		return nil
	})
	return run, err
}

func (l *local) Stop(ctx context.Context, id string) error {
	run, err := l.runOf(ctx, id)
	if run == nil {
		return err
	}
	run.cancel()
	select {
	case <-run.ended:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *local) Delete(ctx context.Context, id string) error {
	for {
		if err := l.Stop(ctx, id); err != nil {
			return err
		}
		restarted := false
		err := l.withChat(ctx, id, func(c *localChat) error {
			if restarted = c.run != nil; restarted {
				return nil
			}
			return l.store.Delete(ctx, id)
		})
		if !restarted {
			return err
		}
	}
}

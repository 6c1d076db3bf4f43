package batch

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch/internal/api"
	"github.com/tooluse/tooluse/batch/internal/journal"
)

// This file keeps track of who waits for what. Nothing here makes a request.

// A waiter is a run that wants a reply.
type waiter struct {
	ctx      context.Context
	endpoint *api.Endpoint
	params   api.Body
	digest   string // of what the model is asked
	done     chan outcome

	entry *entry // nil while it is queued
	over  bool   // it has been answered, or has left
}

// An entry is a request in a batch. It outlives its waiter, so that a run that makes the
// same request later can claim it. Each has at most one: equal requests get a reply each.
type entry struct {
	id      string // its digest, its job's tag and its number there, with hyphens between
	job     *job
	waiter  *waiter
	outcome *outcome // what is kept for a later waiter
}

func (e *entry) digest() string {
	digest, _, _ := strings.Cut(e.id, "-")
	return digest
}

// An outcome is a reply, the place of one in the journal, or an error.
type outcome struct {
	reply []byte
	place journal.Place
	err   error
}

func (o outcome) read(j *journal.Journal) ([]byte, error) {
	if o.err != nil || o.reply != nil {
		return o.reply, o.err
	}
	reply, err := j.Reply(o.place)
	if err != nil {
		return nil, lost("%v", err)
	}
	return reply, nil
}

// A job is a batch, from just before its creation until each entry has its result.
type job struct {
	open    map[string]*entry // those without a result, by id
	waiting int               // those of them with a waiter
	active  bool              // a worker looks after it
	idle    chan struct{}     // tells the worker that the last waiter has left
	// interrupted says that a waiter has left only because the Batcher was closed.
	interrupted bool

	// The rest belongs to the worker.
	id      string // the API's, once it is known
	tag     string // is in the id of each of its entries, and of no others
	began   time.Time
	size    int
	file    *journal.File
	replies int
	// resendCanceled says that a cancel may have come from this Batcher or an earlier one.
	resendCanceled bool
}

func newJob(tag string, began time.Time, size int) *job {
	return &job{open: map[string]*entry{}, idle: make(chan struct{}, 1), tag: tag, began: began, size: size}
}

// recall opens the journal, and offers what earlier Batchers sent to the runs of this one.
func (b *Batcher) recall(dir string) error {
	opened, batches, err := journal.Open(dir)
	switch {
	case errors.Is(err, journal.ErrDamaged):
		return fmt.Errorf("batch: Config.Dir: %w: %w", err, tooluse.ErrDamaged)
	case errors.Is(err, journal.ErrNewer):
		return fmt.Errorf("batch: Config.Dir: %w: %w", err, tooluse.ErrNewerFormat)
	case err != nil:
		return fmt.Errorf("batch: Config.Dir: %w", err)
	}
	b.journal = opened
	for _, saved := range batches {
		j := newJob(saved.Tag, saved.Time, len(saved.Requests))
		j.id, j.file, j.replies, j.resendCanceled, b.ours[saved.ID] = saved.ID, saved.File, len(saved.Replies), true, true
		for _, id := range saved.Requests {
			if place, ok := saved.Replies[id]; ok {
				b.offer(&entry{id: id, outcome: &outcome{place: place}})
			} else if !saved.Collected {
				j.open[id] = &entry{id: id, job: j}
				b.offer(j.open[id])
			}
		}
	}
	return nil
}

// enter finds a waiter the request that was sent for it before, or else queues it.
func (b *Batcher) enter(w *waiter) {
	b.mu.Lock()
	defer b.unlock()
	b.progress.Queued++
	if !b.claim(w) {
		b.enqueue(w)
	}
}

// leave takes a waiter away, and reports whether it had been answered first.
func (b *Batcher) leave(w *waiter) (answered bool) {
	b.mu.Lock()
	defer b.unlock()
	if w.over {
		return true
	}
	if e := w.entry; e != nil {
		b.offer(e)
		e.job.interrupted = e.job.interrupted || w.ctx.Err() == nil
		if b.detach(e); e.job.waiting == 0 {
			signal(e.job.idle)
		}
	}
	w.over = true
	b.progress.Queued--
	return false
}

// begin makes a job of the waiters that are still there. It is nil if none is.
func (b *Batcher) begin(waiters []*waiter) (j *job, items []api.Item) {
	b.mu.Lock()
	defer b.unlock()
	j = newJob(rand.Text()[:16], time.Now(), 0)
	for _, w := range waiters {
		if !w.over {
			e := &entry{id: fmt.Sprintf("%s-%s-%06d", w.digest, j.tag, len(items)), job: j}
			j.open[e.id], items = e, append(items, api.Item{ID: e.id, Params: w.params})
			b.attach(w, e)
		}
	}
	if j.size, j.active = len(items), true; j.size == 0 {
		return nil, nil
	}
	return j, items
}

// dissolve undoes a job whose batch does not exist, and returns its waiters in their order.
func (b *Batcher) dissolve(j *job) (waiters []*waiter) {
	b.wrote(j.file.Remove())
	b.mu.Lock()
	defer b.unlock()
	for _, e := range j.entries() {
		if w := b.closeEntry(e); w != nil {
			waiters = append(waiters, w)
		}
	}
	return waiters
}

// fail answers waiters that are in no job.
func (b *Batcher) fail(waiters []*waiter, err error) {
	b.mu.Lock()
	defer b.unlock()
	for _, w := range waiters {
		b.answer(w, outcome{err: err})
	}
}

// requeue has waiters that are in no job sent in a later batch.
func (b *Batcher) requeue(waiters []*waiter) {
	b.mu.Lock()
	defer b.unlock()
	for _, w := range waiters {
		b.resend(w)
	}
}

// The methods below need the lock.

// entries returns the open entries in the order in which they were sent.
func (j *job) entries() []*entry {
	return slices.SortedFunc(maps.Values(j.open), func(a, b *entry) int {
		return strings.Compare(a.id[len(a.digest()):], b.id[len(b.digest()):])
	})
}

func (b *Batcher) offer(e *entry) { b.unclaimed[e.digest()] = append(b.unclaimed[e.digest()], e) }

func (b *Batcher) withdrawOffer(e *entry) {
	offers := b.unclaimed[e.digest()]
	if i := slices.Index(offers, e); len(offers) == 1 && i == 0 {
		delete(b.unclaimed, e.digest())
	} else if i >= 0 {
		b.unclaimed[e.digest()] = slices.Delete(offers, i, i+1)
	}
}

// claim gives a queued waiter an equal request that has been sent, if there is one.
func (b *Batcher) claim(w *waiter) bool {
	offers := b.unclaimed[w.digest]
	if len(offers) == 0 || b.open.Err() != nil {
		return false
	}
	e := offers[0]
	b.withdrawOffer(e)
	b.progress.Reused++
	if e.outcome != nil {
		b.answer(w, *e.outcome)
		return true
	}
	if b.attach(w, e); !e.job.active {
		e.job.active = true
		b.spawn(func() { b.resume(w.endpoint, e.job) })
	}
	return true
}

func (b *Batcher) resend(w *waiter) {
	if w.over {
		return
	}
	if b.progress.Resent++; !b.claim(w) {
		b.enqueue(w)
	}
}

func (b *Batcher) attach(w *waiter, e *entry) {
	w.entry, e.waiter = e, w
	e.job.waiting++
	b.progress.Queued--
	b.progress.Sent++
}

// detach returns an entry's waiter, which then counts as queued.
func (b *Batcher) detach(e *entry) *waiter {
	w := e.waiter
	w.entry, e.waiter = nil, nil
	e.job.waiting--
	b.progress.Sent--
	b.progress.Queued++
	return w
}

// closeEntry takes an entry out of its job, and returns its waiter, if it has one.
func (b *Batcher) closeEntry(e *entry) *waiter {
	if delete(e.job.open, e.id); e.waiter != nil {
		return b.detach(e)
	}
	b.withdrawOffer(e)
	return nil
}

// settle gives an entry its outcome. If nobody waits, it keeps for a later run what that
// must know: a reply that is in the journal, or that one was lost.
func (b *Batcher) settle(e *entry, o outcome) {
	if e.waiter == nil && (o.place != journal.Place{} || errors.Is(o.err, ErrLost)) {
		delete(e.job.open, e.id)
		e.job, e.outcome = nil, &outcome{place: o.place, err: o.err}
	} else if w := b.closeEntry(e); w != nil {
		b.answer(w, o)
	}
}

func (b *Batcher) answer(w *waiter, o outcome) {
	if w.over {
		return
	}
	w.over = true
	w.done <- o
	if b.progress.Queued--; o.err == nil {
		b.progress.Succeeded++
	} else {
		b.progress.Failed++
	}
}

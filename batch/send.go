package batch

import (
	"bytes"
	"errors"
	"net/http"
	"regexp"
	"time"

	"github.com/tooluse/tooluse/batch/internal/api"
)

// A queue gathers the requests of one batch.
type queue struct {
	waiters []*waiter
	bytes   int
	full    chan struct{}
}

// enqueue needs the lock. A request that is larger than MaxBytes gets a batch of its own.
func (b *Batcher) enqueue(w *waiter) {
	route, size := w.route(), int(w.params.Size)+api.Envelope
	if q := b.queues[route]; q != nil && q.bytes+size > b.cfg.maxBytes {
		b.seal(route, q)
	}
	q := b.queues[route]
	if q == nil {
		q = &queue{bytes: api.Envelope, full: make(chan struct{})}
		b.queues[route] = q
		b.spawn(func() { b.gather(route, q) })
	}
	if q.waiters, q.bytes = append(q.waiters, w), q.bytes+size; len(q.waiters) == b.cfg.maxRequests {
		b.seal(route, q)
	}
}

// seal lets no more requests into a queue. It needs the lock.
func (b *Batcher) seal(route string, q *queue) {
	if b.queues[route] == q {
		delete(b.queues, route)
		close(q.full)
	}
}

func (b *Batcher) gather(route string, q *queue) {
	b.pause(b.cfg.gather, q.full)
	b.mu.Lock()
	b.seal(route, q)
	waiters := q.waiters
	q.waiters = nil
	b.mu.Unlock()
	b.send(waiters)
}

// send creates a batch of the waiters, and sees it to its end. It creates another only once
// it knows that the last attempt made none.
func (b *Batcher) send(waiters []*waiter) {
	patientSince := time.Now()
	for failures, attempts := 1, 0; len(waiters) > 0; failures++ {
		endpoint := waiters[0].endpoint
		j, err := b.create(endpoint, waiters)
		if j == nil {
			b.fail(waiters, err)
			return
		}
		if b.trouble("creating a batch", err); err == nil {
			b.follow(endpoint, j)
			return
		}
		if !api.HadNoEffect(err) && b.trace(endpoint, j, err) {
			return
		}
		waiters = b.dissolve(j)
		if blamesSome(err) && len(waiters) > 0 && j.size > 1 {
			b.mu.Lock()
			b.spawn(func() { b.send(waiters[:len(waiters)/2]) })
			b.spawn(func() { b.send(waiters[len(waiters)/2:]) })
			b.mu.Unlock()
			return
		}
		if attempts++; b.awaitsRoom(err) {
			attempts, patientSince = 0, time.Now()
		}
		if !api.Passing(err) || b.cfg.exhausted(attempts, time.Since(patientSince)) {
			b.fail(waiters, during("creating a batch", ownError(err)))
			return
		}
		sleep(b.open, b.backoff(err, failures))
	}
}

func (s settings) exhausted(attempts int, tried time.Duration) bool {
	if s.retryFor > 0 {
		return tried >= s.retryFor
	}
	return attempts == s.attempts
}

// create makes one attempt. Without a job it has made none, and the error is final.
func (b *Batcher) create(endpoint *api.Endpoint, waiters []*waiter) (*job, error) {
	b.uploads <- struct{}{}
	defer func() { <-b.uploads }()
	if b.open.Err() != nil {
		return nil, ErrClosed
	}
	j, items := b.begin(waiters)
	if j == nil {
		return nil, ErrClosed // all have left, so nobody is told
	}
	ids := make([]string, len(items))
	for i, item := range items {
		ids[i] = item.ID
	}
	var err error
	if j.file, err = b.journal.Begin(j.tag, j.began, ids); err != nil {
		err = during("writing the journal", err)
		b.fail(b.dissolve(j), err)
		return nil, err
	}
	created, err := endpoint.Create(b.lingering, items)
	if err == nil {
		b.identify(j, created.ID)
	}
	return j, err
}

// identify notes which batch is a job's.
func (b *Batcher) identify(j *job, id string) {
	b.mu.Lock()
	j.id, b.ours[id] = id, true
	b.mu.Unlock()
	b.wrote(j.file.Created(id))
}

// awaitsRoom reports whether err may be the limit on a workspace's queued requests,
// which lifts as this Batcher's other batches end.
func (b *Batcher) awaitsRoom(err error) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return api.Status(err) == http.StatusTooManyRequests && b.progress.Batches > 0
}

var placeInBatch = regexp.MustCompile(`\brequests\.\d+\.params\.?`)

// blamesSome reports whether a batch was refused for its size or for one of its requests,
// so that its halves may fare better.
func blamesSome(err error) bool {
	r, ok := errors.AsType[*api.Refusal](err)
	return ok && (r.Status == http.StatusRequestEntityTooLarge || r.Status == http.StatusBadRequest && placeInBatch.Match(r.Body))
}

// ownError has a refusal name places as it would for a request that is not in a batch.
func ownError(err error) error {
	if r, ok := errors.AsType[*api.Refusal](err); ok {
		r.Body = placeInBatch.ReplaceAllFunc(r.Body, func(place []byte) []byte {
			if bytes.HasSuffix(place, []byte(".")) {
				return nil
			}
			return []byte("params")
		})
	}
	return err
}

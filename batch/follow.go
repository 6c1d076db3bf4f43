package batch

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tooluse/tooluse/batch/internal/api"
)

// maxDoubts is how often in a row an answer that should not be, such as that a batch
// does not exist, is taken for an accident.
const maxDoubts = 3

// errIncomplete means that the results came to their end with some missing.
var errIncomplete = errors.New("its results are incomplete")

// follow waits for a job's batch to end, and hands out its results.
func (b *Batcher) follow(endpoint *api.Endpoint, j *job) {
	b.countBatch(1)
	defer b.countBatch(-1)
	err := b.await(endpoint, j)
	if err == nil {
		err = b.persist("reading a batch's results", 0, func() error { return b.collect(endpoint, j) })
	}
	switch {
	case err == nil, b.open.Err() != nil:
	case errors.Is(err, errIncomplete), api.Status(err) == http.StatusNotFound, api.Status(err) == http.StatusGone:
		b.abandon(j, lost("batch %s: %v", j.id, err))
	default:
		b.suspend(j, during("waiting for batch "+j.id, err))
	}
}

func (b *Batcher) countBatch(n int) {
	b.mu.Lock()
	defer b.unlock()
	b.progress.Batches += n
}

// await polls until the batch has ended, and cancels it once nobody waits for it. It still
// waits then, as the requests that had begun are billed, and a run may come back for them.
func (b *Batcher) await(endpoint *api.Endpoint, j *job) error {
	for canceled := false; ; b.pause(b.cfg.poll, j.idle) {
		var batch api.Batch
		err := b.persist("polling a batch", 0, func() (err error) {
			if !canceled && !b.wanted(j) {
				j.resendCanceled = true
				err := endpoint.Cancel(b.lingering, j.id)
				canceled = err == nil || !api.Passing(err)
			}
			if err = b.open.Err(); err == nil {
				batch, err = endpoint.Get(b.open, j.id)
			}
			return err
		})
		if b.open.Err() != nil && !canceled && !b.wanted(j) {
			_ = endpoint.Cancel(b.lingering, j.id) // there is nobody left to tell
		}
		if err != nil || batch.Ended() {
			return err
		}
	}
}

// wanted reports whether a run waits for the job, or may after a restart.
func (b *Batcher) wanted(j *job) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open.Err() == nil {
		return j.waiting > 0
	}
	for _, e := range j.open {
		j.interrupted = j.interrupted || e.waiter != nil && e.waiter.ctx.Err() == nil
	}
	return j.interrupted && b.journal != nil
}

// pause waits, unless it is woken or the Batcher is closed.
func (b *Batcher) pause(wait time.Duration, wake <-chan struct{}) {
	select {
	case <-time.After(wait):
	case <-wake:
	case <-b.open.Done():
	}
}

// persist repeats a request that is safe to repeat. It waits out failures that may pass,
// without end if attempts is 0.
func (b *Batcher) persist(doing string, attempts int, request func() error) error {
	for failures, doubts := 1, 0; ; failures++ {
		err := request()
		if b.trouble(doing, err); err == nil {
			return nil
		}
		if !api.Passing(err) || errors.Is(err, errIncomplete) {
			doubts++
		}
		if doubts == maxDoubts || failures == attempts || !sleep(b.open, b.backoff(err, failures)) {
			return err
		}
	}
}

// collect reads the results, and passes over those that an earlier reading has dealt with.
func (b *Batcher) collect(endpoint *api.Endpoint, j *job) error {
	var unsaved error
	err := endpoint.Results(b.open, j.id, func(r api.Result) bool {
		unsaved = cmp.Or(b.deliver(j, r), unsaved)
		return true
	})
	b.mu.Lock()
	missing := len(j.open)
	b.mu.Unlock()
	if missing == 0 {
		err, unsaved = nil, cmp.Or(j.file.Collected(j.replies), unsaved)
	} else if err == nil {
		err = errIncomplete
	}
	b.wrote(cmp.Or(j.file.Flush(), unsaved))
	return err
}

// deliver acts on one result. A reply that the journal fails to take is handed out all the
// same, as the API still has it for a later process.
func (b *Batcher) deliver(j *job, r api.Result) (unsaved error) {
	b.mu.Lock()
	e := j.open[r.ID]
	b.mu.Unlock()
	if e == nil {
		return nil
	}
	var o outcome
	var again bool
	switch kind := r.Result.Type; {
	case kind == "succeeded" && r.Result.Message != nil:
		j.replies++
		o.reply = r.Result.Message
		o.place, unsaved = j.file.Replied(r.ID, o.reply)
	case kind == "errored":
		o.err = api.NewRefusal(0, nil, r.Result.Error)
	case kind == "expired", kind == "canceled" && j.resendCanceled:
		again = true
	case kind == "canceled":
		o.err = fmt.Errorf("%w: %s", ErrCanceled, j.id)
	default:
		o.err = lost("batch %s has a result of the type %.40q, and no message", j.id, kind)
	}
	b.mu.Lock()
	defer b.unlock()
	if !again {
		b.settle(e, o)
	} else if w := b.closeEntry(e); w != nil {
		b.resend(w)
	}
	return unsaved
}

// abandon gives up on a job for good. Each of its requests fails once with err, so that
// none is paid for again without someone's knowing.
func (b *Batcher) abandon(j *job, err error) {
	b.wrote(errors.Join(j.file.Collected(j.replies), j.file.Flush()))
	b.mu.Lock()
	defer b.unlock()
	for _, e := range j.entries() {
		b.settle(e, outcome{err: err})
	}
}

// suspend fails the runs that wait for a job, and leaves it for one that comes back.
func (b *Batcher) suspend(j *job, err error) {
	if api.Status(err) == http.StatusBadRequest { // which the Runner would blame on its conversation
		err = errors.New(err.Error())
	}
	b.mu.Lock()
	defer b.unlock()
	for _, e := range j.entries() {
		if e.waiter != nil {
			b.offer(e)
			b.answer(b.detach(e), outcome{err: err})
		}
	}
	j.active = false
}

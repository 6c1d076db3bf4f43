package batch

import "cmp"

// Progress counts a Batcher's requests. A run makes one for each of its turns.
type Progress struct {
	// Queued counts the requests that wait for their batch to be sent, and Sent those that
	// wait for it to end.
	Queued, Sent int
	// Succeeded and Failed count the requests that have had a reply, or an error.
	Succeeded, Failed int
	// Reused counts the requests that did not have to be sent, because an earlier process,
	// or a run that was then cancelled, had sent them already.
	Reused int
	// Resent counts the requests that went into another batch, as when they expired.
	Resent int
	// Batches is how many batches are being waited for.
	Batches int
	// Err is the trouble that the Batcher is working around, such as an API that it cannot
	// reach. It is nil again once a request succeeds, unless a write to the journal has failed.
	Err error
}

// unlock releases the lock, after a change that OnProgress may want to know of.
func (b *Batcher) unlock() {
	b.mu.Unlock()
	signal(b.changed)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// trouble sets [Progress.Err].
func (b *Batcher) trouble(doing string, err error) {
	b.mu.Lock()
	defer b.unlock()
	if b.open.Err() == nil {
		b.progress.Err = cmp.Or(during(doing, err), b.unsaved)
	}
}

// wrote notes how a write to the journal went.
func (b *Batcher) wrote(err error) {
	if err != nil {
		b.mu.Lock()
		defer b.unlock()
		b.unsaved = during("writing the journal", err)
		b.progress.Err = b.unsaved
	}
}

// report calls f after changes. The function that it returns waits for the last call.
func (b *Batcher) report(f func(Progress)) (stop func()) {
	if f == nil {
		return func() {}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		var last Progress
		for more := true; more; {
			select {
			case <-b.changed:
			case <-b.lingering.Done():
				more = false
			}
			b.mu.Lock()
			now := b.progress
			b.mu.Unlock()
			if now != last {
				f(now)
			}
			last = now
		}
	}()
	return func() { <-done }
}

package durable

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// write is the one way in which a step changes anything after its claim. If the
// run is still the step's, it renews the lease, writes the events and calls f.
func (s *step) write(f func(context.Context, *lockedRun) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	after, events := s.journal.unwritten()
	err := s.withRun(s.jobCtx, s.job.Args.Key, func(ctx context.Context, r *lockedRun) error {
		if r.holder != s.token {
			return errSuperseded
		}
		if err := s.renew(ctx, r); err != nil {
			return err
		}
		if err := r.addEvents(ctx, after, events...); err != nil {
			return err
		}
		return f(ctx, r)
	})
	if err == nil {
		s.journal.markWritten(len(events))
		s.renewed = time.Now()
	}
	return err
}

// renew also looks for a cancel, since River's notice of one can be lost or late.
func (s *step) renew(ctx context.Context, r *lockedRun) error {
	var cancelled bool
	err := r.tx.QueryRow(ctx, `
		UPDATE tooluse.run SET holder = $2, lease_until = clock_timestamp() + make_interval(secs => $3) WHERE key = $1
		RETURNING EXISTS (SELECT FROM tooluse.inbox WHERE key = $1 AND kind = $4)`,
		r.key, s.token, s.cfg.Lease.Seconds(), cancelCommand).Scan(&cancelled)
	if cancelled {
		s.interrupt(ErrCancelled)
	}
	return err
}

// keepBeating writes whenever there are events or the lease is due, until stop.
func (s *step) keepBeating() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var heart sync.WaitGroup
	heart.Go(func() {
		for sleep(ctx, min(s.cfg.ProgressInterval, s.cfg.Lease/beatsPerLease)) {
			if !s.beatDue() {
				continue
			}
			if err := s.write(func(context.Context, *lockedRun) error { return nil }); err != nil {
				s.abandon(err)
				return
			}
		}
	})
	return func() {
		cancel()
		heart.Wait()
	}
}

func (s *step) beatDue() bool {
	s.writing.Lock()
	defer s.writing.Unlock()
	_, events := s.journal.unwritten()
	return len(events) > 0 || time.Since(s.renewed) >= s.cfg.Lease/beatsPerLease
}

// A fencedStore is the store of a step's Runner.
type fencedStore struct {
	*Store
	step *step
}

// Append ignores the Runner's deadline: a result is worth any wait for the database.
func (f fencedStore) Append(_ context.Context, id string, index int, record []byte) error {
	if a := f.step.abandoned.Load(); a != nil {
		return a
	}
	err := f.step.write(func(ctx context.Context, r *lockedRun) error {
		stored := records{r.tx}
		if err := stored.Append(ctx, id, index, record); !errors.Is(err, tooluse.ErrStale) {
			return err
		}
		// An earlier try may have committed unseen.
		if found, err := stored.has(ctx, id, index, record); found || err != nil {
			return err
		}
		return tooluse.ErrStale
	})
	if err != nil {
		f.step.abandon(err)
		return f.step.abandoned.Load()
	}
	return nil
}

package durable

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// A fencedStore is the store of a step's Runner.
type fencedStore struct {
	*Store
	step *step
}

func (s *step) store() fencedStore { return fencedStore{NewStore(s.pool), s} }

// unwritten is a record with its index. The Runner takes those in a step's backlog as stored.
type unwritten struct {
	index int
	data  []byte
}

// Append waits for the database however long it is away, since a result may depend on it.
// The Runner does not: it gives up, stops its run, and offers the same record again.
//
// A record that concerns no call is put off until the step goes on or ends. So one that
// goes with the step's error, such as that of a limit, is stored with it or not at all.
func (f fencedStore) Append(ctx context.Context, _ string, index int, data []byte) error {
	s, record := f.step, readRecord(data)
	repeated := s.offered.Swap(int64(index)) == int64(index)
	if repeated {
		s.stalled.Store(true)
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	s.calls.delegate("", record)
	switch {
	case s.calls.busy(): // a result is still to be stored
	case s.draining() && record.startsCall():
		s.abandon(errShutdown)
	case s.stalled.Load() && (!repeated || record.startsCall()):
		s.abandon(errStalled)
	}
	if a := s.abandoned.Load(); a != nil {
		return a
	}
	s.backlog = append(s.backlog, unwritten{index, data})
	if !record.concernsCalls() && s.calls.idle() {
		s.mayEnd.Store(true)
		return nil
	}
	if err := s.write(nil); err != nil {
		s.backlog = nil
		s.abandon(err)
		return s.abandoned.Load()
	}
	s.calls.note("", record)
	s.drain()
	return nil
}

// outlastOutage returns the error with which a step ends whose Runner has returned err. If the
// Runner gave up on the database, it first stores the results that only this process has.
func (s *step) outlastOutage(err error) error {
	if !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	_ = s.loaded.conv.Save(context.Background(), s.store()) // a write that fails abandons the step
	if !s.stalled.Load() {
		return err
	}
	s.abandon(errStalled)
	return s.abandoned.Load()
}

// whileHeld calls f, if the run is still the step's, and renews the lease. It needs s.writing.
func (s *step) whileHeld(f func(context.Context, *lockedRun) error) error {
	err := s.withRun(s.jobCtx, s.job.Args.Key, func(ctx context.Context, r *lockedRun) error {
		if r.holder != s.token {
			return errSuperseded
		}
		if err := s.renew(ctx, r); err != nil || f == nil {
			return err
		}
		return f(ctx, r)
	})
	if err == nil {
		s.renewed = time.Now()
	}
	return err
}

// write stores all that the step has, and calls f, which may be nil, in the same
// transaction. It needs s.writing.
func (s *step) write(f func(context.Context, *lockedRun) error) error {
	after, events := s.journal.unwritten()
	err := s.whileHeld(func(ctx context.Context, r *lockedRun) error {
		if _, err := addEvents(ctx, r.tx, r.key, s.token, after, events...); err != nil {
			return err
		}
		for _, record := range s.backlog {
			if err := appendOnce(ctx, records{r.tx}, r.id, record); err != nil {
				return err
			}
		}
		if fatal := s.fatal.Load(); fatal != nil && r.ending == nil {
			r.ending = *fatal
			if _, err := r.tx.Exec(ctx, `UPDATE tooluse.run SET ending = $2 WHERE key = $1`, r.key, encodeError(r.ending)); err != nil {
				return err
			}
		}
		if f == nil {
			return nil
		}
		return f(ctx, r)
	})
	if err == nil {
		for _, record := range s.backlog {
			s.loaded.note(record.index, record.data)
		}
		s.backlog = nil
		s.mayEnd.Store(false)
		s.journal.markWritten(len(events))
	}
	return err
}

// appendOnce allows for an earlier try that has committed unseen.
func appendOnce(ctx context.Context, stored records, id string, record unwritten) error {
	if err := stored.Append(ctx, id, record.index, record.data); !errors.Is(err, tooluse.ErrStale) {
		return err
	}
	if found, err := stored.has(ctx, id, record.index, record.data); found || err != nil {
		return err
	}
	return tooluse.ErrStale
}

// renew extends the lease, and ends a hold once a request has got through. It also looks for
// a cancel, since River's notice of one can be lost or late.
func (s *step) renew(ctx context.Context, r *lockedRun) error {
	var cancelled, added bool
	err := r.tx.QueryRow(ctx, `
		UPDATE tooluse.run SET holder = $2, lease_until = clock_timestamp() + make_interval(secs => $3),
			held = CASE WHEN NOT $5::boolean THEN held END
		WHERE key = $1
		RETURNING EXISTS (SELECT FROM tooluse.inbox WHERE key = $1 AND kind = $4), EXISTS (SELECT FROM tooluse.inbox WHERE key = $1)`,
		r.key, s.token, s.cfg.Lease.Seconds(), string(cancelCommand), s.replied.Load()).Scan(&cancelled, &added)
	if cancelled {
		s.interrupt(ErrCancelled)
	}
	r.holder = s.token
	s.hasMail.Store(added)
	return err
}

// keepBeating writes whenever there is something to write or the lease is due, until stop.
func (s *step) keepBeating() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var heart sync.WaitGroup
	heart.Go(func() {
		for sleep(ctx, min(s.progressInterval(true), s.cfg.Lease/beatsPerLease)) {
			if err := s.beat(); err != nil {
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

func (s *step) beat() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.leaveLongQueue()
	due := time.Since(s.renewed) >= s.cfg.Lease/beatsPerLease
	switch {
	case s.mayEnd.Load() && due:
		return s.whileHeld(nil)
	case s.mayEnd.Load():
		return nil
	case due, len(s.backlog) > 0:
		return s.write(nil)
	case !s.followed && time.Since(s.published) < s.progressInterval(false):
		return nil
	}
	// Events alone take one statement, which matters while many replies stream.
	after, events := s.journal.unwritten()
	if len(events) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.alive, min(transactionTimeout, s.cfg.Lease/beatsPerLease))
	defer cancel()
	followed, err := addEvents(ctx, s.pool, s.job.Args.Key, s.token, after, events...)
	if s.followed, s.published = followed, time.Now(); err != nil {
		return s.write(nil) // which waits out an outage, or finds the same fault
	}
	s.journal.markWritten(len(events))
	return nil
}

// progressInterval returns how long events wait to be written, in a run that is followed or is not.
func (s *step) progressInterval(followed bool) time.Duration {
	if followed {
		return cmp.Or(s.cfg.ProgressInterval, 100*time.Millisecond)
	}
	return cmp.Or(s.cfg.ProgressInterval, time.Second)
}

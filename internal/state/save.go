package state

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// ErrStale reports that someone else has written to a stored conversation.
var ErrStale = errors.New("tooluse: the stored conversation has changed since it was loaded")

// A Store is the part of the public Store that saving needs.
type Store interface {
	Append(ctx context.Context, id string, index int, record []byte) error
	Load(ctx context.Context, id string) ([][]byte, error)
}

// A writer keeps a state's records in order.
type writer struct {
	id string
	// attached is set once the state has come from a store or been written to one.
	attached bool
	// busy is closed when the Save under way has ended. It is nil if there is none.
	busy chan struct{}
	// unconfirmed is a record whose write has not been seen to succeed. It may be in the
	// store all the same, so it is written again, unchanged, before any other.
	unconfirmed []byte
	// leads is set once the run under way has written a record, which fences off any other run.
	leads bool
}

// name is in each record, so that a writer can tell its own from an equal one of another's.
func (w *writer) name() string {
	if w.id == "" {
		w.id = rand.Text()[:10]
	}
	return w.id
}

// Save writes what store does not have yet. It returns when ctx ends, even if the
// store does not, and turns a panic of the store into an error.
func (s *State) Save(ctx context.Context, store Store) error {
	s = s.root() // a child is saved with its parent
	id, err := s.beginSave(ctx)
	if err == nil {
		defer s.endSave()
		if err = s.write(ctx, store, id, false); err == nil {
			err = s.write(ctx, store, id, true)
		}
	}
	if err != nil {
		return fmt.Errorf("tooluse: storing conversation %q: %w", id, err)
	}
	return nil
}

func (s *State) beginSave(ctx context.Context) (id string, err error) {
	for {
		s.mu.Lock()
		id, busy := s.id, s.writer.busy
		if busy == nil {
			s.writer.busy = make(chan struct{})
		}
		s.mu.Unlock()
		if busy == nil {
			return id, nil
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return id, ctx.Err()
		}
	}
}

func (s *State) endSave() {
	defer s.lock().Unlock()
	close(s.writer.busy)
	s.writer.busy = nil
}

// write stores the unconfirmed record, if there is one. With fresh, it first makes one of what has changed.
func (s *State) write(ctx context.Context, store Store, id string, fresh bool) error {
	s.mu.Lock()
	if fresh {
		s.writer.unconfirmed = s.delta(false)
	}
	index, record := s.records, s.writer.unconfirmed
	s.mu.Unlock()
	if record == nil {
		return nil
	}
	var newer [][]byte
	err := contained(ctx, func() error {
		err := store.Append(ctx, id, index, record)
		if errors.Is(err, ErrStale) {
			if all, loadErr := store.Load(ctx, id); loadErr == nil && len(all) > index {
				newer = all[index:]
			}
		}
		return err
	})
	switch {
	case err == nil, errors.Is(err, ErrStale) && len(newer) == 1 && bytes.Equal(newer[0], record):
		defer s.lock().Unlock()
		s.records, s.writer.unconfirmed, s.writer.attached, s.writer.leads = index+1, nil, true, s.wake != nil
		return nil
	case errors.Is(err, ErrStale) && s.overtakenByAnswers(newer):
		return s.write(ctx, store, id, true)
	case errors.Is(err, ErrStale) && index == 0:
		return fmt.Errorf("the store already has a conversation with this id, so load that or choose another id: %w", err)
	}
	return err
}

// overtakenByAnswers takes in the records that others have written during a run, if they hold
// nothing but answers to its calls. The next record then has the whole state.
func (s *State) overtakenByAnswers(records [][]byte) bool {
	defer s.lock().Unlock()
	for _, data := range records {
		record, _ := rawjson.CanonicalWithin(string(data), 2*rawjson.MaxDepth)
		if !bytes.Equal(data, s.writer.unconfirmed) && (!s.writer.leads || rawjson.Get(record, "only_answers") == "" || !s.takeAnswers(record, "")) {
			return false
		}
	}
	if len(records) > 0 {
		s.records, s.stored, s.writer.unconfirmed = s.records+len(records), nil, nil
	}
	return len(records) > 0
}

// contained calls f on a goroutine of its own, where it can neither hang nor crash the caller.
func contained(ctx context.Context, f func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() {
		err := errors.New("the store ended its goroutine")
		defer func() {
			if v := recover(); v != nil {
				err = fmt.Errorf("the store panicked: %v\n%s", v, debug.Stack())
			}
			done <- err
		}()
		err = f()
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

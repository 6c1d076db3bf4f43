package tooluse

import (
	"context"
	"errors"
	"fmt"

	"github.com/tooluse/tooluse/internal/state"
)

// A Store keeps conversations as lists of opaque records. With one in
// [Config.Store], a run that is killed at any point can go on from [Load].
//
// It must be safe for concurrent use. Package store has one for memory and one
// for files, and package storetest checks others.
type Store interface {
	// Append adds a record as number index, counting from 0, of conversation
	// id. Unless exactly index records are there, it must change nothing and
	// return [ErrStale]. When it returns nil, the record must be durable.
	Append(ctx context.Context, id string, index int, record []byte) error

	// Load returns a conversation's records, in order and byte for byte, or
	// [ErrNotFound] if it has none.
	Load(ctx context.Context, id string) ([][]byte, error)

	// Delete removes a conversation whole. It is no error if there is none.
	Delete(ctx context.Context, id string) error
}

var (
	// ErrStale means that someone else has written to the conversation, or
	// deleted it, since it was loaded. Load it again.
	ErrStale = errors.New("tooluse: the stored conversation has changed since it was loaded")
	// ErrNotFound means that a store has no conversation with that id.
	ErrNotFound = errors.New("tooluse: no such conversation")
)

// Load returns the conversation that store has under id.
func Load(ctx context.Context, store Store, id string) (*Conversation, error) {
	records, err := store.Load(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case len(records) == 0:
		return nil, ErrNotFound
	}
	loaded, err := state.Replay(records)
	if err != nil {
		return nil, err
	}
	if loaded.ID() != id {
		return nil, fmt.Errorf("%w: the records under %q are those of %q", ErrDamaged, id, loaded.ID())
	}
	return &Conversation{&shared{state: loaded}}, nil
}

// Save writes what store does not have yet. A run with [Config.Store] does so by
// itself; call Save to keep input or a decision without running. A conversation
// belongs to one store.
func (c *Conversation) Save(ctx context.Context, store Store) error {
	return c.state().Save(ctx, store.Append)
}

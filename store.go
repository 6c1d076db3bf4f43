package tooluse

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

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
	// return [ErrStale]. When it returns nil, the record must be durable. After
	// any other error or a panic, the same record may be offered again.
	Append(ctx context.Context, id string, index int, record []byte) error

	// Load returns a conversation's records, in order and byte for byte, or
	// [ErrNotFound] if it has none.
	Load(ctx context.Context, id string) ([][]byte, error)

	// Delete removes a conversation whole. It is no error if there is none. Do not use
	// its id again while any [Conversation] that was loaded from it is still in use.
	Delete(ctx context.Context, id string) error
}

// A TailLoader is a [Store] that can read only the newest records, for [Conversation.Refresh].
// A store that embeds one and overrides Load, for example to decrypt records, must override
// LoadFrom too.
//
// A conversation keeps the records that a TailLoader returns, also from Load, without copying
// them. So the store must never change them afterwards, nor reuse their memory.
type TailLoader interface {
	// LoadFrom returns a conversation's records from number index on, which may be none.
	// The error is [ErrNotFound] if it has no records at all, and [ErrStale] if it has
	// fewer than index.
	LoadFrom(ctx context.Context, id string, index int) ([][]byte, error)
}

// A Lister is a [Store] that can list its conversations.
type Lister interface {
	// List returns a page of conversations, starting with the one that was appended to most
	// recently. next is the [ListQuery.After] of the following page, or "" if there is none. A
	// conversation that does not change meanwhile is on exactly one page.
	List(ctx context.Context, q ListQuery) (page []Listing, next string, err error)

	// SetLabel keeps a value of the host's, such as a title, with a conversation until that
	// is deleted. It must be UTF-8 of at most [MaxLabelBytes] bytes. Setting it does not change
	// the order of the list. The error is [ErrNotFound] if the conversation has no records.
	SetLabel(ctx context.Context, id, label string) error
}

// MaxLabelBytes is the length in bytes of the longest label that a [Lister] keeps.
const MaxLabelBytes = 4096

// A ListQuery asks a [Lister] for one page.
type ListQuery struct {
	// Prefix is what the ids must start with. No character in it is special.
	Prefix string
	// After is what List returned with the page before, or "" for the first.
	After string
	// Limit is the most conversations on the page. The default is 100.
	Limit int
}

// A Listing is one conversation in a list.
type Listing struct {
	ID, Label string
	// Updated is when its last record was appended.
	Updated time.Time
}

// The errors of working with a [Store].
var (
	// ErrUnsaved means that a conversation has changes that [Conversation.Refresh] would lose.
	ErrUnsaved = state.ErrUnsaved
	// ErrStale means that someone else has written to the conversation, or deleted it, since
	// it was loaded. Load it again. A run does not get this error if the other writer only
	// saved decisions or results for its open calls.
	ErrStale = state.ErrStale
	// ErrNotFound means that a store has no conversation with that id.
	ErrNotFound = errors.New("tooluse: no such conversation")
)

// Load returns the conversation that store has under id.
func Load(ctx context.Context, store Store, id string) (*Conversation, error) {
	records, err := loadWhole(ctx, store, id)
	if err != nil {
		return nil, err
	}
	loaded, err := state.Replay(id, records)
	if err != nil {
		return nil, err
	}
	return &Conversation{&shared{state: loaded}}, nil
}

func loadWhole(ctx context.Context, store Store, id string) ([][]byte, error) {
	records, err := store.Load(ctx, id)
	if err == nil && len(records) == 0 {
		return nil, ErrNotFound
	}
	if _, givesAway := store.(TailLoader); !givesAway {
		records = convert(records, slices.Clone[[]byte])
	}
	return records, err
}

// Save writes what store does not have yet. A run with [Config.Store] does so by
// itself; call Save to keep input or a decision without running. A conversation
// belongs to one store.
func (c *Conversation) Save(ctx context.Context, store Store) error {
	return c.state().Save(ctx, store)
}

// Refresh catches up with what others have stored since the conversation was loaded or
// saved. From a [TailLoader] it reads only the new records. After an error, such as
// [ErrUnsaved] or [ErrBusy], the conversation is as it was.
func (c *Conversation) Refresh(ctx context.Context, store Store) error {
	id, held := c.state().Position()
	records, err := loadFrom(ctx, store, id, held)
	if err != nil {
		return err
	}
	return c.state().CatchUp(held, records)
}

func loadFrom(ctx context.Context, store Store, id string, index int) ([][]byte, error) {
	if tail, ok := store.(TailLoader); ok {
		return tail.LoadFrom(ctx, id, index)
	}
	records, err := loadWhole(ctx, store, id)
	switch {
	case err != nil:
		return nil, err
	case len(records) < index:
		return nil, ErrStale
	}
	return records[index:], nil
}

// How long one write may take, and all of a run's writes together once it is stopping.
const (
	writeTimeout = 30 * time.Second
	lastWrites   = 20 * time.Second
)

// A saver makes the writes of one run. They go ahead after a cancel or a failed write,
// as what has happened must be recorded all the same, but not for long.
type saver struct {
	store    Store
	ctx      context.Context
	cancel   context.CancelFunc
	stopping sync.Once
	timer    *time.Timer
	unwatch  func() bool
}

func newSaver(run context.Context, store Store) *saver {
	if store == nil {
		return nil
	}
	s := &saver{store: store}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(run))
	s.unwatch = context.AfterFunc(run, s.stop)
	return s
}

func (s *saver) stop() { s.stopping.Do(func() { s.timer = time.AfterFunc(lastWrites, s.cancel) }) }

func (s *saver) save(conv *state.State) error {
	ctx, cancel := context.WithTimeout(s.ctx, writeTimeout)
	defer cancel()
	err := conv.Save(ctx, s.store)
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("tooluse: storing conversation %q: %w", conv.ID(), errStoreSlow)
	}
	if err != nil {
		s.stop()
	}
	return err
}

var errStoreSlow = fmt.Errorf("the store did not answer in time: %w", context.DeadlineExceeded)

func (s *saver) close() {
	if s == nil {
		return
	}
	s.unwatch()
	if s.stopping.Do(func() {}); s.timer != nil {
		s.timer.Stop()
	}
	s.cancel()
}

package durable

import (
	"container/list"
	"context"
	"sync"

	"github.com/tooluse/tooluse"
)

// loaded is a conversation in memory, with the last of its records that the store is known to have.
type loaded struct {
	conv  *tooluse.Conversation
	last  unwritten // its last record
	bytes int       // of all its records
}

func (l *loaded) note(index int, data []byte) {
	l.last, l.bytes = unwritten{index, data}, l.bytes+len(data)
}

// catchUp returns the stored conversation. If l, which may be nil, is its start, it reads only the rest.
func (l *loaded) catchUp(ctx context.Context, stored records, id string) (_ *loaded, err error) {
	if l != nil {
		// The id may have been deleted and used again. Each record names its writer, so no two are alike.
		if same, err := stored.has(ctx, id, l.last.index, l.last.data); err != nil {
			return nil, err
		} else if same && l.conv.Refresh(ctx, tally{stored, l}) == nil {
			return l, nil
		}
	}
	l = new(loaded)
	l.conv, err = tooluse.Load(ctx, tally{stored, l}, id)
	return l, err
}

// A tally is a store that keeps [loaded] up to date with each record that is read or written.
type tally struct {
	records
	loaded *loaded
}

func (t tally) Append(ctx context.Context, id string, index int, record []byte) error {
	err := t.records.Append(ctx, id, index, record)
	if err == nil {
		t.loaded.note(index, record)
	}
	return err
}

func (t tally) Load(ctx context.Context, id string) ([][]byte, error) { return t.LoadFrom(ctx, id, 0) }

func (t tally) LoadFrom(ctx context.Context, id string, index int) ([][]byte, error) {
	read, err := t.records.LoadFrom(ctx, id, index)
	for i, record := range read {
		t.loaded.note(index+i, record)
	}
	return read, err
}

// cacheBytes bounds the records of the conversations that a worker keeps between steps.
const cacheBytes = 64 << 20

// A cache has the conversations of a worker's latest steps.
type cache struct {
	mu    sync.Mutex
	byID  map[string]*list.Element
	order list.List // of *loaded, the oldest first
	bytes int
}

// take removes a conversation and returns it, or nil.
func (c *cache) take(id string) *loaded {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.remove(c.byID[id])
}

func (c *cache) put(l *loaded) {
	if l.bytes > cacheBytes {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byID == nil {
		c.byID = map[string]*list.Element{}
	}
	c.remove(c.byID[l.conv.ID()])
	c.byID[l.conv.ID()], c.bytes = c.order.PushBack(l), c.bytes+l.bytes
	for c.bytes > cacheBytes {
		c.remove(c.order.Front())
	}
}

func (c *cache) remove(e *list.Element) *loaded {
	if e == nil {
		return nil
	}
	l := c.order.Remove(e).(*loaded)
	delete(c.byID, l.conv.ID())
	c.bytes -= l.bytes
	return l
}

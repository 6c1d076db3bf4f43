package store

import (
	"bytes"
	"context"
	"strings"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// Memory is a [tooluse.Store] that lasts as long as the process. The zero value is
// ready to use, and must not be copied after that.
type Memory struct {
	mu            sync.RWMutex
	conversations map[string]kept
}

type kept struct {
	records [][]byte // only appended to, so what a reader has taken needs no lock
	label   string
	updated time.Time
}

var (
	_ tooluse.Store      = (*Memory)(nil)
	_ tooluse.TailLoader = (*Memory)(nil)
	_ tooluse.Lister     = (*Memory)(nil)
)

// Append implements [tooluse.Store].
func (m *Memory) Append(ctx context.Context, id string, index int, record []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	conv := m.conversations[id]
	if index != len(conv.records) {
		return tooluse.ErrStale
	}
	if m.conversations == nil {
		m.conversations = make(map[string]kept)
	}
	conv.records, conv.updated = append(conv.records, bytes.Clone(record)), appendTime()
	m.conversations[id] = conv
	return nil
}

// Load implements [tooluse.Store].
func (m *Memory) Load(ctx context.Context, id string) ([][]byte, error) {
	return m.LoadFrom(ctx, id, 0)
}

// LoadFrom implements [tooluse.TailLoader].
func (m *Memory) LoadFrom(ctx context.Context, id string, index int) ([][]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	m.mu.RLock()
	stored := m.conversations[id].records
	m.mu.RUnlock()
	stored, err := recordsFrom(stored, index)
	if err != nil {
		return nil, err
	}
	// The caller may change what it gets, so it gets copies. One block for all of them
	// would be slower: it needs fresh pages from the system, where small ones are reused.
	records := make([][]byte, len(stored))
	for i, record := range stored {
		records[i] = bytes.Clone(record)
	}
	return records, nil
}

// Delete implements [tooluse.Store].
func (m *Memory) Delete(ctx context.Context, id string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.conversations, id)
	return nil
}

// List implements [tooluse.Lister].
func (m *Memory) List(ctx context.Context, q tooluse.ListQuery) (page []tooluse.Listing, next string, err error) {
	if err := ctx.Err(); err != nil {
		return nil, "", err
	}
	var all []tooluse.Listing
	m.mu.RLock()
	for id, conv := range m.conversations {
		if strings.HasPrefix(id, q.Prefix) {
			all = append(all, tooluse.Listing{ID: id, Label: conv.label, Updated: conv.updated})
		}
	}
	m.mu.RUnlock()
	if all, err = following(all, q.After); err != nil {
		return nil, "", err
	}
	page, next = firstPage(all, pageSize(q))
	return page, next, nil
}

// SetLabel implements [tooluse.Lister].
func (m *Memory) SetLabel(ctx context.Context, id, label string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := checkLabel(label); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	conv, ok := m.conversations[id]
	if !ok {
		return tooluse.ErrNotFound
	}
	conv.label = label
	m.conversations[id] = conv
	return nil
}

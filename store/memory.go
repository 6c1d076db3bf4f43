package store

import (
	"bytes"
	"context"
	"sync"

	"github.com/tooluse/tooluse"
)

// Memory is a [tooluse.Store] that lasts as long as the process. The zero value is
// ready to use, and must not be copied after that.
type Memory struct {
	mu      sync.RWMutex
	records map[string][][]byte
}

var _ tooluse.Store = (*Memory)(nil)

// Append implements [tooluse.Store].
func (m *Memory) Append(ctx context.Context, id string, index int, record []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if index != len(m.records[id]) {
		return tooluse.ErrStale
	}
	if m.records == nil {
		m.records = make(map[string][][]byte)
	}
	m.records[id] = append(m.records[id], bytes.Clone(record))
	return nil
}

// Load implements [tooluse.Store].
func (m *Memory) Load(ctx context.Context, id string) ([][]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	m.mu.RLock()
	stored := m.records[id]
	m.mu.RUnlock()
	if len(stored) == 0 {
		return nil, tooluse.ErrNotFound
	}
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
	delete(m.records, id)
	return nil
}

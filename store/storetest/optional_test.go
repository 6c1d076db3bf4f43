package storetest_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/tooluse/tooluse"
)

// A fullStore adds the optional interfaces to a faultyStore, and is sound but for its fault.
// Its clock counts milliseconds, so that conversations share a time.
type fullStore struct {
	*faultyStore
	listMu  sync.Mutex
	updated map[string]time.Time
	labels  map[string]string
}

func (s *fullStore) touch(id string) { s.updated[id] = time.Now().Truncate(time.Millisecond) }

func (s *fullStore) Append(ctx context.Context, id string, index int, record []byte) error {
	err := s.faultyStore.Append(ctx, id, index, record)
	s.listMu.Lock()
	defer s.listMu.Unlock()
	if err == nil && (index == 0 || s.fault != "orders by creation") || s.fault == "counts a stale append" {
		s.touch(id)
	}
	if s.fault == "drops a label on append" {
		delete(s.labels, id)
	}
	return err
}

func (s *fullStore) Delete(ctx context.Context, id string) error {
	s.listMu.Lock()
	defer s.listMu.Unlock()
	if s.fault != "lists the deleted" {
		delete(s.updated, id)
	}
	if s.fault != "keeps a deleted label" {
		delete(s.labels, id)
	}
	return s.faultyStore.Delete(ctx, id)
}

func (s *fullStore) LoadFrom(ctx context.Context, id string, index int) ([][]byte, error) {
	records, err := s.Load(ctx, id)
	switch {
	case err != nil && s.fault == "takes missing for stale":
		return nil, tooluse.ErrStale
	case err != nil:
		return nil, err
	case index == len(records) && s.fault == "takes an empty tail for missing":
		return nil, tooluse.ErrNotFound
	case s.fault == "skips a record":
		index = min(index+1, len(records))
	case s.fault == "repeats a record":
		index = min(index-1, len(records))
	case s.fault == "never finds a reader ahead":
		index = min(index, len(records))
	case index > len(records):
		return nil, tooluse.ErrStale
	}
	return records[max(index, 0):], nil
}

func (s *fullStore) SetLabel(_ context.Context, id, label string) error {
	s.listMu.Lock()
	defer s.listMu.Unlock()
	size := len(label)
	if s.fault == "measures labels in characters" {
		size = utf8.RuneCountInString(label)
	}
	switch _, ok := s.updated[id]; {
	case size > tooluse.MaxLabelBytes || !utf8.ValidString(label):
		return errors.New("bad label")
	case !ok && s.fault != "labels the missing":
		return tooluse.ErrNotFound
	case s.fault == "counts a label as a change":
		s.touch(id)
	case s.fault == "checks, then labels":
		s.listMu.Unlock()
		time.Sleep(time.Millisecond) // a round trip to a database
		s.listMu.Lock()
	}
	s.labels[id] = label
	return nil
}

func (s *fullStore) matches(id, prefix string) bool {
	switch s.fault {
	case "has a wildcard":
		prefix, _, _ = strings.Cut(prefix, "%")
	case "folds a prefix's case":
		id, prefix = strings.ToLower(id), strings.ToLower(prefix)
	case "ends a range too early":
		return id >= prefix && id < prefix+"\uffff"
	}
	return strings.HasPrefix(id, prefix)
}

// List sorts by a key of time and id, which is also its cursor.
func (s *fullStore) List(_ context.Context, q tooluse.ListQuery) (page []tooluse.Listing, next string, err error) {
	s.listMu.Lock()
	defer s.listMu.Unlock()
	byKey := map[string]tooluse.Listing{}
	for id, updated := range s.updated {
		if s.fault == "pages by time alone" {
			updated = updated.Truncate(time.Second)
		}
		if s.matches(id, q.Prefix) {
			byKey[fmt.Sprint(updated.UnixMilli(), " ", id)] = tooluse.Listing{ID: id, Label: s.labels[id], Updated: updated}
		}
	}
	keys := slices.Sorted(maps.Keys(byKey))
	slices.Reverse(keys)
	skipped, _ := strconv.Atoi(q.After)
	if s.fault == "pages by offset" {
		keys = keys[min(skipped, len(keys)):]
	} else if q.After != "" {
		keys = slices.DeleteFunc(keys, func(key string) bool { return key >= q.After })
	}
	limit := cmp.Or(q.Limit, 100)
	if len(keys) > limit && s.fault != "ignores the limit" {
		keys, next = keys[:limit], keys[limit-1]
		switch s.fault {
		case "pages by offset":
			next = strconv.Itoa(skipped + limit)
		case "pages by time alone":
			next, _, _ = strings.Cut(next, " ")
		}
	}
	for _, key := range keys {
		page = append(page, byKey[key])
	}
	return page, next, nil
}

// Package storetest checks that a [tooluse.Store] keeps its contract:
//
//	func TestStore(t *testing.T) {
//		storetest.Run(t, func(t *testing.T) tooluse.Store { return openEmptyStore(t) })
//	}
//
// If the store is a [tooluse.TailLoader] or a [tooluse.Lister], that is checked too.
// It cannot check that a record survives a crash, or that the store refuses a stale
// writer in another process.
package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/tooluse/tooluse"
)

// Run runs each check as a subtest, one after another. open returns an empty store
// for one of them, and may register its cleanup with t. Use the race detector.
func Run(t *testing.T, open func(t *testing.T) tooluse.Store) {
	t.Helper()
	for _, c := range []struct {
		name  string
		check func(subject)
	}{
		{"NotFound", checkNotFound},
		{"Order", checkOrder},
		{"ExactBytes", checkExactBytes},
		{"NoAliasing", checkNoAliasing},
		{"StaleWriter", checkStaleWriter},
		{"Delete", checkDelete},
		{"OddIDs", checkOddIDs},
		{"CancelledContext", checkCancelledContext},
		{"RacingWriters", checkRacingWriters},
		{"RacingDelete", checkRacingDelete},
		{"Runner", checkRunner},
		{"LoadFrom", ifTailLoader(checkLoadFrom)},
		{"RacingLoadFrom", ifTailLoader(checkRacingLoadFrom)},
		{"ListOrder", ifLister(checkListOrder)},
		{"ListPrefix", ifLister(checkListPrefix)},
		{"ListPages", ifLister(checkListPages)},
		{"ListWhileChanging", ifLister(checkListWhileChanging)},
		{"Labels", ifLister(checkLabels)},
		{"RacingLabel", ifLister(checkRacingLabel)},
	} {
		t.Run(c.name, func(t *testing.T) { c.check(subject{t, open(t)}) })
	}
}

// A subject is a store under test.
type subject struct {
	*testing.T
	store tooluse.Store
}

// fill appends records from index on.
func (s subject) fill(id string, index int, records ...string) {
	s.Helper()
	for i, record := range records {
		if err := s.store.Append(s.Context(), id, index+i, []byte(record)); err != nil {
			s.Fatalf("Append(%.40q, %d): %v", id, index+i, err)
		}
	}
}

func (s subject) load(id string) [][]byte {
	s.Helper()
	records, err := s.store.Load(s.Context(), id)
	if err != nil {
		s.Fatalf("Load(%.40q): %v", id, err)
	}
	return records
}

func (s subject) delete(id string) {
	s.Helper()
	if err := s.store.Delete(s.Context(), id); err != nil {
		s.Fatalf("Delete(%.40q): %v", id, err)
	}
}

func (s subject) wantRecords(id string, want ...string) {
	s.Helper()
	s.wantSame(fmt.Sprintf("Load(%.40q)", id), s.load(id), want)
}

func (s subject) wantSame(call string, got [][]byte, want []string) {
	s.Helper()
	if len(got) != len(want) {
		s.Fatalf("%s gave %d records, want %d", call, len(got), len(want))
	}
	for i := range want {
		if !bytes.Equal(got[i], []byte(want[i])) {
			s.Fatalf("%s: record %d is %.40q (%d bytes), want %.40q (%d bytes)", call, i, got[i], len(got[i]), want[i], len(want[i]))
		}
	}
}

func (s subject) wantNotFound(id string) {
	s.Helper()
	if records, err := s.store.Load(s.Context(), id); !errors.Is(err, tooluse.ErrNotFound) {
		s.Fatalf("Load(%.40q) gave %d records and the error %v, want ErrNotFound", id, len(records), err)
	}
}

func (s subject) wantStale(id string, index int, record string) {
	s.Helper()
	if err := s.store.Append(s.Context(), id, index, []byte(record)); !errors.Is(err, tooluse.ErrStale) {
		s.Fatalf("Append(%.40q, %d) gave the error %v, want ErrStale", id, index, err)
	}
}

package storetest_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store/storetest"
)

// caughtBy names, for each fault of a faultyStore or a fullStore, a check that must fail.
var caughtBy = map[string]string{
	"no ErrNotFound":         "NotFound",
	"sorts records":          "Order",
	"stores text":            "ExactBytes",
	"cuts large records":     "ExactBytes",
	"keeps the argument":     "NoAliasing",
	"lends its records":      "NoAliasing",
	"allows gaps":            "StaleWriter",
	"deletes by prefix":      "Delete",
	"folds case":             "OddIDs",
	"ends ids at NUL":        "OddIDs",
	"writes though it fails": "CancelledContext",
	"checks, then writes":    "RacingWriters",
	"revives the deleted":    "RacingDelete",
	"ignores the index":      "Runner",

	"takes missing for stale":         "LoadFrom",
	"takes an empty tail for missing": "LoadFrom",
	"skips a record":                  "LoadFrom",
	"repeats a record":                "RacingLoadFrom",
	"never finds a reader ahead":      "LoadFrom",
	"orders by creation":              "ListOrder",
	"counts a stale append":           "ListOrder",
	"lists the deleted":               "ListOrder",
	"has a wildcard":                  "ListPrefix",
	"folds a prefix's case":           "ListPrefix",
	"ends a range too early":          "ListPrefix",
	"ignores the limit":               "ListPages",
	"pages by time alone":             "ListPages",
	"pages by offset":                 "ListWhileChanging",
	"drops a label on append":         "Labels",
	"keeps a deleted label":           "Labels",
	"measures labels in characters":   "Labels",
	"labels the missing":              "Labels",
	"counts a label as a change":      "Labels",
	"checks, then labels":             "RacingLabel",
}

const faultVariable = "STORETEST_FAULT"

// TestSuite passes a sound store. With a fault named in the environment, it is the
// child process of TestSuiteCatchesFaults.
func TestSuite(t *testing.T) {
	storetest.Run(t, func(*testing.T) tooluse.Store {
		plain := &faultyStore{fault: os.Getenv(faultVariable), records: map[string][][]byte{}}
		return &fullStore{faultyStore: plain, updated: map[string]time.Time{}, labels: map[string]string{}}
	})
}

func TestSuitePassesAStoreWithoutTheOptionalInterfaces(t *testing.T) {
	storetest.Run(t, func(*testing.T) tooluse.Store { return &faultyStore{records: map[string][][]byte{}} })
}

func TestSuiteCatchesFaults(t *testing.T) {
	for fault, check := range caughtBy {
		t.Run(fault, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestSuite$/^"+check+"$")
			cmd.Env = append(cmd.Environ(), faultVariable+"="+fault, "GORACE=atexit_sleep_ms=0")
			output, err := cmd.CombinedOutput()
			assert.Error(t, err)
			assert.Contains(t, string(output), "--- FAIL: TestSuite/"+check)
			assert.NotContains(t, string(output), "panic")
		})
	}
}

// A faultyStore is sound but for one fault.
type faultyStore struct {
	fault   string
	mu      sync.Mutex
	records map[string][][]byte
}

func (s *faultyStore) key(id string) string {
	switch s.fault {
	case "folds case":
		id = strings.ToLower(id)
	case "ends ids at NUL":
		id, _, _ = strings.Cut(id, "\x00")
	}
	return id
}

func (s *faultyStore) Append(ctx context.Context, id string, index int, record []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	id = s.key(id)
	switch n := len(s.records[id]); {
	case s.fault == "ignores the index", s.fault == "allows gaps" && index > n, s.fault == "revives the deleted" && n == 0:
	case index != n:
		return errors.Join(errors.New("wrapped"), tooluse.ErrStale)
	}
	kept := bytes.Clone(record)
	var err error
	switch s.fault {
	case "stores text":
		kept = bytes.ToValidUTF8(record, nil)
	case "cuts large records":
		kept = kept[:min(len(kept), 1<<20)]
	case "keeps the argument":
		kept = record
	case "writes though it fails":
		err = ctx.Err()
	case "checks, then writes":
		s.mu.Unlock()
		time.Sleep(time.Millisecond) // a round trip to a database
		s.mu.Lock()
	}
	s.records[id] = append(s.records[id], kept)
	return err
}

func (s *faultyStore) Load(_ context.Context, id string) ([][]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	records := slices.Clone(s.records[s.key(id)])
	switch {
	case len(records) == 0 && s.fault != "no ErrNotFound":
		return nil, tooluse.ErrNotFound
	case s.fault == "lends its records":
		return records, nil
	case s.fault == "sorts records":
		slices.SortFunc(records, bytes.Compare)
	}
	for i := range records {
		records[i] = bytes.Clone(records[i])
	}
	return records, nil
}

func (s *faultyStore) Delete(_ context.Context, id string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := range s.records {
		if key == s.key(id) || s.fault == "deletes by prefix" && strings.HasPrefix(key, id) {
			delete(s.records, key)
		}
	}
	return nil
}

package storetest

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"
)

func checkNotFound(s subject) {
	s.wantNotFound("a")
	s.fill("ab", 0, "one")
	s.wantNotFound("a")
}

func checkOrder(s subject) {
	var want []string
	for i := range 120 { // as text, 100 sorts before 11
		want = append(want, strconv.Itoa(i*37%50))
		s.fill("a", i, want[i])
		if i < 3 {
			s.fill("b", i, "other")
		}
	}
	s.wantRecords("a", want...)
	s.wantRecords("b", "other", "other", "other")
}

func checkExactBytes(s subject) {
	large := make([]byte, 5<<20) // a record can hold images
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	want := []string{
		`{"b": 1.0, "a":"\u0000<\u00e9", "b":2}`, "\x00a\x00", "\xff\xfe\xc3", " a\r\nb\n", "\uFEFFa", `'";--\`,
		string(large), "last",
	}
	s.fill("a", 0, want...)
	s.wantRecords("a", want...)
}

func checkNoAliasing(s subject) {
	record := []byte("one")
	if err := s.store.Append(s.Context(), "a", 0, record); err != nil {
		s.Fatalf("Append: %v", err)
	}
	if string(record) != "one" {
		s.Fatalf("Append changed its argument to %q", record)
	}
	clear(record)
	s.fill("a", 1, "two")
	s.wantRecords("a", "one", "two")

	loaded := s.load("a")
	clear(loaded[0][:cap(loaded[0])])
	if string(loaded[1]) != "two" {
		s.Fatal("one loaded record's capacity reaches into the next")
	}
	loaded[1] = nil
	s.wantRecords("a", "one", "two")
}

func checkStaleWriter(s subject) {
	s.wantStale("new", 1, "gap")
	s.wantStale("new", -1, "negative")
	s.wantNotFound("new")

	s.fill("a", 0, "one", "two")
	for _, index := range []int{-1, 0, 1, 3, 1000} {
		s.wantStale("a", index, "stale")
	}
	s.wantStale("a", 1, "two") // two writers can make the same record, and only one may act on it
	s.fill("a", 2, "three")
	s.wantRecords("a", "one", "two", "three")
}

func checkDelete(s subject) {
	s.delete("a")
	s.fill("a", 0, "one", "two")
	s.fill("ab", 0, "kept")
	s.delete("a")
	s.wantNotFound("a")
	s.wantStale("a", 2, "late")
	s.wantNotFound("a")
	s.delete("a")

	s.fill("a", 0, "anew")
	s.wantRecords("a", "anew")
	s.wantRecords("ab", "kept")
}

// oddIDs returns ids that paths, patterns, collations and key limits confuse.
// A conversation's id is any valid UTF-8 that is not empty.
func oddIDs() []string {
	long := strings.Repeat("x", 5000)
	return []string{
		"%", "_", "*", "a", "A", "a ", " a", "a.", "a\n", "a\x00", "a\x00b", "\x00", "a/", "a/0", "a:0", "a%2F", `a\`,
		".", "..", "../a", `..\a`, "./a", "/a", `C:\a`, "CON", "nul.txt", `'"`, "1", "01",
		"\u00e9", "e\u0301", "e", "会話", "🙂", "🙃", long + "1", long + "2",
	}
}

func checkOddIDs(s subject) {
	ids := oddIDs()
	for i, id := range ids {
		s.wantNotFound(id)
		s.fill(id, 0, strconv.Itoa(i))
	}
	for i, id := range ids {
		s.wantRecords(id, strconv.Itoa(i))
		s.delete(id)
		s.wantNotFound(id)
	}
}

// checkCancelledContext lets a store heed the context or not, but its error must
// tell what it did.
func checkCancelledContext(s subject) {
	ctx, cancel := context.WithCancel(s.Context())
	cancel()
	done := func(method string, err error) bool {
		if err != nil && !errors.Is(err, context.Canceled) {
			s.Fatalf("%s gave the error %v, want nil or context.Canceled", method, err)
		}
		return err == nil
	}
	want := []string{"one"}
	s.fill("a", 0, want...)
	if done("Append", s.store.Append(ctx, "a", 1, []byte("two"))) {
		want = append(want, "two")
	}
	s.wantRecords("a", want...)
	if records, err := s.store.Load(ctx, "a"); done("Load", err) && len(records) != len(want) {
		s.Fatalf("Load gave %d records and no error, want %d", len(records), len(want))
	}
	if done("Delete", s.store.Delete(ctx, "a")) {
		s.wantNotFound("a")
	} else {
		s.wantRecords("a", want...)
	}
}

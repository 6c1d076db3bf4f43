package storetest

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/tooluse/tooluse"
)

func ifTailLoader(check func(subject, tooluse.TailLoader)) func(subject) {
	return func(s subject) {
		tail, ok := s.store.(tooluse.TailLoader)
		if !ok {
			s.Skip("the store is not a tooluse.TailLoader")
		}
		check(s, tail)
	}
}

func checkLoadFrom(s subject, tail tooluse.TailLoader) {
	wantError := func(index int, want error) {
		s.Helper()
		if records, err := tail.LoadFrom(s.Context(), "a", index); !errors.Is(err, want) {
			s.Fatalf("LoadFrom(%d) gave %d records and the error %v, want %v", index, len(records), err, want)
		}
	}
	wantTails := func(all ...string) {
		s.Helper()
		for index := range len(all) + 1 {
			records, err := tail.LoadFrom(s.Context(), "a", index)
			if err != nil {
				s.Fatalf("LoadFrom(%d) of %d records: %v", index, len(all), err)
			}
			s.wantSame(fmt.Sprintf("LoadFrom(%d)", index), records, all[index:])
			for _, record := range records {
				clear(record[:cap(record)]) // they are the caller's
			}
		}
		s.wantRecords("a", all...)
		wantError(len(all)+1, tooluse.ErrStale)
		wantError(1000, tooluse.ErrStale)
	}

	s.fill("ab", 0, "other", "other")
	wantError(0, tooluse.ErrNotFound)
	wantError(1, tooluse.ErrNotFound)
	var all []string
	for i := range 12 { // as text, 10 sorts before 2
		all = append(all, "\x00\xff"+strconv.Itoa(i))
		s.fill("a", i, all[i])
		wantTails(all...)
	}

	s.delete("a")
	wantError(0, tooluse.ErrNotFound)
	wantError(len(all), tooluse.ErrNotFound)
	s.fill("a", 0, "anew", "and of another length")
	wantTails("anew", "and of another length")
}

// checkRacingLoadFrom has readers follow a writer. Each must see every record once.
func checkRacingLoadFrom(s subject, tail tooluse.TailLoader) {
	s.fill("a", 0, "0")
	race(3, func(racer int) {
		for round, seen := 1, 1; round <= rounds; round++ {
			if racer == 0 {
				if err := s.store.Append(s.Context(), "a", round, []byte(strconv.Itoa(round))); err != nil {
					s.Errorf("Append in a race with LoadFrom: %v", err)
				}
				continue
			}
			records, err := tail.LoadFrom(s.Context(), "a", seen)
			if err != nil {
				s.Errorf("LoadFrom(%d) in a race with Append: %v", seen, err)
			}
			for _, record := range records {
				if string(record) != strconv.Itoa(seen) {
					s.Errorf("in a race with Append, LoadFrom gave %q as record %d", record, seen)
				}
				seen++
			}
		}
	})
}

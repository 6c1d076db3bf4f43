package storetest

import (
	"errors"
	"fmt"
	"sync"

	"github.com/tooluse/tooluse"
)

const rounds = 20

// race starts n calls of f together, and waits for them.
func race(n int, f func(i int)) {
	var wg sync.WaitGroup
	start := make(chan struct{})
	for i := range n {
		wg.Go(func() {
			<-start
			f(i)
		})
	}
	close(start)
	wg.Wait()
}

func checkRacingWriters(s subject) {
	const writers = 8
	var want []string
	for index := range rounds {
		won := make(chan string, writers)
		race(writers, func(writer int) {
			record := fmt.Sprintf("record %d by writer %d", index, writer)
			if err := s.store.Append(s.Context(), "a", index, []byte(record)); err == nil {
				won <- record
			} else if !errors.Is(err, tooluse.ErrStale) {
				s.Errorf("a racing Append gave the error %v, want nil or ErrStale", err)
			}
		})
		if len(won) != 1 {
			s.Fatalf("%d racing writers appended record %d, want 1", len(won), index)
		}
		want = append(want, <-won)
	}
	s.wantRecords("a", want...)
}

// checkRacingDelete relies on this: in whichever order an Append and a Delete take
// effect, nothing is left, and a reader sees all of the conversation or none.
func checkRacingDelete(s subject) {
	for range rounds {
		s.fill("a", 0, "one", "two")
		racers := []func() error{
			func() error {
				return unless(tooluse.ErrStale, s.store.Append(s.Context(), "a", 2, []byte("three")))
			},
			func() error { return s.store.Delete(s.Context(), "a") },
			func() error {
				records, err := s.store.Load(s.Context(), "a")
				if err == nil && (len(records) < 2 || string(records[0]) != "one") {
					return fmt.Errorf("a reader saw part of a conversation: %q", records)
				}
				return unless(tooluse.ErrNotFound, err)
			},
		}
		race(len(racers), func(i int) {
			if err := racers[i](); err != nil {
				s.Errorf("in a race with Delete: %v", err)
			}
		})
		s.wantNotFound("a")
		s.wantStale("a", 3, "late")
	}
}

func unless(allowed, err error) error {
	if errors.Is(err, allowed) {
		return nil
	}
	return err
}

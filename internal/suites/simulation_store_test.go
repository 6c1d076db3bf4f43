package suites

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/tooluse/tooluse/store"
)

// A hostileStore fails from a given write on, as if the process had died, and may
// mishandle one write before that.
type hostileStore struct {
	store.Memory

	mu                        sync.Mutex
	writes, failFrom, faultAt int
	fault                     string
}

var errDiskFull = errors.New("disk full")

func (s *hostileStore) Append(ctx context.Context, id string, index int, record []byte) error {
	s.mu.Lock()
	s.writes++
	dead, fault := s.writes >= s.failFrom, ""
	if s.writes == s.faultAt {
		fault = s.fault
	}
	s.mu.Unlock()
	switch {
	case dead, fault == "error":
		return errDiskFull
	case fault == "panic":
		panic("the store is broken")
	case fault == "hang":
		<-ctx.Done()
		return ctx.Err()
	case fault == "late":
		time.Sleep(35 * time.Second)
		ctx = context.WithoutCancel(ctx)
	}
	err := s.Memory.Append(ctx, id, index, record)
	if fault == "lost answer" {
		return errDiskFull
	}
	return err
}

// plan sets what goes wrong so many writes from now. It reports false while the store is empty.
func (s *hostileStore) plan(crashIn, faultIn int, fault string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failFrom, s.faultAt = math.MaxInt, 0; s.writes == 0 {
		return false
	}
	if s.faultAt, s.fault = s.writes+faultIn, fault; crashIn > 0 {
		s.failFrom = s.writes + crashIn
	}
	return true
}

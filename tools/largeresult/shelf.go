package largeresult

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"sync"
)

// A shelf holds texts within its bounds. They are large, so they are few.
type shelf struct {
	maxEach, maxTotal int

	mu    sync.Mutex
	items []item // the least recently used first
}

type item struct {
	conversation, id string
	text             []byte // never changed
}

// put returns the id of text. That comes from the content, so that a recorded run
// sends the same requests again, and an old id never names another text.
func (s *shelf) put(conversation string, text []byte) string {
	sum := sha256.Sum256(text)
	id := "r" + hex.EncodeToString(sum[:8])

	s.mu.Lock()
	defer s.mu.Unlock()
	s.items = slices.DeleteFunc(s.items, func(it item) bool { return it.conversation == conversation && it.id == id })
	s.items = append(s.items, item{conversation, id, text})
	s.trim(s.maxEach, func(it item) bool { return it.conversation == conversation })
	s.trim(s.maxTotal, func(item) bool { return true })
	return id
}

// trim drops the oldest of the items that count until the rest fit in limit.
func (s *shelf) trim(limit int, counts func(item) bool) {
	excess := -limit
	for _, it := range s.items {
		if counts(it) {
			excess += len(it.text)
		}
	}
	s.items = slices.DeleteFunc(s.items, func(it item) bool {
		drop := excess > 0 && counts(it)
		if drop {
			excess -= len(it.text)
		}
		return drop
	})
}

func (s *shelf) get(conversation, id string) ([]byte, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.items, func(it item) bool { return it.conversation == conversation && it.id == id })
	if i < 0 {
		return nil, false
	}
	it := s.items[i]
	s.items = append(slices.Delete(s.items, i, i+1), it)
	return it.text, true
}

func (s *shelf) forget(conversation string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.items = slices.DeleteFunc(s.items, func(it item) bool { return it.conversation == conversation })
}

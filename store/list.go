package store

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/tooluse/tooluse"
)

const defaultLimit = 100

var lastAppend atomic.Int64

// appendTime returns the time, but later than any that it has returned before, so that
// appends keep their order on a clock that is coarse or is set back.
func appendTime() time.Time {
	const step = 100 // nanoseconds: the finest time of a file on Windows
	for {
		last := lastAppend.Load()
		if now := max(time.Now().UnixNano(), last+step); lastAppend.CompareAndSwap(last, now) {
			return time.Unix(0, now)
		}
	}
}

func newestFirst(a, b tooluse.Listing) int {
	return cmp.Or(b.Updated.Compare(a.Updated), strings.Compare(a.ID, b.ID))
}

// following sorts all, and returns the part that comes after a cursor. A cursor is a
// place in that order and not a count, so changes to other conversations do not move it.
func following(all []tooluse.Listing, cursor string) ([]tooluse.Listing, error) {
	if cursor != "" {
		data, err := base64.RawURLEncoding.DecodeString(cursor)
		if err != nil || len(data) < 12 || !sealed(data) {
			return nil, fmt.Errorf("store: ListQuery.After is %.40q, which List did not return", cursor)
		}
		last := tooluse.Listing{ID: string(data[8 : len(data)-4]), Updated: time.Unix(0, int64(order.Uint64(data)))}
		all = slices.DeleteFunc(all, func(l tooluse.Listing) bool { return newestFirst(l, last) <= 0 })
	}
	slices.SortFunc(all, newestFirst)
	return all, nil
}

func pageSize(q tooluse.ListQuery) int {
	if q.Limit <= 0 {
		return defaultLimit
	}
	return q.Limit
}

// firstPage cuts a page from sorted listings, with a cursor if any are left over.
func firstPage(sorted []tooluse.Listing, size int) (page []tooluse.Listing, next string) {
	if len(sorted) <= size {
		return sorted, ""
	}
	last := sorted[size-1]
	cursor := seal(append(order.AppendUint64(nil, uint64(last.Updated.UnixNano())), last.ID...))
	return slices.Clone(sorted[:size]), base64.RawURLEncoding.EncodeToString(cursor)
}

func checkLabel(label string) error {
	switch {
	case len(label) > tooluse.MaxLabelBytes:
		return fmt.Errorf("store: the label has %d bytes, and the limit is %d", len(label), tooluse.MaxLabelBytes)
	case !utf8.ValidString(label):
		return errors.New("store: the label is not UTF-8")
	}
	return nil
}

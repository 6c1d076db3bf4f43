package storetest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
)

// A listed is a subject that is a Lister.
type listed struct {
	subject
	lister tooluse.Lister
}

func ifLister(check func(listed)) func(subject) {
	return func(s subject) {
		lister, ok := s.store.(tooluse.Lister)
		if !ok {
			s.Skip("the store is not a tooluse.Lister")
		}
		check(listed{s, lister})
	}
}

// tick lets a clock that counts milliseconds move on.
func tick() { time.Sleep(2 * time.Millisecond) }

// create makes conversations of one record, each later than the one before.
func (s listed) create(ids ...string) {
	s.Helper()
	for _, id := range ids {
		s.fill(id, 0, "one")
		tick()
	}
}

func (s listed) page(q tooluse.ListQuery) ([]tooluse.Listing, string) {
	s.Helper()
	page, next, err := s.lister.List(s.Context(), q)
	switch {
	case err != nil:
		s.Fatalf("List with the prefix %.40q: %v", q.Prefix, err)
	case q.Limit > 0 && len(page) > q.Limit:
		s.Fatalf("List gave %d conversations, past the limit of %d", len(page), q.Limit)
	case q.After != "" && next == q.After:
		s.Fatal("List gave the cursor that it was given, so paging would never end")
	}
	return page, next
}

// rest returns the ids on q's page and on all that follow it.
func (s listed) rest(q tooluse.ListQuery) []string {
	s.Helper()
	var ids []string
	for range 1000 {
		page, next := s.page(q)
		for _, listing := range page {
			ids = append(ids, listing.ID)
		}
		if q.After = next; next == "" {
			return ids
		}
	}
	s.Fatal("the pages do not end")
	return nil
}

func (s listed) wantIDs(q tooluse.ListQuery, want ...string) {
	s.Helper()
	if got := s.rest(q); !slices.Equal(got, want) {
		s.Fatalf("with the prefix %.40q and the limit %d, List gave %.40q, want %.40q", q.Prefix, q.Limit, got, want)
	}
}

func (s listed) listing(id string) tooluse.Listing {
	s.Helper()
	page, _ := s.page(tooluse.ListQuery{})
	i := slices.IndexFunc(page, func(l tooluse.Listing) bool { return l.ID == id })
	if i < 0 {
		s.Fatalf("List does not have %q", id)
	}
	return page[i]
}

func checkListOrder(s listed) {
	var all tooluse.ListQuery
	s.wantIDs(all)
	s.create("b", "c", "a")
	s.wantIDs(all, "a", "c", "b")

	before := s.listing("b").Updated
	if time.Since(before).Abs() > time.Hour { // a database has a clock of its own
		s.Fatalf("Updated is %v, which is not about now", before)
	}
	s.fill("b", 1, "two")
	s.wantIDs(all, "b", "a", "c")
	if after := s.listing("b").Updated; !after.After(before) {
		s.Fatalf("an Append took Updated from %v to %v", before, after)
	}

	tick()
	s.load("c")
	s.wantStale("c", 0, "stale")
	s.wantStale("never", 1, "gap")
	s.wantIDs(all, "b", "a", "c")
	s.delete("a")
	s.wantIDs(all, "b", "c")
}

func checkListPrefix(s listed) {
	ids := append(oddIDs(), "ab", "a0", "a_b", "a%b", "a[b]", "a?", "a\uffff", "a\U0010ffff", "a\U0010ffffb", "b")
	s.create(ids...)
	slices.Reverse(ids)
	for _, prefix := range append([]string{"", "x", "会", "none", "?", "[a]", "a*", "a.*", "^a"}, ids...) {
		want := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return !strings.HasPrefix(id, prefix) })
		s.wantIDs(tooluse.ListQuery{Prefix: prefix}, want...)
	}
	s.wantIDs(tooluse.ListQuery{Limit: 1}, ids...) // each odd id in a cursor
}

// checkListPages writes without a pause, so that a coarse clock gives many the same time.
func checkListPages(s listed) {
	var ids []string
	for i := range 104 {
		ids = append(ids, fmt.Sprintf("a/%03d", i*37%104))
		s.fill(ids[i], 0, "one")
		if i%10 == 0 {
			s.fill("b/"+ids[i], 0, "other")
		}
	}
	if page, next := s.page(tooluse.ListQuery{Prefix: "a/"}); len(page) != 100 || next == "" {
		s.Fatalf("without a limit, List gave %d of %d conversations and the cursor %q, want 100 and a cursor", len(page), len(ids), next)
	}
	whole := s.rest(tooluse.ListQuery{Prefix: "a/", Limit: 1000})
	if slices.Sort(ids); !slices.Equal(ids, slices.Sorted(slices.Values(whole))) {
		s.Fatalf("List gave %q, want each of %q once", whole, ids)
	}
	for _, limit := range []int{0, 3, 52, 103} {
		s.wantIDs(tooluse.ListQuery{Prefix: "a/", Limit: limit}, whole...)
	}
	if _, next := s.page(tooluse.ListQuery{Prefix: "a/", Limit: len(ids)}); next != "" {
		s.Fatal("List gave a cursor with a full page that is the last")
	}
}

// checkListWhileChanging changes conversations between the first page and the rest.
func checkListWhileChanging(s listed) {
	for _, c := range []struct {
		change string
		apply  func(id string)
		number string
	}{
		{"created", func(id string) { s.create(id) }, "7"},
		{"deleted", s.delete, "6"},
		{"deleted", s.delete, "4"}, // the last of the first page
		{"deleted", s.delete, "2"},
		{"appended to", func(id string) { s.fill(id, 1, "two") }, "4"},
		{"appended to", func(id string) { s.fill(id, 1, "two") }, "2"},
	} {
		p := c.change + c.number + "/"
		s.create(p+"1", p+"2", p+"3", p+"4", p+"5", p+"6")
		_, next := s.page(tooluse.ListQuery{Prefix: p, Limit: 3})
		c.apply(p + c.number)
		changed := func(id string) bool { return id == p+c.number }
		got := slices.DeleteFunc(s.rest(tooluse.ListQuery{Prefix: p, Limit: 3, After: next}), changed)
		if want := slices.DeleteFunc([]string{p + "3", p + "2", p + "1"}, changed); !slices.Equal(got, want) {
			s.Fatalf("after number %s was %s, the later pages have %q, want %q", c.number, c.change, got, want)
		}
	}
}

func checkLabels(s listed) {
	wantLabel := func(id, want string) {
		s.Helper()
		if got := s.listing(id).Label; got != want {
			s.Fatalf("the label of %q is %.40q (%d bytes), want %.40q (%d bytes)", id, got, len(got), want, len(want))
		}
	}
	if err := s.lister.SetLabel(s.Context(), "a", "early"); !errors.Is(err, tooluse.ErrNotFound) {
		s.Fatalf("SetLabel without records gave the error %v, want ErrNotFound", err)
	}
	s.wantIDs(tooluse.ListQuery{})
	s.create("a", "ab")
	wantLabel("a", "")

	updated := s.listing("a").Updated
	for _, label := range []string{"A title", "", " 会話\x00\r\n'\"\\ ", strings.Repeat("é", tooluse.MaxLabelBytes/2), "kept", "kept"} {
		s.must(s.lister.SetLabel(s.Context(), "a", label))
		wantLabel("a", label)
	}
	for _, label := range []string{strings.Repeat("é", tooluse.MaxLabelBytes/2) + "x", "\xff"} {
		if s.lister.SetLabel(s.Context(), "a", label) == nil {
			s.Fatalf("SetLabel took %.10q (%d bytes), which is too long or not UTF-8", label, len(label))
		}
	}
	if now := s.listing("a").Updated; !now.Equal(updated) {
		s.Fatalf("SetLabel took Updated from %v to %v", updated, now)
	}
	s.wantIDs(tooluse.ListQuery{}, "ab", "a")
	s.wantRecords("a", "one")
	s.fill("a", 1, "two")
	wantLabel("a", "kept")
	wantLabel("ab", "")

	s.delete("a")
	s.create("a")
	wantLabel("a", "")
}

// checkRacingLabel relies on this: in whichever order SetLabel and Delete take effect,
// no label is left.
func checkRacingLabel(s listed) {
	for range rounds {
		s.fill("a", 0, "one")
		if label := s.listing("a").Label; label != "" {
			s.Fatalf("the label %q outlived a Delete that it raced with", label)
		}
		racers := []func() error{
			func() error { return unless(tooluse.ErrNotFound, s.lister.SetLabel(s.Context(), "a", "late")) },
			func() error { return s.store.Delete(s.Context(), "a") },
			func() error {
				_, _, err := s.lister.List(s.Context(), tooluse.ListQuery{})
				return err
			},
		}
		race(len(racers), func(i int) {
			if err := racers[i](); err != nil {
				s.Errorf("in a race with Delete: %v", err)
			}
		})
		s.wantIDs(tooluse.ListQuery{})
	}
}

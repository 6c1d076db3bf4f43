package view

import (
	"fmt"
	"slices"
	"time"

	"github.com/tooluse/tooluse"
)

// explainCache notes each turn that read less from the cache than the one before it left there.
func (s *story) explainCache() {
	var last *step
	lifetime, used, answered := 5*time.Minute, false, 0
	for _, st := range s.turns() {
		r := st.Record
		if r.StopReason == "" {
			continue
		}
		switch {
		case last != nil && missed(last, r.Usage):
			st.Missed = true
			st.note(levelWarning, fmt.Sprintf("Cache miss: %s. It read %s of the %s tokens that turn %d left there.",
				whyMissed(last.Record, r, lifetime), digits(r.Usage.CacheReadTokens), digits(cached(last.Record.Usage)), last.Number))
		case r.PrefixChange != "":
			st.note(levelInfo, "Changed since the last request: "+r.PrefixChange+".")
		}
		if r.Usage.HourCacheWriteTokens > 0 {
			lifetime = time.Hour
		} else if r.Usage.CacheWriteTokens > 0 {
			lifetime = 5 * time.Minute
		}
		last, used, answered = st, used || cached(r.Usage) > 0, answered+1
	}
	if !used && answered > 1 {
		s.Notes = append(s.Notes, note{levelInfo, "No turn used the cache: it is off, the prompt is below the model's minimum, or the endpoint does not report it."})
	}
}

func cached(u tooluse.Usage) int { return u.CacheReadTokens + u.CacheWriteTokens }

func missed(last *step, now tooluse.Usage) bool {
	left := cached(last.Record.Usage)
	if last.Record.Attempts > 1 || slices.ContainsFunc(last.calls(), func(c *call) bool { return c.Runner == runByAPI }) {
		// Its usage sums several passes over one prompt, so it overstates what was left.
		return left > 0 && now.CacheReadTokens == 0
	}
	return now.CacheReadTokens < left-left/10
}

func whyMissed(last, now *tooluse.TurnRecord, lifetime time.Duration) string {
	switch idle := now.Began.Sub(last.Began); {
	case now.PrefixChange != "":
		return "a change to " + now.PrefixChange
	case idle > lifetime:
		return fmt.Sprintf("%s had passed, and the cache lasts %s", span(idle), span(lifetime))
	}
	return "no change to the request is on record, so the API or a gateway may have dropped the entry"
}

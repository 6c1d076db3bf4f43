package pace

import (
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/tooluse/tooluse/internal/reply"
)

// What a limit is on.
const (
	requests = iota
	inputTokens
	outputTokens
	allTokens
	kinds
)

type amounts [kinds]float64

// A reading is what the headers say of one limit, which is per minute.
type reading struct{ limit, remaining float64 }

// The Claude API's names, and those of gateways that follow OpenAI.
var headerNames = [...]struct {
	kind             int
	limit, remaining string
}{
	{requests, "Anthropic-Ratelimit-Requests-Limit", "Anthropic-Ratelimit-Requests-Remaining"},
	{inputTokens, "Anthropic-Ratelimit-Input-Tokens-Limit", "Anthropic-Ratelimit-Input-Tokens-Remaining"},
	{outputTokens, "Anthropic-Ratelimit-Output-Tokens-Limit", "Anthropic-Ratelimit-Output-Tokens-Remaining"},
	{allTokens, "Anthropic-Ratelimit-Tokens-Limit", "Anthropic-Ratelimit-Tokens-Remaining"},
	{requests, "X-Ratelimit-Limit-Requests", "X-Ratelimit-Remaining-Requests"},
	{allTokens, "X-Ratelimit-Limit-Tokens", "X-Ratelimit-Remaining-Tokens"},
}

// readHeaders leaves the times of reset alone. They are rounded to seconds, depend on two
// clocks, and add nothing to a limit that refills evenly.
func readHeaders(h http.Header) (readings [kinds]reading, found bool) {
	for _, names := range headerNames {
		limit, remaining := h[names.limit], h[names.remaining]
		if len(limit) == 0 || len(remaining) == 0 || readings[names.kind].limit > 0 {
			continue
		}
		l, _ := strconv.ParseFloat(limit[0], 64)
		if r, err := strconv.ParseFloat(remaining[0], 64); err == nil && l >= 1 && l < 1e15 && math.Abs(r) < 1e15 {
			readings[names.kind], found = reading{l, max(r, 0)}, true
		}
	}
	// The header for all tokens may only repeat the tighter of the two others.
	if all := readings[allTokens]; all == readings[inputTokens] || all == readings[outputTokens] {
		readings[allTokens] = reading{}
	}
	return readings, found
}

// meters follow the limits that the headers show.
type meters struct {
	each [kinds]meter
	// spent is the estimated cost of all attempts, and unread that of those with no headers yet.
	spent, unread amounts
	// volley is the cost of the latest attempts, which fades from volleyAt on.
	volley   amounts
	volleyAt time.Time
	// Decaying sums over the latest replies, from which a cost is estimated.
	replies, bytes, input, output float64
	known                         bool
}

// A meter follows one of the server's buckets. Each response corrects it.
type meter struct {
	limit float64 // 0 if none has been seen
	level float64
	at    time.Time
	// depth is the most that the bucket has been seen to hold. It may be far below the
	// limit, as a limit per minute can be enforced by the second.
	depth float64
	// reserve is left in the bucket, for errors of estimate and for others who draw on it.
	reserve   float64
	readAt    int // the number of the latest attempt that set the level
	refusedAt time.Time
}

func (m *meter) refill(over time.Duration) float64 { return m.limit * max(over, 0).Minutes() }

// needs returns the level at which an attempt of that cost may go.
func (m *meter) needs(cost float64) float64 { return min(cost+m.reserve, m.limit) }

func (m *meter) levelAt(now time.Time, cost float64) float64 {
	return min(m.level+m.refill(now.Sub(m.at)), max(m.depth, m.needs(cost)))
}

// cost estimates from the size of a body what an attempt will take from each limit.
func (ms *meters) cost(size int) amounts {
	input, output := float64(size)/4, 0.0
	if ms.replies > 0 {
		input, output = float64(size)*ms.input/ms.bytes, ms.output/ms.replies
	}
	return amounts{requests: 1, inputTokens: input, outputTokens: output, allTokens: input + output}
}

// weigh learns from a reply what requests cost. Reads from the cache do not count.
func (ms *meters) weigh(size int, u *reply.Usage) {
	if u == nil || size == 0 || *u == (reply.Usage{}) {
		return
	}
	const keep = 0.95
	ms.replies, ms.bytes = keep*ms.replies+1, keep*ms.bytes+float64(size)
	ms.input = keep*ms.input + float64(u.InputTokens+u.CacheWriteTokens+u.ExtraInputTokens-u.ExtraCacheReadTokens)
	ms.output = keep*ms.output + float64(u.OutputTokens+u.ExtraOutputTokens)
}

// delay is never over a minute from the last news, in which any bucket fills.
func (ms *meters) delay(size int, now time.Time) (delay time.Duration) {
	if !ms.known {
		return 0
	}
	for kind, cost := range ms.cost(size) {
		if m := &ms.each[kind]; m.limit > 0 {
			lack := m.needs(cost) - m.levelAt(now, cost)
			delay = max(delay, min(seconds(60*lack/m.limit), time.Minute-now.Sub(m.at)))
		}
	}
	return delay
}

// seconds rounds to a microsecond, so that no wait is left over from rounding.
func seconds(s float64) time.Duration {
	return time.Duration(math.Round(min(max(s, 0), 3600)*1e6)) * time.Microsecond
}

func (ms *meters) spend(a *attempt, size int, now time.Time) {
	a.cost, a.blind, a.unread = ms.cost(size), !ms.known, true
	fade := max(0, 1-max(now.Sub(ms.volleyAt), 0).Seconds()/0.1)
	for kind, cost := range a.cost {
		a.volley[kind] = fade * ms.volley[kind]
		ms.volley[kind] = a.volley[kind] + cost
		ms.spent[kind] += cost
		ms.unread[kind] += cost
		if m := &ms.each[kind]; m.limit > 0 {
			m.level, m.at = m.levelAt(now, cost)-cost, now
		}
	}
	a.spent, ms.volleyAt = ms.spent, now
}

// land gives back the cost of an attempt that was refused with no reading.
func (ms *meters) land(a *attempt, refused bool) {
	if !a.unread {
		return
	}
	a.unread = false
	for kind, cost := range a.cost {
		ms.unread[kind] -= cost
		if m := &ms.each[kind]; refused && a.number > m.readAt && m.level < 0 {
			m.level += cost
		}
	}
}

func (ms *meters) read(a *attempt, readings [kinds]reading, refused bool, now time.Time) {
	ms.land(a, false)
	ms.known = true
	for kind, r := range readings {
		if r.limit == 0 {
			continue
		}
		m, cost, rounding := &ms.each[kind], a.cost[kind], 0.0
		if kind != requests && math.Mod(r.remaining, 1000) == 0 {
			rounding = 500
		}
		if r.limit != m.limit {
			*m = meter{limit: r.limit, level: r.limit, at: now}
		}
		if m.depth = max(m.depth, r.remaining); !refused {
			m.depth = max(m.depth, min(r.remaining+cost, r.limit))
		}
		m.reserve = max(0.99*m.reserve, min(m.refill(50*time.Millisecond), m.depth/4))
		if refused && r.remaining < cost+2*rounding {
			a.short = a.short || kind == requests || ms.replies > 0
			if !a.blind && a.sent.After(m.refusedAt) {
				m.reserve = max(m.reserve, min(2*m.reserve+cost, m.depth/2))
			}
			m.refusedAt = now
		}
		// The reading is as old as the attempt. The bucket has filled since, and later
		// attempts have drawn on it. One that is overtaken can only show that there is less.
		level, most := m.levelAt(now, cost), r.remaining+m.refill(now.Sub(a.sent))
		if a.number > m.readAt && (refused || a.sent.After(m.refusedAt)) {
			most -= min(ms.spent[kind]-a.spent[kind], ms.unread[kind])
			least := most - rounding
			if !refused {
				least -= a.volley[kind]
			}
			level, m.readAt = max(level, least), a.number
		}
		m.level, m.at = min(level, most), now
	}
}

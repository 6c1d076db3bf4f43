package history

import (
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// MaxMarkers is how many cache markers a request may have.
const MaxMarkers = 4

// Markers counts the user's own cache markers by lifetime.
type Markers struct{ Short, Long int }

// Count adds the marker on obj, if it has one, and reports whether it has.
func (m *Markers) Count(obj rawjson.Value) bool { return m.Add(rawjson.Get(obj, "cache_control")) }

// Add is [Markers.Count] for the value of "cache_control".
func (m *Markers) Add(marker rawjson.Value) bool {
	switch {
	case rawjson.IsNull(marker):
		return false
	case rawjson.String(marker, "ttl") == "1h":
		m.Long++
	default:
		m.Short++
	}
	return true
}

// Plus returns the sum of two counts.
func (m Markers) Plus(n Markers) Markers { return Markers{m.Short + n.Short, m.Long + n.Long} }

// Total counts the markers of both lifetimes.
func (m Markers) Total() int { return m.Short + m.Long }

// admit is for going through blocks backwards, as the last markers are the useful
// ones. It counts b's marker, or says why b cannot keep it.
func (m *Markers) admit(b rawjson.Value, room int) (problem string) {
	var own Markers
	switch {
	case !own.Count(b):
	case block.IsThinking(b):
		return "thinking cannot have a cache marker"
	case m.Total() >= room:
		return "there are more than four cache markers"
	case own.Short > 0 && m.Long > 0:
		return "a five-minute cache marker comes before a one-hour marker"
	}
	*m = m.Plus(own)
	return ""
}

func (r *repairer) limitMarkers() {
	var later Markers
	for _, d := range slices.Backward(r.drafts) {
		for j, it := range slices.Backward(d.items) {
			if bare := block.WithoutInnerMarkers(it.json); bare != it.json {
				r.harmless(it, "a cache marker is nested in the block", "removed the marker")
				it.json, d.items[j].json = bare, bare
			}
			if problem := later.admit(it.json, MaxMarkers); problem != "" {
				r.harmless(it, problem, "removed the marker")
				d.items[j].json = block.Unmarked(it.json)
			}
		}
	}
}

// WithFewerMarkers returns the messages, for [Log.Rewrite], without the older
// markers that newer ones have crowded out. ok is false if there are none.
func (l *Log) WithFewerMarkers(onTools Markers) (messages []Message, ok bool) {
	room, own := MaxMarkers-onTools.Total(), l.facts.Markers
	if own.Total() <= room && (own.Short == 0 || own.Long == 0) {
		return nil, false
	}
	var later Markers
	messages = l.Messages()
	for i, m := range slices.Backward(messages) {
		messages[i].Blocks = slices.Clone(m.Blocks)
		for j, b := range slices.Backward(m.Blocks) {
			if later.admit(b, room) != "" {
				messages[i].Blocks[j], ok = block.Unmarked(b), true
			}
		}
	}
	return messages, ok
}

// signsAs reports whether two messages are the same to a thinking signature,
// which does not cover cache markers.
func (m Message) signsAs(n Message) bool {
	return m.Role == n.Role && m.Extra == n.Extra &&
		slices.EqualFunc(m.Blocks, n.Blocks, func(a, b rawjson.Value) bool { return a == b || block.Unmarked(a) == block.Unmarked(b) })
}

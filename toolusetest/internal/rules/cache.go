package rules

import "slices"

const maxMarkers = 4

var markerShape = shape{"type": need(text).of("ephemeral"), "ttl": may(text).of("5m", "1h")}

// checkMarkers applies the rules for cache_control, in the order of the cached prefix.
func (r *Request) checkMarkers() *Refusal {
	places := slices.Concat(blocksAt("tools", "", r.body.get("tools")), r.systemPrompt(), r.flat, []block{{node: r.body}})
	count, short := 0, false
	for _, b := range places {
		if !b.has("cache_control") {
			continue
		}
		path := "cache_control"
		if b.path != "" {
			path = b.path + "." + path
		}
		if refusal := r.conform(path, b.get("cache_control"), markerShape); refusal != nil {
			return refusal
		}
		if isLongLived(b.node) && short {
			return invalid("%s.ttl: a ttl='1h' cache_control block must not come after a ttl='5m' cache_control block.", path)
		}
		short = !isLongLived(b.node)
		count++
	}
	if count > maxMarkers {
		return invalid("A maximum of %d blocks with cache_control may be provided. Found %d.", maxMarkers, count)
	}
	last := r.turnAt(len(r.turns) - 1).last()
	if r.body.has("cache_control") && last.has("cache_control") && isLongLived(r.body) != isLongLived(last.node) {
		return invalid("cache_control: the top-level ttl differs from that of %s, the block that it marks", last.path)
	}
	return nil
}

func isLongLived(marked node) bool { return marked.get("cache_control").get("ttl").str() == "1h" }

package request

import (
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Cache says how to mark a request for the prompt cache.
type Cache struct {
	On, Long bool
	// OnBlocks is for platforms without the top-level marker.
	OnBlocks bool
	// PromptOnly leaves the messages unmarked.
	PromptOnly bool
}

const (
	shortMarker = `,"cache_control":{"type":"ephemeral"}`
	longMarker  = `,"cache_control":{"type":"ephemeral","ttl":"1h"}`
	// lookback is how many blocks before a marker the API searches for a hit.
	lookback = 20
)

// marks are the markers to splice into a body; each is a member after a comma.
type marks struct {
	top, tools, system rawjson.Value
	blocks             []blockMark // in order
}

type blockMark struct {
	message, block int
	marker         rawjson.Value
}

func marker(long bool) rawjson.Value {
	if long {
		return longMarker
	}
	return shortMarker
}

// plan gives out the places that the user's own markers leave free: to the end
// of the request, to the end of the prompt, and to where the last request ended
// if that is too far back to be found. One-hour markers must precede the others.
func (r *Request) plan() (m marks) {
	if !r.Cache.On {
		return m
	}
	inTools, inMessages := r.Prompt.Tools.Markers, r.Facts.Markers
	ended := false
	if own := r.Fields.Get("cache_control"); own != "" {
		ended = inMessages.Count(`{"cache_control":` + own + `}`)
	}
	all := inTools.Plus(inMessages)
	free := history.MaxMarkers - all.Total()
	take := func() bool { free--; return free >= 0 }

	last, marked := r.lastMarkable(r.len())
	last.marker = marker(r.Cache.Long && all.Short == 0)
	switch {
	case r.Cache.PromptOnly || ended || marked || !take():
	case !r.Cache.OnBlocks:
		m.top = last.marker
	case last.message >= 0:
		m.blocks = append(m.blocks, last)
	}

	early := marker(inMessages.Long > 0 || r.Cache.Long && inTools.Short == 0)
	if r.Prompt.System != "" {
		if take() {
			m.system = early
		}
	} else if r.Prompt.Tools.MarkAt > 0 && inTools == (history.Markers{}) && take() {
		m.tools = early
	}

	if previous, far := r.previousEnd(); far && !r.Cache.PromptOnly && take() {
		previous.marker = marker(inMessages.Long > 0 || r.Cache.Long && all.Short == 0)
		if inMessages.Long == 0 || all.Short == 0 {
			m.blocks = slices.Insert(m.blocks, 0, previous)
		}
	}
	return m
}

// lastMarkable finds the last block before message end that can take a marker,
// and says whether it has one. The message is -1 if there is no such block.
func (r *Request) lastMarkable(end int) (at blockMark, marked bool) {
	for i := end - 1; i >= 0; i-- {
		e := r.entry(i)
		for j, b := range slices.Backward(e.Outline) {
			switch block.Type(b) {
			case "text", "image", "document", "search_result", "tool_result", "tool_use", "server_tool_use", "container_upload":
				var own history.Markers
				return blockMark{message: i, block: j}, r.Facts.Markers != own && own.Count(b)
			}
		}
	}
	return blockMark{message: -1}, false
}

// previousEnd finds where the request that got the last reply ended.
func (r *Request) previousEnd() (at blockMark, far bool) {
	since := 0
	for i := r.len() - 1; i >= 0; i-- {
		e := r.entry(i)
		since += len(e.Outline)
		if e.Role != history.Assistant {
			continue
		}
		if since < lookback {
			break
		}
		at, marked := r.lastMarkable(i)
		return at, at.message >= 0 && !marked
	}
	return at, false
}

// TopMarker returns the request's top-level marker, the user's or ours, or "".
func (r *Request) TopMarker() rawjson.Value { return r.Fields.Get("cache_control") + r.plan().top }

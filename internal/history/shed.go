package history

import (
	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Limits bound the messages of one request.
type Limits struct {
	Images, Bytes int
	Image         media.Limits
	// DocumentsCrowd has documents count towards the number above which images must be smaller.
	DocumentsCrowd bool
}

// crowd is the number of images above which each must be smaller.
const crowd = 20

func (l Limits) imageFor(images, documents int) media.Limits {
	if images > crowd || l.DocumentsCrowd && images+documents > crowd {
		l.Image.Side = min(l.Image.Side, media.CrowdSide)
	}
	return l.Image
}

// Within reports whether messages with these facts can be sent.
func (f Facts) Within(l Limits) bool {
	image := l.imageFor(f.Images, f.Documents)
	return f.Images <= l.Images && f.Bytes <= l.Bytes && f.Largest.Side <= image.Side && f.Largest.Bytes <= image.Bytes
}

// Shed returns the messages, for [Log.Rewrite], with images scaled and the
// oldest images and PDFs left out until the rest fit. As a rewrite costs the
// cache, it frees half of a limit that was passed, and so is seldom needed.
//
// The model has yet to see the messages from unseen on. They lose only what
// must go, and only if they are results: input is the user's to take back.
func (l *Log) Shed(limits Limits, unseen int) []Message {
	images, bytes := l.facts.Images, l.facts.Bytes
	goal := limits
	if images > limits.Images {
		goal.Images /= 2
	}
	if bytes > limits.Bytes {
		goal.Bytes /= 2
	}
	drop := func(b rawjson.Value) rawjson.Value {
		typ := block.Type(b)
		inline := rawjson.String(b, "source", "type") == "base64"
		if (typ != "image" || images <= goal.Images) && (!inline || bytes <= goal.Bytes) {
			return b
		}
		note := block.Omitted(typ, "it was removed to keep the conversation within the API's limits")
		bytes += len(note) - len(b)
		if typ == "image" {
			images--
		}
		return note
	}
	messages := l.Messages()
	for i := range messages {
		if i >= unseen {
			goal = limits
		}
		mapLeaves(messages[i:i+1], i >= unseen, drop)
	}
	image := limits.imageFor(images, l.facts.Documents)
	mapLeaves(messages, false, func(b rawjson.Value) rawjson.Value {
		if block.Type(b) != "image" {
			return b
		}
		if size := block.MeasureImage(b); size.Side <= image.Side && size.Bytes <= image.Bytes {
			return b
		}
		return block.FitImage(b, image)
	})
	return messages
}

// mapLeaves applies f to the content of the user messages, or of their results alone,
// and to that of MCP results.
func mapLeaves(messages []Message, resultsOnly bool, f func(rawjson.Value) rawjson.Value) {
	for i, m := range messages {
		messages[i].Blocks = block.Map(m.Blocks, func(b rawjson.Value) rawjson.Value {
			if resultsOnly && !block.IsResult(b) || m.Role != User && block.Type(b) != "mcp_tool_result" {
				return b
			}
			return block.MapLeaves(b, f)
		})
	}
}

package history

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Betas that a request needs because of what its history holds.
const (
	BetaCompactOnDemand  = "compact-2026-09-04"
	BetaCompactThreshold = "compact-2026-01-12"
	BetaInlineTools      = "inline-tools-2026-09-15"
	BetaSystemEffort     = "mid-conversation-output-config-2026-07-01"
	betaSystemClearAt    = "mid-conversation-system-clear-at-2026-08-21"
)

// Facts are what a request must know about its messages. They are gathered as
// each message enters, so that no turn has to read the history again.
type Facts struct {
	Bytes             int
	base64Bytes       int
	Markers           Markers
	Images, Documents int
	Unsigned          int          // blocks of thinking without a signature
	Largest           media.Limits // the longest side and the largest size among the images
	SystemMessages    int
	Async             int // results with a status
	Betas             []string
	citations         citations
}

// BytesPerToken is on the low side for prose, as JSON and code are denser.
const BytesPerToken = 3

// Guesses, in tokens, at content whose size in bytes says little.
const (
	perImage    = 2000
	perDocument = 1000
)

// Tokens is a rough estimate of the messages' size.
func (f Facts) Tokens() int {
	return (f.Bytes-f.base64Bytes)/BytesPerToken + f.Images*perImage
}

func (f *Facts) need(beta string) {
	if !slices.Contains(f.Betas, beta) {
		f.Betas = append(slices.Clip(f.Betas), beta)
	}
}

// Add gathers the facts of a message.
func (f *Facts) Add(e Entry) {
	f.Bytes += len(e.json)
	if e.Role == System {
		f.SystemMessages++
		if strings.Contains(string(e.extra), `,"output_config":`) {
			f.need(BetaSystemEffort)
		}
		if strings.Contains(string(e.extra), `,"clear_at":`) {
			f.need(betaSystemClearAt)
		}
	}
	for _, b := range e.Outline {
		f.addBlock(b)
	}
	for _, c := range e.large {
		f.Bytes += len(c.json)
		if strings.Contains(string(c.json), "},{") {
			for inner := range rawjson.Values(c.json) {
				f.addContent(inner)
			}
		} else { // it is one block, whose end need not be looked for
			f.addContent(c.json)
		}
	}
}

func (f *Facts) addBlock(b rawjson.Value) {
	var marker, status rawjson.Value
	for key, value := range rawjson.Members(b) {
		switch key {
		case "cache_control":
			marker = cmp.Or(marker, value)
		case "status":
			status = value
		}
	}
	f.Markers.Add(marker)
	if rawjson.IsString(status) && block.IsResult(b) {
		f.Async++
	}
	f.addContent(b)
}

func (f *Facts) addContent(b rawjson.Value) {
	var nested rawjson.Value
	switch block.Type(b) {
	case "thinking":
		if block.IsUnsigned(b) {
			f.Unsigned++
		}
	case "tool_result", "mcp_tool_result":
		nested = rawjson.From(b, "content")
	case "document":
		f.Documents++
		f.citations.documents = citationsOf(b)
		nested = rawjson.Get(b, "source", "content")
		if rawjson.String(b, "source", "type") == "base64" {
			f.base64Bytes += len(b)
		}
	case "image":
		size := block.MeasureImage(b)
		f.Images++
		f.base64Bytes += size.Bytes
		f.Largest = media.Limits{Side: max(f.Largest.Side, size.Side), Bytes: max(f.Largest.Bytes, size.Bytes)}
	case "search_result":
		f.citations.searchResults = citationsOf(b)
	case "tool_addition", "tool_removal":
		f.need(BetaInlineTools)
	case "compaction":
		if rawjson.String(b, "signature") != "" {
			f.need(BetaCompactOnDemand)
		} else {
			f.need(BetaCompactThreshold)
		}
	}
	inner := rawjson.Scan(nested)
	for more := inner.Enter('['); more; more = inner.Next() {
		f.addContent(inner.Value()) // which has no marker
	}
}

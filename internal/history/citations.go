package history

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// The API wants citations on all of a request's documents or on none, and the same of its
// search results. Each setting is "true", "false", or "" while there is no such block.
type citations struct{ documents, searchResults rawjson.Value }

func citationsOf(b rawjson.Value) rawjson.Value {
	if rawjson.Get(b, "citations", "enabled") == "true" {
		return "true"
	}
	return "false"
}

// AgreeOnCitations gives each document and search result in blocks the setting of the first
// of its kind in the conversation.
func (f Facts) AgreeOnCitations(blocks []rawjson.Value) []rawjson.Value {
	agree := func(b rawjson.Value) rawjson.Value {
		var setting *rawjson.Value
		switch block.Type(b) {
		case "document":
			setting = &f.citations.documents
		case "search_result":
			setting = &f.citations.searchResults
		default:
			return b
		}
		if *setting == "" {
			*setting = citationsOf(b)
		} else if *setting != citationsOf(b) {
			return rawjson.Set(b, "citations", `{"enabled":`+*setting+`}`)
		}
		return b
	}
	return block.Map(blocks, func(b rawjson.Value) rawjson.Value { return block.MapLeaves(b, agree) })
}

// Agreeing is [Facts.AgreeOnCitations] for a message that is about to follow. It does not
// parse one that cannot disagree, as nothing is cited in it or before it.
func (f Facts) Agreeing(e Entry) Entry {
	if f.citations.documents != "true" && f.citations.searchResults != "true" && !mayCite(e.json) &&
		!slices.ContainsFunc(e.large, func(c content) bool { return mayCite(c.json) }) {
		return e
	}
	m := e.Message()
	agreed := f.AgreeOnCitations(m.Blocks)
	if slices.Equal(agreed, m.Blocks) {
		return e
	}
	m.Blocks = agreed
	return Encode(m)
}

// mayCite is false if nothing in v has citations enabled. The first search is the quick one,
// as prose has few colons and base64 has none.
func mayCite(v rawjson.Value) bool {
	return strings.Contains(string(v), ":true") && strings.Contains(string(v), `citations":`)
}

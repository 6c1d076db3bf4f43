package block

import (
	"cmp"
	"slices"

	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// ForUser returns b as the API accepts it from the user's side: unchanged,
// mended, replaced by a note, or "" if it holds nothing.
func ForUser(b rawjson.Value) rawjson.Value {
	switch Type(b) {
	case "text":
		if IsBlankText(b) {
			return ""
		}
		if citations := rawjson.Get(b, "citations"); !rawjson.IsNull(citations) && citations != "[]" {
			return rawjson.Delete(b, "citations")
		}
	case "image":
		return FitImage(b, media.Single)
	case "document":
		return documentForUser(b)
	case "search_result":
		if content := rawjson.Get(b, "content"); rawjson.IsString(content) {
			b = rawjson.Set(b, "content", rawjson.Array(List(content)))
		}
		return mapContent(b, ForUser)
	}
	return b
}

func documentForUser(b rawjson.Value) rawjson.Value {
	source := rawjson.Get(b, "source")
	switch rawjson.String(source, "type") {
	case "":
		return Omitted("document", "it has no source")
	case "text":
		if Blank(rawjson.String(source, "data")) {
			return Omitted("document", "it is empty")
		}
	case "base64":
		return encodedDocumentForUser(b, source)
	case "content":
		source = mapContent(source, ForUser)
		if source == "" {
			return Omitted("document", "it is empty")
		}
		return rawjson.Set(b, "source", source)
	}
	return b
}

// mapContent applies f to the blocks of an object's content. It returns obj itself
// if none changed, and "" if none is left.
func mapContent(obj rawjson.Value, f func(rawjson.Value) rawjson.Value) rawjson.Value {
	before := List(rawjson.Get(obj, "content"))
	switch after := Map(before, f); {
	case len(after) == 0:
		return ""
	case slices.Equal(before, after):
		return obj
	default:
		return rawjson.Set(obj, "content", rawjson.Array(after))
	}
}

// Unmarked returns b without its cache marker.
func Unmarked(b rawjson.Value) rawjson.Value { return rawjson.Delete(b, "cache_control") }

// WithoutInnerMarkers removes the cache markers inside a search result or a
// document. They count towards the API's limit, where no later rule looks.
func WithoutInnerMarkers(b rawjson.Value) rawjson.Value {
	switch Type(b) {
	case "search_result":
		return cmp.Or(mapContent(b, Unmarked), b)
	case "document":
		if source := mapContent(rawjson.Get(b, "source"), Unmarked); source != "" {
			return rawjson.Set(b, "source", source)
		}
	}
	return b
}

// Map returns a new list of what f makes of each block, without the empty ones.
func Map(blocks []rawjson.Value, f func(rawjson.Value) rawjson.Value) []rawjson.Value {
	out := make([]rawjson.Value, 0, len(blocks))
	for _, b := range blocks {
		b = f(b)
		if b != "" {
			out = append(out, b)
		}
	}
	return out
}

// MapLeaves applies f to b or, if b holds other blocks, to each of those. f
// must not return "".
func MapLeaves(b rawjson.Value, f func(rawjson.Value) rawjson.Value) rawjson.Value {
	inner := func(b rawjson.Value) rawjson.Value { return MapLeaves(b, f) }
	switch Type(b) {
	case "tool_result", "mcp_tool_result":
		if mapped := mapContent(b, inner); mapped != "" {
			return mapped
		}
	case "document":
		if source := mapContent(rawjson.Get(b, "source"), inner); source != "" {
			return rawjson.Set(b, "source", source)
		}
	}
	return f(b)
}

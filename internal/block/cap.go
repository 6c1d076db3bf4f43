package block

import (
	"fmt"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// MinCap is the smallest cap that leaves room for text beside the notice.
const MinCap = 200

// Cap limits the text in blocks, counted together, to limit bytes. It keeps the
// head and the tail, and puts a notice between them.
func Cap(blocks []rawjson.Value, limit int) []rawjson.Value {
	encoded := 0
	for _, b := range blocks {
		if Type(b) != "image" {
			encoded += len(b)
		}
	}
	if encoded <= limit {
		return blocks
	}
	if labels(blocks) > limit/4 {
		// Titles and sources cannot be cut where they stand.
		blocks = Map(blocks, func(b rawjson.Value) rawjson.Value {
			if TextOf(b) == "" {
				return b
			}
			return AsText(b)
		})
	}
	total := 0
	for _, b := range blocks {
		mapText(b, func(s string) string { total += len(s); return s })
	}
	if total <= limit {
		return blocks
	}
	const notice = "\n[... output truncated: about %d of %d bytes omitted here ...]\n"
	room := limit - len(fmt.Sprintf(notice, total, total))
	cutFrom, cutTo := room-room/2, total-room/2

	offset := 0
	cut := func(s string) string {
		from, to := cutFrom-offset, cutTo-offset
		offset += len(s)
		if from >= len(s) || to <= 0 {
			return s
		}
		kept := s[boundary(s, min(to, len(s)), +1):]
		if from >= 0 {
			kept = s[:boundary(s, from, -1)] + fmt.Sprintf(notice, total-room, total) + kept
		}
		return kept
	}
	return Map(blocks, func(b rawjson.Value) rawjson.Value { return mapText(b, cut) })
}

// labels returns the size of what names the documents and search results in blocks.
func labels(blocks []rawjson.Value) (size int) {
	for _, b := range blocks {
		if Type(b) != "image" {
			size += len(rawjson.String(b, "title")) + len(rawjson.String(b, "source")) + len(rawjson.String(b, "context"))
		}
	}
	return size
}

// boundary moves i by step until it lies between two characters.
func boundary(s string, i, step int) int {
	for i > 0 && i < len(s) && !utf8.RuneStart(s[i]) {
		i += step
	}
	return i
}

// mapText applies f to each text in b, in order. What becomes blank is left out.
func mapText(b rawjson.Value, f func(string) string) rawjson.Value {
	inner := func(b rawjson.Value) rawjson.Value { return mapText(b, f) }
	switch Type(b) {
	case "text":
		return mapString(b, "text", f)
	case "search_result":
		return mapContent(b, inner)
	case "document":
		source := rawjson.Get(b, "source")
		switch Type(source) {
		case "text":
			source = mapString(source, "data", f)
		case "content":
			source = mapContent(source, inner)
		default:
			return b
		}
		if source == "" {
			return ""
		}
		return rawjson.Set(b, "source", source)
	}
	return b
}

func mapString(obj rawjson.Value, key string, f func(string) string) rawjson.Value {
	before := rawjson.String(obj, key)
	switch after := f(before); {
	case after == before:
		return obj
	case Blank(after):
		return ""
	default:
		return rawjson.Set(obj, key, rawjson.Quote(after))
	}
}

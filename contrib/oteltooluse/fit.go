package oteltooluse

import (
	"encoding/json"
	"slices"
	"sort"
	"unicode/utf8"

	"go.opentelemetry.io/otel/attribute"
)

// contentCut marks a span whose content was shortened.
var contentCut = attribute.Bool("tooluse.content_truncated", true)

// shortestText is how far texts are cut before whole messages are left out.
const shortestText = 200

// record sets an attribute to whole, or if that is too long, to what fit makes
// of it. The SDK would cut it at any place, and leave JSON that does not parse.
func (op *operation) record(key attribute.Key, whole string, fit func(limit int) string) {
	value := whole
	if op.MaxContentBytes > 0 && len(whole) > op.MaxContentBytes {
		value = fit(op.MaxContentBytes)
	}
	op.span.SetAttributes(key.String(value))
	if kept, ok := op.kept(key); ok && kept != value {
		value = fit(utf8.RuneCountInString(kept)) // the SDK's limit is in characters
		op.span.SetAttributes(key.String(value))
	}
	if value != whole {
		op.span.SetAttributes(contentCut)
	}
}

// kept reads an attribute back, which is the only way to learn a provider's limit.
func (op *operation) kept(key attribute.Key) (string, bool) {
	if span, ok := op.span.(interface{ Attributes() []attribute.KeyValue }); ok {
		for _, kv := range span.Attributes() {
			if kv.Key == key {
				return kv.Value.AsString(), true
			}
		}
	}
	return "", false
}

// recordText records a call's input or result. JSON that is too long becomes a
// JSON string of its start.
func (op *operation) recordText(key attribute.Key, text string) {
	text = valid(text)
	op.record(key, text, func(limit int) string {
		if !json.Valid([]byte(text)) {
			return clip(text, limit)
		}
		return longest(limit, func(n int) string { return encode(clip(text, n)) })
	})
}

func (op *operation) recordParts(key attribute.Key, parts []part) {
	op.record(key, encode(parts), func(limit int) string {
		return orEmptyList(limit, longest(limit, func(n int) string { return encode(clipParts(parts, n)) }))
	})
}

func (op *operation) recordMessages(key attribute.Key, messages []message) {
	op.record(key, encode(messages), func(limit int) string {
		newest := newestWithin(limit, messages)
		return orEmptyList(limit, longest(limit, func(n int) string {
			clipped := slices.Clone(newest)
			for i, m := range clipped {
				clipped[i] = m.clip(n)
			}
			return encode(clipped)
		}))
	})
}

// newestWithin returns the last messages that fit once their texts are cut. If not
// even one does, it returns as many of the last one's parts as do, or its first.
func newestWithin(limit int, messages []message) []message {
	first, size := len(messages), len("[")
	for ; first > 0; first-- {
		if size += len(encode(messages[first-1].clip(shortestText))) + len(","); size > limit {
			break
		}
	}
	if first < len(messages) || first == 0 {
		return messages[first:]
	}
	last := messages[first-1]
	for len(last.Parts) > 1 && len(encode([]message{last.clip(shortestText)})) > limit {
		last.Parts = last.Parts[:len(last.Parts)-1]
	}
	return []message{last}
}

// longest returns write(n) for the greatest n at which it is within the limit,
// or write(0) if there is none.
func longest(limit int, write func(n int) string) string {
	tooLong := sort.Search(limit+1, func(n int) bool { return len(write(n)) > limit })
	return write(max(0, tooLong-1))
}

func orEmptyList(limit int, list string) string {
	if len(list) > limit {
		return "[]"
	}
	return list
}

func (m message) clip(n int) message {
	m.Parts = clipParts(m.Parts, n)
	return m
}

func clipParts(parts []part, n int) []part {
	parts = slices.Clone(parts)
	for i := range parts {
		p := &parts[i]
		if p.Content != nil {
			p.Content = new(clip(*p.Content, n))
		}
		if p.Response != nil {
			p.Response = new(clip(*p.Response, n))
		}
		if len(p.Arguments) > n {
			p.Arguments = json.RawMessage(encode(clip(string(p.Arguments), n)))
		}
	}
	return parts
}

// clip cuts text to n bytes, between characters, and marks the cut if there is room.
func clip(text string, n int) string {
	const mark = "…"
	if len(text) <= n {
		return text
	}
	if n -= len(mark); n < 0 {
		return ""
	}
	for n > 0 && !utf8.RuneStart(text[n]) {
		n--
	}
	return text[:n] + mark
}

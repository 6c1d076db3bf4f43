// Package block builds content blocks and makes them fit to send. A block is a
// string of canonical JSON; "" stands for a block that was left out.
package block

import (
	"slices"
	"strings"
	"unicode"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// Type returns a block's type.
func Type(b rawjson.Value) string {
	// Nearly every block starts with its type, and every rule asks for it.
	if rest, ok := strings.CutPrefix(string(b), `{"type":"`); ok {
		for i := range len(rest) {
			if rest[i] == '"' {
				return rest[:i]
			} else if rest[i] == '\\' {
				break
			}
		}
	}
	return rawjson.String(b, "type")
}

// Text returns a text block.
func Text(s string) rawjson.Value { return rawjson.Enclose(`{"type":"text","text":"`, s, `"}`) }

// Omitted returns the text block that stands for content that cannot be sent.
func Omitted(kind, why string) rawjson.Value { return Text("[" + kind + " omitted: " + why + "]") }

// isSpace is wider than Go's definition, to cover those of other languages.
func isSpace(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r >= 0x1c && r <= 0x1f }

// Blank reports whether s is white space alone.
func Blank(s string) bool { return strings.TrimLeftFunc(s, isSpace) == "" }

// IsBlankText reports whether b is a text block that the API would refuse.
func IsBlankText(b rawjson.Value) bool {
	return Type(b) == "text" && rawjson.Blank(rawjson.From(b, "text"), isSpace)
}

// TrimText removes the white space that ends a text block.
func TrimText(b rawjson.Value) rawjson.Value {
	return rawjson.Set(b, "text", rawjson.Quote(strings.TrimRightFunc(rawjson.String(b, "text"), isSpace)))
}

// IsThinking reports whether b is thinking, redacted or not.
func IsThinking(b rawjson.Value) bool {
	typ := Type(b)
	return typ == "thinking" || typ == "redacted_thinking"
}

// IsUnsigned reports whether b is thinking that was cut before its signature.
func IsUnsigned(b rawjson.Value) bool {
	return Type(b) == "thinking" && rawjson.String(b, "signature") == ""
}

// IsResult reports whether b answers a client call.
func IsResult(b rawjson.Value) bool { return Type(b) == "tool_result" }

// IsServerCall reports whether a type is that of a call which the API runs.
func IsServerCall(typ string) bool { return strings.HasSuffix(typ, "_tool_use") }

// IsServerResult reports whether a type is that of a server call's result.
func IsServerResult(typ string) bool { return strings.HasSuffix(typ, "_tool_result") }

// ModelOnly reports whether only the model can write blocks of a type.
func ModelOnly(typ string) bool {
	return IsServerCall(typ) || IsServerResult(typ) ||
		slices.Contains([]string{"tool_use", "thinking", "redacted_thinking", "compaction", "fallback"}, typ)
}

// List returns the blocks of a "content" value, which may be a string or an array.
func List(content rawjson.Value) []rawjson.Value {
	if rawjson.IsString(content) {
		return []rawjson.Value{`{"type":"text","text":` + content + `}`}
	}
	return slices.Collect(rawjson.Elements(content))
}

// SearchResult returns a search_result block that the model may cite.
func SearchResult(source, title string, passages []string) rawjson.Value {
	content := make([]rawjson.Value, len(passages))
	for i, p := range passages {
		content[i] = Text(p)
	}
	return rawjson.Join(`{"type":"search_result","source":`+rawjson.Quote(source)+`,"title":`+rawjson.Quote(title)+
		`,"content":[`, content, `],"citations":{"enabled":true}}`)
}

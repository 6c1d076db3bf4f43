package block

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Result is the answer to one call.
type Result struct {
	CallID, Toolset string
	Content         []rawjson.Value
	IsError         bool
	// TextOnly is set for a call made by code, which can read nothing else.
	TextOnly bool
}

// ParseResult reads a tool_result block.
func ParseResult(b rawjson.Value) Result {
	var r Result
	for key, value := range rawjson.Members(b) {
		switch key {
		case "tool_use_id":
			r.CallID = rawjson.Unquote(value)
		case "toolset_name":
			r.Toolset = rawjson.Unquote(value)
		case "content":
			r.Content = List(value)
		case "is_error":
			r.IsError = r.IsError || value == "true"
		case "status":
			r.IsError = r.IsError || value == `"failed"`
		}
	}
	return r
}

// Failed returns an error result block.
func Failed(callID, toolset, why string) Pieces {
	return Result{CallID: callID, Toolset: toolset, Content: []rawjson.Value{Text(why)}, IsError: true}.Block()
}

// Pieces is a block that is not joined yet, so that large content is copied only
// once more, into its message. The zero value is no block.
type Pieces struct{ Head, Content, Tail rawjson.Value }

// Whole returns a block that needs no joining.
func Whole(b rawjson.Value) Pieces { return Pieces{Head: b} }

// Read reads a block. A result that ends in its content comes in pieces, so that the
// content need not be copied.
func Read(s *rawjson.Scanner) Pieces {
	start := s.Rest()
	if !strings.HasPrefix(string(start), `{"type":"tool_result",`) {
		return Whole(s.Value())
	}
	var key string
	var value rawjson.Value
	for more := s.Enter('{'); more; more = s.Next() {
		key, value = s.Key(), s.Value()
	}
	b := s.Since(start)
	if key != "content" || !rawjson.IsArray(value) || value == "[]" {
		return Whole(b)
	}
	return Pieces{b[:len(b)-len(value)], value[1 : len(value)-1], "]}"}
}

// Len returns the length of the block.
func (p Pieces) Len() int { return len(p.Head) + len(p.Content) + len(p.Tail) }

// Missing reports whether p is no block.
func (p Pieces) Missing() bool { return p.Head == "" }

// Join returns the block.
func (p Pieces) Join() rawjson.Value { return p.Head + p.Content + p.Tail }

// Block returns the tool_result block.
func (r Result) Block() Pieces {
	head := make([]byte, 0, 128)
	head = rawjson.AppendString(append(head, `{"type":"tool_result","tool_use_id":`...), r.CallID)
	if r.Toolset != "" {
		head = rawjson.AppendString(append(head, `,"toolset_name":`...), r.Toolset)
	}
	if r.IsError {
		head = append(head, `,"is_error":true`...)
	}
	if len(r.Content) == 0 {
		return Whole(rawjson.Value(append(head, '}')))
	}
	return Pieces{rawjson.Value(append(head, `,"content":[`...)), rawjson.Join("", r.Content, ""), "]}"}
}

// Sendable returns the content in a combination that the API accepts in this
// result. Each block must have passed [ForUser].
func (r Result) Sendable() []rawjson.Value {
	// Search results and tool references cannot share a result with other kinds.
	var references, searchResults int
	for _, b := range r.Content {
		switch Type(b) {
		case "tool_reference":
			references++
		case "search_result":
			searchResults++
		}
	}
	textOnly := r.IsError || r.TextOnly
	rich := !textOnly && r.Toolset == ""
	content := Map(r.Content, func(b rawjson.Value) rawjson.Value {
		typ := Type(b)
		switch {
		case rich && references > 0 && typ != "tool_reference":
			return ""
		case typ == "text":
			return bareText(b)
		case !textOnly && (typ == "image" || typ == "browser_state" && r.Toolset != ""),
			rich && (typ == "document" || typ == "tool_reference"),
			rich && searchResults == len(r.Content):
			return WithoutInnerMarkers(Unmarked(b))
		}
		return AsText(b)
	})
	if r.IsError && len(content) == 0 {
		return []rawjson.Value{Text("The tool failed and gave no reason.")}
	}
	return content
}

// bareText returns a text block without other members.
func bareText(b rawjson.Value) rawjson.Value {
	const before, after = `{"type":"text","text":`, `}`
	if text := rawjson.Get(b, "text"); len(b) != len(before)+len(text)+len(after) {
		return before + text + after
	}
	return b
}

// AsText returns a text block that says as much of b as text can.
func AsText(b rawjson.Value) rawjson.Value {
	switch typ := Type(b); typ {
	case "text":
		return bareText(b)
	case "search_result":
		return Text(rawjson.String(b, "title") + " (" + rawjson.String(b, "source") + ")\n" + TextOf(b))
	case "image", "document":
		if text := TextOf(b); !Blank(text) {
			return Text(text)
		}
		return Omitted(typ, "only text can be sent here")
	}
	return Text(string(b))
}

// TextOf returns the text that a block holds, nested text included.
func TextOf(b rawjson.Value) string {
	switch Type(b) {
	case "text":
		return rawjson.String(b, "text")
	case "document":
		b = rawjson.Get(b, "source")
		if Type(b) == "text" {
			return rawjson.String(b, "data")
		}
	case "tool_result", "search_result":
	default:
		return ""
	}
	var texts []string
	for _, inner := range List(rawjson.Get(b, "content")) {
		if text := TextOf(inner); text != "" {
			texts = append(texts, text)
		}
	}
	return strings.Join(texts, "\n")
}

// MendResult returns a tool_result block that the API accepts, which is b
// itself if b already is one.
func MendResult(b rawjson.Value, textOnly bool) rawjson.Value {
	if flag := rawjson.Get(b, "is_error"); !rawjson.IsNull(flag) && flag != "true" && flag != "false" {
		b = rawjson.Set(b, "is_error", rawjson.Value(strconv.FormatBool(strings.EqualFold(string(flag), `"true"`) || flag == "1")))
	}
	r := ParseResult(b)
	r.TextOnly = textOnly
	before, content := r.Content, rawjson.Get(b, "content")
	switch {
	case content == `""` && !r.IsError:
		return b
	case before == nil && !rawjson.IsNull(content) && content != "[]":
		r.Content = []rawjson.Value{Text(string(content))}
	}
	r.Content = Map(r.Content, ForUser)
	if after := r.Sendable(); !slices.Equal(before, after) {
		return rawjson.Set(b, "content", rawjson.Array(after))
	}
	return b
}

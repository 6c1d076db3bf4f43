package tooluse

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Message is what one side says at a time in a conversation. It marshals to, and unmarshals
// from, the API's JSON.
type Message struct {
	// Role is [RoleUser], [RoleAssistant] or [RoleSystem].
	Role    string
	Content []Block

	extra rawjson.Value // a system message's other members
}

// The roles of messages.
const (
	RoleUser      = "user"
	RoleAssistant = "assistant"
	RoleSystem    = "system"
)

// The common values of [Block.Type].
const (
	BlockText             = "text"
	BlockImage            = "image"
	BlockDocument         = "document"
	BlockSearchResult     = "search_result"
	BlockThinking         = "thinking"
	BlockRedactedThinking = "redacted_thinking"
	BlockToolUse          = "tool_use"
	BlockToolResult       = "tool_result"
	BlockServerToolUse    = "server_tool_use"
)

// The values of [Reply.StopReason]. The API may add more.
const (
	StopEndTurn       = "end_turn"
	StopToolUse       = "tool_use"
	StopMaxTokens     = "max_tokens"
	StopSequence      = "stop_sequence"
	StopPauseTurn     = "pause_turn"
	StopRefusal       = "refusal"
	StopCompaction    = "compaction"
	StopContextWindow = "model_context_window_exceeded"
)

// Text joins the message's text blocks.
func (m Message) Text() string {
	var texts []string
	for _, b := range m.Content {
		if b.Type() == "text" {
			texts = append(texts, b.Text())
		}
	}
	return strings.Join(texts, "")
}

// Calls returns the message's calls to client tools, in order.
func (m Message) Calls() []Call {
	var calls []Call
	for _, b := range m.Content {
		if call, ok := b.Call(); ok {
			calls = append(calls, call)
		}
	}
	return calls
}

// MarshalJSON returns the message in the API's JSON.
func (m Message) MarshalJSON() ([]byte, error) {
	if slices.Contains(m.Content, Block{}) {
		return nil, errZeroBlock
	}
	return []byte(m.unwrap().JSON()), nil
}

// UnmarshalJSON takes a message whose content is a string or an array. It also
// takes a whole response of the API, and keeps its role and content.
//
// JSON in a code page such as Windows-1252 is an error that names the first such
// byte. A file with a byte-order mark, or in UTF-16 or UTF-32, is read, but only
// if you call this method yourself: encoding/json refuses it first.
func (m *Message) UnmarshalJSON(data []byte) error {
	raw, err := readJSON("message", data)
	if err != nil {
		return fmt.Errorf("tooluse: %w", err)
	}
	parsed, err := history.Parse(raw)
	if err != nil {
		return fmt.Errorf("tooluse: %w", err)
	}
	*m = wrapMessage(parsed)
	return nil
}

func (m Message) unwrap() history.Message {
	raw := history.Message{Role: m.Role, Blocks: make([]rawjson.Value, len(m.Content))}
	for i, b := range m.Content {
		raw.Blocks[i] = b.json
	}
	if m.Role == history.System {
		raw.Extra = m.extra
	}
	return raw
}

func wrapMessage(m history.Message) Message {
	return Message{Role: m.Role, Content: wrapBlocks(m.Blocks), extra: m.Extra}
}

func convert[From, To any](list []From, f func(From) To) []To {
	if len(list) == 0 {
		return nil
	}
	out := make([]To, len(list))
	for i, v := range list {
		out[i] = f(v)
	}
	return out
}

// A Block is one piece of a message: text, an image, a call, a result, or a kind
// that is newer than this library. It is immutable, and holds nothing but its
// JSON. For a kind that has no constructor, unmarshal the API's JSON into one;
// for a field that has no accessor, marshal it.
type Block struct {
	json rawjson.Value
	// fitted saves decoding an image again to check it.
	fitted bool
	data   rawjson.Value // of a result
}

// Text returns a text block. Invalid UTF-8 becomes U+FFFD.
func Text(s string) Block { return Block{json: block.Text(s)} }

// Image returns an image block for a JPEG, PNG, GIF or WebP file, told apart by its bytes. It
// checks the file's headers, structure and checksums, but not every pixel.
//
// An image past the API's limits, which are 8,000 pixels a side and 10 MB as base64, is scaled
// down to 2,000 pixels, and turned upright if its EXIF data says so. Very large images wait
// their turn to be scaled, which bounds the memory that it takes. If scaling fails, or the
// bytes are not an image, the block is a text note that says why.
func Image(data []byte) Block {
	b := block.Image(data)
	return Block{json: b, fitted: block.Type(b) == "image"}
}

// Document returns a document block for a PDF or a text file, told apart by its
// bytes. The title may be empty.
//
// Text may be in UTF-8, UTF-16 or UTF-32. Other text is read as Windows-1252, and
// the model is told so. For a file that is evidently in another code page, and for
// other binary data, the block is a text note that says why.
func Document(title string, data []byte) Block { return Block{json: block.Document(title, data)} }

// ImageURL returns an image that the API fetches. Bedrock and Vertex AI take no URLs.
func ImageURL(url string) Block { return Block{json: block.Linked("image", "", "url", url)} }

// ImageFile returns an image that was uploaded to the Files API.
func ImageFile(fileID string) Block { return Block{json: block.Linked("image", "", "file", fileID)} }

// DocumentURL returns a PDF that the API fetches. The title may be empty.
func DocumentURL(title, url string) Block {
	return Block{json: block.Linked("document", title, "url", url)}
}

// DocumentFile returns a PDF or a text that was uploaded to the Files API. The title may be empty.
func DocumentFile(title, fileID string) Block {
	return Block{json: block.Linked("document", title, "file", fileID)}
}

// Cited returns the document with citations turned on, so that the model's replies point into
// it. Any other kind of block is returned as it is.
//
// The API wants citations on all the documents of a conversation or on none. So the first
// document decides, and later ones, from tools too, get its setting.
func Cited(document Block) Block {
	if document.Type() == BlockDocument {
		document.json = rawjson.Set(document.json, "citations", `{"enabled":true}`)
	}
	return document
}

// SearchResult returns a search result whose passages the model can cite. source
// says where they come from, such as a URL.
func SearchResult(source, title string, passages ...string) Block {
	return Block{json: block.SearchResult(source, title, passages)}
}

// ToolReference returns the block with which a search tool reveals a [Deferred]
// tool. A result that has references can hold nothing else.
func ToolReference(name string) Block {
	return Block{json: `{"type":"tool_reference","tool_name":` + rawjson.Quote(name) + `}`}
}

// Type returns the block's type in the API, such as "text" or "tool_use".
func (b Block) Type() string { return block.Type(b.json) }

// Text returns the text of a text block, or the text inside a result, a search
// result or a plain document. For other blocks it returns "".
func (b Block) Text() string { return block.TextOf(b.json) }

// Call returns the call that a tool_use block makes.
func (b Block) Call() (Call, bool) {
	c, ok := history.ParseCall(b.json)
	if !ok {
		return Call{}, false
	}
	return newCall(c, ""), true
}

// Result returns what a tool_result block holds. It has its Data only if the block is
// from [Conversation.Messages].
func (b Block) Result() (Result, bool) {
	if !block.IsResult(b.json) {
		return Result{}, false
	}
	r := block.ParseResult(b.json)
	return Result{Content: wrapBlocks(r.Content), IsError: r.IsError, Data: rawOrNil(b.data)}, true
}

// CallID returns the id of the call that the block makes or answers, or "".
func (b Block) CallID() string {
	if typ := b.Type(); typ == "tool_use" || block.IsServerCall(typ) {
		return rawjson.String(b.json, "id")
	}
	return rawjson.String(b.json, "tool_use_id")
}

// String returns the block's JSON.
func (b Block) String() string { return string(b.json) }

var errZeroBlock = errors.New("tooluse: the Block is the zero value")

// MarshalJSON returns the block in the API's JSON.
func (b Block) MarshalJSON() ([]byte, error) {
	if b.json == "" {
		return nil, errZeroBlock
	}
	return []byte(b.json), nil
}

// UnmarshalJSON takes a block of any type in the API's JSON, and keeps all of it.
// It treats encodings as [Message.UnmarshalJSON] does.
func (b *Block) UnmarshalJSON(data []byte) error {
	raw, err := readJSON("block", data)
	if err == nil {
		err = history.CheckBlock(raw)
	}
	if err != nil {
		return fmt.Errorf("tooluse: %w", err)
	}
	*b = Block{json: raw}
	return nil
}

// storedDepth allows for the levels of a message around input that nests to the limit.
const storedDepth = rawjson.MaxDepth + 8

// readJSON checks the JSON of a message or a block, which what names in an error.
func readJSON(what string, data []byte) (rawjson.Value, error) {
	text, _, err := charset.ReadUnicode(data)
	if err != nil {
		return "", fmt.Errorf("the %s is %w", what, err)
	}
	return rawjson.CanonicalWithin(text, storedDepth)
}

// sendable returns the JSON of those blocks that the user's side can send.
func sendable(blocks []Block) []rawjson.Value {
	raw := make([]rawjson.Value, 0, len(blocks))
	for _, b := range blocks {
		if !b.fitted {
			b.json = block.WithoutInnerMarkers(block.ForUser(b.json))
		}
		if b.json != "" {
			raw = append(raw, b.json)
		}
	}
	return raw
}

func rawOrNil(v rawjson.Value) json.RawMessage {
	if v == "" {
		return nil
	}
	return json.RawMessage(v)
}

func wrapBlocks(raw []rawjson.Value) []Block {
	if len(raw) == 0 {
		return nil
	}
	blocks := make([]Block, len(raw))
	for i, b := range raw {
		blocks[i].json = b
	}
	return blocks
}

// canonical returns raw as compact JSON, or "" if it is not JSON.
func canonical(raw json.RawMessage) rawjson.Value {
	v, _ := rawjson.Canonical(string(raw))
	return v
}

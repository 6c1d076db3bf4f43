package history

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// This file reads the forms that other APIs and frameworks give to messages:
// OpenAI's chat format with its dialects (LiteLLM, OpenRouter, Ollama), and the
// content parts of LangChain, the AI SDK and MCP.

// roleAliases gives the role that another API's name stands for.
var roleAliases = map[string]string{"human": User, "ai": Assistant, "model": Assistant, "developer": System}

// fromToolMessage converts a message whose role is "tool" or "function".
func fromToolMessage(raw rawjson.Value) Message {
	content := rawjson.Get(raw, "content")
	if blocks := block.List(content); len(blocks) > 0 && slices.Contains([]string{"tool_result", "tool-result"}, block.Type(blocks[0])) {
		return Message{Role: User, Blocks: blocks}
	}
	result := toolResult(first(raw, "tool_call_id", "tool_use_id"), content, rawjson.String(raw, "status") == "error" || rawjson.Get(raw, "is_error") == "true")
	return Message{Role: User, Blocks: []rawjson.Value{result}}
}

// withForeignMembers adds to m, as blocks, what other formats keep beside a
// message's content. What the API has no place for is added too, in a form that
// [Repair] reports.
func (m Message) withForeignMembers(raw rawjson.Value) (Message, error) {
	if rawjson.IsNull(rawjson.Get(raw, "content")) {
		m.Blocks = slices.Collect(rawjson.Elements(rawjson.Get(raw, "parts")))
	}
	m.Blocks = append(reasoningOf(raw), m.Blocks...)
	if refusal := rawjson.String(raw, "refusal"); refusal != "" {
		m.Blocks = append(m.Blocks, block.Text(refusal))
	}
	for image := range rawjson.Elements(rawjson.Get(raw, "images")) {
		if rawjson.IsString(image) {
			image = `{"type":"image","data":` + image + `}`
		}
		m.Blocks = append(m.Blocks, image)
	}
	if audio := first(raw, "audio"); audio != "" {
		m.Blocks = append(m.Blocks, `{"type":"audio","audio":`+audio+`}`)
	}
	if name := first(raw, "name"); name != "" && len(m.Blocks) > 0 && block.Type(m.Blocks[0]) == "text" {
		m.Blocks[0] = rawjson.Set(m.Blocks[0], "name", name)
	}
	calls, err := callsOf(raw, m.Calls())
	m.Blocks = append(m.Blocks, calls...)
	if marker, last := first(raw, "cache_control"), len(m.Blocks)-1; marker != "" && last >= 0 && rawjson.IsObject(m.Blocks[last]) {
		m.Blocks[last] = rawjson.Set(m.Blocks[last], "cache_control", marker)
	}
	return m, err
}

func reasoningOf(raw rawjson.Value) []rawjson.Value {
	if signed := slices.Collect(rawjson.Elements(rawjson.Get(raw, "thinking_blocks"))); len(signed) > 0 {
		return signed
	}
	for _, key := range []string{"reasoning_content", "reasoning", "thinking", "reasoning_details"} {
		if value := first(raw, key); value != "" && value != `""` && value != "[]" {
			return []rawjson.Value{unsignedThinking(value)}
		}
	}
	return nil
}

// callsOf converts the calls that are listed beside a message's content, less
// those that the content has too.
func callsOf(raw rawjson.Value, inContent []Call) (blocks []rawjson.Value, err error) {
	listed := first(raw, "tool_calls", "toolCalls")
	if listed != "" && !rawjson.IsArray(listed) {
		return nil, fmt.Errorf("a message's tool_calls must be an array, not %.40s", listed)
	}
	calls := slices.Collect(rawjson.Elements(listed))
	if call := first(raw, "function_call"); call != "" && len(calls) == 0 {
		calls = append(calls, call)
	}
	var present idSet
	for _, call := range inContent {
		present.add(call.ID)
	}
	for _, call := range calls {
		if !rawjson.IsObject(call) {
			return nil, fmt.Errorf("a tool call must be a JSON object, not %.40s", call)
		}
		if b := toolUse(call); !present.has(rawjson.String(b, "id")) {
			blocks = append(blocks, b)
		}
	}
	return blocks, nil
}

// fromForeignBlock returns the API's form of another format's block, and any
// other block as it is. whole is false if only a note could take its place.
func fromForeignBlock(b rawjson.Value) (_ rawjson.Value, whole bool) {
	converted := b
	switch typ := block.Type(b); typ {
	case "input_text", "output_text", "refusal":
		converted = block.Text(rawjson.Unquote(first(b, "text", "refusal")))
	case "reasoning":
		converted = unsignedThinking(cmp.Or(first(b, "text", "reasoning"), b))
	case "tool-call", "tool_call", "function_call":
		converted = toolUse(b)
	case "tool-result":
		converted = fromResultPart(b)
	case "step-start":
		converted = block.Text("")
	case "image":
		if rawjson.Get(b, "source") == "" {
			converted = cmp.Or(attachment(b), b)
		}
	case "image_url", "input_image", "file", "input_file":
		if converted = attachment(b); converted == "" {
			return block.Omitted("attachment", "it is stored with another provider, or of a kind that cannot be sent"), false
		}
	case "audio", "input_audio", "audio_url", "video", "video_url":
		return block.Omitted("attachment", "audio and video cannot be sent"), false
	}
	if marker := first(b, "cache_control"); marker != "" && converted != b {
		converted = rawjson.Set(converted, "cache_control", marker)
	}
	return converted, true
}

// first returns the first of the named members that is not null, or "".
func first(obj rawjson.Value, keys ...string) rawjson.Value {
	for _, key := range keys {
		if value := rawjson.Get(obj, key); !rawjson.IsNull(value) {
			return value
		}
	}
	return ""
}

// asString returns a string as it is, and any other value's JSON as a string.
func asString(value rawjson.Value) rawjson.Value {
	if rawjson.IsString(value) {
		return value
	}
	return rawjson.Quote(string(value))
}

func unsignedThinking(text rawjson.Value) rawjson.Value {
	return `{"type":"thinking","thinking":` + asString(text) + `,"signature":""}`
}

func toolUse(call rawjson.Value) rawjson.Value {
	function := cmp.Or(first(call, "function", "custom"), call)
	input := first(function, "arguments", "args", "input")
	if object, ok := objectIn(input); ok {
		input = object
	} else if input == "" || input == `""` {
		input = "{}"
	}
	return `{"type":"tool_use","id":` + asString(first(call, "call_id", "toolCallId", "id")) +
		`,"name":` + asString(first(function, "name", "toolName")) + `,"input":` + input + `}`
}

// objectIn recovers an object that was stored as a string of JSON.
func objectIn(value rawjson.Value) (rawjson.Value, bool) {
	inner, err := rawjson.Canonical(rawjson.Unquote(value))
	return inner, err == nil && rawjson.IsObject(inner)
}

func toolResult(id, content rawjson.Value, failed bool) rawjson.Value {
	b := `{"type":"tool_result","tool_use_id":` + asString(id)
	if failed {
		b += `,"is_error":true`
	}
	if rawjson.IsNull(content) {
		return b + "}"
	}
	if !rawjson.IsArray(content) || slices.ContainsFunc(block.List(content), func(b rawjson.Value) bool { return CheckBlock(b) != nil }) {
		content = asString(content)
	}
	return b + `,"content":` + content + "}"
}

// fromResultPart converts a result of the AI SDK, whose output may say of what kind it is.
func fromResultPart(b rawjson.Value) rawjson.Value {
	output, kind := first(b, "output", "result"), rawjson.String(b, "output", "type")
	if value := rawjson.Get(b, "output", "value"); value != "" && kind != "" {
		output = value
	}
	if kind != "content" {
		output = asString(output)
	}
	return toolResult(first(b, "toolCallId"), output, strings.HasPrefix(kind, "error") || rawjson.Get(b, "isError") == "true")
}

// attachment converts an image or a file that is given by a URL, a data URL or
// base64. It returns "" for any other.
func attachment(b rawjson.Value) rawjson.Value {
	isImage := strings.Contains(block.Type(b), "image")
	if inner := first(b, "image_url", "file"); rawjson.IsObject(inner) {
		b = inner
	}
	data := rawjson.Unquote(first(b, "url", "image_url", "file_url", "file_data", "image", "data", "base64"))
	mediaType := rawjson.Unquote(first(b, "mediaType", "mimeType", "mime_type", "media_type"))
	if header, rest, ok := strings.Cut(data, ";base64,"); ok && strings.HasPrefix(header, "data:") {
		mediaType, data = header[len("data:"):], rest
	}
	isImage = isImage || strings.HasPrefix(mediaType, "image/")
	if strings.HasPrefix(data, "https://") || strings.HasPrefix(data, "http://") {
		source := `"source":{"type":"url","url":` + rawjson.Quote(data) + "}}"
		if isImage {
			return `{"type":"image",` + source
		}
		return `{"type":"document",` + source
	}
	content, err := base64.StdEncoding.DecodeString(data)
	if err != nil || len(content) == 0 {
		return ""
	}
	var converted rawjson.Value
	if isImage {
		converted = block.Image(content)
	} else {
		converted = block.Document(rawjson.String(b, "filename"), content)
	}
	if block.Type(converted) == "text" {
		return ""
	}
	return converted
}

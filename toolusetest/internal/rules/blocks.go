package rules

import (
	"cmp"
	"regexp"
	"slices"
	"unicode/utf8"
)

const maxCallName = 200

var (
	callID = regexp.MustCompile(`^[a-zA-Z0-9_-]+$`)

	anyBlock     = shape{"type": need(text), "cache_control": may(object)}
	anyCall      = anyBlock.with(shape{"id": need(text), "name": need(text), "input": need(object), "caller": may(object)})
	serverResult = anyBlock.with(shape{"tool_use_id": need(text), "content": need(list | object), "caller": may(object)})
	toolChange   = anyBlock.with(shape{"tool": need(object)})
)

var blockShapes = map[string]shape{
	"text":             anyBlock.with(shape{"text": need(text), "citations": may(list)}),
	"image":            anyBlock.with(shape{"source": need(object), "transformations": may(object)}),
	"document":         anyBlock.with(shape{"source": need(object), "title": may(text), "context": may(text), "citations": may(object)}),
	"search_result":    anyBlock.with(shape{"source": need(text), "title": need(text), "content": need(list), "citations": may(object)}),
	"container_upload": anyBlock.with(shape{"file_id": need(text)}),
	"tool_result": anyBlock.with(shape{"tool_use_id": need(text), "content": may(text | list), "is_error": may(boolean), "toolset_name": may(text),
		"status": may(text).of("running", "completed", "failed")}),
	"tool_reference":    anyBlock.with(shape{"tool_name": need(text)}),
	"browser_state":     anyBlock.with(shape{"tabs": need(list), "state_changes": may(list)}),
	"thinking":          {"type": need(text), "thinking": need(text), "signature": need(text)},
	"redacted_thinking": {"type": need(text), "data": need(text)},
	"tool_use":          anyCall.with(shape{"toolset_name": may(text)}),
	"server_tool_use":   anyCall,
	"mcp_tool_use":      anyCall.with(shape{"server_name": need(text)}),
	"mcp_tool_result":   anyBlock.with(shape{"tool_use_id": need(text), "content": may(text | list), "is_error": may(boolean)}),
	"compaction":        anyBlock.with(shape{"content": may(text), "encrypted_content": may(text), "signature": may(text), "tool_changes": may(list)}),
	"fallback":          anyBlock.with(shape{"from": need(object), "to": need(object), "trigger": may(text | object)}),
	"tool_addition":     toolChange,
	"tool_removal":      toolChange,

	"web_search_tool_result":                 serverResult,
	"web_fetch_tool_result":                  serverResult,
	"code_execution_tool_result":             serverResult,
	"bash_code_execution_tool_result":        serverResult,
	"text_editor_code_execution_tool_result": serverResult,
	"tool_search_tool_result":                serverResult,
	"advisor_tool_result":                    serverResult,
}

var blockBetas = map[string][]string{
	"compaction":    {betaThreshold, betaOnDemand},
	"tool_addition": {betaInlineTools, betaToolChanges},
	"tool_removal":  {betaInlineTools, betaToolChanges},
}

// holds lists the block types allowed in each place but an assistant message,
// where the API puts types of its own that nobody has listed.
var holds = map[string][]string{
	user:            {"text", "image", "document", "search_result", "container_upload", "tool_result", "compaction"},
	system:          {"text", "tool_addition", "tool_removal"},
	"system prompt": {"text"},
	"tool_result":   {"text", "image", "document", "search_result", "tool_reference", "browser_state"},
	"search_result": {"text"},
	"document":      {"text", "image"},
}

var notFromAssistant = []string{"image", "tool_result", "tool_reference", "browser_state", "tool_addition", "tool_removal"}

var sourceShapes = map[string]shape{
	"base64":  {"type": need(text), "media_type": need(text), "data": need(text)},
	"text":    {"type": need(text), "media_type": need(text).of("text/plain"), "data": need(text)},
	"content": {"type": need(text), "content": need(text | list)},
	"url":     {"type": need(text), "url": need(text)},
	"file":    {"type": need(text), "file_id": need(text)},
}

func (r *Request) systemPrompt() []block { return blocksAt("system", system, r.body.get("system")) }

func (r *Request) checkBlocks() *Refusal {
	if refusal := r.checkContent("system prompt", r.systemPrompt()); refusal != nil {
		return refusal
	}
	for _, t := range r.turns {
		if refusal := r.checkContent(t.role, t.blocks); refusal != nil {
			return refusal
		}
	}
	return r.checkCitations()
}

func (r *Request) checkContent(place string, blocks []block) *Refusal {
	// The old version is on record as taking the model's own white space back.
	spaceAllowed := r.legacy && place == assistant && slices.ContainsFunc(blocks, func(b block) bool { return !b.isBlankText() })
	for _, b := range blocks {
		if refusal := r.checkShape(place, b); refusal != nil {
			return refusal
		}
		if b.typ() == "mcp_tool_result" {
			continue // the API wrote its content
		}
		if refusal := cmp.Or(r.checkValues(b, spaceAllowed), r.checkContent(b.typ(), b.parts())); refusal != nil {
			return refusal
		}
	}
	return nil
}

func (r *Request) checkShape(place string, b block) *Refusal {
	s, known := blockShapes[b.typ()]
	betas := blockBetas[b.typ()]
	allowed := slices.Contains(holds[place], b.typ())
	if place == assistant {
		allowed = !slices.Contains(notFromAssistant, b.typ()) && (r.legacy || b.typ() != "document")
	}
	switch {
	case !known && place == assistant && b.typ() != "":
		return nil
	case !known || betas != nil && !r.hasBeta(betas...):
		return r.unknownTag(b.path, b.node)
	case !allowed:
		return invalid("%s: `%s` blocks are not permitted in %s content", b.path, b.typ(), place)
	}
	return r.conform(b.path+"."+b.typ(), b.node, s)
}

func (r *Request) checkValues(b block, spaceAllowed bool) *Refusal {
	switch b.typ() {
	case "text":
		return r.checkText(b, spaceAllowed)
	case "tool_use":
		if !callID.MatchString(b.get("id").str()) {
			return invalid("%s.tool_use.id: String should match pattern '%s'", b.path, callID)
		}
		if b.get("name").str() == "" {
			return invalid("%s.tool_use.name: String should have at least 1 character", b.path)
		}
		if utf8.RuneCountInString(b.get("name").str()) > maxCallName {
			return invalid("%s.tool_use.name: String should have at most %d characters", b.path, maxCallName)
		}
		if caller, present := b.members()["caller"]; present && caller == nil {
			return invalid("%s.tool_use.caller: Input should be a valid dictionary", b.path)
		}
	case "tool_result":
		return checkResult(b)
	case "image", "document":
		source := b.get("source")
		if b.typ() == "document" && source.typ() == "base64" && source.get("media_type").str() != "application/pdf" {
			return invalid("%s.document.source.base64.media_type: Input should be 'application/pdf'", b.path)
		}
		return r.conformTagged(b.path+"."+b.typ()+".source", source, sourceShapes)
	}
	return nil
}

func (r *Request) checkText(b block, spaceAllowed bool) *Refusal {
	empty := b.get("text").str() == ""
	switch {
	case empty && b.has("cache_control"):
		return invalid("%s.text: cache_control cannot be set for empty text blocks", b.path)
	case empty:
		return invalid("%s: text content blocks must be non-empty", b.path)
	case b.isBlankText() && !spaceAllowed:
		return invalid("%s: text content blocks must contain non-whitespace text", b.path)
	case b.role == user && !r.legacy && len(b.get("citations").items()) > 0:
		return invalid("%s.text.citations: citations are not permitted on text in a user message", b.path)
	}
	return nil
}

func checkResult(b block) *Refusal {
	content := b.get("content").blocks()
	mixes := func(blockType string) bool {
		n := countOf(content, blockType)
		return n > 0 && n < len(content)
	}
	switch {
	case b.is("is_error") && len(content) == 0:
		return invalid("%s.tool_result: content cannot be empty if `is_error` is true", b.path)
	case b.is("is_error") && countOf(content, "text") < len(content):
		return invalid("%s.tool_result: all content must be type `text` if `is_error` is true", b.path)
	case mixes("tool_reference"):
		return invalid("%s: Tool definitions/code execution functions cannot be mixed with other content", b.path)
	case mixes("search_result"):
		return invalid("%s: if any block in a tool result is a `search_result`, all must be", b.path)
	case b.get("toolset_name").str() == "computer" && countOf(content, "text", "image") < len(content):
		return invalid("%s: a computer toolset result may hold only `text` and `image` blocks", b.path)
	case slices.ContainsFunc(content, func(n node) bool { return n.has("cache_control") }):
		return invalid("%s: cache_control may not be specified within `tool_result.content`. Instead, place it directly on `tool_result`", b.path)
	}
	return nil
}

func countOf(blocks []node, types ...string) (n int) {
	for _, b := range blocks {
		if slices.Contains(types, b.typ()) {
			n++
		}
	}
	return n
}

func (r *Request) checkCitations() *Refusal {
	first := map[string]bool{}
	for _, b := range r.flat {
		enabled := b.get("citations").is("enabled")
		if enabled && r.format().v != nil {
			return invalid("%s: citations cannot be enabled together with output_config.format", b.path)
		}
		if typ := b.typ(); typ == "search_result" || typ == "document" && b.role == user {
			if setting, seen := first[typ]; seen && setting != enabled {
				return invalid("%s: citations must be enabled on all `%s` blocks or on none", b.path, typ)
			}
			first[typ] = enabled
		}
	}
	return nil
}

package rules

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

const maxTools = 10_000

var (
	toolName    = regexp.MustCompile(`^[a-zA-Z0-9_-]{1,128}$`)
	propertyKey = regexp.MustCompile(`^[a-zA-Z0-9_.-]{1,64}$`)
	callers     = []string{"direct", "code_execution_20250825", "code_execution_20260120", "code_execution_20260521"}
)

var (
	anyTool = shape{
		"type": may(text), "name": need(text), "cache_control": may(object),
		"defer_loading": may(boolean), "strict": may(boolean), "allowed_callers": may(list),
	}
	clientTool = anyTool.with(shape{"input_examples": may(list)})
	customTool = clientTool.with(shape{"input_schema": need(object), "description": may(text), "eager_input_streaming": may(boolean)})
	editorTool = clientTool.with(shape{"max_characters": may(number)})
	screenTool = clientTool.with(shape{"display_width_px": need(number), "display_height_px": need(number), "display_number": may(number)})
	webTool    = anyTool.with(shape{"max_uses": may(number), "allowed_domains": may(list), "blocked_domains": may(list)})
	searchTool = webTool.with(shape{"user_location": may(object)})
	fetchTool  = webTool.with(shape{"citations": may(object), "max_content_tokens": may(number), "url_sources": may(object | list)})
	toolset    = shape{"type": need(text), "configs": may(object), "cache_control": may(object), "allowed_callers": may(list)}
)

// A builtin is a tool type that Anthropic defines.
type builtin struct {
	name   string // fixed; a toolset has none
	shape  shape
	server bool
	betas  []string
}

var builtins = map[string]builtin{
	"bash_20250124":             {name: "bash", shape: clientTool},
	waitType:                    {name: "wait", shape: shape{"type": need(text), "name": need(text), "max_wait_seconds": may(number), "cache_control": may(object)}},
	"memory_20250818":           {name: "memory", shape: clientTool},
	"text_editor_20250124":      {name: "str_replace_editor", shape: clientTool},
	"text_editor_20250429":      {name: "str_replace_based_edit_tool", shape: clientTool},
	"text_editor_20250728":      {name: "str_replace_based_edit_tool", shape: editorTool},
	"computer_20250124":         {name: "computer", shape: screenTool, betas: []string{betaComputerOld}},
	"computer_20251124":         {name: "computer", shape: screenTool.with(shape{"enable_zoom": may(boolean)}), betas: []string{betaComputer}},
	"computer_toolset_20260801": {shape: toolset},
	"browser_toolset_20260801":  {shape: toolset},

	"web_search_20250305":             {name: "web_search", server: true, shape: searchTool},
	"web_search_20260209":             {name: "web_search", server: true, shape: searchTool},
	"web_search_20260318":             {name: "web_search", server: true, shape: searchTool.with(shape{"response_inclusion": may(text)})},
	"web_fetch_20250910":              {name: "web_fetch", server: true, shape: fetchTool},
	"web_fetch_20260209":              {name: "web_fetch", server: true, shape: fetchTool},
	"web_fetch_20260309":              {name: "web_fetch", server: true, shape: fetchTool.with(shape{"use_cache": may(boolean)})},
	"web_fetch_20260318":              {name: "web_fetch", server: true, shape: fetchTool.with(shape{"use_cache": may(boolean), "response_inclusion": may(text)})},
	"code_execution_20250522":         {name: "code_execution", server: true, shape: anyTool},
	"code_execution_20250825":         {name: "code_execution", server: true, shape: anyTool},
	"code_execution_20260120":         {name: "code_execution", server: true, shape: anyTool},
	"code_execution_20260521":         {name: "code_execution", server: true, shape: anyTool},
	"tool_search_tool_regex":          {name: "tool_search_tool_regex", server: true, shape: anyTool},
	"tool_search_tool_regex_20251119": {name: "tool_search_tool_regex", server: true, shape: anyTool},
	"tool_search_tool_bm25":           {name: "tool_search_tool_bm25", server: true, shape: anyTool},
	"tool_search_tool_bm25_20251119":  {name: "tool_search_tool_bm25", server: true, shape: anyTool},
	"advisor_20260301": {name: "advisor", server: true, betas: []string{betaAdvisor},
		shape: anyTool.with(shape{"model": need(text), "max_uses": may(number), "max_tokens": may(number), "caching": may(object)})},
	"mcp_toolset": {server: true, betas: betasMCP,
		shape: shape{"type": need(text), "mcp_server_name": need(text), "default_config": may(object), "configs": may(object), "tools": may(list), "cache_control": may(object)}},
}

func isCustom(tool node) bool   { return tool.typ() == "" || tool.typ() == "custom" }
func isDeferred(tool node) bool { return tool.is("defer_loading") }

// nameOf gives the name that a tool takes up, which for a toolset is its family's.
func nameOf(tool node) string {
	if family, _, ok := strings.Cut(tool.typ(), "_toolset_"); ok {
		return family
	}
	return tool.get("name").str()
}

func callableFromCode(tool node) bool {
	return slices.ContainsFunc(tool.get("allowed_callers").items(), func(c node) bool { return c.str() != "direct" })
}

func callableDirectly(tool node) bool {
	allowed := tool.get("allowed_callers").items()
	return len(allowed) == 0 || slices.ContainsFunc(allowed, func(c node) bool { return c.str() == "direct" })
}

func (r *Request) readTools() *Refusal {
	r.tools = r.body.get("tools").items()
	r.named = make(map[string]node, len(r.tools))
	taken := make(map[string]bool, len(r.tools))
	deferred := 0
	for i, tool := range r.tools {
		if refusal := r.checkTool(index("tools", i), tool); refusal != nil {
			return refusal
		}
		name := nameOf(tool)
		if name != "" && taken[name] {
			return invalid("tools: Tool names must be unique.")
		}
		taken[name] = true
		if tool.has("name") {
			r.named[name] = tool
		}
		if isDeferred(tool) {
			deferred++
		}
	}
	switch {
	case deferred > 0 && deferred == len(r.tools):
		return invalid("At least one tool must have defer_loading=false. All tools cannot be deferred.")
	case deferred > maxTools:
		return invalid("tools: at most %d tools may have defer_loading=true", maxTools)
	}
	return nil
}

func (r *Request) checkTool(path string, tool node) *Refusal {
	check := r.checkBuiltin
	if isCustom(tool) {
		check = r.checkCustom
	}
	if refusal := check(path, tool); refusal != nil {
		return refusal
	}
	if isDeferred(tool) && tool.has("cache_control") {
		return invalid("%s: a tool cannot have both defer_loading=true and cache_control set", path)
	}
	for i, caller := range tool.get("allowed_callers").items() {
		if !slices.Contains(callers, caller.str()) && !r.memory.allows(caller.str()) {
			return invalid("%s.allowed_callers.%d: Input should be '%s'", path, i, strings.Join(callers, "' or '"))
		}
	}
	switch {
	case !callableFromCode(tool):
		return nil
	case r.model.has(noCodeCalls):
		return invalid("'%s' does not support programmatic tool calling.", r.Model)
	case tool.is("strict") || !tool.has("name"):
		return invalid("%s: strict tools and toolsets cannot be called from code execution", path)
	case findCycle(tool.get("input_schema")) != "":
		return invalid("%s.input_schema: Circular $ref detected", path)
	}
	return nil
}

func (r *Request) checkBuiltin(path string, tool node) *Refusal {
	b, known := builtins[tool.typ()]
	if !known || b.betas != nil && !r.hasBeta(b.betas...) {
		return r.unknownTag(path, tool)
	}
	path += "." + tool.typ()
	if refusal := r.conform(path, tool, b.shape); refusal != nil {
		return refusal
	}
	switch {
	case tool.get("name").str() != b.name:
		return invalid("%s.name: Input should be '%s'", path, b.name)
	case !r.model.takesTool(tool.typ()):
		return invalid("'%s' does not support tool types: %s.", r.Model, tool.typ())
	case tool.has("allowed_domains") && tool.has("blocked_domains"):
		return invalid("%s: allowed_domains and blocked_domains cannot be used together", path)
	case slices.ContainsFunc(append(tool.get("allowed_domains").items(), tool.get("blocked_domains").items()...), isBadDomain):
		return invalid("%s: a domain cannot have a scheme, or a wildcard in its host", path)
	case !b.server && mixesDeferral(tool.get("configs")):
		return invalid("%s.configs: defer_loading must be the same for every enabled member", path)
	}
	return nil
}

func isBadDomain(domain node) bool {
	host, _, _ := strings.Cut(domain.str(), "/")
	return strings.Contains(host, "*") || strings.HasSuffix(host, ":")
}

func mixesDeferral(configs node) bool {
	seen := map[bool]bool{}
	for member := range configs.members() {
		if config := configs.get(member); config.is("enabled") || !config.has("enabled") {
			seen[isDeferred(config)] = true
		}
	}
	return len(seen) > 1
}

func (r *Request) checkCustom(path string, tool node) *Refusal {
	path += ".custom"
	schema := tool.get("input_schema")
	if schema.v != nil && schema.kind() != object {
		return invalid("%s.input_schema: Input does not match the expected shape.", path)
	}
	if refusal := r.conform(path, tool, customTool); refusal != nil {
		return refusal
	}
	switch {
	case !toolName.MatchString(tool.get("name").str()):
		return invalid("%s.name: String should match pattern '%s'", path, toolName)
	case !schema.has("type"):
		return invalid("%s.input_schema.type: Field required", path)
	case schema.typ() != "object":
		return invalid("%s.input_schema.type: Input should be 'object'", path)
	case schema.has("oneOf") || schema.has("allOf") || schema.has("anyOf"):
		return invalid("%s.input_schema: input_schema does not support oneOf, allOf, or anyOf at the top level", path)
	}
	for key := range schema.get("properties").members() {
		if !propertyKey.MatchString(key) {
			return invalid("%s.input_schema.properties: Property keys should match pattern '%s'", path, propertyKey)
		}
	}
	return checkExamples(path+".input_examples", schema, tool.get("input_examples").items())
}

func checkExamples(path string, schema node, examples []node) *Refusal {
	if len(examples) == 0 {
		return nil
	}
	const url = "mem:///input_schema"
	compiler := jsonschema.NewCompiler()
	compiler.LoadURL = func(string) (io.ReadCloser, error) { return nil, errors.New("external references are not followed") }
	added := compiler.AddResource(url, bytes.NewReader(schema.canonical()))
	compiled, err := compiler.Compile(url)
	if cmp.Or(added, err) != nil {
		return nil // the API reads schemas that Go cannot, such as patterns with lookaround
	}
	for i, example := range examples {
		if err := compiled.Validate(example.v); err != nil {
			return invalid("%s: Example does not match input_schema: %v", index(path, i), err)
		}
	}
	return nil
}

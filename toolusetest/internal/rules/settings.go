package rules

import (
	"cmp"
	"maps"
	"slices"
)

var countShape = shape{
	"model":              need(text),
	"messages":           need(list),
	"system":             may(text | list),
	"tools":              may(list),
	"tool_choice":        may(object),
	"thinking":           may(object),
	"output_config":      may(object),
	"cache_control":      may(object),
	"speed":              may(text).of("standard", "fast"),
	"billing_policy":     beta(object, betasProfiles...),
	"output_format":      beta(object, betaOutputFormat),
	"context_management": beta(object, betaEditing, betaThreshold),
	"compaction":         beta(object, betaOnDemand),
}

var requestShape = countShape.with(shape{
	"max_tokens":            need(number),
	"stream":                may(boolean),
	"stop_sequences":        may(list),
	"temperature":           may(number),
	"top_p":                 may(number),
	"top_k":                 may(number),
	"container":             may(text | object),
	"diagnostics":           may(object),
	"metadata":              may(object),
	"service_tier":          may(text).of("auto", "standard_only"),
	"inference_geo":         may(text),
	"thread":                beta(object, betaThreads),
	"mcp_servers":           beta(list, betasMCP...),
	"fallbacks":             beta(text|list, betasFallback...),
	"fallback_credit_token": beta(text|object, betasCredit...),
})

var outputShape = shape{
	"effort":      may(text).of("low", "medium", "high", "xhigh", "max"),
	"format":      may(object),
	"task_budget": beta(object, betaTaskBudgets),
}

var thinkingOnShape = shape{
	"type":          need(text),
	"display":       may(text).of("summarized", "omitted", "updates"),
	"block_binding": beta(object, betaBinding),
}

var thinkingShapes = map[string]shape{
	"adaptive":      thinkingOnShape,
	"enabled":       thinkingOnShape.with(shape{"budget_tokens": need(number)}),
	"disabled":      {"type": need(text)},
	"between_tools": {"type": need(text)},
}

var choiceShapes = map[string]shape{
	"auto": {"type": need(text), "disable_parallel_tool_use": may(boolean)},
	"any":  {"type": need(text), "disable_parallel_tool_use": may(boolean)},
	"tool": {"type": need(text), "disable_parallel_tool_use": may(boolean), "name": need(text)},
	"none": {"type": need(text)},
}

var editBetas = map[string]string{
	"clear_tool_uses_20250919": betaEditing,
	"clear_thinking_20251015":  betaEditing,
	thresholdEdit:              betaThreshold,
}

const thresholdEdit = "compact_20260112"

func (s shape) with(more shape) shape {
	all := maps.Clone(s)
	maps.Copy(all, more)
	return all
}

func (r *Request) checkFields() *Refusal {
	if r.Counting {
		return r.conform("", r.body, countShape)
	}
	if refusal := cmp.Or(r.conform("", r.body, requestShape), r.conformField("metadata", shape{"user_id": may(text)})); refusal != nil {
		return refusal
	}
	switch {
	case r.Model == "":
		return invalid("model: String should have at least 1 character")
	case r.MaxTokens < 0:
		return invalid("max_tokens: Input should be greater than or equal to 0")
	case r.MaxTokens > r.model.maxOutput():
		return invalid("max_tokens: %d > %d, which is the maximum allowed number of output tokens for %s", r.MaxTokens, r.model.maxOutput(), r.Model)
	case r.MaxTokens == 0 && (r.Stream || r.forced() || r.format().v != nil):
		return invalid("max_tokens: 0 cannot be used with streaming, an output format or a forced tool_choice")
	case r.body.has("fallbacks") && r.body.has("fallback_credit_token"):
		return invalid("fallback_credit_token: cannot be used together with fallbacks")
	case slices.ContainsFunc(r.body.get("stop_sequences").items(), func(s node) bool { return isBlank(s.str()) }):
		return invalid("stop_sequences: each stop sequence must contain non-whitespace")
	}
	return nil
}

func (r *Request) checkSampling() *Refusal {
	for _, name := range []string{"temperature", "top_p", "top_k"} {
		value := r.body.get(name).float()
		switch {
		case !r.body.has(name):
		case !r.legacy:
			return invalid("%s: Extra inputs are not permitted", name)
		case name != "top_k" && (value < 0 || value > 1):
			return invalid("%s: range: 0..1", name)
		case r.model.generation >= 47 && (name == "top_k" || value != 1):
			return invalid("`%s` is deprecated for this model.", name)
		}
	}
	return nil
}

func (r *Request) format() node { return r.body.get("output_config").get("format") }

func (r *Request) checkOutput() *Refusal {
	if refusal := r.conformField("output_config", outputShape); refusal != nil {
		return refusal
	}
	if refusal := r.checkEffort(); refusal != nil {
		return refusal
	}
	if budget := r.body.get("output_config").get("task_budget"); budget.v != nil && budget.get("total").int() < 20_000 {
		return invalid("output_config.task_budget.total: Input should be greater than or equal to 20000")
	}
	if r.format().v == nil {
		return nil
	}
	return r.conform("output_config.format", r.format(), shape{"type": need(text).of("json_schema"), "schema": need(object)})
}

func (r *Request) checkThinking() *Refusal {
	thinking := r.body.get("thinking")
	if thinking.v == nil {
		return nil
	}
	if refusal := r.conformTagged("thinking", thinking, thinkingShapes); refusal != nil {
		return refusal
	}
	mode, budget := thinking.typ(), thinking.get("budget_tokens").int()
	off := mode == "disabled" || mode == "between_tools"
	switch {
	case !slices.Contains(r.model.thinking, mode) && !r.memory.allows(mode):
		return r.unsupportedThinking(mode)
	case off && r.model.has(lowEffortOff) && (r.effort() == "xhigh" || r.effort() == "max"):
		return invalid("output_config.effort '%s' is not supported when thinking is disabled on this model", r.effort())
	case thinking.get("display").str() == "updates" && !r.hasBeta(betaDisplayUpdates):
		return invalid("thinking.%s.display: Input should be 'summarized' or 'omitted'", mode)
	case mode == "enabled" && budget < 1024:
		return invalid("thinking.enabled.budget_tokens: Input should be greater than or equal to 1024")
	case mode == "enabled" && budget >= r.MaxTokens && !r.Counting:
		return invalid("`max_tokens` must be greater than `thinking.budget_tokens`.")
	}
	return nil
}

func (r *Request) unsupportedThinking(mode string) *Refusal {
	switch {
	case mode == "adaptive":
		return invalid("adaptive thinking is not supported on this model")
	case mode == "disabled" && slices.Contains(r.model.thinking, "between_tools"):
		return invalid(`To turn thinking off on this model, send "thinking": {"type": "between_tools"}.`)
	}
	return invalid(`"thinking.type.%s" is not supported for this model.`, mode)
}

func (r *Request) forced() bool {
	mode := r.body.get("tool_choice").typ()
	return mode == "any" || mode == "tool"
}

func (r *Request) checkChoice() *Refusal {
	choice := r.body.get("tool_choice")
	if choice.v == nil {
		return nil
	}
	if refusal := r.conformTagged("tool_choice", choice, choiceShapes); refusal != nil {
		return refusal
	}
	name := choice.get("name").str()
	tool, declared := r.named[name]
	switch {
	case choice.is("disable_parallel_tool_use") && slices.ContainsFunc(r.tools, callableFromCode):
		return invalid("tool_choice.disable_parallel_tool_use: cannot be used with programmatic tool calling")
	case !r.forced():
		return nil
	case !r.model.has(forcing):
		return invalid(`tool_choice: type "tool" and "any" are not supported for this model.`)
	case r.body.get("thinking").typ() == "enabled":
		return invalid("Thinking may not be enabled when tool_choice forces tool use.")
	case len(r.tools) == 0:
		return invalid("tool_choice.%s may only be specified while providing tools", choice.typ())
	case choice.typ() == "tool" && !declared:
		return invalid("Tool '%s' not found in provided tools", name)
	case choice.typ() == "tool" && !callableDirectly(tool):
		return invalid("tool_choice: tool '%s' cannot be forced, because its allowed_callers lack 'direct'", name)
	}
	return nil
}

func (r *Request) edits() []node { return r.body.get("context_management").get("edits").items() }

func (r *Request) checkEdits() *Refusal {
	for i, edit := range r.edits() {
		path := index("context_management.edits", i)
		switch {
		case !r.hasBeta(editBetas[edit.typ()]):
			if refusal := r.unknownTag(path, edit); refusal != nil {
				return refusal
			}
		case edit.typ() == "clear_thinking_20251015" && i > 0:
			return invalid("%s: clear_thinking_20251015 must be listed first", path)
		case edit.typ() == thresholdEdit && edit.has("trigger") && edit.get("trigger").get("value").int() < 50_000:
			return invalid("%s.trigger.value: Input should be greater than or equal to 50000", path)
		}
	}
	return r.conformField("context_management", shape{"edits": may(list)})
}

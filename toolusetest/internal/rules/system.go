package rules

import (
	"maps"
	"strings"
)

func (r *Request) checkSystemMessages() *Refusal {
	for i, t := range r.turns {
		if t.role != system {
			continue
		}
		before, after := r.turnAt(i-1), r.turnAt(i+1)
		switch {
		case !r.model.has(systemRole):
			return invalid("%s: role 'system' is not supported on this model", t.path)
		case before.role != user && !before.last().isServerResult():
			return invalid("%s: role 'system' must follow a 'user' message or an 'assistant' message ending in a server tool result", t.path)
		case after.role == user:
			return invalid("%s: role 'system' must precede an 'assistant' message or end the array", t.path)
		}
		for _, b := range t.blocks {
			if b.isToolChange() && before.role == assistant {
				return invalid("%s: a tool change cannot directly follow a paused turn", b.path)
			}
		}
	}
	return nil
}

func (b block) isToolChange() bool { return b.typ() == "tool_addition" || b.typ() == "tool_removal" }

// toolChanges gives the changes that a block makes, or that a summary carries over.
func (b block) toolChanges() []block {
	if b.isToolChange() {
		return []block{b}
	}
	return blocksAt(b.path+".tool_changes", b.role, b.get("tool_changes"))
}

// references gives the names of the tools that a search found.
func (b block) references() []string {
	found := b.get("content").get("tool_references").items()
	if b.isResult() {
		found = b.get("content").items()
	}
	var names []string
	for _, n := range found {
		if n.typ() == "tool_reference" {
			names = append(names, n.get("tool_name").str())
		}
	}
	return names
}

// checkReferences follows the history's tool changes, and resolves every reference.
func (r *Request) checkReferences() *Refusal {
	r.available = maps.Clone(r.named)
	for _, b := range r.flat {
		for _, change := range b.toolChanges() {
			if refusal := r.applyChange(change); refusal != nil {
				return refusal
			}
		}
		for _, name := range b.references() {
			if _, ok := r.available[name]; !ok {
				return invalid("Tool reference '%s' not found in available tools", name)
			}
		}
	}
	return nil
}

func (r *Request) applyChange(b block) *Refusal {
	path, tool := b.path+".tool", b.get("tool")
	switch name := tool.get("name").str(); {
	case tool.typ() == "tool_reference":
		if _, ok := r.available[name]; !ok {
			return invalid("%s: Tool reference '%s' not found in available tools", path, name).coded("tool_reference_unresolved")
		}
		return nil
	case tool.typ() == "mcp_tool_reference" || tool.typ() == "mcp_toolset_reference":
		return nil
	case tool.typ() == "tool_definition" && b.typ() == "tool_addition" && r.hasBeta(betaInlineTools):
		return r.define(path+".definition", tool.get("definition"))
	}
	return r.unknownTag(path, tool)
}

func (r *Request) define(path string, tool node) *Refusal {
	if strings.HasPrefix(tool.typ(), "computer_") {
		return invalid("%s: computer use cannot be defined inline", path)
	}
	if refusal := r.checkTool(path, tool); refusal != nil {
		return refusal
	}
	name := nameOf(tool)
	if old, ok := r.available[name]; ok && isCustom(old) != isCustom(tool) {
		return invalid("%s: the name '%s' is taken by a tool of another type", path, name).coded("tool_name_conflict")
	}
	if r.available[name] = tool; len(r.available) > maxTools {
		return invalid("%s: more than %d tools would be available", path, maxTools).coded("available_tools_limit_exceeded")
	}
	return nil
}

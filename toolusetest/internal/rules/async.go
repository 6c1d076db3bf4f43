package rules

import "strings"

const waitType = "wait_20261101"

// checkAsync applies the rules for a result that leaves its call running, or comes late.
func (r *Request) checkAsync(call, result block) *Refusal {
	id := call.get("id").str()
	_, late := r.running[id]
	running := result.get("status").str() == "running"
	if delete(r.running, id); running {
		r.running[id] = call
	}
	switch tool := r.definedTool(call.get("name").str()); {
	case result.has("status") && result.has("is_error"):
		return invalid("%s: `status` and `is_error` cannot both be set", result.path)
	case result.has("status") && !r.model.takesTool(waitType):
		return invalid("%s.status: this model does not support async tools", result.path)
	case !running && !late:
		return nil
	case r.named["wait"].typ() != waitType:
		return invalid("%s: a request with a running or late result needs an entry for the wait tool", result.path)
	case tool.v == nil || !isCustom(tool) || calledFromCode(call):
		return invalid("%s: a `tool_result` can set `status: \"running\"`, or follow an earlier result of the same call, "+
			"only when the call's tool is a custom tool that the request defines.", result.path)
	case r.Compacting:
		return invalid("compaction: cannot be used with a running or late result")
	}
	return nil
}

// definedTool finds a tool in the request's list, or else in a system message.
func (r *Request) definedTool(name string) node {
	if tool, ok := r.named[name]; ok {
		return tool
	}
	for _, b := range r.flat {
		for _, change := range b.toolChanges() {
			if tool := change.get("tool").get("definition"); tool.get("name").str() == name {
				return tool
			}
		}
	}
	return node{}
}

// followsOmittedReply reports whether a second result of a running call is in a later message than the first.
func followsOmittedReply(running, first, second block) bool {
	message := func(b block) string { return b.path[:strings.LastIndex(b.path, ".content")] }
	return running.v != nil && message(first) != message(second)
}

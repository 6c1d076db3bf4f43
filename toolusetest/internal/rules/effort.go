package rules

import (
	"cmp"
	"slices"
)

func (r *Request) effort() string { return r.body.get("output_config").get("effort").str() }

func (r *Request) checkEffort() *Refusal {
	switch level := r.effort(); {
	case level != "" && r.model.has(noEffort):
		return invalid("This model does not support the effort parameter.")
	case (level == "xhigh" || level == "max") && r.model.generation < 46:
		return invalid("This model does not support effort level '%s'. Supported levels: high, low, medium.", level)
	case level == "xhigh" && r.model.generation < 47:
		return invalid("This model does not support effort level 'xhigh'. Supported levels: high, low, max, medium.")
	}
	return nil
}

// checkMessageEffort applies the rules for an effort level in a system message.
func (r *Request) checkMessageEffort() *Refusal {
	mode := r.body.get("thinking").typ()
	off := mode == "disabled" || mode == "between_tools"
	inEffect := cmp.Or(r.effort(), "high")
	if r.effort() == "" && r.model.generation >= 55 && !slices.Contains(r.model.thinking, "between_tools") {
		inEffect = "medium"
	}
	for i, m := range r.body.get("messages").items() {
		if !m.has("output_config") {
			continue
		}
		path, config := index("messages", i)+".output_config", m.get("output_config")
		if refusal := r.conform(path, config, shape{"effort": outputShape["effort"]}); refusal != nil {
			return refusal
		}
		switch level := config.get("effort").str(); {
		case level == "":
		case !r.model.has(messageEffort):
			return invalid("%s: output_config.effort requires a model that supports per-turn effort", index("messages", i))
		case off && r.model.generation >= 55 && level != inEffect:
			return invalid("%s.effort: the level cannot change from '%s' while thinking is '%s'", path, inEffect, mode)
		case off && (level == "xhigh" || level == "max"):
			return invalid("%s.effort '%s' is not supported when thinking is disabled on this model", path, level)
		}
	}
	return nil
}

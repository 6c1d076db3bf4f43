package rules

import "slices"

// Summary returns the signed block that answers a request for compaction. It
// carries over the tool changes of the history that it replaces.
func (r *Request) Summary(content string) []byte {
	var changes []any
	for _, b := range r.flat {
		for _, change := range b.toolChanges() {
			changes = append(changes, essence(change.node).v)
		}
	}
	summary := node{map[string]any{"type": "compaction", "content": content}}
	if changes != nil {
		summary.members()["tool_changes"] = changes
	}
	summary.members()["signature"] = seal(summaryDigests(summary)...)
	return summary.canonical()
}

func summaryDigests(summary node) []string {
	return []string{digest(summary.get("content").canonical()), digest(summary.get("tool_changes").canonical())}
}

func (r *Request) checkCompaction() *Refusal {
	var summaries []block
	for _, b := range r.flat {
		if b.typ() == "compaction" {
			summaries = append(summaries, b)
		}
	}
	if i := slices.IndexFunc(summaries, func(b block) bool { return b.has("signature") }); i >= 0 {
		if refusal := r.checkSignedSummary(summaries[i], len(summaries)); refusal != nil {
			return refusal
		}
	}
	if !r.Compacting {
		return nil
	}
	switch {
	case r.model.generation < 46:
		return invalid("compaction: not supported on this model")
	case r.body.has("context_management") || r.body.has("stop_sequences") || r.format().v != nil || r.forced() ||
		r.body.get("output_config").get("task_budget").has("remaining"):
		return invalid("compaction: cannot be used with context_management, stop_sequences, output_config.format, " +
			"a forced tool_choice or task_budget.remaining")
	case len(summaries) == len(r.flat):
		return invalid("compaction: there is nothing to summarize").coded("compaction_nothing_to_summarize")
	case slices.ContainsFunc(r.turnAt(len(r.turns)-1).blocks, block.isCall):
		return invalid("compaction: the last turn has a call without a result").coded("compaction_incomplete_turn")
	}
	return r.conformField("compaction", shape{"type": need(text).of("summarize"), "instructions": may(text)})
}

func (r *Request) checkSignedSummary(b block, summaries int) *Refusal {
	digests, ours := unseal(b.get("signature").str(), 2)
	actual := summaryDigests(b.node)
	switch {
	case !r.hasBeta(betaOnDemand):
		return invalid("%s.compaction.signature: Extra inputs are not permitted", b.path)
	case summaries > 1:
		return invalid("%s: a signed `compaction` block must be the only one", b.path).coded("compaction_block_ambiguous")
	case b.path != r.flat[0].path:
		return invalid("%s: a signed `compaction` block must come first", b.path).coded("compaction_block_misplaced")
	case slices.ContainsFunc(r.edits(), func(edit node) bool { return edit.typ() == thresholdEdit }):
		return invalid("context_management: %s cannot be used with a signed `compaction` block", thresholdEdit)
	case r.body.get("output_config").get("task_budget").has("remaining"):
		return invalid("output_config.task_budget.remaining: cannot be used with a signed `compaction` block")
	case !ours:
		return nil
	case digests == nil:
		return invalid("%s: Invalid `signature` in `compaction` block", b.path).coded("compaction_signature_invalid")
	case digests[0] != actual[0]:
		return invalid("%s: the `content` of a `compaction` block cannot be modified", b.path).coded("compaction_content_mismatch")
	case digests[1] != actual[1]:
		return invalid("%s: the `tool_changes` of a `compaction` block cannot be modified", b.path).coded("compaction_tool_changes_mismatch")
	}
	return nil
}

package tooluse

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
)

// A checklist gathers the faults of a Config.
type checklist []error

func (c *checklist) refuse(bad bool, field, why string) {
	if bad {
		*c = append(*c, fmt.Errorf("tooluse: Config.%s: %s", field, why))
	}
}

func (c *checklist) add(field string, err error) {
	if err != nil {
		c.refuse(true, field, err.Error())
	}
}

func (r *Runner) check() error {
	cfg, caps := r.cfg, r.caps.Load()
	var c checklist
	c.refuse(block.Blank(cfg.Model), "Model", "it is required")
	for _, n := range []struct {
		field string
		value int
	}{
		{"MaxTokens", cfg.MaxTokens}, {"MaxTokensCeiling", cfg.MaxTokensCeiling}, {"MaxTurns", cfg.MaxTurns},
		{"Budget.Tokens", cfg.Budget.Tokens}, {"Budget.Calls", cfg.Budget.Calls}, {"Budget.Repeats", cfg.Budget.Repeats},
		{"Window.CompactAt", cfg.Window.CompactAt}, {"Window.ClearResultsAt", cfg.Window.ClearResultsAt},
		{"Window.KeepResults", cfg.Window.KeepResults}, {"Window.KeepThinkingTurns", cfg.Window.KeepThinkingTurns},
	} {
		c.refuse(n.value < 0, n.field, "it is negative")
	}
	c.refuse(caps.MaxOutput <= 0 || caps.ContextWindow <= 0, "Capabilities",
		"MaxOutput and ContextWindow are required; start from CapabilitiesOf")
	c.refuse(caps.MaxOutput > 0 && cfg.MaxTokens > caps.MaxOutput, "MaxTokens", fmt.Sprintf("the model's limit is %d", caps.MaxOutput))
	c.refuse(cfg.MaxTokensCeiling > 0 && cfg.MaxTokensCeiling < r.maxTokens(), "MaxTokensCeiling", "it is below MaxTokens")
	c.refuse(slices.ContainsFunc(cfg.StopSequences, block.Blank), "StopSequences", "one is blank")
	c.refuse(cfg.Cache < CacheFiveMinutes || cfg.Cache > CacheOff, "Cache", "it is none of the Cache constants")
	c.refuse(cfg.Window.CompactAt > 0 && !cfg.Window.Compact, "Window.CompactAt", "it has no effect without Compact")
	c.refuse(cfg.Window.ServerCompactAt != 0 && cfg.Window.ServerCompactAt < 50_000, "Window.ServerCompactAt", "the least is 50,000")
	c.refuse(cfg.Window.KeepResults > 0 && cfg.Window.ClearResultsAt == 0, "Window.KeepResults", "it has no effect without ClearResultsAt")
	c.refuse(cfg.EarlyStart && cfg.DisableStreaming, "EarlyStart", "it needs streaming")
	c.add("Budget.Cost", cfg.Budget.checkCost())
	c.add("Betas", checkBetas(cfg.Betas))
	c.add("Thinking", cfg.Thinking.check(*caps, r.maxTokens()))
	c.refuse(cfg.Choice.forced() && cfg.Thinking.Type == ThinkingEnabled, "Choice",
		"the API cannot force a call while Thinking is enabled; use adaptive thinking, or ChooseAuto")
	return errors.Join(append(c, r.checkTurn(Turn{Choice: cfg.Choice, Effort: cfg.Effort, Tools: r.tools}))...)
}

// checkTurn checks the settings that can change from turn to turn.
func (r *Runner) checkTurn(t Turn) error {
	var c checklist
	c.add("Choice", t.Choice.check(t.Tools))
	switch t.Effort {
	case "", EffortLow, EffortMedium, EffortHigh, EffortXHigh, EffortMax:
	default:
		c.refuse(true, "Effort", fmt.Sprintf("%q is not low, medium, high, xhigh or max; a newer level can go in Extra", t.Effort))
	}
	if t.Tools.programmatic {
		c.refuse(r.cfg.DisableParallelCalls, "DisableParallelCalls", "the API does not allow it with programmatic tools")
		c.refuse(!r.caps.Load().Programmatic, "Model", "it cannot call tools from code, and some are programmatic")
	}
	return errors.Join(c...)
}

func (t Thinking) check(caps Capabilities, maxTokens int) error {
	on := t.Type == ThinkingAdaptive || t.Type == ThinkingEnabled
	switch {
	case !on && t.Type != "" && t.Type != ThinkingDisabled && t.Type != ThinkingBetweenTools:
		return fmt.Errorf("the type %q is unknown; a newer one can go in Extra", t.Type)
	case !caps.accepts(t.Type):
		return fmt.Errorf("the model does not accept the type %q, only %q", t.Type, caps.Thinking)
	case t.Type == ThinkingEnabled && (t.BudgetTokens < 1024 || t.BudgetTokens >= maxTokens):
		return fmt.Errorf("BudgetTokens must be at least 1,024 and below MaxTokens (%d)", maxTokens)
	case t.Type != ThinkingEnabled && t.BudgetTokens != 0:
		return errors.New("BudgetTokens is only for ThinkingEnabled")
	case t.Display != "" && (!on || !slices.Contains([]ThinkingDisplay{DisplaySummarized, DisplayOmitted, DisplayUpdates}, t.Display)):
		return errors.New(`its Display is "summarized", "omitted" or "updates", with ThinkingAdaptive or ThinkingEnabled`)
	}
	return nil
}

// encode works out the parts of a request that are the same in every turn.
func (r *Runner) encode() error {
	cfg := r.cfg
	r.fields, r.betas = request.Fields{{Key: "model", Value: rawjson.Quote(cfg.Model)}}, slices.Clone(cfg.Betas)
	if !block.Blank(cfg.System) {
		r.system = block.Text(cfg.System)
	}
	if len(cfg.StopSequences) > 0 {
		r.fields.Set("stop_sequences", rawjson.Array(convert(cfg.StopSequences, rawjson.Quote)))
	}
	r.fields.SetIn("metadata", "user_id", quoteUnlessEmpty(cfg.UserID))
	r.fields.SetIn("output_config", "effort", quoteUnlessEmpty(cfg.Effort))
	r.fields.SetIn("thinking", "type", quoteUnlessEmpty(cfg.Thinking.Type))
	r.fields.SetIn("thinking", "display", quoteUnlessEmpty(cfg.Thinking.Display))
	if cfg.Thinking.Type == ThinkingEnabled {
		r.fields.SetIn("thinking", "budget_tokens", strconv.Itoa(cfg.Thinking.BudgetTokens))
	}
	if cfg.Thinking.Display == DisplayUpdates {
		r.betas = append(r.betas, "thinking-display-updates-2026-08-18")
	}
	r.encodeContextEdits()
	var c checklist
	for _, key := range slices.Sorted(maps.Keys(cfg.Extra)) {
		c.add(fmt.Sprintf("Extra[%q]", key), r.mergeExtra(key, string(cfg.Extra[key])))
	}
	return errors.Join(c...)
}

func quoteUnlessEmpty[S ~string](s S) string {
	if s == "" {
		return ""
	}
	return rawjson.Quote(string(s))
}

func (r *Runner) encodeContextEdits() {
	c := r.cfg.Window
	amount := func(unit string, n int) string { return `{"type":"` + unit + `","value":` + strconv.Itoa(n) + `}` }
	var edits []string
	if c.KeepThinkingTurns > 0 { // the API wants this edit first
		edits = append(edits, `{"type":"clear_thinking_20251015","keep":`+amount("thinking_turns", c.KeepThinkingTurns)+`}`)
	}
	if c.ClearResultsAt > 0 {
		edit := `{"type":"clear_tool_uses_20250919","trigger":` + amount("input_tokens", c.ClearResultsAt) + `}`
		if c.KeepResults > 0 {
			edit = rawjson.Set(edit, "keep", amount("tool_uses", c.KeepResults))
		}
		edits = append(edits, edit)
	}
	if len(edits) > 0 {
		r.betas = append(r.betas, "context-management-2025-06-27")
	}
	if c.ServerCompactAt > 0 {
		edit := `{"type":"compact_20260112","trigger":` + amount("input_tokens", c.ServerCompactAt) + `}`
		if c.Instructions != "" {
			edit = rawjson.Set(edit, "instructions", rawjson.Quote(c.Instructions))
		}
		edits, r.betas = append(edits, edit), append(r.betas, history.BetaCompactThreshold)
	}
	if len(edits) > 0 {
		r.fields.SetIn("context_management", "edits", rawjson.Array(edits))
	}
}

func (r *Runner) mergeExtra(key, raw string) error {
	value, err := rawjson.Canonical(raw)
	present := r.fields.Get(key)
	switch {
	case err != nil:
		return fmt.Errorf("it is not JSON: %w", err)
	case slices.Contains([]string{"messages", "system", "tools", "tool_choice", "max_tokens", "stream", "thread", "compaction"}, key),
		present != "" && (!rawjson.IsObject(present) || !rawjson.IsObject(value)):
		return errors.New("the Runner sets this field itself")
	case present == "":
		r.fields.Set(key, value)
		return nil
	}
	for member, v := range rawjson.Members(value) {
		if rawjson.Get(present, member) != "" {
			return fmt.Errorf("its %q is given by a setting too", member)
		}
		r.fields.SetIn(key, member, v)
	}
	return nil
}

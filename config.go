package tooluse

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
)

// Config configures a [Runner]. Only Model is required.
type Config struct {
	// Model is the model's id, such as "claude-opus-5-5".
	Model string
	// System is the system prompt. Keep it the same from one run to the next, as the prompt
	// cache depends on it. What changes belongs in Context.
	System string
	// Context tells the model what changes between a user's requests, such as the time or the
	// page that is open. It is sent after the input, and only when it has changed, so it keeps
	// the prompt cache. The model still sees the earlier values, so to withdraw one, say so:
	// "" sends nothing. [Conversation.Transcript] leaves it out.
	Context string
	// Fallbacks take over, in order, when Model is overloaded, unreachable or retired, or
	// still rate-limited when the [Client] gives up. Each run starts on Model again, unless
	// that is known to be down. A model that declines to answer is never a reason to fall
	// back.
	Fallbacks []Fallback

	// MaxTokens limits one reply, thinking included. The default is 16,384.
	MaxTokens int
	// MaxTokensCeiling is for a reply that MaxTokens cuts off in the middle of a call. The
	// Runner asks again with twice the limit, at most twice, and never above this ceiling or
	// the model's own. The default is 64,000, or 21,333 without streaming.
	MaxTokensCeiling int
	// MaxTurns limits the model's replies in one run. The default is 20.
	MaxTurns int
	// Budget has the other limits, which are all off by default.
	Budget Budget

	// Choice says whether the model must call a tool. By default it decides for itself.
	Choice Choice
	// DisableParallelCalls has the model make one call a turn.
	DisableParallelCalls bool
	// Thinking defaults to the model's own way.
	Thinking Thinking
	// Effort defaults to the model's.
	Effort Effort
	// StopSequences end a reply when the model writes one of them.
	StopSequences []string
	// UserID is the request's metadata: an opaque id of the end user.
	UserID string

	// Betas are sent in the anthropic-beta header, beside those that the tools
	// and the settings here need.
	Betas []string
	// Extra holds top-level fields of the request that have no setting here. An
	// object is merged with the one that settings give for the same key.
	Extra map[string]json.RawMessage
	// Capabilities, if set, replaces [CapabilitiesOf] the model whole. Start from
	// that function's result, as later releases may add fields.
	Capabilities *Capabilities

	// Cache sets the prompt cache. The default keeps each request's prefix for five minutes.
	Cache Cache
	// Window says what to do as the model's context window fills.
	Window WindowConfig
	// Store, if set, is written to after each reply, before each call starts and after each
	// result. A write may take 30 seconds. Once the run is cancelled or a write has failed,
	// the remaining writes have 20 seconds in all.
	Store Store
	// ReplacePrompt is for a conversation that began under another system prompt or with other
	// tools. By default the change is appended as a system message, where the model allows
	// that, which keeps the cache and the earlier thinking. With ReplacePrompt the old prompt
	// is taken out, and both are lost once.
	ReplacePrompt bool
	// DisableLossyRemedies has a run fail with the API's error where it would otherwise go
	// on without some of the history, such as an image that the API refuses: see [Remedy].
	// It does not affect Window.Compact, nor the thinking that a changed prompt makes stale.
	DisableLossyRemedies bool

	// DisableStreaming asks for whole replies. [Runner.Stream] then gives each
	// text in one delta.
	DisableStreaming bool
	// EarlyStart starts a [ReadOnly] call as soon as its input is whole, while the rest of the
	// reply still streams. If the reply is then retried, cut off or refused, the call is
	// cancelled and its result dropped.
	//
	// Only a reply's first [ExecConfig.MaxParallel] calls start early. A call does not if it
	// may need approval, follows a [Serial] call, comes from code, is [Async] or is to an
	// [Agent]. EarlyStart has no effect with a Store or with [Budget.Repeats].
	EarlyStart bool
	// Threads sends only the new messages of each turn. It is a beta of the API
	// that keeps the conversation on the server. Where a thread is lost or not
	// supported, everything is sent again.
	Threads bool

	// BeforeTurn can change the coming turn. An error ends the run. It is also
	// called when a run resumes a turn's calls, to learn that turn's tools.
	BeforeTurn func(context.Context, *Turn) error
	// Observers watch each run.
	Observers []Observer
}

// Thinking configures the model's thinking. The zero value leaves it to the model.
type Thinking struct {
	Type ThinkingType
	// BudgetTokens is for [ThinkingEnabled]: at least 1,024, and below MaxTokens.
	BudgetTokens int
	// Display defaults to the model's. Most omit the text of their thinking.
	Display ThinkingDisplay
}

// A ThinkingDisplay says how much of the thinking's text a reply has.
type ThinkingDisplay string

// The ways to display thinking. With DisplayUpdates, only progress notes have text.
const (
	DisplaySummarized ThinkingDisplay = "summarized"
	DisplayOmitted    ThinkingDisplay = "omitted"
	DisplayUpdates    ThinkingDisplay = "updates"
)

// A ThinkingType is a way of thinking. [Capabilities] lists those of a model.
type ThinkingType string

// The types of thinking.
const (
	ThinkingAdaptive     ThinkingType = "adaptive"
	ThinkingEnabled      ThinkingType = "enabled"
	ThinkingDisabled     ThinkingType = "disabled"
	ThinkingBetweenTools ThinkingType = "between_tools"
)

// Effort is how much work the model puts into a reply.
type Effort string

// The levels of effort.
const (
	EffortLow    Effort = "low"
	EffortMedium Effort = "medium"
	EffortHigh   Effort = "high"
	EffortXHigh  Effort = "xhigh"
	EffortMax    Effort = "max"
)

// Cache says how long the API keeps the start of a request, so that the next request which
// begins the same way costs less.
//
// The Runner asks for this with cache markers, which never enter the conversation. The API
// allows four in a request. Markers that the host has put on tools or blocks are kept first,
// and the oldest are dropped if there are too many. The Runner uses the rest to mark the end
// of the request, then the end of the system prompt (or the last tool, if there is no prompt),
// and then the end of the previous request, if that is 20 or more blocks back.
type Cache int

// The settings of the prompt cache. Writing to it for an hour costs more.
const (
	CacheFiveMinutes Cache = iota
	CacheOneHour
	CacheOff
	// CachePrompt keeps only the tools and the system prompt, for five minutes. It is for
	// many short conversations, whose messages would be written to the cache and never read.
	CachePrompt
)

// WindowConfig says what to do as the context window fills. By default nothing
// is done, and a full window is [ErrContextFull].
type WindowConfig struct {
	// Compact has older messages replaced by a summary before the window fills,
	// and whenever the API finds a request too large. [Outcome.Compacted] has them.
	Compact bool
	// CompactAt is the size, in tokens, at which Compact acts. The default is three quarters
	// of the model's window. The size is the last reply's usage plus an estimate of what has
	// come since. If a compaction leaves the conversation near CompactAt, as a very long
	// system prompt does, the next one waits until it has grown again.
	CompactAt int
	// Instructions say what a summary must keep. They are added to the request for it.
	Instructions string

	// ServerCompactAt has the API compact by itself at this many tokens, 50,000
	// at least. The conversation keeps all its messages.
	ServerCompactAt int
	// ClearResultsAt has the API leave old tool results out once the request has this many
	// tokens. It keeps the last KeepResults of them, by default 3.
	ClearResultsAt, KeepResults int
	// KeepThinkingTurns has the API leave out the thinking of all but this many turns.
	KeepThinkingTurns int
}

// Sections for a system prompt.
const (
	// PromptParallelCalls encourages calls in parallel.
	PromptParallelCalls = "When you need several tool calls and none depends on another's result, " +
		"make them all in the same turn so that they run in parallel. " +
		"Wait for a result only when a later call needs it."

	// PromptAskForMissing has the model ask for what it cannot know.
	PromptAskForMissing = "Before you call a tool, check that each required parameter was given by the user " +
		"or follows clearly from the conversation. If one is missing, do not call the tool with a guess " +
		"or a placeholder: ask the user for it. Do not ask about optional parameters."
)

func (cfg Config) clone() Config {
	cfg.StopSequences, cfg.Betas = slices.Clone(cfg.StopSequences), slices.Clone(cfg.Betas)
	cfg.Extra, cfg.Observers = maps.Clone(cfg.Extra), slices.Clone(cfg.Observers)
	cfg.Capabilities, cfg.Fallbacks = cfg.Capabilities.clone(), slices.Clone(cfg.Fallbacks)
	for i, f := range cfg.Fallbacks {
		cfg.Fallbacks[i].Capabilities = f.Capabilities.clone()
	}
	return cfg
}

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
	cfg, caps := r.cfg, r.caps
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
	c.refuse(cfg.Cache < CacheFiveMinutes || cfg.Cache > CachePrompt, "Cache", "it is none of the Cache constants")
	c.refuse(cfg.Window.CompactAt > 0 && !cfg.Window.Compact, "Window.CompactAt", "it has no effect without Compact")
	c.refuse(cfg.Window.ServerCompactAt != 0 && cfg.Window.ServerCompactAt < 50_000, "Window.ServerCompactAt", "the least is 50,000")
	c.refuse(cfg.Window.KeepResults > 0 && cfg.Window.ClearResultsAt == 0, "Window.KeepResults", "it has no effect without ClearResultsAt")
	c.refuse(cfg.EarlyStart && cfg.DisableStreaming, "EarlyStart", "it needs streaming")
	c.add("Budget.Cost", cfg.Budget.checkCost())
	c.add("Betas", checkBetas(cfg.Betas))
	c.add("Thinking", cfg.Thinking.check(r.caps, r.maxTokens()))
	c.refuse(cfg.Choice.wire.Forced() && cfg.Thinking.Type == ThinkingEnabled, "Choice",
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
		c.refuse(!r.caps.Programmatic, "Model", "it cannot call tools from code, and some are programmatic")
	}
	return errors.Join(c...)
}

func (t Thinking) check(caps Capabilities, maxTokens int) error {
	on := t.Type == ThinkingAdaptive || t.Type == ThinkingEnabled
	switch {
	case !on && t.Type != "" && t.Type != ThinkingDisabled && t.Type != ThinkingBetweenTools:
		return fmt.Errorf("the type %q is unknown; a newer one can go in Extra", t.Type)
	case !caps.thinks(t.Type):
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
	r.fields = request.Fields{{Key: "model", Value: rawjson.Quote(cfg.Model)}}
	if !block.Blank(cfg.System) {
		r.system = block.Text(cfg.System)
	}
	if len(cfg.StopSequences) > 0 {
		r.fields.Set("stop_sequences", rawjson.Array(convert(cfg.StopSequences, rawjson.Quote)))
	}
	r.fields.SetIn("metadata", "user_id", rawjson.QuoteOrOmit(cfg.UserID))
	r.fields.SetIn("output_config", "effort", rawjson.QuoteOrOmit(cfg.Effort))
	r.fields.SetIn("thinking", "type", rawjson.QuoteOrOmit(cfg.Thinking.Type))
	r.fields.SetIn("thinking", "display", rawjson.QuoteOrOmit(cfg.Thinking.Display))
	if cfg.Thinking.Type == ThinkingEnabled {
		r.fields.SetIn("thinking", "budget_tokens", rawjson.Number(cfg.Thinking.BudgetTokens))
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

func (r *Runner) encodeContextEdits() {
	c := r.cfg.Window
	amount := func(unit rawjson.Value, n int) rawjson.Value {
		return `{"type":"` + unit + `","value":` + rawjson.Number(n) + `}`
	}
	var edits []rawjson.Value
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
		if !block.Blank(c.Instructions) { // they replace the API's own request for a summary
			edit = rawjson.Set(edit, "instructions", rawjson.Quote(exchange.SummaryPrompt(c.Instructions)))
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

// A Choice says whether the model must, may or must not call tools. The zero
// value is [ChooseAuto].
//
// A forced choice holds for the first turn of a run, or the model could never
// answer. Most current models refuse to be forced. They are asked for the call
// in words, and after three replies without it the run fails with
// [ErrChoiceIgnored].
type Choice struct{ wire exchange.Choice }

// ChooseAuto leaves it to the model.
func ChooseAuto() Choice { return Choice{} }

// ChooseAny forces a call to some tool.
func ChooseAny() Choice { return Choice{exchange.Choice{Kind: "any"}} }

// ChooseTool forces a call to the named tool.
func ChooseTool(name string) Choice { return Choice{exchange.Choice{Kind: "tool", Name: name}} }

// ChooseNone forbids calls, and leaves the tools declared so that the cache holds.
func ChooseNone() Choice { return Choice{exchange.Choice{Kind: "none"}} }

func (c Choice) check(tools *Registry) error {
	e := tools.byName[c.wire.Name]
	switch {
	case c.wire.Kind == "any" && len(tools.entries) == 0:
		return errors.New("a call is forced, but there are no tools")
	case c.wire.Kind != "tool":
		return nil
	case e == nil:
		return fmt.Errorf("there is no tool %q", c.wire.Name)
	case e.toolset || !e.allowsDirect():
		return fmt.Errorf("%q is a toolset or can only be called from code, so it cannot be forced", c.wire.Name)
	}
	return nil
}

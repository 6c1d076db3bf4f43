package tooluse

import (
	"context"
	"encoding/json"
)

// Config configures a [Runner]. Only Model is required.
type Config struct {
	Model  string
	System string

	// MaxTokens limits one reply, thinking included. The default is 16,384.
	MaxTokens int
	// MaxTokensCeiling bounds the retries of a reply that MaxTokens cut inside a
	// call: the limit is doubled, at most twice. The default is 64,000, or
	// 21,333 without streaming, and it is never above the model's own.
	MaxTokensCeiling int
	// MaxTurns limits the model's replies in one run. The default is 20.
	MaxTurns int
	// Budget has the other limits, which are all off by default.
	Budget Budget

	Choice Choice
	// DisableParallelCalls has the model make one call a turn.
	DisableParallelCalls bool
	Thinking             Thinking
	// Effort defaults to the model's.
	Effort        Effort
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

	Cache  Cache
	Window WindowConfig
	// Store, if set, is written to after each reply, before each call starts
	// and after each result.
	Store Store
	// ReplacePrompt is for a conversation that began under another system prompt
	// or other tools. By default the change is added to it where the model
	// allows, which keeps the cache and the thinking. With ReplacePrompt the old
	// prompt is taken out, and those are lost once.
	ReplacePrompt bool

	// DisableStreaming asks for whole replies. [Runner.Stream] then gives each
	// text in one delta.
	DisableStreaming bool
	// EarlyStart starts a [ReadOnly] call as soon as it is whole, while the reply
	// still streams. If the reply is then retried, cut or refused, the call is
	// cancelled and its result dropped. It is for a reply's first MaxParallel
	// calls, and not for one that may need approval, follows a [Serial] one or
	// comes from code. It is off with a Store or [Budget.Repeats].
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

// A Turn is the settings of one request, as [Config.BeforeTurn] may change them.
// A change holds for this turn alone.
type Turn struct {
	// Number counts the run's turns from 1, across steps and pauses.
	Number       int
	Conversation *Conversation

	Choice Choice
	Effort Effort
	// Tools are on offer, and serve the reply's calls: see [Registry.Only].
	Tools *Registry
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

// Cache says how long the API keeps a request's prefix for the next.
type Cache int

// The settings of the prompt cache. Writing to it for an hour costs more.
const (
	CacheFiveMinutes Cache = iota
	CacheOneHour
	CacheOff
)

// WindowConfig says what to do as the context window fills. By default nothing
// is done, and a full window is [ErrContextFull].
type WindowConfig struct {
	// Compact has older messages replaced by a summary before the window fills,
	// and once more if it fills all the same. [Outcome.Compacted] has them.
	Compact bool
	// CompactAt is the size, in tokens, at which Compact acts. The default is
	// three quarters of the model's window.
	CompactAt int
	// Instructions say what a summary must keep.
	Instructions string

	// ServerCompactAt has the API compact by itself at this many tokens, 50,000
	// at least. The conversation keeps all its messages.
	ServerCompactAt int
	// ClearResultsAt has the API leave old tool results out from this many
	// tokens on, but for the last KeepResults, by default 3.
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

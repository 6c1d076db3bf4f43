package exchange

import (
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
)

// Settings are what one turn wants of its request.
type Settings struct {
	Model string
	// Accepts is what the model is taken to accept, until the endpoint says otherwise.
	Accepts Accepts
	// Fields are the request's members that need no thought. They are not changed.
	Fields request.Fields
	// Betas are the host's own, and OurBetas those that its settings need.
	Betas, OurBetas []string
	Prompt          prompt.Prompt
	// AsyncTools, if set, are the prompt's tools for a model that takes async calls.
	AsyncTools *prompt.Tools
	// ReplacePrompt has a changed prompt take the old one's place, not amend it.
	ReplacePrompt bool
	// Note is words of ours for the model, to follow the log. Context is the host's, which
	// follows it too unless the log has it already.
	Note, Context string

	MaxTokens, MaxTokensCeiling int
	Choice                      Choice
	// Preferred replaces Choice if it is forced and the API can force it.
	Preferred  Choice
	OneAtATime bool
	// Effort is this turn's, and UsualEffort the one in Fields.
	Effort, UsualEffort string
	// Format is output_config.format, if there is one.
	Format rawjson.Value

	Cache           request.Cache
	Stream, Threads bool
	// Impatient is set if another model can take over from one whose line is long.
	Impatient bool
	// StandsIn is set if the turn wanted another model, which may take the input that this one refuses.
	StandsIn bool
	// Elsewhere is set if the endpoint is not the conversation's usual one, and so lacks its container.
	Elsewhere bool

	// KeepContent turns off the remedies that lose content.
	KeepContent bool
	// Compact allows compaction: at CompactAt tokens, or by default three quarters
	// of the window, and when the window is full.
	Compact             bool
	CompactAt           int
	SummaryInstructions string
}

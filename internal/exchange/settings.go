package exchange

import (
	"sync/atomic"

	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
)

// Settings are what one turn wants of its request.
type Settings struct {
	// Fields are the request's members that need no thought. They are not changed.
	Fields request.Fields
	Betas  []string
	Prompt prompt.Prompt
	// ReplacePrompt has a changed prompt take the old one's place, not amend it.
	ReplacePrompt bool
	// Note is words of ours for the model, to follow the log.
	Note string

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

	// Compact allows compaction: at CompactAt tokens, or by default three quarters
	// of the window, and when the window is full.
	Compact             bool
	CompactAt           int
	SummaryInstructions string
}

// Accepts is what a model accepts, as far as requests depend on it.
type Accepts struct {
	MaxOutput, ContextWindow                 int
	DefaultEffort                            string
	ForcedChoice, SystemMessages, Compaction bool
}

// A Model holds what one model accepts, so that all its conversations learn from
// one refusal. It is safe for concurrent use.
type Model struct{ accepts atomic.Pointer[Accepts] }

// NewModel returns a model that is taken to accept a until the API says otherwise.
func NewModel(a Accepts) *Model {
	m := new(Model)
	m.accepts.Store(&a)
	return m
}

// Accepts returns what is known so far.
func (m *Model) Accepts() Accepts { return *m.accepts.Load() }

// learn returns true, as a remedy does that has changed something.
func (m *Model) learn(correct func(*Accepts)) bool {
	a := m.Accepts()
	correct(&a)
	m.accepts.Store(&a)
	return true
}

// Platform is what the service that hosts the API has and allows.
type Platform struct {
	BodyBytes            int
	Image                media.Limits
	Threads, InlineTools bool
	MarkersOnBlocks      bool
}

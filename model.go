package tooluse

import (
	"regexp"
	"slices"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/media"
)

// Capabilities are what a model accepts. A [Runner] starts from
// [CapabilitiesOf] or [Config.Capabilities], and corrects them when the API
// refuses a request for one of them.
type Capabilities struct {
	// MaxOutput and ContextWindow are in tokens.
	MaxOutput, ContextWindow int
	// Thinking lists the types of thinking. If empty, any is sent.
	Thinking []ThinkingType
	// DefaultEffort is the effort when a request names none.
	DefaultEffort Effort
	// ForcedChoice is for [ChooseAny] and [ChooseTool]. Without it, the call is
	// asked for in words.
	ForcedChoice bool
	// SystemMessages lets the prompt change in mid-conversation without a rewrite.
	SystemMessages bool
	// Compaction is the API's on-demand compaction.
	Compaction bool
	// Programmatic is for [Programmatic] tools.
	Programmatic bool
}

var modelName = regexp.MustCompile(`claude-([a-z]+-\d+(?:-\d{1,2})?)(?:$|[-@:\[])`)

// CapabilitiesOf looks a model up by its id, which may have a date or a cloud's
// prefix. An unknown model is taken to be like the newest.
func CapabilitiesOf(model string) Capabilities {
	c := Capabilities{
		MaxOutput: 128_000, ContextWindow: 1_000_000, DefaultEffort: EffortHigh,
		SystemMessages: true, Compaction: true, Programmatic: true,
	}
	name := ""
	if match := modelName.FindStringSubmatch(model); match != nil {
		name = match[1]
	}
	adaptive := func(more ...ThinkingType) []ThinkingType { return append(more, ThinkingAdaptive) }
	switch name {
	case "fable-5-2", "mythos-5-2", "fable-5-1", "mythos-5-1":
		c.Thinking = adaptive()
	case "opus-5-5":
		c.Thinking, c.DefaultEffort = adaptive(), EffortMedium
	case "sonnet-5-5":
		c.Thinking = adaptive(ThinkingBetweenTools)
	case "haiku-5-5":
		c.Thinking, c.DefaultEffort, c.ForcedChoice = adaptive(ThinkingDisabled), EffortMedium, true
	case "fable-5", "mythos-5":
		c.Thinking, c.ForcedChoice = adaptive(), true
	case "opus-5", "opus-4-8":
		c.Thinking, c.ForcedChoice = adaptive(ThinkingDisabled), true
	case "sonnet-5", "opus-4-7":
		c.Thinking, c.ForcedChoice, c.SystemMessages = adaptive(ThinkingDisabled), true, false
	case "opus-4-6", "sonnet-4-6":
		c.Thinking, c.ForcedChoice, c.SystemMessages = adaptive(ThinkingDisabled, ThinkingEnabled), true, false
	case "opus-4-5", "haiku-4-5":
		return Capabilities{
			MaxOutput: 64_000, ContextWindow: 200_000, DefaultEffort: EffortHigh,
			Thinking: []ThinkingType{ThinkingEnabled, ThinkingDisabled}, ForcedChoice: true, Programmatic: name == "opus-4-5",
		}
	}
	return c
}

func (c Capabilities) model() *exchange.Model {
	return exchange.NewModel(exchange.Accepts{
		MaxOutput: c.MaxOutput, ContextWindow: c.ContextWindow, DefaultEffort: string(c.DefaultEffort),
		ForcedChoice: c.ForcedChoice, SystemMessages: c.SystemMessages, Compaction: c.Compaction,
	})
}

func (c Capabilities) accepts(t ThinkingType) bool {
	return t == "" || len(c.Thinking) == 0 || slices.Contains(c.Thinking, t)
}

// A Platform is a service that hosts the Messages API.
type Platform string

// The platforms. A [Client] does not sign or reshape requests for the clouds:
// its HTTPClient does, such as the one from the module contrib/anthropicsdk.
const (
	PlatformClaude  Platform = ""
	PlatformBedrock Platform = "bedrock"
	PlatformVertex  Platform = "vertex"
	// PlatformOtherCloud is Microsoft Foundry, and the platforms that Anthropic runs
	// on AWS and Google Cloud.
	PlatformOtherCloud Platform = "cloud"
)

var platforms = map[Platform]exchange.Platform{
	PlatformClaude:     {BodyBytes: 128e6, Image: media.Single, Threads: true, InlineTools: true},
	PlatformOtherCloud: {BodyBytes: 32e6, Image: media.Single, Threads: true, InlineTools: true},
	PlatformVertex:     {BodyBytes: 30e6, Image: media.Limits{Side: media.Single.Side, Bytes: 5e6}},
	PlatformBedrock:    {BodyBytes: 20e6, Image: media.Limits{Side: media.Single.Side, Bytes: 5e6}, MarkersOnBlocks: true},
}

package tooluse

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/media"
)

// Capabilities are what a model accepts. A [Runner] starts from
// [CapabilitiesOf] or [Config.Capabilities]. When the API refuses a request for one
// of them, the [Client] remembers the correction for that model.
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
	// MessageEffort lets such a message change the effort too.
	MessageEffort bool
	// Compaction is the API's on-demand compaction.
	Compaction bool
	// AsyncTools is for [Async] tools. Without it, their calls block as others do.
	AsyncTools bool
	// Programmatic is for [Programmatic] tools.
	Programmatic bool
}

// Most ids have the family before the version, and those of Claude 3 and of some
// gateways after it. A date has more digits than a minor version.
var (
	familyFirst  = regexp.MustCompile(`claude[-_ ]([a-z]+)[-_ ](\d)(?:[-._](\d{1,2}))?(?:$|\D)`)
	versionFirst = regexp.MustCompile(`claude[-_ ](\d)(?:[-._](\d))?[-_ ]([a-z]+)`)
)

// modelName returns a name such as "haiku-4-5", or "" for an id that has none.
func modelName(id string) string {
	id = strings.ToLower(id)
	var family, major, minor string
	if m := familyFirst.FindStringSubmatch(id); m != nil {
		family, major, minor = m[1], m[2], m[3]
	} else if m := versionFirst.FindStringSubmatch(id); m != nil {
		major, minor, family = m[1], m[2], m[3]
	}
	if minor == "0" {
		minor = ""
	}
	return strings.TrimRight(family+"-"+major+"-"+minor, "-")
}

// CapabilitiesOf looks a model up by its id, which may have a date, or the prefix
// and spelling of a cloud or a gateway. An unknown model is taken to be like the newest.
func CapabilitiesOf(model string) Capabilities {
	c := Capabilities{
		MaxOutput: 128_000, ContextWindow: 1_000_000, DefaultEffort: EffortHigh,
		SystemMessages: true, Compaction: true, Programmatic: true,
	}
	name := modelName(model)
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
	}
	c.AsyncTools = c.SystemMessages || name == "sonnet-5"
	c.MessageEffort = c.SystemMessages && name != "fable-5" && name != "mythos-5" && name != "opus-4-8"
	if maxOutput, old := olderModels[name]; old {
		return Capabilities{
			MaxOutput: maxOutput, ContextWindow: 200_000, DefaultEffort: EffortHigh, ForcedChoice: true,
			Thinking: []ThinkingType{ThinkingEnabled, ThinkingDisabled}, Programmatic: name == "opus-4-5" || name == "sonnet-4-5",
		}
	}
	return c
}

// olderModels has the output limit of each model from before adaptive thinking.
var olderModels = map[string]int{
	"opus-4-5": 64_000, "sonnet-4-5": 64_000, "haiku-4-5": 64_000, "sonnet-4": 64_000, "sonnet-3-7": 64_000,
	"opus-4-1": 32_000, "opus-4": 32_000, "sonnet-3-5": 8192, "haiku-3-5": 8192, "opus-3": 4096, "sonnet-3": 4096, "haiku-3": 4096,
}

// accepts returns what requests for the model can use on a platform.
func (c Capabilities) accepts(model string, platform Platform) exchange.Accepts {
	if name := modelName(model); platform == PlatformBedrock {
		c.Compaction = c.Compaction && !slices.Contains([]string{"opus-4-6", "sonnet-4-6", "fable-5-2", "mythos-5-2"}, name)
		c.MessageEffort = c.MessageEffort && name != "opus-5"
	}
	a := exchange.Accepts{MaxOutput: c.MaxOutput, ContextWindow: c.ContextWindow, DefaultEffort: string(c.DefaultEffort)}
	for feature, has := range map[exchange.Feature]bool{
		exchange.ForcedChoice: c.ForcedChoice, exchange.SystemMessages: c.SystemMessages,
		exchange.MessageEffort: c.MessageEffort, exchange.Compaction: c.Compaction, exchange.Async: c.AsyncTools,
	} {
		if !has {
			a.Lacks |= feature
		}
	}
	return a
}

func (c Capabilities) thinks(t ThinkingType) bool {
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
	// PlatformBatch is the Message Batches API. The package batch sets it on its own Client.
	PlatformBatch Platform = "batch"
)

var platforms = map[Platform]exchange.Platform{
	PlatformClaude:     {BodyBytes: 128e6, Image: media.Single, Threads: true},
	PlatformOtherCloud: {BodyBytes: 32e6, Image: media.Single, Threads: true},
	PlatformBatch:      {BodyBytes: 128e6, Image: media.Single, Detached: true, Lacks: exchange.Streaming | exchange.Async},
	PlatformVertex:     {BodyBytes: 30e6, Image: media.Limits{Side: media.Single.Side, Bytes: 5e6}, DocumentsCrowd: true, Lacks: exchange.InlineTools},
	PlatformBedrock:    {BodyBytes: 20e6, Image: media.Limits{Side: media.Single.Side, Bytes: 5e6}, DocumentsCrowd: true, Lacks: exchange.InlineTools | exchange.TopMarker | exchange.Async},
}

func (c *Capabilities) clone() *Capabilities {
	if c != nil {
		c = new(*c)
		c.Thinking = slices.Clone(c.Thinking)
	}
	return c
}

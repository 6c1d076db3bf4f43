package tooluse

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/transport"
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
	PlatformBatch:      {BodyBytes: 128e6, Image: media.Single, Lacks: exchange.Streaming | exchange.Async},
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

// A Fallback is another model, or the same one on another cloud, for [Config.Fallbacks].
//
// It has the Runner's settings, as far as it can take them: the limits on output, the
// thinking, the effort and the window become the nearest that it has. What [Config.Extra]
// says of those, of sampling and of speed is left out, as is any beta that it refuses.
// Without [WindowConfig.Compact], it is passed over if its window is too small.
type Fallback struct {
	Model string
	// Client defaults to the Runner's.
	Client *Client
	// Prices default to those of [Config.Budget].
	Prices Prices
	// Capabilities is as in [Config].
	Capabilities *Capabilities
}

// on returns a Runner like r for another model.
func (r *Runner) on(f Fallback) (*Runner, error) {
	client, cfg := cmp.Or(f.Client, r.client), r.cfg.clone()
	if client.api.Endpoint == nil {
		return nil, errors.New("its Client is not from NewClient")
	}
	cfg.Model, cfg.Capabilities, cfg.Fallbacks, cfg.Betas = f.Model, f.Capabilities, nil, nil
	cfg.Budget.Prices, cfg.Threads = cmp.Or(f.Prices, cfg.Budget.Prices), cfg.Threads && client == r.client
	delete(cfg.Extra, "speed")
	delete(cfg.Extra, "fallbacks")
	if name := modelName(f.Model); name == "" || name != modelName(r.cfg.Model) || f.Capabilities != nil {
		cfg.fit(*cmp.Or(f.Capabilities, new(CapabilitiesOf(f.Model))))
	}
	other, err := newRunner(client, r.tools, cfg)
	if err == nil {
		other.betas = append(other.betas, r.cfg.Betas...) // as ours, so that a rejection can drop them
	}
	return other, err
}

// fit changes the settings that depend on the model to the nearest that it takes.
func (cfg *Config) fit(caps Capabilities) {
	for _, key := range [...]string{"thinking", "temperature", "top_p", "top_k"} {
		delete(cfg.Extra, key)
	}
	if format := rawjson.Get(canonical(cfg.Extra["output_config"]), "format"); format != "" {
		cfg.Extra["output_config"] = json.RawMessage(`{"format":` + format + `}`)
	} else {
		delete(cfg.Extra, "output_config")
	}
	cfg.MaxTokens = min(cfg.MaxTokens, max(caps.MaxOutput, 0))
	cfg.Thinking = cfg.Thinking.nearest(caps, min(cmp.Or(cfg.MaxTokens, defaultMaxTokens), caps.MaxOutput), cfg.Choice.wire.Forced())
	cfg.Effort = cfg.nearestEffort(cfg.Effort)
	w := &cfg.Window
	w.CompactAt = min(w.CompactAt, max(caps.ContextWindow/4*3, 0))
	if w.ServerCompactAt = min(w.ServerCompactAt, max(caps.ContextWindow/4*3, 50_000)); !caps.Compaction && w.ServerCompactAt > 0 {
		w.Compact, w.CompactAt, w.ServerCompactAt = true, cmp.Or(w.CompactAt, w.ServerCompactAt), 0
	}
	if cfg.Thinking.Type != ThinkingAdaptive && cfg.Thinking.Type != ThinkingEnabled {
		w.KeepThinkingTurns = 0
	}
}

func canonical(raw json.RawMessage) rawjson.Value {
	v, _ := rawjson.Canonical(string(raw))
	return v
}

func (t Thinking) nearest(caps Capabilities, maxTokens int, forced bool) Thinking {
	if t.Display == DisplayUpdates {
		t.Display = DisplayOmitted
	}
	on := t.Type == ThinkingAdaptive || t.Type == ThinkingEnabled
	budget := min(cmp.Or(t.BudgetTokens, maxTokens/2), maxTokens*3/4)
	for _, typ := range [...]ThinkingType{t.Type, ThinkingAdaptive, ThinkingEnabled, ThinkingDisabled, ThinkingBetweenTools} {
		switch {
		case t.Type == "" || !caps.thinks(typ) || on != (typ == ThinkingAdaptive || typ == ThinkingEnabled):
		case typ != ThinkingEnabled:
			return Thinking{Type: typ, Display: t.Display}
		case budget >= 1024 && !forced:
			return Thinking{Type: typ, BudgetTokens: budget, Display: t.Display}
		}
	}
	return Thinking{}
}

func (cfg *Config) nearestEffort(e Effort) Effort {
	name := modelName(cfg.Model)
	_, old := olderModels[name]
	thinkingOff := cfg.Thinking.Type == ThinkingDisabled || cfg.Thinking.Type == ThinkingBetweenTools
	switch {
	case old && name != "opus-4-5":
		return ""
	case e == EffortMax && (old || thinkingOff), e == EffortXHigh && (old || thinkingOff || strings.HasSuffix(name, "-4-6")):
		return EffortHigh
	}
	return e
}

// onAnyModel calls ask with the turn set to each of its models in turn, until one can be reached.
func (t *turn) onAnyModel(ask func() error) error {
	var failures []error
	for i, model := range t.models {
		t.use(model, i < len(t.models)-1)
		var cause error
		if i > 0 {
			cause = failures[i-1]
			t.Retrying(cause, 0)
		}
		t.announce(cause)
		err := ask()
		r, _ := errors.AsType[*transport.Rejection](err)
		unusable := i > 0 && r != nil && (r.Unfunded || r.Status == http.StatusUnauthorized || r.Status == http.StatusForbidden)
		if failures = append(failures, publicError(err)); err == nil {
			return nil
		} else if t.run.ctx.Err() != nil || !exchange.OutOfReach(err) && !unusable {
			return failures[i]
		}
		t.run.unreachable = append(t.run.unreachable, model.route())
	}
	if len(failures) == 1 {
		return failures[0]
	}
	return errors.Join(failures...)
}

// A route is a model at an endpoint.
type route struct {
	client *Client
	model  string
}

func (r *Runner) route() route { return route{r.client, r.cfg.Model} }

// reachable returns those of the models that are worth trying, or else all of them.
func (t *turn) reachable(models []*Runner) []*Runner {
	if len(models) == 1 {
		return models
	}
	tokens := t.run.state.Tokens()
	fitting := slices.DeleteFunc(slices.Clone(models), func(m *Runner) bool {
		return m != models[0] && (m.route() == models[0].route() || !m.cfg.Window.Compact && tokens >= m.caps.ContextWindow)
	})
	if up := slices.DeleteFunc(slices.Clone(fitting), func(m *Runner) bool {
		return slices.Contains(t.run.unreachable, m.route()) || m.client.api.Down(m.cfg.Model)
	}); len(up) > 0 {
		return up
	}
	return fitting
}

// announce says so if the turn's model is not the one that the host expects.
func (t *turn) announce(cause error) {
	r, to := t.run, t.model.route()
	if from := cmp.Or(r.lastRoute, t.wanted); from != to && (cause != nil || to != t.wanted) {
		t.record.Remedies = append(t.record.Remedies, "fell back from "+from.model)
		r.emit(ModelSwitch{From: from.model, To: to.model, Cause: cause})
	}
	r.lastRoute = to
}

// choose puts the model that BeforeTurn has named before the fallbacks.
func (t *turn) choose(model string) (err error) {
	all := t.run.runner.models
	var first *Runner
	if i := slices.IndexFunc(all, func(m *Runner) bool { return m.cfg.Model == model }); i >= 0 {
		first = all[i]
	} else if first, err = t.run.runner.on(Fallback{Model: model}); err != nil {
		return err
	}
	t.wanted, t.models = first.route(), t.reachable(append([]*Runner{first}, all[1:]...))
	return nil
}

package tooluse

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/transport"
)

// A Fallback is another model, or the same one on another cloud, for [Config.Fallbacks].
//
// It uses the Runner's settings as far as it can. The limits on output, the thinking, the
// effort and the window become the nearest that its model has. What [Config.Extra] says of
// those, of sampling and of speed is left out, as is any beta that it refuses.
//
// A fallback is passed over if it rejects the request, or if its window is too small and
// [WindowConfig.Compact] is off.
type Fallback struct {
	// Model is required, even if it is the Runner's own.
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
	switch {
	case client.api.Endpoint == nil:
		return nil, errors.New("its Client is not from NewClient")
	case block.Blank(f.Model):
		return nil, errors.New("its Model is required")
	case Budget{Prices: f.Prices}.checkCost() != nil:
		return nil, errors.New("one of its Prices is negative or out of range")
	}
	cfg.Model, cfg.Capabilities, cfg.Fallbacks, cfg.Betas = f.Model, f.Capabilities, nil, nil
	cfg.Budget.Prices, cfg.Threads = cmp.Or(f.Prices, cfg.Budget.Prices), cfg.Threads && client == r.client
	delete(cfg.Extra, "speed")
	delete(cfg.Extra, "fallbacks")
	if name := modelName(f.Model); name == "" || name != modelName(r.cfg.Model) || f.Capabilities != nil || r.cfg.Capabilities != nil {
		cfg.fit(*cmp.Or(f.Capabilities, new(CapabilitiesOf(f.Model))))
	}
	other, err := newRunner(client, r.tools, cfg)
	if err == nil {
		other.betas = append(other.betas, r.cfg.Betas...) // as ours, so that a rejection can drop them
	}
	return other, err
}

// fit changes the settings that depend on the model to the nearest that a model with caps
// accepts.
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
	if ceiling := cfg.MaxTokensCeiling; cfg.MaxTokens == 0 && ceiling > 0 && ceiling < min(defaultMaxTokens, caps.MaxOutput) {
		cfg.MaxTokens = ceiling // the first model's default was lower
	}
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

// forModel returns the Runner for a model that BeforeTurn has named.
func (r *Runner) forModel(model string) (*Runner, error) {
	if i := slices.IndexFunc(r.fallbacks, func(m *Runner) bool { return m.cfg.Model == model }); i >= 0 {
		return r.fallbacks[i], nil
	}
	return r.on(Fallback{Model: model})
}

// A route is a model at an endpoint.
type route struct {
	client *Client
	model  string
}

func (r *Runner) route() route { return route{r.client, r.cfg.Model} }

// A routeLog is what a run remembers of the models that it has asked.
type routeLog struct {
	failed       []route
	wanted, used route // by the last turn
}

// onAnyModel calls ask with the turn set to each of its models in order, until one replies. It
// stops sooner if the wanted model fails for a reason that a fallback is not for.
func (t *turn) onAnyModel(ask func() error) error {
	if len(t.run.runner.fallbacks) == 0 {
		t.use(t.wanted, false)
		return publicError(ask())
	}
	var failures []error
	var last error
	models, up := t.lineUp()
	for i, model := range models {
		if t.use(model, i < up-1); last != nil {
			t.dropCalls()
			t.Retrying(last, 0)
		}
		t.announce(last)
		err := ask()
		_, rejected := errors.AsType[*transport.Rejection](err)
		down := t.exchange.OutOfReach(err)
		if last = publicError(err); t.run.ctx.Err() != nil || !down && (!rejected || model == t.wanted) {
			return last
		}
		failures = append(failures, fmt.Errorf("%s: %w", model.cfg.Model, last))
		t.run.routes.failed = append(t.run.routes.failed, model.route())
	}
	return errors.Join(failures...)
}

// lineUp returns the turn's models in the order in which to try them. The first up of them
// are expected to answer; the rest have failed in this run, or are known to be down.
func (t *turn) lineUp() (models []*Runner, up int) {
	var down []*Runner
	tokens := t.run.state.Tokens()
	for i, m := range append([]*Runner{t.wanted}, t.run.runner.fallbacks...) {
		switch {
		case i > 0 && (m.route() == t.wanted.route() || !m.cfg.Window.Compact && tokens >= m.caps.ContextWindow):
		case slices.Contains(t.run.routes.failed, m.route()) || m.client.api.Down(m.cfg.Model):
			down = append(down, m)
		default:
			models = append(models, m)
		}
	}
	return append(models, down...), cmp.Or(len(models), len(down))
}

// announce emits a [ModelSwitch] if the model being tried is not the one that the host expects:
// that of the turn before, or the wanted one if that has changed since.
func (t *turn) announce(cause error) {
	log, wanted, to := &t.run.routes, t.wanted.route(), t.model.route()
	if log.wanted != wanted {
		log.wanted, log.used = wanted, wanted
	}
	if from := log.used; from != to {
		if to != wanted {
			t.record.Remedies = append(t.record.Remedies, "fell back from "+from.model)
		}
		t.run.emit(ModelSwitch{From: from.model, To: to.model, Cause: cause})
	}
	log.used = to
}

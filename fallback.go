package tooluse

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/transport"
)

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
		t.run.routes.failed = append(t.run.routes.failed, model.route())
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

// A routeLog is what a run remembers of the models that it has asked.
type routeLog struct {
	failed []route // are not tried again in this run, unless all have failed
	last   route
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
		return slices.Contains(t.run.routes.failed, m.route()) || m.client.api.Down(m.cfg.Model)
	}); len(up) > 0 {
		return up
	}
	return fitting
}

// announce says so if the turn's model is not the one that the host expects.
func (t *turn) announce(cause error) {
	r, to := t.run, t.model.route()
	if from := cmp.Or(r.routes.last, t.wanted); from != to && (cause != nil || to != t.wanted) {
		t.record.Remedies = append(t.record.Remedies, "fell back from "+from.model)
		r.emit(ModelSwitch{From: from.model, To: to.model, Cause: cause})
	}
	r.routes.last = to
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

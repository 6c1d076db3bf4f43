package exchange

import (
	"slices"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/state"
)

// midTurn reports whether the API is in the middle of a turn of its own, and so
// takes no word from us and no change of prompt.
func midTurn(s *state.State) bool { return s.Log().ServerCallOpen() || s.Paused() }

// adapt returns the plan with its history rewritten, if it must be, to suit the model,
// the prompt and the platform's limits. Most turns need nothing.
func (x *Exchange) adapt(p plan) plan {
	accepts, facts := x.accepts(p), p.state.Log().Facts()
	rewrite := func(action string, edit func(*state.State)) { p, _ = p.rewrite(Change{Action: action}, edit) }
	if slices.Contains(facts.Betas, history.BetaCompactOnDemand) && !x.compactsByAPI(p) {
		rewrite("turned the API's summary into text", func(s *state.State) { s.Rewrite(s.Log().WithPlainSummary(), false) })
	}
	v := p.state.View()
	restart := x.mustRestart(p, v)
	// Async results need the wait tool, and the tools of their calls, in the request itself.
	if facts.Async > 0 && (!accepts.Has(Async) || restart && !x.keepsTools(p, v) || !restart && !v.Prompt.Sent.Tools.HasWait()) {
		rewrite("made the async calls ordinary ones", fold)
	}
	if restart {
		want, action := x.prompt(p), "replaced the prompt"
		if midTurn(p.state) {
			want = x.current(p, v)
		}
		if v.Status.Seen == 0 {
			action = "" // nobody has seen the old one
		}
		rewrite(action, func(s *state.State) { s.Restart(want, accepts.Has(SystemMessages)) })
	}
	if !accepts.Has(OptionalThinking) && p.state.HasThinkingAside() {
		rewrite("", (*state.State).RestoreThinking)
	} else if accepts.Has(OptionalThinking) && facts.Unsigned > 0 {
		rewrite("", (*state.State).SetThinkingAside)
	}
	if messages, ok := p.state.Log().WithFewerMarkers(p.state.View().Prompt.Sent.Tools.Markers); ok {
		rewrite("", func(s *state.State) { s.Rewrite(messages, false) })
	}
	if limits := x.limits(p); !p.state.Log().Facts().Within(limits) && !x.Settings.KeepContent {
		rewrite("scaled or left out attachments to keep within the API's limits", shed(limits))
	}
	x.Settings.Stream = x.Settings.Stream && accepts.Has(Streaming)
	return p
}

// prompt returns the prompt that the turn wants, as the model can take it.
func (x *Exchange) prompt(p plan) prompt.Prompt {
	want := x.Settings.Prompt
	if x.Settings.AsyncTools != nil && x.accepts(p).Has(Async) {
		want.Tools = x.Settings.AsyncTools
	}
	return want
}

// current returns the prompt that the model is working with, as far as it can take it.
func (x *Exchange) current(p plan, v state.View) prompt.Prompt {
	current := v.Prompt.Current
	if !x.accepts(p).Has(Async) {
		current.Tools = current.Tools.WithoutWait()
	}
	return current
}

// keepsTools reports whether the wanted prompt has the tools that the history was sent with.
func (x *Exchange) keepsTools(p plan, v state.View) bool {
	want := x.prompt(p).Tools
	return want.HasWait() && want.Equal(v.Prompt.Sent.Tools) && want.Equal(v.Prompt.Current.Tools)
}

func fold(s *state.State) { s.Rewrite(history.Folded(s.Log().Messages()), false) }

func shed(limits history.Limits) func(*state.State) {
	return func(s *state.State) { s.Rewrite(s.Log().Shed(limits, s.Status().Seen), false) }
}

// mustRestart reports whether the wanted prompt has to replace the one that was sent,
// and the system messages that we have added since.
func (x *Exchange) mustRestart(p plan, v state.View) bool {
	facts, accepts, want, replace := p.state.Log().Facts(), x.accepts(p), x.prompt(p), x.Settings.ReplacePrompt
	switch {
	case facts.SystemMessages > 0 && !accepts.Has(SystemMessages),
		!accepts.Has(InlineTools) && slices.Contains(facts.Betas, history.BetaInlineTools),
		!accepts.Has(MessageEffort) && slices.Contains(facts.Betas, history.BetaSystemEffort),
		!accepts.Has(Async) && v.Prompt.Sent.Tools.HasWait(),
		v.Status.Effort != "" && v.Status.Effort != x.effort(p) && !x.canSayEffort(p):
		return true
	case midTurn(p.state):
		return false
	case replace && v.Prompt.Sent.System != want.System:
		return true
	case v.Prompt.Current.Equal(want):
		return false
	case replace || !accepts.Has(SystemMessages) || p.noAmends || v.Status.Seen == 0:
		return true
	}
	_, _, ok := v.Prompt.Amend(want, accepts.Has(InlineTools))
	return !ok
}

func (x *Exchange) limits(p plan) history.Limits {
	const slack = 64 << 10 // for the settings and our own notes
	platform, sent := x.Client.Platform, p.state.View().Prompt.Sent
	limits := history.Limits{
		Images: 600, Image: platform.Image, DocumentsCrowd: platform.DocumentsCrowd,
		Bytes: platform.BodyBytes - len(sent.System) - len(sent.Tools.JSON) - slack,
	}
	if x.accepts(p).ContextWindow <= 200_000 {
		limits.Images = 100
	}
	return limits
}

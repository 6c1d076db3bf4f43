package exchange

import (
	"slices"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
)

// midTurn reports whether the API is in the middle of a turn of its own, and so
// takes no word from us and no change of prompt.
func (x *Exchange) midTurn() bool { return x.State.Log().ServerCallOpen() || x.State.Paused() }

// adapt rewrites the conversation, if it must, to suit the model, the prompt and
// the platform's limits. Most turns need nothing.
func (x *Exchange) adapt() {
	s, log, want := x.State, x.State.Log(), x.Settings.Prompt
	s.PromptWanted(want)
	if slices.Contains(log.Facts().Betas, history.BetaCompactOnDemand) && !x.compactsByAPI() {
		s.Rewrite(log.WithPlainSummary(), false)
	}
	if v := s.View(); x.mustRestart(v) {
		if x.midTurn() {
			want = v.Prompt.Current
		}
		s.Restart(want, x.Model.Accepts().SystemMessages)
	}
	if messages, ok := log.WithFewerMarkers(s.View().Prompt.Sent.Tools.Markers); ok {
		s.Rewrite(messages, false)
	}
	if limits := x.limits(); !log.Facts().Within(limits) {
		// If the request fails, the input that took the room may be withdrawn.
		if x.undo == nil {
			x.undo = s.Mark()
		}
		s.Rewrite(log.Shed(limits, s.Status().Seen), false)
	}
}

// mustRestart reports whether the wanted prompt has to replace the one that was sent.
func (x *Exchange) mustRestart(v state.View) bool {
	facts, want, replace := x.State.Log().Facts(), x.Settings.Prompt, x.Settings.ReplacePrompt
	systemRole, inlineTools := x.Model.Accepts().SystemMessages, x.Client.Platform.InlineTools
	switch {
	case facts.SystemMessages > 0 && !systemRole, !inlineTools && slices.Contains(facts.Betas, history.BetaInlineTools):
		return true
	case x.midTurn():
		return false
	case replace && v.Prompt.Sent.System != want.System:
		return true
	case v.Prompt.Current.Equal(want):
		return false
	case replace || !systemRole || x.noAmends || v.Status.Seen == 0:
		return true
	}
	_, _, ok := v.Prompt.Amend(want, inlineTools)
	return !ok
}

func (x *Exchange) limits() history.Limits {
	const slack = 64 << 10 // for the settings and our own notes
	platform, sent := x.Client.Platform, x.State.View().Prompt.Sent
	limits := history.Limits{Images: 600, Image: platform.Image, Bytes: platform.BodyBytes - len(sent.System) - len(sent.Tools.JSON) - slack}
	if x.Model.Accepts().ContextWindow <= 200_000 {
		limits.Images = 100
	}
	return limits
}

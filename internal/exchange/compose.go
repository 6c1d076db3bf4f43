package exchange

import (
	"cmp"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/state"
)

// compose builds the turn's request, and notes in x.next what it holds beyond the log.
func (x *Exchange) compose() (request.Request, Attempt) {
	s, v, log, midTurn := &x.Settings, x.State.View(), x.State.Log(), x.midTurn()
	kept := state.Reply{Prompt: v.Prompt, Effort: v.Status.Effort}
	var changes []rawjson.Value
	if !midTurn && !v.Prompt.Current.Equal(s.Prompt) {
		kept.Prompt, changes, _ = v.Prompt.Amend(s.Prompt, true)
	}
	req := x.newRequest(kept.Prompt.Sent, log)

	choice, how, note := x.choose(req.Prompt.Tools)
	if !midTurn && note == "" && log.Last().Role == history.Assistant {
		note = "Continue from where you left off."
	}
	if note != "" && !log.ServerCallOpen() && log.Last().Role != history.System {
		req.Append(history.Message{Role: history.User, Blocks: []rawjson.Value{block.Text(note)}})
	}
	if extra := x.setEffort(&req.Fields, &kept); len(changes) > 0 || extra != "" {
		req.Append(history.Message{Role: history.System, Blocks: changes, Extra: extra})
	}
	kept.Tail = req.Tail
	x.next = Reply{Kept: kept, Choice: how}

	req.Fields.Set("max_tokens", rawjson.Number(x.maxTokens))
	if req.Prompt.Tools.Len() > 0 || kept.Prompt.Current.Tools.Len() > 0 && choice.Kind == "none" {
		req.Fields.Set("tool_choice", choice.json(s.OneAtATime))
	}
	if s.Format != "" {
		req.Fields.SetIn("output_config", "format", s.Format)
	}
	if id := rawjson.QuoteOrOmit(v.Status.Container); id != "" && rawjson.IsObject(req.Fields.Get("container")) {
		req.Fields.SetIn("container", "id", id)
	} else if id != "" {
		req.Fields.Set("container", id)
	}
	req.NeedBetas(s.Betas...)
	x.Thread.attach(&req, s.Threads && x.Client.Platform.Threads, v.Rewrites)
	return req, Attempt{MaxTokens: x.maxTokens, Choice: how}
}

func (x *Exchange) newRequest(p prompt.Prompt, log *history.Log) request.Request {
	req := request.New(x.Settings.Fields.Clone(), p, log)
	req.Cache = x.Settings.Cache
	req.Cache.OnBlocks = x.Client.Platform.MarkersOnBlocks
	return req
}

// setEffort applies an effort that is not the usual one. Where it can, it returns
// the members of a system message that does so, which keeps the cache.
func (x *Exchange) setEffort(fields *request.Fields, kept *state.Reply) rawjson.Value {
	s, accepts := &x.Settings, x.Model.Accepts()
	switch differs := s.Effort != s.UsualEffort; {
	case !differs && kept.Effort == "":
	case !accepts.SystemMessages || x.noAmends:
		fields.SetIn("output_config", "effort", rawjson.QuoteOrOmit(s.Effort))
	case !x.midTurn():
		effort := cmp.Or(s.Effort, accepts.DefaultEffort, "high")
		if kept.Effort = ""; differs {
			kept.Effort = effort
		}
		return `,"output_config":{"effort":` + rawjson.Quote(effort) + `}`
	}
	return ""
}

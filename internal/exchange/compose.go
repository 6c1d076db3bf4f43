package exchange

import (
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/state"
)

// compose builds the turn's request, and notes in x.next what it holds beyond the log.
func (x *Exchange) compose() (request.Request, Attempt) {
	s, p := &x.Settings, x.sent
	v, log, midTurn := p.state.View(), p.state.Log(), midTurn(p.state)
	kept := state.Reply{Prompt: v.Prompt, Effort: v.Status.Effort}
	var changes []rawjson.Value
	if want := x.prompt(p); !midTurn && !v.Prompt.Current.Equal(want) {
		kept.Prompt, changes, _ = v.Prompt.Amend(want, true)
	}
	req := x.newRequest(p, kept.Prompt.Sent, log)

	choice, how, note := x.choose(p, req.Prompt.Tools)
	if !midTurn && note == "" && log.Last().Role == history.Assistant {
		note = history.NoteContinue
	}
	var notes []rawjson.Value
	if context := log.NewContext(s.Context); context != "" && !midTurn {
		notes = append(notes, context)
	}
	if note != "" {
		notes = append(notes, block.Text(note))
	}
	if len(notes) > 0 && !log.ServerCallOpen() && log.Last().Role != history.System {
		req.Append(history.Message{Role: history.User, Blocks: notes})
	}
	if extra := x.setEffort(p, &req.Fields, &kept); len(changes) > 0 || extra != "" {
		req.Append(history.Message{Role: history.System, Blocks: changes, Extra: extra})
	}
	kept.Tail = req.Tail
	x.next = Reply{Kept: kept, Choice: how}

	maxTokens := x.setMaxTokens(p, &req.Fields, p.state.Tokens())
	if x.accepts(p).Has(ChoiceField) && (req.Prompt.Tools.Len() > 0 || kept.Prompt.Current.Tools.Len() > 0 && choice.Kind == "none") {
		req.Fields.Set("tool_choice", choice.json(s.OneAtATime))
	}
	if s.Format != "" {
		req.Fields.SetIn("output_config", "format", s.Format)
	}
	if id := rawjson.QuoteOrOmit(v.Status.ContainerAt(s.Elsewhere)); id != "" && rawjson.IsObject(req.Fields.Get("container")) {
		req.Fields.SetIn("container", "id", id)
	} else if id != "" {
		req.Fields.Set("container", id)
	}
	x.setBetas(p, &req)
	x.Thread.attach(&req, s.Threads && x.Client.Platform.Threads && !x.cure.holds(), v.Rewrites)
	for i, key := range state.CacheKeys {
		x.next.Settings[i] = digest(req.Fields.Get(key))
	}
	x.next.betas, x.next.maxTokens = req.Betas, maxTokens
	return req, Attempt{MaxTokens: maxTokens, Choice: how}
}

func (x *Exchange) newRequest(p plan, sent prompt.Prompt, log *history.Log) request.Request {
	req, accepts := request.New(x.Settings.Fields.Clone(), sent, log), x.accepts(p)
	req.Cache = x.Settings.Cache
	req.Cache.On, req.Cache.OnBlocks = req.Cache.On && accepts.Has(Markers), !accepts.Has(TopMarker)
	req.OldVersion = !accepts.Has(NewVersion)
	if p.noThinking {
		req.Fields.Set("thinking", "")
	}
	// After its own summary, the API keeps the count of a task budget itself.
	if budget := rawjson.Get(req.Fields.Get("output_config"), "task_budget"); budget != "" && slices.Contains(req.Facts.Betas, history.BetaCompactOnDemand) {
		req.Fields.SetIn("output_config", "task_budget", rawjson.Delete(budget, "remaining"))
	}
	return req
}

// setBetas sends all of the host's betas, and those of ours that the endpoint takes.
func (x *Exchange) setBetas(p plan, req *request.Request, more ...string) {
	ours := slices.DeleteFunc(slices.Concat(x.Settings.OurBetas, req.Prompt.Tools.Betas, req.Facts.Betas, more), x.accepts(p).rejects)
	req.Betas = slices.Concat(ours, x.Settings.Betas)
	slices.Sort(req.Betas)
	req.Betas = slices.Compact(req.Betas)
}

// leastOutput is the lowest max_tokens that is worth a request.
const leastOutput = 1024

// setMaxTokens sets the limit for a prompt of about that many tokens, and returns it.
func (x *Exchange) setMaxTokens(p plan, fields *request.Fields, prompt int) int {
	accepts := x.accepts(p)
	limit := min(p.maxTokens, accepts.MaxOutput)
	if !accepts.Has(SeparateOutput) {
		limit = min(limit, max(accepts.ContextWindow-prompt-prompt/16, leastOutput))
	}
	fields.Set("max_tokens", rawjson.Number(limit))
	if budget := rawjson.Int(fields.Get("thinking"), "budget_tokens"); budget >= limit && limit >= 2*leastOutput {
		fields.SetIn("thinking", "budget_tokens", rawjson.Number(limit/2))
	} else if budget >= limit {
		fields.Set("thinking", "")
	}
	return limit
}

// digest tells the values of a setting apart. It is 0 for none.
func digest(v rawjson.Value) (sum uint32) {
	for i := range len(v) {
		sum = sum*16777619 ^ uint32(v[i])
	}
	return sum
}

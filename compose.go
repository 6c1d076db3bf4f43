package tooluse

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

const continueNote = "Continue from where you left off."

// wanted is the prompt that this turn should work with.
func (r *run) wanted() prompt.Prompt {
	return prompt.Prompt{System: r.system, Tools: r.turn.Tools.params}
}

// midTurn reports whether the API is in the middle of a turn of its own, and so
// takes no word from us and no change of prompt.
func (r *run) midTurn() bool { return r.Log.ServerCallOpen() || r.Paused() }

// adapt rewrites the conversation, if it must, to suit this Runner's model,
// prompt and limits. Most turns need nothing.
func (r *run) adapt(t *turn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	caps, want := r.caps.Load(), r.wanted()
	if r.Prompt.Sent.Tools == nil {
		r.Prompt, _ = prompt.Restart(want, r.Log.Messages(), true)
	}
	if slices.Contains(r.Log.Facts().Betas, history.BetaCompactOnDemand) && !r.compactsByAPI() {
		r.Rewrite(r.Log.WithPlainSummary(), false)
	}
	if r.mustRestart(t, want) {
		if r.midTurn() {
			want = r.Prompt.Current
		}
		r.Restart(want, caps.SystemMessages)
	} else if r.Prompt.Current.Equal(want) {
		r.Prompt.Share(want)
	}
	if messages, ok := r.Log.WithFewerMarkers(r.Prompt.Sent.Tools.Markers); ok {
		r.Rewrite(messages, false)
	}
	if limits := r.limits(); !r.Log.Facts().Within(limits) {
		// If the request fails, the input that took the room may be withdrawn.
		if undo := r.TryRewrite(r.Log.Shed(limits, r.Seen)); t.undo == nil {
			t.undo = undo
		}
	}
}

func (r *run) mustRestart(t *turn, want prompt.Prompt) bool {
	caps, facts := r.caps.Load(), r.Log.Facts()
	inlineTools := r.client.platform.inlineTools
	switch {
	case facts.SystemMessages > 0 && !caps.SystemMessages, !inlineTools && slices.Contains(facts.Betas, history.BetaInlineTools):
		return true
	case r.midTurn():
		return false
	case r.cfg.ReplacePrompt && r.Prompt.Sent.System != want.System:
		return true
	case r.Prompt.Current.Equal(want):
		return false
	case r.cfg.ReplacePrompt || !caps.SystemMessages || t.tried&restart != 0 || r.Seen == 0:
		return true
	}
	_, _, ok := r.Prompt.Amend(want, inlineTools)
	return !ok
}

func (r *run) limits() history.Limits {
	const slack = 64 << 10 // for the settings and our own notes
	platform, sent := r.client.platform, r.Prompt.Sent
	limits := history.Limits{Images: 600, Image: platform.image, Bytes: platform.bodyBytes - len(sent.System) - len(sent.Tools.JSON) - slack}
	if r.caps.Load().ContextWindow <= 200_000 {
		limits.Images = 100
	}
	return limits
}

// compose builds the turn's request, and notes in t what it holds beyond the log.
func (r *run) compose(t *turn) transport.Request {
	req := request.New(r.fields.Clone(), r.Prompt.Sent, &r.Log)
	req.Cache = r.cache()
	t.prompt, t.effort = r.Prompt, Effort(r.Effort)
	var changes []string
	if want := r.wanted(); !r.midTurn() && !r.Prompt.Current.Equal(want) {
		t.prompt, changes, _ = r.Prompt.Amend(want, true)
		req.Prompt = t.prompt.Sent
	}

	choice, note := r.chooseHow(t)
	if !r.midTurn() && note == "" && r.Log.Last().Role == history.Assistant {
		note = continueNote
	}
	if note != "" && !r.Log.ServerCallOpen() && r.Log.Last().Role != history.System {
		req.Append(history.Message{Role: history.User, Blocks: []string{block.Text(note)}})
	}
	if extra := r.setEffort(t, &req.Fields); len(changes) > 0 || extra != "" {
		req.Append(history.Message{Role: history.System, Blocks: changes, Extra: extra})
	}
	t.tail = req.Tail

	req.Fields.Set("max_tokens", strconv.Itoa(t.maxTokens))
	if req.Prompt.Tools.Len() > 0 || t.prompt.Current.Tools.Len() > 0 && choice == ChooseNone() {
		req.Fields.Set("tool_choice", choice.json(r.cfg.DisableParallelCalls))
	}
	r.answer.format(&req.Fields, t.last)
	r.setContainer(&req.Fields)
	betas := r.betasFor(&req)
	if r.cfg.Threads {
		betas = r.thread.attach(r, &req, betas)
	}
	return r.finalize(&req, betas)
}

// chooseHow returns the choice to send, and what to say to the model.
func (r *run) chooseHow(t *turn) (Choice, string) {
	choice := r.turn.Choice
	canForce := func(c Choice) bool {
		tools := t.prompt.Sent.Tools
		return r.caps.Load().ForcedChoice && !r.midTurn() && tools.Len() > 0 && (c.name == "" || tools.Offers(c.name)) &&
			rawjson.String(r.fields.Get("thinking"), "type") != string(ThinkingEnabled)
	}
	if reminder := r.answer.reminder(choice); !t.last && canForce(reminder) {
		choice = reminder
	}
	t.deferredChoice = choice.forced() && r.midTurn()
	t.inWords = choice.forced() && !t.deferredChoice && !canForce(choice)
	switch {
	case t.deferredChoice:
		return ChooseAuto(), r.note
	case t.inWords && r.note != "":
		return ChooseAuto(), r.note + "\n\n" + choice.inWords()
	case t.inWords:
		return ChooseAuto(), choice.inWords()
	}
	return choice, r.note
}

// setEffort applies an effort that differs from the Runner's. Where it can, it
// returns the members of a system message that does so, which keeps the cache.
func (r *run) setEffort(t *turn, fields *request.Fields) string {
	caps, differs := r.caps.Load(), r.turn.Effort != r.cfg.Effort
	switch {
	case !differs && t.effort == "":
	case !caps.SystemMessages || t.tried&restart != 0:
		fields.SetIn("output_config", "effort", quoteUnlessEmpty(r.turn.Effort))
	case !r.midTurn():
		effort := cmp.Or(r.turn.Effort, caps.DefaultEffort, EffortHigh)
		t.effort = ""
		if differs {
			t.effort = effort
		}
		return `,"output_config":{"effort":` + rawjson.Quote(string(effort)) + `}`
	}
	return ""
}

func (r *run) setContainer(fields *request.Fields) {
	switch {
	case r.Container == "":
	case rawjson.IsObject(fields.Get("container")):
		fields.SetIn("container", "id", rawjson.Quote(r.Container))
	default:
		fields.Set("container", rawjson.Quote(r.Container))
	}
}

func (r *Runner) cache() request.Cache {
	return request.Cache{On: r.cfg.Cache != CacheOff, Long: r.cfg.Cache == CacheOneHour, OnBlocks: r.client.platform.markersOnBlocks}
}

func (r *Runner) betasFor(req *request.Request) []string {
	betas := slices.Concat(r.betas, req.Prompt.Tools.Betas, req.Facts.Betas)
	slices.Sort(betas)
	return slices.Compact(betas)
}

func (r *Runner) finalize(req *request.Request, betas []string) transport.Request {
	if !r.cfg.DisableStreaming {
		req.Fields.Set("stream", "true")
	}
	return transport.Request{Body: req.Body(), Betas: betas, Stream: !r.cfg.DisableStreaming}
}

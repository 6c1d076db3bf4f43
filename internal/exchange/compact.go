package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

var errCompaction = errors.New("tooluse: compaction failed")

func (x *Exchange) compactsByAPI() bool {
	return x.Model.Accepts().Compaction && !strings.Contains(string(x.Settings.Fields.Get("context_management")), `"compact_`)
}

// compactIfDue compacts before the window fills. If that fails the exchange goes
// on, as the request may still fit.
func (x *Exchange) compactIfDue() {
	if s := &x.Settings; s.Compact && x.State.Tokens() >= cmp.Or(s.CompactAt, x.Model.Accepts().ContextWindow/4*3) {
		x.tryCompact()
	}
}

func (x *Exchange) tryCompact() bool {
	err := x.Compact(x.ctx)
	if err != nil {
		x.Host.Changed(Change{CompactionErr: err})
	}
	return err == nil
}

// Compact replaces the messages that the model has seen with a summary, up to the
// last point at which no call is open. On an error the history is as it was.
func (x *Exchange) Compact(ctx context.Context) error {
	x.ctx = ctx
	v, log, want := x.State.View(), x.State.Log(), x.Settings.Prompt
	if log.ServerCallOpen() && v.Prompt.Sent.Tools != nil {
		want = v.Prompt.Current
	}
	limit := v.Status.Seen
	if x.State.Paused() {
		limit--
	}
	cut := log.Cut(limit)
	var summary []history.Message
	for halvings := 0; cut > 0; halvings++ {
		m, err := x.summarize(want, cut)
		if err == nil {
			summary = append(summary, m)
			break
		}
		// The part to be summarised must fit the window itself.
		r, ok := errors.AsType[*transport.Rejection](err)
		cut = log.Cut(cut / 2)
		if !ok || !tooLong(r) || cut == 0 || halvings == 3 {
			return &Error{errCompaction, err}
		}
	}

	all := log.Messages()
	kept := slices.Clone(all[cut:])
	// A summary is of no use if the newest results fill the window by themselves.
	replaced := slices.Concat(all[:cut], history.CapResults(kept, x.Model.Accepts().ContextWindow/2*history.BytesPerToken))
	if len(replaced) > 0 {
		x.State.Compacted(summary, kept, want)
		x.Host.Changed(Change{Compacted: replaced})
	}
	return nil
}

const summaryRequest = "Summarise this conversation so far. The summary will replace it, and you will go on from the " +
	"summary alone. Keep the user's goals and instructions, what has been done and found, exact names and values " +
	"that are still needed, and what is left to do. Answer with the summary only, and call no tool."

// summarize returns the message that stands for the first n messages.
func (x *Exchange) summarize(want prompt.Prompt, n int) (history.Message, error) {
	// They are sent under the prompt want, with no change of prompt among them.
	log := x.State.Log().Prefix(n)
	next, messages := prompt.Restart(want, log.Messages(), false)
	log.Rewrite(messages, !next.Sent.Equal(x.State.View().Prompt.Sent))
	byAPI := x.compactsByAPI() && !slices.Contains(log.Facts().Betas, history.BetaCompactThreshold)
	if !byAPI {
		log.Rewrite(log.WithPlainSummary(), false)
	}
	rep, err := x.send(func() (request.Request, Attempt) { return x.composeSummary(&log, next.Sent, byAPI) })
	if r, ok := errors.AsType[*transport.Rejection](err); ok && byAPI && r.Status == http.StatusBadRequest &&
		r.Mentions(history.BetaCompactOnDemand, "compaction: extra inputs", "not support compaction", "compaction is not supported") {
		x.Model.learn(func(a *Accepts) { a.Compaction = false })
		return x.summarize(want, n)
	} else if err != nil {
		return history.Message{}, err
	}
	var text strings.Builder
	for _, b := range rep.Blocks {
		if typ := block.Type(b); byAPI && typ == "compaction" && rawjson.String(b, "content") != "" {
			return history.Message{Role: history.Assistant, Blocks: []rawjson.Value{b}}, nil
		} else if typ == "text" {
			text.WriteString(block.TextOf(b))
		}
	}
	if !byAPI && rep.StopReason == "end_turn" && !block.Blank(text.String()) {
		return history.Summary(text.String()), nil
	}
	return history.Message{}, fmt.Errorf("the reply, which stopped with %q, has no whole summary", rep.StopReason)
}

func (x *Exchange) composeSummary(log *history.Log, p prompt.Prompt, byAPI bool) (request.Request, Attempt) {
	s, req := &x.Settings, x.newRequest(p, log)
	attempt := Attempt{MaxTokens: min(s.MaxTokens, x.Model.Accepts().MaxOutput), Summary: true}
	req.Fields.Set("max_tokens", rawjson.Number(attempt.MaxTokens))
	req.Fields.Set("stop_sequences", "")
	req.Fields.SetIn("output_config", "format", "")
	if byAPI {
		req.Fields.Set("context_management", "")
		req.Fields.SetIn("output_config", "task_budget", "")
		req.Fields.SetIn("compaction", "type", `"summarize"`)
		req.Fields.SetIn("compaction", "instructions", rawjson.QuoteOrOmit(s.SummaryInstructions))
		req.NeedBetas(append(slices.Clip(s.Betas), history.BetaCompactOnDemand)...)
		return req, attempt
	}
	if p.Tools.Len() > 0 {
		req.Fields.Set("tool_choice", Choice{Kind: "none"}.json(false))
	}
	ask := block.Text(strings.TrimSpace(summaryRequest + "\n\n" + s.SummaryInstructions))
	req.Append(history.Message{Role: history.User, Blocks: []rawjson.Value{ask}})
	req.NeedBetas(s.Betas...)
	return req, attempt
}

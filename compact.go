package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

// Compact replaces a conversation's messages with a summary, up to the last point
// at which no call is open; input that the model has yet to see stays as it is.
// It uses the API's compaction where the model has it, and else asks for a
// summary. [Outcome.Compacted] has the messages that were replaced, which may be
// none. On an error the history is as it was.
func (r *Runner) Compact(ctx context.Context, conv *Conversation) (*Outcome, error) {
	run := r.newRun(conv)
	run.compacting = true
	return run.do(ctx, nil, func() error {
		run.turn.Tools = r.tools
		return run.compact()
	})
}

func (r *Runner) compactsByAPI() bool {
	return r.caps.Load().Compaction && !strings.Contains(r.fields.Get("context_management"), `"compact_`)
}

// compactIfDue compacts before the window fills. If that fails the run goes on,
// as the request may still fit.
func (r *run) compactIfDue() {
	c := r.cfg.Window
	if !c.Compact || r.compactionFailed || r.Tokens() < cmp.Or(c.CompactAt, r.caps.Load().ContextWindow/4*3) {
		return
	}
	r.compactionFailed = !r.tryCompact()
}

// makeRoom is the one recovery from a full window. It reports whether it freed any.
func (r *run) makeRoom(t *turn) bool {
	before := r.Rewrites
	return r.cfg.Window.Compact && t.try(compaction) && r.tryCompact() && r.Rewrites != before
}

func (r *run) tryCompact() bool {
	err := r.compact()
	if logger := r.tools.exec.Logger; err != nil && logger != nil {
		logger.LogAttrs(r.ctx, slog.LevelWarn, "compaction failed", slog.String("conversation_id", r.ID), slog.String("error", err.Error()))
	}
	return err == nil
}

func (r *run) compact() error {
	want := r.wanted()
	if r.Log.ServerCallOpen() && r.Prompt.Sent.Tools != nil {
		want = r.Prompt.Current
	}
	limit := r.Seen
	if r.Paused() {
		limit--
	}
	cut := r.Log.Cut(limit)
	var summary []history.Message
	for halvings := 0; cut > 0; halvings++ {
		m, err := r.summarize(want, cut)
		if err == nil {
			summary = append(summary, m)
			break
		}
		// The part to be summarised must fit the window itself.
		apiErr, ok := errors.AsType[*APIError](err)
		cut = r.Log.Cut(cut / 2)
		if !ok || !tooLong(apiErr) || cut == 0 || halvings == 3 {
			return fmt.Errorf("tooluse: compaction failed: %w", err)
		}
	}

	all := r.Log.Messages()
	kept := slices.Clone(all[cut:])
	// A summary is of no use if the newest results fill the window by themselves.
	replaced := slices.Concat(all[:cut], history.CapResults(kept, r.caps.Load().ContextWindow/2*history.BytesPerToken))
	if len(replaced) == 0 {
		return nil
	}
	r.out.Compacted = append(r.out.Compacted, convert(replaced, wrapMessage)...)
	r.update(func() { r.Replace(summary, kept, want) })
	return nil
}

const summaryRequest = "Summarise this conversation so far. The summary will replace it, and you will go on from the " +
	"summary alone. Keep the user's goals and instructions, what has been done and found, exact names and values " +
	"that are still needed, and what is left to do. Answer with the summary only, and call no tool."

// summarize returns the message that stands for the first cut messages.
func (r *run) summarize(want prompt.Prompt, cut int) (history.Message, error) {
	log, sent := r.standalone(want, cut)
	byAPI := r.compactsByAPI() && !slices.Contains(log.Facts().Betas, history.BetaCompactThreshold)
	if !byAPI {
		log.Rewrite(log.WithPlainSummary(), false)
	}
	rep, err := r.send(r.maxTokens(), func() (transport.Request, func(reply.Delta)) {
		return r.summaryRequest(&log, sent, byAPI), nil
	})
	if apiErr, ok := errors.AsType[*APIError](err); ok && byAPI && apiErr.StatusCode == http.StatusBadRequest &&
		apiErr.mentions(history.BetaCompactOnDemand, "compaction: extra inputs", "not support compaction", "compaction is not supported") {
		r.learn(func(c *Capabilities) { c.Compaction = false })
		return r.summarize(want, cut)
	} else if err != nil {
		return history.Message{}, err
	}
	if byAPI {
		for _, b := range rep.Blocks {
			if block.Type(b) == "compaction" && rawjson.String(b, "content") != "" {
				return history.Message{Role: history.Assistant, Blocks: []string{b}}, nil
			}
		}
	} else if text := wrapReply(rep).Message.Text(); rep.StopReason == "end_turn" && !block.Blank(text) {
		return history.Summary(text), nil
	}
	return history.Message{}, fmt.Errorf("the reply, which stopped with %q, has no whole summary", rep.StopReason)
}

// standalone returns a copy of the first n messages that goes with the prompt
// want, with no change of prompt among them.
func (r *run) standalone(want prompt.Prompt, n int) (history.Log, prompt.Prompt) {
	log := r.Log.Prefix(n)
	next, messages := prompt.Restart(want, log.Messages(), false)
	log.Rewrite(messages, !next.Sent.Equal(r.Prompt.Sent))
	return log, next.Sent
}

func (r *run) summaryRequest(log *history.Log, sent prompt.Prompt, byAPI bool) transport.Request {
	req := request.New(r.fields.Clone(), sent, log)
	req.Cache = r.cache()
	req.Fields.Set("max_tokens", strconv.Itoa(r.maxTokens()))
	req.Fields.Set("stop_sequences", "")
	req.Fields.SetIn("output_config", "format", "")
	instructions := r.cfg.Window.Instructions
	if !byAPI {
		if sent.Tools.Len() > 0 {
			req.Fields.Set("tool_choice", ChooseNone().json(false))
		}
		req.Append(history.Message{Role: history.User, Blocks: []string{block.Text(strings.TrimSpace(summaryRequest + "\n\n" + instructions))}})
		return r.finalize(&req, r.betasFor(&req))
	}
	req.Fields.Set("context_management", "")
	req.Fields.SetIn("output_config", "task_budget", "")
	req.Fields.SetIn("compaction", "type", `"summarize"`)
	req.Fields.SetIn("compaction", "instructions", quoteUnlessEmpty(instructions))
	req.Facts.Betas = append(slices.Clip(req.Facts.Betas), history.BetaCompactOnDemand)
	return r.finalize(&req, r.betasFor(&req))
}

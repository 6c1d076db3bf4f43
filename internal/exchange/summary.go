package exchange

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

const summaryRequest = "Summarise this conversation so far. The summary will replace it, and you will go on from the " +
	"summary alone. Keep the user's goals and instructions, what has been done and found, exact names and values " +
	"that are still needed, and what is left to do. Answer with the summary only, and call no tool."

// SummaryPrompt returns the whole request for a summary that follows the host's instructions.
func SummaryPrompt(instructions string) string {
	return strings.TrimSpace(summaryRequest + "\n\n" + instructions)
}

var errNoSummary = errors.New("has no whole summary")

// summarize returns the message that stands for the first n messages of the plan.
func (x *Exchange) summarize(p *plan, n int) (history.Message, error) {
	var byAPI bool
	rep, err := x.sendSummary(p, func() (request.Request, Attempt) {
		// They are sent under the next prompt, with no change of prompt among them.
		log := p.state.Log().Prefix(n)
		next, messages := prompt.Restart(x.promptAfterSummary(*p), log.Messages(), false)
		log.Rewrite(messages, !next.Sent.Equal(p.state.View().Prompt.Sent))
		if byAPI = x.compactsByAPI(*p) && !slices.Contains(log.Facts().Betas, history.BetaCompactThreshold); !byAPI {
			log.Rewrite(log.WithPlainSummary(), false)
		}
		return x.composeSummary(*p, &log, next.Sent, byAPI)
	})
	r, rejected := errors.AsType[*transport.Rejection](err)
	// A gateway may drop the field that it does not know, and get an ordinary reply.
	if byAPI && (rejected && r.Mentions("compaction: ", "support compaction", "compaction is not") && r.Code == "" || err == nil && isOrdinary(rep)) {
		p.learned.Lacks |= Compaction
		return x.summarize(p, n)
	} else if err != nil {
		return history.Message{}, err
	}
	for _, b := range rep.Blocks {
		if byAPI && block.Type(b) == "compaction" && rawjson.String(b, "content") != "" {
			return history.Message{Role: history.Assistant, Blocks: []rawjson.Value{b}}, nil
		}
	}
	if text := textOf(rep); !byAPI && rep.StopReason == "end_turn" && !block.Blank(text) {
		return history.Summary(text), nil
	}
	return history.Message{}, noSummary(rep)
}

// sendSummary asks for a summary, and applies to p the remedies that serve one.
func (x *Exchange) sendSummary(p *plan, compose func() (request.Request, Attempt)) (*reply.Reply, error) {
	defer func(plan, sent plan, next Reply) { x.plan, x.sent, x.next = plan, sent, next }(x.plan, x.sent, x.next)
	for {
		x.plan, x.sent, x.Settings.Stream = *p, *p, x.Settings.Stream && x.accepts(*p).Has(Streaming)
		rep, err := x.send(func() (request.Request, Attempt) {
			req, attempt := compose()
			x.next = Reply{betas: req.Betas, maxTokens: attempt.MaxTokens}
			return req, attempt
		})
		r, rejected := errors.AsType[*transport.Rejection](err)
		if !rejected || !blamesRequest(r) || !slices.ContainsFunc(remedies, func(m remedy) bool { return m.summaries && m.when(x, r) && m.do(x, r) }) {
			return rep, err
		}
		*p = x.plan
	}
}

func isOrdinary(rep *reply.Reply) bool {
	return len(rep.Blocks) > 0 && (rep.StopReason == "end_turn" || rep.StopReason == "tool_use") &&
		!slices.ContainsFunc(rep.Blocks, func(b rawjson.Value) bool { return block.Type(b) == "compaction" })
}

func noSummary(rep *reply.Reply) error {
	return fmt.Errorf("the reply, which stopped with %q, %w", rep.StopReason, errNoSummary)
}

func textOf(rep *reply.Reply) string {
	var text strings.Builder
	for _, b := range rep.Blocks {
		if block.Type(b) == "text" {
			text.WriteString(block.TextOf(b))
		}
	}
	return text.String()
}

func (x *Exchange) composeSummary(p plan, log *history.Log, sent prompt.Prompt, byAPI bool) (request.Request, Attempt) {
	s, req := &x.Settings, x.newRequest(p, sent, log)
	attempt := Attempt{MaxTokens: x.setMaxTokens(p, &req.Fields, req.Facts.Tokens()), Summary: true}
	req.Fields.Set("stop_sequences", "")
	req.Fields.SetIn("output_config", "format", "")
	if byAPI {
		req.Fields.Set("context_management", "")
		req.Fields.SetIn("output_config", "task_budget", "")
		req.Fields.SetIn("compaction", "type", `"summarize"`)
		if !block.Blank(s.SummaryInstructions) { // they replace the API's own request for a summary
			req.Fields.SetIn("compaction", "instructions", rawjson.Quote(SummaryPrompt(s.SummaryInstructions)))
		}
		x.setBetas(p, &req, history.BetaCompactOnDemand)
		return req, attempt
	}
	if sent.Tools.Len() > 0 && x.accepts(p).Has(ChoiceField) {
		req.Fields.Set("tool_choice", Choice{Kind: "none"}.json(false))
	}
	req.Append(history.Message{Role: history.User, Blocks: []rawjson.Value{block.Text(SummaryPrompt(s.SummaryInstructions))}})
	x.setBetas(p, &req)
	return req, attempt
}

// summarizeText summarises messages of any size and kind. It sends them as plain text,
// a part at a time, each with the summary of the parts before it.
func (x *Exchange) summarizeText(p plan, messages []history.Message, fits int) (history.Message, error) {
	summary, err := x.summarizeParts(p, messages, fits, 6)
	// If no part is small enough, something in it is refused. The words alone may not be.
	edits := slices.DeleteFunc(history.Edits(messages), func(e history.Edit) bool { return e.Loss == history.Words })
	if r, ok := errors.AsType[*transport.Rejection](err); ok && blamesRequest(r) && len(edits) > 0 {
		return x.summarizeParts(p, history.Apply(messages, edits), fits, 0)
	}
	return summary, err
}

func (x *Exchange) summarizeParts(p plan, messages []history.Message, fits, maxRejections int) (history.Message, error) {
	const maxParts, leastPart = 32, 500
	if fits <= 0 {
		fits = x.accepts(p).ContextWindow
	}
	size := max(fits*history.BytesPerToken/2, leastPart)
	rest := history.Transcript(history.Shrink(messages, len(messages), maxParts*size/history.BytesPerToken))
	summary := ""
	for rejections := 0; rest != ""; {
		n := min(size, len(rest))
		for n < len(rest) && !utf8.RuneStart(rest[n]) {
			n++
		}
		// The summary so far must leave room for the next part.
		p.maxTokens = min(p.maxTokens, max(size/history.BytesPerToken/2, 256))
		rep, err := x.summarizePart(&p, summary, rest[:n])
		r, rejected := errors.AsType[*transport.Rejection](err)
		switch rejections++; {
		case rejected && blamesRequest(r) && rejections <= maxRejections && n > leastPart:
			size = max(n/3, leastPart)
			rest = block.TextOf(block.Cap([]rawjson.Value{block.Text(rest)}, maxParts*size)[0])
		case err != nil:
			return history.Message{}, err
		case block.Blank(textOf(rep)) || rep.StopReason == "refusal":
			return history.Message{}, noSummary(rep)
		default:
			summary, rest, rejections = textOf(rep), rest[n:], rejections-1
		}
	}
	return history.Summary(summary), nil
}

func (x *Exchange) summarizePart(p *plan, summary, part string) (*reply.Reply, error) {
	var log history.Log
	if summary != "" {
		log.Append(history.Encode(history.Summary(summary)))
	}
	log.Append(history.Encode(history.Message{Role: history.User, Blocks: []rawjson.Value{block.Text("<conversation>\n" + part + "\n</conversation>")}}))
	return x.sendSummary(p, func() (request.Request, Attempt) {
		req, attempt := x.composeSummary(*p, &log, prompt.Prompt{Tools: prompt.NoTools}, false)
		for _, needsTools := range []string{"mcp_servers", "container", "context_management"} {
			req.Fields.Set(needsTools, "")
		}
		req.Cache.On = false
		return req, attempt
	})
}

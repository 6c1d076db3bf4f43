package tooluse

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"time"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/transport"
)

// An Observer watches runs, for tracing and metrics; calls are watched by
// [Middleware]. Any field may be nil. They are called on the run's goroutine.
type Observer struct {
	// Run is called as a run, a step or a compaction begins. It returns the
	// context for it, and a function to call at its end.
	Run func(context.Context, RunInfo) (context.Context, func(*Outcome, error))
	// Request is the same for each attempt at a request. The reply is nil if
	// the attempt failed.
	Request func(context.Context, RequestInfo) (context.Context, func(*Reply, error))
	// Event gets every event but [Done], whether or not the run is a Stream.
	Event func(context.Context, Event)
}

// RunInfo describes a run.
type RunInfo struct {
	Conversation  *Conversation
	Model, System string
	MaxTokens     int
	Platform      Platform
}

// RequestInfo describes one attempt at a request.
type RequestInfo struct {
	// RunInfo has this request's model, platform and MaxTokens.
	RunInfo
	Streamed bool
}

func (r *Runner) info(conv *Conversation, maxTokens int) RunInfo {
	return RunInfo{conv, r.cfg.Model, r.cfg.System, maxTokens, r.client.platform}
}

// A span is the shape of an Observer's Run and Request.
type span[Info, Result any] = func(context.Context, Info) (context.Context, func(Result, error))

func runSpan(o Observer) span[RunInfo, *Outcome]       { return o.Run }
func requestSpan(o Observer) span[RequestInfo, *Reply] { return o.Request }

// observe begins a span with each observer, and returns what ends them.
func observe[Info, Result any](
	ctx context.Context, observers []Observer, kind func(Observer) span[Info, Result], info Info,
) (context.Context, func(Result, error)) {
	finish := func(Result, error) {}
	for _, o := range observers {
		begin, outer := kind(o), finish
		if begin == nil {
			continue
		}
		var end func(Result, error)
		ctx, end = begin(ctx, info)
		if end != nil {
			finish = func(v Result, err error) { end(v, err); outer(v, err) }
		}
	}
	return ctx, finish
}

func (r *run) emit(e Event) {
	for _, o := range r.runner.cfg.Observers {
		if o.Event != nil {
			o.Event(r.ctx, e)
		}
	}
	r.lineage.passOn(e)
	// If yield panics, it stays unset for the cleanup.
	if yield := r.yield; yield != nil {
		r.yield = nil
		if yield(e, nil) {
			r.yield = yield
		} else {
			r.cancel()
		}
	}
}

func (r *run) callEnded(c CallResult) {
	r.out.Calls++
	if c.Result.IsError {
		r.out.FailedCalls++
	}
	if r.watched {
		r.emit(c)
	}
}

// charge counts what an attempt used, for the run and for each above it. A run without
// prices of its own has those of the nearest above it that has any.
func (r *run) charge(on *Runner, u reply.Usage) {
	model, prices := on.cfg.Model, on.cfg.Budget.Prices
	for payer := r; payer != nil; payer = payer.lineage.parent {
		prices = cmp.Or(prices, payer.runner.cfg.Budget.Prices)
	}
	for cost := prices.Cost(Usage(u)); r != nil; r = r.lineage.parent {
		r.state.Charged(model, u, Usage(u).TotalTokens(), cost)
		r.spent.add(model, u, cost)
	}
}

// These methods make a turn an [exchange.Host]: they turn what happens in the
// exchange into events, spans and counts.

func (t *turn) Save() error { return t.run.save() }
func (t *turn) Discarded()  { t.dropCalls() }

func (t *turn) Retrying(cause error, wait time.Duration) {
	t.stopped = ""
	t.run.emit(Retry{Cause: publicError(cause), Wait: wait})
}

func (t *turn) Queued(waiting int) {
	t.run.emit(Queued{Model: t.exchange.Settings.Model, Ahead: waiting})
}

func (t *turn) Reconsider(refusal *transport.Rejection) bool {
	defer t.applyChosen()
	return t.run.goal.replan(t, refusal)
}

func (t *turn) Attempting(ctx context.Context, a exchange.Attempt) (context.Context, func(reply.Delta), func(*reply.Reply, error)) {
	r, cfg := t.run, &t.run.runner.cfg
	if t.record.Attempts++; t.record.Attempts == 1 {
		r.state.TurnBegan()
	}
	ctx, end := observe(ctx, cfg.Observers, requestSpan, RequestInfo{t.model.info(r.conv, a.MaxTokens), a.Streamed})
	early := cfg.EarlyStart && r.saver == nil && cfg.Budget.Repeats == 0 && !t.sumsUp && a.Choice != exchange.InWords
	var sink func(reply.Delta)
	if !a.Summary && (early || r.watched) {
		sink = t.sink(early)
	}
	return ctx, sink, func(rep *reply.Reply, err error) {
		if rep != nil {
			r.charge(t.model, rep.Usage)
			t.record.Usage.Add(rep.Usage)
			if t.record.RequestID = rep.RequestID; !a.Summary {
				t.stopped = rep.Stopped
			}
		} else if rejection, ok := errors.AsType[*transport.Rejection](err); ok {
			t.record.RequestID = rejection.RequestID
		}
		if err != nil {
			end(nil, publicError(err))
			return
		}
		if rep.Revised {
			t.dropCalls() // any that started early had only a part of its input
		}
		if len(cfg.Observers) > 0 {
			end(new(wrapReply(rep)), nil)
		}
	}
}

// sink returns what turns a reply's progress into events.
func (t *turn) sink(early bool) func(reply.Delta) {
	r, ids := t.run, map[int]string{}
	prefix := r.state.Prefix()
	return func(d reply.Delta) {
		if len(r.calls.background) > 0 {
			r.calls.inbox.Drain()
		}
		switch d.Kind {
		case reply.Text:
			r.emit(TextDelta{d.Text})
		case reply.Thinking:
			r.emit(ThinkingDelta{d.Text})
		case reply.Input:
			r.emit(InputDelta{ids[d.Index], d.Text})
		case reply.CallStart, reply.CallEnd:
			call, _ := history.ParseCall(d.Call)
			if d.Kind == reply.CallStart {
				ids[d.Index] = prefix + call.ID
				r.emit(CallStart{prefix + call.ID, call.Name, call.Toolset})
			}
			if early {
				t.startEarly(d, call)
			}
		}
	}
}

func (t *turn) Replied(rep *reply.Reply) bool {
	r := t.run
	r.out.Turns++
	r.out.Reply, r.out.StopReason = wrapReply(rep), rep.StopReason
	_, limit := r.runner.reached(r.state.Replied())
	if stop := rep.StopReason; stop != "tool_use" && stop != "end_turn" && !reply.Pauses(stop) {
		t.dropCalls()
	}
	return limit == nil
}

func (t *turn) Changed(c exchange.Change) {
	r := t.run
	remedy := Remedy{Action: c.Action, Cause: publicError(c.Cause)}
	remedy.Originals = convert(c.Lost, func(o history.Original) OriginalBlock { return OriginalBlock{o.Path, Block{json: o.Block}} })
	r.out.Withdrawn = append(r.out.Withdrawn, wrapBlocks(c.Withdrawn)...)
	r.out.Compacted = append(r.out.Compacted, convert(c.Compacted, wrapMessage)...)
	r.out.Remedies, t.record.Remedies = append(r.out.Remedies, remedy), append(t.record.Remedies, c.Action)
	r.emit(remedy)
	r.lineage.addRemedy(remedy)
}

func (t *turn) CompactionFailed(err error) {
	r := t.run
	r.compactionFailed = true
	if logger := r.runner.tools.exec.Logger; logger != nil {
		logger.LogAttrs(r.ctx, slog.LevelWarn, "compaction failed",
			slog.String("conversation_id", r.state.ID()), slog.String("error", publicError(err).Error()))
	}
}

func wrapReply(r *reply.Reply) Reply {
	out := Reply{
		ID: r.ID, Model: r.Model, Message: Message{Role: history.Assistant, Content: wrapBlocks(r.Blocks)},
		StopReason: r.StopReason, StopSequence: r.StopSequence, Usage: Usage(r.Usage), RequestID: r.RequestID, Extra: r.Extra(),
	}
	if r.StopDetails != "" {
		out.StopDetails = json.RawMessage(r.StopDetails)
	}
	return out
}

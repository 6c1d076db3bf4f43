package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"
	"time"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
)

// A Runner drives conversations: it asks the model, runs the calls, sends the
// results, and repeats until the model answers. It is safe for concurrent use.
type Runner struct {
	client *Client
	tools  *Registry
	cfg    Config

	caps    Capabilities
	accepts exchange.Accepts

	// The parts of a request that are the same in every turn.
	system rawjson.Value
	fields request.Fields
	betas  []string

	// fallbacks has a Runner like this one for each of [Config.Fallbacks].
	fallbacks []*Runner
}

// NewRunner checks cfg and returns a Runner. tools may be nil. The error names
// every field that is at fault.
func NewRunner(client *Client, tools *Registry, cfg Config) (*Runner, error) {
	if client == nil || client.api.Endpoint == nil {
		return nil, errors.New("tooluse: NewRunner needs a client from NewClient")
	}
	return newRunner(client, tools.orEmpty(), cfg.clone())
}

// With returns a Runner whose settings are r's, as change leaves them. It is cheap enough to
// call for each request or tenant, and r is unchanged.
func (r *Runner) With(change func(*Config)) (*Runner, error) {
	cfg := r.cfg.clone()
	if change != nil {
		change(&cfg)
	}
	return newRunner(r.client, r.tools, cfg.clone())
}

func newRunner(client *Client, tools *Registry, cfg Config) (*Runner, error) {
	r := &Runner{client: client, tools: tools, cfg: cfg}
	r.caps = *cmp.Or(cfg.Capabilities, new(CapabilitiesOf(cfg.Model)))
	r.accepts = r.caps.accepts(cfg.Model, client.platform)
	if err := errors.Join(r.check(), r.encode()); err != nil {
		return nil, err
	}
	var c checklist
	for i, f := range cfg.Fallbacks {
		other, err := r.on(f)
		c.add(fmt.Sprintf("Fallbacks[%d]", i), err)
		r.fallbacks = append(r.fallbacks, other)
	}
	if len(c) > 0 {
		return nil, errors.Join(c...)
	}
	return r, nil
}

const defaultMaxTokens = 16_384

func (r *Runner) maxTokens() int {
	return min(cmp.Or(r.cfg.MaxTokens, defaultMaxTokens), r.caps.MaxOutput)
}

// settings returns what a turn's request has before BeforeTurn changes anything.
func (r *Runner) settings() exchange.Settings {
	cfg, ceiling := &r.cfg, 64_000
	if cfg.DisableStreaming {
		ceiling = 21_333 // what the model writes in the ten minutes that such a request gets
	}
	return exchange.Settings{
		Model: cfg.Model, Accepts: r.accepts, Fields: r.fields, Betas: cfg.Betas, OurBetas: r.betas,
		Prompt: prompt.Prompt{System: r.system, Tools: r.tools.params}, AsyncTools: r.tools.withWait, ReplacePrompt: cfg.ReplacePrompt, Context: cfg.Context,
		MaxTokens: r.maxTokens(), MaxTokensCeiling: cmp.Or(cfg.MaxTokensCeiling, ceiling),
		OneAtATime: cfg.DisableParallelCalls, UsualEffort: string(cfg.Effort),
		Cache:  request.Cache{On: cfg.Cache != CacheOff, Long: cfg.Cache == CacheOneHour, PromptOnly: cfg.Cache == CachePrompt},
		Stream: !cfg.DisableStreaming, Threads: cfg.Threads, KeepContent: cfg.DisableLossyRemedies,
		Compact: cfg.Window.Compact, CompactAt: cfg.Window.CompactAt, SummaryInstructions: cfg.Window.Instructions,
	}
}

// Run adds input to conv and runs the loop until the model answers. conv may be nil if you do
// not need the conversation afterwards.
//
// With no input, Run goes on from where conv stopped. That is how to retry after an error, and
// how to resume after a pause. If conv already ends in a finished answer, Run returns that
// answer without a request.
//
// The error is nil only if the run finished. The Outcome is never nil, and conv can always be
// run again.
func (r *Runner) Run(ctx context.Context, conv *Conversation, input ...Block) (*Outcome, error) {
	run := r.newRun(conv)
	return run.do(ctx, input, run.loop)
}

// Stream is [Runner.Run], with events as they happen. The last is always [Done],
// and only it comes with an error. The run happens as the sequence is ranged
// over, which can be done once. Breaking out is like cancelling ctx.
func (r *Runner) Stream(ctx context.Context, conv *Conversation, input ...Block) iter.Seq2[Event, error] {
	var used atomic.Bool
	return func(yield func(Event, error) bool) {
		if used.Swap(true) {
			yield(Done{new(Outcome)}, errors.New("tooluse: a Stream can be ranged over only once"))
			return
		}
		run := r.newRun(conv)
		run.yield, run.watched = yield, true
		if out, err := run.do(ctx, input, run.loop); run.yield != nil {
			yield(Done{out}, err)
		}
	}
}

// Step is [Runner.Run] for one turn: at most one reply that is kept, and its
// calls. It is for a job queue, with [Config.Store]. A nil error means that the
// step went well; [Conversation.Finished] says whether it was the last. A step
// on a finished conversation does nothing.
func (r *Runner) Step(ctx context.Context, conv *Conversation, input ...Block) (*Outcome, error) {
	run := r.newRun(conv)
	run.oneStep = true
	return run.do(ctx, input, run.loop)
}

// Compact replaces a conversation's messages with a summary, up to the last point at which no
// call is open. Input that the model has not yet seen stays as it is. Compact uses the API's
// compaction where the model has it, and otherwise asks the model for a summary.
// [Outcome.Compacted] has the messages that were replaced, which may be none. After an error
// the history is unchanged.
func (r *Runner) Compact(ctx context.Context, conv *Conversation) (*Outcome, error) {
	run := r.newRun(conv)
	run.onlyCompacts = true
	return run.do(ctx, nil, func() error {
		t := run.newTurn()
		t.record.Began = time.Now()
		defer t.putOnRecord()
		return t.onAnyModel(func() error { return t.exchange.Compact(run.ctx) })
	})
}

// CountTokens asks the API how many input tokens conv and input take with this
// Runner's system prompt and tools. It is free, and conv is unchanged.
//
// With a nil conv and no input it counts a message of one character, which shows
// what the tools and the prompt cost. The API cannot count server tools, so they
// are left out.
func (r *Runner) CountTokens(ctx context.Context, conv *Conversation, input ...Block) (int, error) {
	blocks, err := admitInput(input)
	if err != nil {
		return 0, err
	}
	x := &r.newRun(conv).newTurn().exchange
	x.Settings.Prompt.Tools = r.tools.countable()
	tokens, err := x.Count(ctx, blocks)
	return tokens, publicError(err)
}

// An Outcome is what one run did, whether or not it finished.
type Outcome struct {
	// StopReason is that of the last reply, as the API gave it.
	StopReason string
	// Reply is the last reply.
	Reply Reply
	// Usage is summed over the run, with replies that were asked for again.
	// It includes that of child agents.
	Usage Usage
	// UsageByModel splits Usage by the model that was asked for.
	UsageByModel map[string]Usage
	// Cost is the price of Usage by [Budget.Prices], and 0 without them. A child agent or a
	// fallback that has prices of its own is priced by those.
	Cost float64

	// Turns counts the model's replies, and ToolTurns those whose calls were answered.
	Turns, ToolTurns int
	// Calls counts the calls that were answered, and FailedCalls those among
	// them whose result is an error.
	Calls, FailedCalls int

	// Withdrawn is input that was taken out of the conversation again before the
	// model had answered it, because the model refused it or the API could not take it.
	Withdrawn []Block
	// Compacted holds the messages that compaction replaced or cut down, oldest first.
	Compacted []Message
	// Remedies lists each change that the run made in order to go on, with the blocks that it
	// took out. Those of child agents are among them, with paths into the child's own
	// messages.
	Remedies []Remedy
}

// Text joins the text blocks of the last reply.
func (o *Outcome) Text() string { return o.Reply.Message.Text() }

// CallsPerToolTurn is above 1 when the model makes calls in parallel, and 0 if it
// made none.
func (o *Outcome) CallsPerToolTurn() float64 {
	if o.ToolTurns == 0 {
		return 0
	}
	return float64(o.Calls) / float64(o.ToolTurns)
}

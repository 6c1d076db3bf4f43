package tooluse

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/tooluse/tooluse/internal/request"
)

// A Runner drives conversations: it asks the model, runs the calls, sends the
// results, and repeats until the model answers. It is safe for concurrent use.
type Runner struct {
	client *Client
	tools  *Registry
	cfg    Config

	// caps is shared with copies for the same model, so that all learn from one 400.
	caps *atomic.Pointer[Capabilities]

	system string
	fields request.Fields
	betas  []string
}

// NewRunner checks cfg and returns a Runner. tools may be nil. The error names
// every field that is at fault.
func NewRunner(client *Client, tools *Registry, cfg Config) (*Runner, error) {
	if client == nil || client.endpoint == nil {
		return nil, errors.New("tooluse: NewRunner needs a client from NewClient")
	}
	return newRunner(client, tools.orEmpty(), cfg.clone(), nil)
}

// With returns a Runner with changed settings, such as one request's. It is
// cheap, and r is unchanged.
func (r *Runner) With(change func(*Config)) (*Runner, error) {
	cfg, caps := r.cfg.clone(), r.caps
	if change != nil {
		change(&cfg)
	}
	if cfg.Model != r.cfg.Model || !reflect.DeepEqual(cfg.Capabilities, r.cfg.Capabilities) {
		caps = nil
	}
	return newRunner(r.client, r.tools, cfg.clone(), caps)
}

func newRunner(client *Client, tools *Registry, cfg Config, caps *atomic.Pointer[Capabilities]) (*Runner, error) {
	if caps == nil {
		caps = new(atomic.Pointer[Capabilities])
		caps.Store(cmp.Or(cfg.Capabilities, new(CapabilitiesOf(cfg.Model))))
	}
	r := &Runner{client: client, tools: tools, cfg: cfg, caps: caps}
	if err := errors.Join(r.check(), r.encode()); err != nil {
		return nil, err
	}
	return r, nil
}

func (cfg Config) clone() Config {
	cfg.StopSequences, cfg.Betas = slices.Clone(cfg.StopSequences), slices.Clone(cfg.Betas)
	cfg.Extra, cfg.Observers = maps.Clone(cfg.Extra), slices.Clone(cfg.Observers)
	if cfg.Capabilities != nil {
		cfg.Capabilities = new(*cfg.Capabilities)
		cfg.Capabilities.Thinking = slices.Clone(cfg.Capabilities.Thinking)
	}
	return cfg
}

func (r *Runner) maxTokens() int {
	return min(cmp.Or(r.cfg.MaxTokens, 16_384), r.caps.Load().MaxOutput)
}

// Run adds input to conv and runs the loop to its end. A nil conv is a throwaway
// one. With no input, Run goes on from where conv stopped, which is how to retry
// after an error; if conv ends in a finished answer, it returns that answer.
//
// The error is nil only if the run finished. The Outcome is never nil, and conv
// can always be run again.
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
		run.yield = yield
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

package tooluse

import (
	"context"
	"log/slog"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
)

// ExecConfig says how a [Registry] runs calls. A zero or negative number stands
// for its default.
type ExecConfig struct {
	// MaxParallel is how many calls of one turn run at once. The default is 16.
	MaxParallel int

	// MaxResultBytes caps the text of a result, which keeps its head and tail.
	// The default is 100,000, and the least is 200. Middleware sees the result
	// before it is cut.
	MaxResultBytes int

	// Middleware wraps every call, the first outermost.
	Middleware []Middleware

	// Approve decides on calls that need approval, one at a time. It returns nil
	// to allow the call, [ErrApprovalNeeded] to leave it pending, or another
	// error to deny it, with the error's text as the reason. If Approve is nil,
	// such calls are left pending. The tool's timeout does not run meanwhile.
	Approve func(context.Context, Call) error

	// Logger gets an audit record of each call and each result. If it is nil,
	// only panics are logged, to [slog.Default].
	Logger *slog.Logger

	// LogContent adds inputs, results and error texts to the audit records.
	LogContent bool

	// DisableMending has input rejected that would otherwise be mended, such as
	// a number in a string.
	DisableMending bool
}

// Middleware wraps the handling of calls. It sees input that has been mended and
// given its defaults, and may change it: what it passes on is then validated,
// approved and run. It must pass on a context derived from the one it got.
//
// For a call that waits for approval, next returns [ErrApprovalNeeded], and the
// middleware runs again after the decision.
type Middleware func(next Handler) Handler

// An executor is an ExecConfig with its defaults filled and its chain built.
type executor struct {
	ExecConfig
	handle Handler
}

func newExecutor(cfg ExecConfig) *executor {
	if cfg.MaxParallel <= 0 {
		cfg.MaxParallel = 16
	}
	if cfg.MaxResultBytes <= 0 {
		cfg.MaxResultBytes = 100_000
	}
	cfg.MaxResultBytes = max(cfg.MaxResultBytes, block.MinCap)
	x := &executor{ExecConfig: cfg, handle: serve}
	for _, wrap := range slices.Backward(cfg.Middleware) {
		if wrap != nil {
			x.handle = wrap(x.handle)
		}
	}
	return x
}

// Execute runs one call. The Result is always fit to send, whatever went wrong.
// The error is for the host alone: a [Fatal] error, the end of ctx, or
// [ErrApprovalNeeded].
func (r *Registry) Execute(ctx context.Context, call Call) (Result, error) {
	jobs, err := r.executeAll(ctx, []Call{call})
	return jobs[0].result, err
}

// ExecuteAll runs a turn's calls, in parallel where their tools allow, and
// returns the one user message that answers them, in call order. Calls that share
// an id are run and answered once. The error is as for [Registry.Execute].
func (r *Registry) ExecuteAll(ctx context.Context, calls []Call) (Message, error) {
	unique := make([]Call, 0, len(calls))
	for _, call := range calls {
		if !slices.ContainsFunc(unique, func(c Call) bool { return c.ID == call.ID }) {
			unique = append(unique, call)
		}
	}
	jobs, err := r.executeAll(ctx, unique)
	return Message{Role: "user", Content: convert(jobs, func(j *job) Block { return Block{json: j.block.Join()} })}, err
}

func (r *Registry) executeAll(ctx context.Context, calls []Call) ([]*job, error) {
	b := newBatch(ctx, r.orEmpty(), len(calls))
	defer b.close()
	for _, call := range calls {
		b.jobs = append(b.jobs, b.newJob(call))
	}
	err := b.run()
	if b.paused {
		b.answerRest("Not executed: this call, or one before it, needs approval.")
	}
	return b.jobs, err
}

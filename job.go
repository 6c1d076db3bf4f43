package tooluse

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
)

// A job is one call on the path that every call takes: mend, fill defaults,
// middleware, validate, approve, run.
type job struct {
	batch *batch
	call  Call
	tool  *entry             // nil if there is no such tool
	prior state.CallProgress // from before a pause or a crash
	held  bool               // it may ask for approval, but not run
	// starting, if set, is called just before the tool runs. An error stops the batch.
	starting func() error

	// The batch's goroutine owns these.
	index    int
	launched bool
	asked    string
	answer

	ctx      context.Context
	cancel   context.CancelFunc
	began    time.Time
	watchdog *time.Timer
	started  atomic.Bool
	reported atomic.Bool
	recorded atomic.Pointer[func()] // stores the typed answer, if the call gave one

	// valid is input that is known to pass the schema.
	valid json.RawMessage

	mu    sync.Mutex // middleware may call next from other goroutines
	fixed *report    // see settleAs
}

// An answer is a result that is fit to send, and its tool_result block.
type answer struct {
	result Result
	block  block.Pieces
}

// A report is what became of a job. If it has no answer, the job waits: for
// approval of the input asked, or else behind a barrier.
type report struct {
	job *job
	answer
	asked     string
	fatal     error
	abandoned bool
}

type jobKey struct{}

func (b *batch) newJob(call Call) *job { return &job{batch: b, call: call, tool: b.reg.find(call)} }

func (j *job) serial() bool  { return j.tool != nil && j.tool.def.Serial }
func (j *job) pending() bool { return state.Call{Progress: j.prior}.Pending() }

func (j *job) mayNeedApproval() bool {
	return j.tool != nil && (j.tool.def.NeedsApproval != nil || j.prior.Asked != "")
}

// timeout is the call's limit.
func (j *job) timeout() time.Duration {
	limit := 10 * time.Minute
	if j.tool != nil {
		limit = cmp.Or(j.tool.def.Timeout, limit)
	}
	if j.call.Caller != "" {
		return min(limit, codeTimeout)
	}
	return min(limit, 1<<62) // so that adding the grace cannot overflow
}

// timeLeft is how long the call may take if it starts now.
func (j *job) timeLeft() time.Duration {
	if j.call.Caller != "" {
		return min(j.timeout(), time.Until(j.batch.codeDeadline))
	}
	return j.timeout()
}

func (j *job) start() {
	j.began = time.Now()
	j.ctx, j.cancel = context.WithCancel(context.WithValue(j.batch.ctx, jobKey{}, j))
	j.watchdog = time.AfterFunc(j.timeLeft()+grace, func() { j.abandon(fmt.Sprintf("it timed out after %v", j.timeout())) })
	go func() {
		growStack(0)
		result, err := Result{}, errors.New("the tool crashed: it ended its goroutine")
		defer func() {
			j.watchdog.Stop()
			j.cancel()
			j.finish(result, err)
		}()
		result, err = j.guard(j.enter)
	}()
}

// growStack takes the stack that decoding will need in one step, while there are
// no frames to move. Growing it on the way took a tenth of a turn's time.
//
//go:noinline
func growStack(i int) byte {
	var room [8 << 10]byte
	return room[i]
}

func (j *job) guard(f func() (Result, error)) (Result, error) {
	return j.batch.reg.exec.guard(j.ctx, j.call, f)
}

// enter mends the input, fills its defaults and hands the call to the middleware.
func (j *job) enter() (Result, error) {
	x, call := j.batch.reg.exec, j.call
	call.Input = slices.Clone(call.Input)
	if len(bytes.TrimSpace(call.Input)) == 0 {
		call.Input = json.RawMessage("{}")
	}
	var mended []string
	if j.tool != nil && j.tool.schema != nil {
		prepared, mends, err := j.tool.schema.Prepare(call.Input, !x.DisableMending)
		mended = mends
		if prepared != nil {
			call.Input = prepared
		}
		j.valid = call.Input
		if err != nil {
			j.valid = nil
		} else if len(x.Middleware) > 0 {
			j.valid = slices.Clone(call.Input) // which could be changed in place
		}
	}
	x.auditCall(j.ctx, call, mended)
	ctx := j.ctx
	if len(x.Middleware) > 0 {
		ctx = context.WithValue(ctx, callKey{}, call)
	}
	return x.handle(ctx, call)
}

// serve is the handler inside all middleware.
func serve(ctx context.Context, call Call) (Result, error) {
	j, ok := ctx.Value(jobKey{}).(*job)
	if !ok {
		return Result{}, errors.New("a middleware did not pass its context on")
	}
	return j.guard(func() (Result, error) {
		if err := j.validate(call); err != nil {
			return Result{}, err
		}
		if err := j.approve(ctx, call); err != nil {
			return Result{}, err
		}
		return j.run(ctx, call)
	})
}

func (j *job) validate(call Call) error {
	switch {
	case j.tool == nil:
		return j.batch.reg.unknown(j.call)
	case j.call.Caller == "" && !j.tool.allowsDirect():
		return errors.New("this tool cannot be called directly; call it from code, with the code execution tool")
	case j.call.Caller != "" && !j.tool.allowsCode() && j.batch.reg.programmatic:
		return errors.New("this tool cannot be called from code; call it directly")
	case j.valid != nil && bytes.Equal(j.valid, call.Input):
		return nil
	}
	input, err := rawjson.Canonical(string(call.Input))
	switch {
	case err != nil:
		err = fmt.Errorf("it is not valid JSON: %w; it began %.100q", err, call.Input)
	case !rawjson.IsObject(input):
		err = fmt.Errorf("it must be a JSON object, not %.100s", input)
	case j.tool.schema != nil:
		err = j.tool.schema.Check(call.Input)
	}
	if err != nil {
		return invalidInput(err)
	}
	return nil
}

func (j *job) run(ctx context.Context, call Call) (Result, error) {
	if err := j.begin(); err != nil {
		return Result{}, err
	}
	left := j.timeLeft()
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, callKey{}, call), left)
	defer cancel()
	j.watchdog.Reset(left + grace)
	result, err := j.tool.tool.Execute(ctx, call)
	switch {
	case err == nil || ctx.Err() == nil:
	case j.batch.ctx.Err() != nil:
		err = fmt.Errorf("the call was cancelled while it ran (outcome unknown): %w", err)
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		err = fmt.Errorf("the call timed out after %v: %w", j.timeout(), err)
	}
	return result, err
}

var errNeverStarted = errors.New(neverStarted) //nolint:staticcheck // the text is for the model

// begin is the last gate before a side effect.
func (j *job) begin() error {
	if j.ctx.Err() != nil {
		return errNeverStarted
	}
	if j.starting != nil {
		if err := j.starting(); err != nil {
			rep := j.report(failure(neverStarted))
			rep.fatal = err
			j.settleAs(rep)
			return errNeverStarted
		}
	}
	// abandon cancels and then looks, so one of the two sees the other.
	j.started.Store(true)
	if j.ctx.Err() != nil {
		return errNeverStarted
	}
	return nil
}

// settleAs fixes the job's report, whatever the middleware makes of the error.
func (j *job) settleAs(rep report) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.fixed = &rep
}

func (j *job) finish(result Result, err error) {
	j.mu.Lock()
	fixed := j.fixed
	j.mu.Unlock()
	if fixed != nil && !j.started.Load() {
		j.send(*fixed)
		return
	}
	var fatal error
	if err != nil {
		// An error's methods are the tool's code too, and a nil pointer's may panic.
		text := fmt.Sprint(err)
		_, _ = j.guard(func() (Result, error) { fatal = fatalCause(j.call.Name, err); return Result{}, nil })
		result = Result{Content: append(slices.Clip(result.Content), Text(text)), IsError: true}
	}
	rep := j.report(result)
	rep.fatal = fatal
	j.send(rep)
}

// abandon answers for a call that has not returned in time.
func (j *job) abandon(why string) {
	j.cancel()
	text := "Not executed: " + why + ", and this call was never started."
	if j.started.Load() {
		text = "Call abandoned, outcome unknown: " + why + ", and the tool did not return. It may still take effect."
	}
	rep := j.report(failure(text))
	rep.abandoned = true
	j.send(rep)
}

func (j *job) send(rep report) {
	if j.reported.CompareAndSwap(false, true) {
		j.batch.reports <- rep
	}
}

// report makes a result fit to send. The cap comes last.
func (j *job) report(result Result) report {
	reg := j.batch.reg
	r := block.Result{
		CallID: j.call.ID, Toolset: j.call.Toolset, Content: sendable(result.Content),
		IsError: result.IsError, TextOnly: j.call.Caller != "",
	}
	for i, b := range r.Content {
		if block.Type(b) != "tool_reference" {
			continue
		}
		if name := rawjson.String(b, "tool_name"); !reg.params.Has(name) {
			r.Content[i] = block.Text(fmt.Sprintf("[The tool %q is not available.]", name))
		}
	}
	whole := r.Sendable()
	r.Content = block.Cap(whole, reg.exec.MaxResultBytes)
	// Code would parse what is left as if it were all.
	r.IsError = r.IsError || r.TextOnly && !slices.Equal(whole, r.Content)
	result.Content, result.IsError = wrapBlocks(r.Content), r.IsError
	return report{job: j, answer: answer{result, r.Block()}}
}

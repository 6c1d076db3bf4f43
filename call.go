package tooluse

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/dispatch"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
)

// A Call is the model's request to run a tool.
type Call struct {
	// ID is unique in the conversation, and the same if the call is run again
	// after a crash. With ConversationID, it is the key for idempotency. That of a
	// child agent's call starts with the ID of the agent's own call and a dot.
	ID   string
	Name string
	// Toolset is set when Name is a member of a toolset, such as "computer".
	Toolset        string
	ConversationID string
	Input          json.RawMessage
	// Caller is the type of the code execution tool whose code made the call, or
	// "" if the model made it directly.
	Caller string
}

func newCall(c history.Call, conversationID string) Call {
	return Call{c.ID, c.Name, c.Toolset, conversationID, json.RawMessage(c.Input), c.Caller}
}

type callKey struct{}

// CallFrom returns the call that a handler is serving.
func CallFrom(ctx context.Context) (Call, bool) {
	call, ok := ctx.Value(callKey{}).(Call)
	return call, ok
}

// An execution is one attempt to serve a call. It mends the input and fills in its defaults,
// passes the call through the middleware, validates the input, gets approval, runs the tool,
// and corrects the result so that the API will take it.
type execution struct {
	group *callGroup
	call  Call
	tool  *entry     // nil if there is no such tool
	prior state.Call // the call as the conversation had it when it was taken up
	task  dispatch.Task
	async bool // the model can go on while it is open
	early bool // it began before its reply was kept

	report report // what became of it; for the group's goroutine

	// These belong to the call's goroutine until it returns.
	ctx      context.Context
	valid    json.RawMessage // input that is known to pass the schema
	approved string          // the digest of the call that a person allowed
	returned *report

	// Middleware may call next from other goroutines.
	depth   atomic.Int32 // how many middlewares have passed the call on
	mustAsk atomic.Bool  // one of them has asked for approval
	// fixed is the report whatever the middleware makes of the error.
	fixed     atomic.Pointer[report]
	progress  atomic.Pointer[string] // what the host has yet to be told
	stoppedAt bool                   // the host stopped the run on hearing that the call waits
}

// A report says what became of a call. If it has a block, the call has ended with that result.
// If not, the call waits: for approval of the input in asked, for the result that later
// promises, for a call of its child, or, if none of these is set, behind a serial call.
type report struct {
	result Result
	block  block.Pieces
	fatal  error

	asked      string
	later      *laterError
	served     string // the input that later is about
	childWaits bool
}

type executionKey struct{}

func executionFrom(ctx context.Context) *execution {
	e, _ := ctx.Value(executionKey{}).(*execution)
	return e
}

// newExecution prepares a call. Its saved progress decides whether the tool is to run, or the
// outcome is known already.
func (g *callGroup) newExecution(call Call, prior state.Call) *execution {
	p := prior.Progress
	e := &execution{group: g, call: call, tool: g.reg.find(call), prior: prior, approved: p.Approved, report: report{block: p.Result}}
	t := &e.task
	t.Run, t.Settled, t.Timeout = e.run, e.settleFate, 10*time.Minute
	repeatable := false
	if tool := e.tool; tool != nil {
		t.Timeout, t.Barrier = cmp.Or(tool.def.Timeout, t.Timeout), tool.def.Serial
		// A held call still goes as far as asking, so that a person sees all of the turn's questions at once.
		t.Asks = tool.def.NeedsApproval != nil || p.Asked != ""
		if tool.toolset || tool.controlsComputer() {
			t.Chain = tool.def.Name
		}
		if tool.def.agent {
			t.ExtraGrace = childGrace
		}
		repeatable = tool.def.ReadOnly || tool.def.Idempotent || tool.def.agent
		e.async = prior.Background || tool.def.Async && call.Caller == "" && g.takesAsync
		t.Background = e.async && !g.host.oneStep && !tool.def.Serial
	}
	if t.Shared = call.Caller != ""; t.Shared {
		t.Timeout = min(t.Timeout, dispatch.SharedTime)
	}
	switch {
	case !e.open():
		e.report.result, _ = Block{json: p.Result.Join()}.Result()
		e.report.result.EndRun, t.Known = p.EndsRun, fateOf(e.report.result)
	case p.Given != "":
		e.returned = e.reportOfGiven(p)
		t.Known = dispatch.Given
	case p.Denied != "", p.Started && !p.Later && !repeatable:
		t.Known = dispatch.Skipped
	case p.Later:
		e.returned, t.Known = &report{later: &laterError{p.Note}, served: p.Served}, dispatch.Waiting
	case e.tool != nil && p.Pending() && g.approver() == nil:
		e.returned, t.Known = &report{asked: p.Asked}, dispatch.Waiting
	}
	return e
}

func (e *execution) open() bool { return e.report.block.Missing() }

// id returns the call's id as the model knows it.
func (e *execution) id() string { return cmp.Or(e.prior.ID, e.call.ID) }

func fateOf(r Result) dispatch.Fate {
	if r.IsError {
		return dispatch.Failed
	}
	return dispatch.Succeeded
}

// run takes the call along its path, on a goroutine of its own.
func (e *execution) run(ctx context.Context) (dispatch.Fate, error) {
	e.ctx = context.WithValue(ctx, executionKey{}, e)
	result, err := e.guard(e.enter)
	e.task.StopClock()
	if e.returned = e.fixed.Load(); e.returned == nil {
		e.returned = e.reportOfReturn(result, err)
	}
	rep := e.returned
	if rep.block.Missing() {
		return dispatch.Waiting, rep.fatal
	}
	if e.task.Background { // the run may be busy with a request, and a crash must not lose the result
		rep.fatal = cmp.Or(rep.fatal, e.group.host.calls.record(e, rep))
	}
	return fateOf(rep.result), rep.fatal
}

func (e *execution) reportOfReturn(result Result, err error) *report {
	if err == nil {
		return e.reportOf(result)
	}
	// An error's methods are the tool's code too, and a nil pointer's may panic.
	rep := e.reportOf(Result{Content: append(slices.Clip(result.Content), Text(fmt.Sprint(err))), IsError: true, Data: result.Data})
	_, _ = e.guard(func() (Result, error) {
		if rep.fatal = fatalCause(e.call.Name, err); rep.fatal == nil && laterIn(err) != nil {
			rep = &report{later: laterIn(err)} // from middleware
		}
		return Result{}, nil
	})
	return rep
}

func (e *execution) reportOfGiven(p state.CallProgress) *report {
	result, _ := Block{json: p.Given, data: p.Data}.Result()
	result.EndRun = p.EndsRun
	return e.reportOf(result)
}

// enter mends the input, fills its defaults and hands the call to the middleware.
func (e *execution) enter() (Result, error) {
	x, call := e.group.reg.exec, e.call
	edited := e.prior.Progress.Edited
	if call.Input = slices.Clone(call.Input); edited != "" {
		call.Input = json.RawMessage(edited)
	}
	if len(bytes.TrimSpace(call.Input)) == 0 {
		call.Input = json.RawMessage("{}")
	}
	var mended []string
	if e.tool != nil && e.tool.schema != nil {
		prepared, mends, err := e.tool.schema.Prepare(call.Input, !x.DisableMending)
		mended = mends
		if prepared != nil {
			call.Input = prepared
		}
		e.valid = call.Input
		if err != nil {
			e.valid = nil
		} else if len(x.Middleware) > 0 {
			e.valid = slices.Clone(call.Input) // which could be changed in place
		}
	}
	if edited != "" && e.approved == e.digest(edited) { // defaults do not make it another call
		e.approved = e.digest(string(call.Input))
	}
	e.auditCall(call, mended)
	ctx := e.ctx
	if len(x.Middleware) > 0 {
		ctx = context.WithValue(ctx, callKey{}, call)
	}
	return x.handle(ctx, call)
}

// serve is the handler inside all middleware.
func serve(ctx context.Context, call Call) (Result, error) {
	e := executionFrom(ctx)
	if e == nil {
		return Result{}, errors.New("a middleware did not pass its context on")
	}
	if fixed := e.fixed.Load(); fixed != nil && fixed.later != nil {
		return Result{}, fixed.later // the work is handed out, whatever a middleware that retries may think
	}
	return e.guard(func() (Result, error) {
		if err := e.validate(call); err != nil {
			return Result{}, err
		}
		if err := e.approve(ctx, call); err != nil {
			return Result{}, err
		}
		return e.execute(ctx, call)
	})
}

func (e *execution) validate(call Call) error {
	switch {
	case e.tool == nil:
		return e.group.reg.unknown(e.call)
	case e.call.Caller == "" && !e.tool.allowsDirect():
		return errors.New("this tool cannot be called directly; call it from code, with the code execution tool")
	case e.call.Caller != "" && !e.tool.allowsCode() && e.group.reg.programmatic:
		return errors.New("this tool cannot be called from code; call it directly")
	case e.valid != nil && bytes.Equal(e.valid, call.Input):
		return nil
	}
	input, err := rawjson.Canonical(string(call.Input))
	switch {
	case err != nil:
		err = fmt.Errorf("it is not valid JSON: %w; it began %.100q", err, call.Input)
	case !rawjson.IsObject(input):
		err = fmt.Errorf("it must be a JSON object, not %.100s", input)
	case e.tool.schema != nil:
		err = e.tool.schema.Check(call.Input)
	}
	if err != nil {
		return invalidInput(err)
	}
	return nil
}

// approve returns nil if the call may run now.
func (e *execution) approve(ctx context.Context, call Call) error {
	// A call that once had to ask still has to, whatever its tool now says.
	needs := e.mustAsk.Load() || e.task.Asks && (e.prior.Progress.Asked != "" || e.tool.def.NeedsApproval(call))
	if !needs || e.prior.HasChild || e.approved == e.digest(string(call.Input)) {
		if e.task.Held() {
			e.fixed.Store(new(report))
			return ErrApprovalNeeded
		}
		return nil
	}
	if t, ok := e.tool.tool.(*tool); ok && t.check != nil {
		if err := t.check(call.Input); err != nil {
			return invalidInput(err)
		}
	}
	switch err := e.ask(ctx, call); {
	case err == nil:
		return nil
	case e.ctx.Err() != nil:
		return errNeverStarted
	case errors.Is(err, ErrApprovalNeeded):
		input, _ := rawjson.Canonical(string(call.Input))
		if !e.task.Begun() {
			e.fixed.Store(&report{asked: string(input)})
		}
		return ErrApprovalNeeded
	default:
		return fmt.Errorf("%s %w", state.Denial(""), err)
	}
}

func (e *execution) digest(input string) string {
	return state.Digest(e.call.ID, e.call.Toolset, e.call.Name, input)
}

func (e *execution) ask(ctx context.Context, call Call) error {
	approve := e.group.approver()
	if approve == nil || e.task.Held() {
		return ErrApprovalNeeded
	}
	e.task.StopClock()
	defer e.task.ResumeClock()
	select {
	case e.group.approving() <- struct{}{}:
		defer func() { <-e.group.approving() }()
	case <-e.ctx.Done():
	}
	if err := e.ctx.Err(); err != nil {
		return err
	}
	call.Input = slices.Clone(call.Input)
	return approve(ctx, call)
}

var errNeverStarted = errors.New(state.NeverStarted) //nolint:staticcheck // the text is for the model

func (e *execution) execute(ctx context.Context, call Call) (Result, error) {
	if e.ctx.Err() != nil {
		return Result{}, errNeverStarted
	}
	if host := e.group.host; host != nil {
		if err := host.calls.starting(e, call); err != nil {
			rep := e.reportOf(failure(state.NeverStarted))
			if rep.fatal = err; !e.task.Begun() {
				e.fixed.Store(rep)
			}
			return Result{}, errNeverStarted
		}
	}
	if e.fixed.Store(nil); !e.task.Begin() {
		return Result{}, errNeverStarted
	}
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, callKey{}, call), e.task.RestartClock())
	defer cancel()
	result, err := e.tool.tool.Execute(ctx, call)
	switch later := laterIn(err); {
	case later != nil && fatalCause(call.Name, err) == nil:
		input, _ := rawjson.Canonical(string(call.Input))
		e.fixed.Store(&report{later: later, served: string(input)})
	case err == nil || ctx.Err() == nil:
	case e.task.Interrupted():
		err = fmt.Errorf("the call was cancelled while it ran (outcome unknown): %w", err)
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		err = fmt.Errorf("the call timed out after %v: %w", e.task.Timeout, err)
	}
	return result, err
}

// reportOf corrects a result so that the API will take it, and then caps its size.
func (e *execution) reportOf(result Result) *report {
	reg := e.group.reg
	if note := e.prior.Progress.EditNote(); note != "" {
		result.Content = append([]Block{Text(note)}, result.Content...)
	}
	if len(result.Data) > 0 {
		data, err := rawjson.Canonical(string(result.Data))
		if err != nil {
			data = rawjson.Quote(string(result.Data)) // which loses nothing of it
		}
		result.Data = json.RawMessage(data)
	}
	r := block.Result{
		CallID: e.id(), Toolset: e.call.Toolset, Content: sendable(result.Content),
		IsError: result.IsError, TextOnly: e.call.Caller != "",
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
	return &report{result: result, block: r.Block()}
}

func (e *execution) settleFate(fate dispatch.Fate) error {
	if fate > dispatch.Given {
		return e.settle(e.reportOf(failure(e.explain(fate))))
	}
	return e.settle(e.returned)
}

// explain tells the model why a call has no result of its own.
func (e *execution) explain(fate dispatch.Fate) string {
	why := "the run was cancelled"
	switch fate {
	case dispatch.Skipped:
		if why = cmp.Or(e.prior.Progress.Denied, history.OutcomeUnknown); e.prior.HasChild {
			return soFar(e.group.host.conv.Child(e.id())) + why
		}
		return why
	case dispatch.OutOfTime:
		return "Not executed: the calls from code in this turn have used up their time."
	case dispatch.BehindStuck:
		return "Not executed: an earlier call in this turn timed out and is still running."
	case dispatch.ChainBroken:
		if e.tool.controlsComputer() {
			return "Not executed: an earlier computer action in this turn failed."
		}
		return "Not executed: an earlier action in this turn failed."
	case dispatch.Exited:
		return "the tool crashed: it ended its goroutine"
	case dispatch.TimedOut:
		why = fmt.Sprintf("it timed out after %v", e.task.Timeout)
	}
	if e.task.Begun() {
		return "Call abandoned, outcome unknown: " + why + ", and the tool did not return. It may still take effect."
	}
	return "Not executed: " + why + ", and this call was never started."
}

func (e *execution) settle(rep *report) error {
	if e.report = *rep; !e.open() {
		e.auditResult()
	}
	if e.group.host == nil || e.early && !e.group.kept {
		return nil
	}
	return e.group.host.calls.settled(e)
}

func (e *execution) guard(f func() (Result, error)) (Result, error) {
	return e.group.reg.exec.guard(e.ctx, e.call, f)
}

// guard turns a panic into an error. The stack goes to the host's log alone.
func (x *executor) guard(ctx context.Context, call Call, f func() (Result, error)) (result Result, err error) {
	defer func() {
		v := recover()
		if v == nil {
			return
		}
		value := fmt.Sprint(v)
		attrs := append(callAttrs(call), slog.String("panic", value), slog.String("stack", string(debug.Stack())))
		cmp.Or(x.Logger, slog.Default()).LogAttrs(ctx, slog.LevelError, "tool panicked", attrs...)
		firstLine, _, _ := strings.Cut(value, "\n")
		result, err = Result{}, fmt.Errorf("the tool crashed: panic: %.200s", firstLine)
	}()
	return f()
}

func callAttrs(call Call) []slog.Attr {
	attrs := []slog.Attr{slog.String("tool", call.Name), slog.String("call_id", call.ID)}
	if call.Toolset != "" {
		attrs = append(attrs, slog.String("toolset", call.Toolset))
	}
	if call.ConversationID != "" {
		attrs = append(attrs, slog.String("conversation_id", call.ConversationID))
	}
	return attrs
}

func (e *execution) auditCall(call Call, mended []string) {
	x := e.group.reg.exec
	if x.Logger == nil {
		return
	}
	attrs := append(callAttrs(call), slog.Int("input_bytes", len(call.Input)))
	if len(mended) > 0 {
		attrs = append(attrs, slog.String("mended", strings.Join(mended, "; ")))
	}
	if x.LogContent {
		attrs = append(attrs, slog.String("input", string(call.Input)))
	}
	x.Logger.LogAttrs(e.ctx, slog.LevelInfo, "tool call", attrs...)
}

func (e *execution) auditResult() {
	x := e.group.reg.exec
	if x.Logger == nil {
		return
	}
	attrs := append(callAttrs(e.call),
		slog.Bool("ran", e.task.Begun()), slog.Bool("is_error", e.report.result.IsError), slog.Int("result_bytes", e.report.block.Len()))
	if launched := e.task.Launched(); !launched.IsZero() {
		attrs = append(attrs, slog.Duration("duration", time.Since(launched)))
	}
	if x.LogContent {
		attrs = append(attrs, slog.String("result", Block{json: e.report.block.Join()}.Text()))
	}
	x.Logger.LogAttrs(e.group.ctx, slog.LevelInfo, "tool result", attrs...)
}

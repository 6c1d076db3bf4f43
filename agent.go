package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/state"
)

// Agent returns a tool that hands a task to another Runner, its child. The input is {"task":
// string}, and the result is the child's answer. Children run in parallel like any other
// calls, with no timeout unless you give one, and may have children of their own. If a child
// fails or reaches a limit of its own, the result is an error with what it had so far.
//
// Each call has a conversation of its own. It is saved with the parent's, and the child's
// [Config.Store] is not used. The child's usage is part of the parent's, and the parent's
// [Budget] holds for it too. Its events reach the parent as [ChildEvent]. Its calls that wait
// appear in the parent's [Conversation.Pending] and [Conversation.Waiting], and are answered
// there.
func Agent(name, description string, child *Runner, opts ...ToolOption) Tool {
	return newAgent(name, description, child, opts, func(ctx context.Context, in agentTask) (Result, error) {
		run := child.childRun(ctx)
		out, err := run.do(ctx, childInput(run, in.Task), run.loop)
		if err != nil {
			return childStopped(run, err)
		}
		return TextResult(cmp.Or(strings.TrimSpace(out.Text()), lastResults(run.conv))), nil
	})
}

type agentTask struct {
	Task string `json:"task" jsonschema:"description=What the agent is to do. It sees nothing else of this conversation."`
}

// AgentOf is [Agent] with a typed task and answer. The schema of In is inferred as for [Func],
// and the child gets the task as JSON. Its answer is taken as by [Extract], and is the result.
func AgentOf[In, Out any](name, description string, child *Runner, opts ...ToolOption) Tool {
	checkAnswer := func(def *Definition) { def.err = cmp.Or(def.err, Into(new(Out), "", "").err) }
	return newAgent(name, description, child, append(slices.Clip(opts), checkAnswer), func(ctx context.Context, in In) (Result, error) {
		task, err := marshal(in)
		if err != nil {
			return Result{}, fmt.Errorf("the task has no JSON form: %w", err)
		}
		var answer Out
		x, run := extractionOf(&answer, child), child.childRun(ctx)
		if err = x.check(child); err == nil {
			_, _, err = x.runOn(ctx, run, childInput(run, string(task)))
		}
		if err != nil {
			return childStopped(run, err)
		}
		return resultOf(answer)
	})
}

func newAgent[In any](name, description string, child *Runner, opts []ToolOption, serve func(context.Context, In) (Result, error)) Tool {
	return With(Func(name, description, serve, func(def *Definition) {
		if def.agent, def.Timeout = true, math.MaxInt64; child == nil {
			def.err = errors.New("its Runner is nil")
		}
	}), opts...)
}

// childGrace is the time that a cancelled child has to stop its own calls and save them.
const childGrace = lastWrites + 5*time.Second

// childRun returns a run for the call that ctx belongs to. Outside a run, as under
// [Registry.Execute], its conversation is a throwaway one.
func (r *Runner) childRun(ctx context.Context) *run {
	caller, conv := executionFrom(ctx), new(Conversation)
	var parent *run
	if caller != nil && caller.group.host != nil && caller.tool != nil && caller.tool.def.agent {
		parent = caller.group.host
		conv.set(&shared{state: parent.state.Child(caller.id())})
	}
	child := r.newRun(conv)
	child.lineage, child.watched = lineage{caller, parent}, child.watched || parent != nil && parent.watched
	return child
}

// A lineage ties the run of a child agent to the runs above it, whose budgets, store and
// events it shares. Any other run has the zero value, which ties it to nothing.
type lineage struct {
	caller *execution // the call that the run serves
	parent *run       // that call's run, or nil under Registry.Execute
}

// saver returns what makes the run's writes. A child is saved as a part of its parent.
func (l lineage) saver(ctx context.Context, own Store) *saver {
	if l.parent != nil {
		return l.parent.saver
	}
	return newSaver(ctx, own)
}

// releaseSaver closes s, unless it is the parent's.
func (l lineage) releaseSaver(s *saver) {
	if l.parent == nil {
		s.close()
	}
}

// reserveBudget waits until every budget above the run has room for one more request. Call
// done when the request has ended.
func (l lineage) reserveBudget(ctx context.Context) (done func(), err error) {
	p := l.parent
	if p == nil {
		return func() {}, nil
	}
	here, err := p.spent.admit(ctx, p.runner.cfg.Budget, func() state.Progress { return p.state.Status().Progress })
	if err != nil {
		return nil, err
	}
	above, err := p.lineage.reserveBudget(ctx)
	if err != nil {
		here()
		return nil, err
	}
	return func() { above(); here() }, nil
}

// passOn has the parent emit an event of its child, on the parent's goroutine.
func (l lineage) passOn(e Event) {
	if p := l.parent; p != nil && p.watched {
		p.calls.inbox.Post(func() { p.emit(ChildEvent{l.caller.call, e}) })
	}
}

// addRemedy puts a child's remedy into the Outcome of each run above it.
func (l lineage) addRemedy(remedy Remedy) {
	if l.parent == nil {
		return
	}
	remedy.Action = "in the agent of call " + l.caller.call.ID + ", " + remedy.Action
	for p := l.parent; p != nil; p = p.lineage.parent {
		p.calls.inbox.Post(func() { p.out.Remedies = append(p.out.Remedies, remedy) })
	}
}

// childInput returns the task, unless the child has had it.
func childInput(child *run, task string) []Block {
	if len(child.state.View().Entries) > 0 {
		return nil
	}
	return []Block{Text(task)}
}

// childStopped turns a child's error into what becomes of the agent's call. The call stays
// open if the child has paused or could not be stored, and fails otherwise.
func childStopped(child *run, err error) (Result, error) {
	switch saveErr := child.saveError.Load(); {
	case child.lineage.parent != nil && saveErr != nil:
		if !errors.Is(err, *saveErr) {
			err = errors.Join(*saveErr, err)
		}
		child.lineage.caller.fixed.Store(&report{childWaits: true, fatal: err})
		return Result{}, err
	case child.lineage.parent != nil && child.paused:
		child.lineage.caller.fixed.Store(&report{childWaits: true})
		return Result{}, waitingFor(errors.Is(err, ErrApprovalNeeded), errors.Is(err, ErrResultNeeded))
	}
	return TextResult(soFar(child.conv)), fmt.Errorf("the agent stopped before it had finished: %w", err)
}

// soFar sums up an unfinished child for its parent: what it has said, its last results, and
// the calls that were never approved.
func soFar(child *Conversation) string {
	var said, results []string
	for _, e := range child.Transcript() {
		if e.Role == RoleAssistant && e.Text() != "" {
			said = append(said, e.Text())
		}
		if len(e.Results) > 0 {
			results = nil
		}
		for _, call := range (Message{Content: e.Content}).Calls() {
			if result, ok := e.Results[call.ID]; ok {
				results = append(results, result.Text())
			}
		}
	}
	for _, call := range child.Pending() {
		results = append(results, "Its call to "+call.Name+" was not approved, and was not executed.")
	}
	if text := strings.TrimSpace(strings.Join(append(said, strings.Join(results, "\n")), "\n\n")); text != "" {
		return "What the agent had so far:\n" + text + "\n\n"
	}
	return ""
}

// lastResults returns the text of the results that end a conversation, if any do.
func lastResults(conv *Conversation) string {
	var texts []string
	if entries := conv.state().View().Entries; len(entries) > 0 {
		for _, b := range entries[len(entries)-1].Message().Blocks {
			if block.IsResult(b) {
				texts = append(texts, block.TextOf(b))
			}
		}
	}
	return strings.Join(texts, "\n")
}

package suites

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// waitingTools are those whose calls stay open, or are served by child agents.
var waitingTools = []string{"later", "slow", "slowLater", "agent", "slowAgent"}

// edited is added to the number of a call whose input a person has changed.
const edited = 1_000_000

// withWaitingTools adds them to the simulation's own, for a Runner so many levels down.
func (s *simulation) withWaitingTools(tools []tooluse.Tool, level int) []tooluse.Tool {
	tools = append(slices.Clip(tools), s.tool("later"), s.tool("slow", tooluse.Async()), s.tool("slowLater", tooluse.Async()))
	if level == 2 {
		return tools
	}
	child, err := tooluse.NewRunner(s.Client(), s.registry(s.withWaitingTools(s.tools, level+1)), tooluse.Config{
		Model: pick(s, newestModel, olderModel), System: childPrompt, MaxTurns: 3,
		Observers: []tooluse.Observer{{Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
			return ctx, func(out *tooluse.Outcome, _ error) { s.noteOutcome(out) }
		}}},
	})
	require.NoError(s.t, err)
	return append(tools, tooluse.Agent("agent", "", child), tooluse.Agent("slowAgent", "", child, tooluse.Async()))
}

const childPrompt = "You are a child."

// waitingCall is a call to one of them, or to the wait tool.
func (s *simulation) waitingCall(n int) fake.Block {
	switch name := pick(s, append(waitingTools, "wait")...); {
	case name == "wait":
		return fake.Call(name, pick(s, `{}`, `{"timeout_seconds":3}`))
	case strings.HasSuffix(strings.ToLower(name), "agent"):
		return fake.Call(name, `{"task":"work"}`)
	default:
		return fake.Call(name, fmt.Sprintf(`{"n":%d}`, n))
	}
}

// answer decides on a call, or gives its result, or leaves it. No call takes a second answer.
func (s *simulation) answer(conv *tooluse.Conversation, call tooluse.Call, forApproval bool) {
	var in numbered
	assert.NoError(s.t, json.Unmarshal(call.Input, &in))
	result := tooluse.Result{Content: texts(fmt.Sprintf("(result %d)", in.N))}
	allow := func(n int) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.approved[n] = true
	}
	switch roll := s.roll(5); {
	case roll == 0:
		return
	case !forApproval:
		assert.ErrorIs(s.t, conv.Approve(call.ID), tooluse.ErrNotPending)
		if conv.Resolve(call.ID, result) == nil { // it may have come early
			s.keep(result.Text())
		}
		assert.ErrorIs(s.t, conv.Resolve(call.ID, result), tooluse.ErrNotPending)
		return
	case roll == 1:
		s.answered(conv.Deny(call.ID, pick(s, "", "no")))
	case roll == 2 && s.waits:
		allow(in.N + edited)
		s.answered(conv.ApproveWith(call.ID, fmt.Appendf(nil, `{"n":%d}`, in.N+edited)))
	default:
		allow(in.N)
		s.answered(conv.Approve(call.ID))
	}
	assert.ErrorIs(s.t, conv.Approve(call.ID), tooluse.ErrNotPending)
}

// answered allows for a child that has been stopped since it asked.
func (s *simulation) answered(err error) {
	assert.True(s.t, err == nil || s.waits && errors.Is(err, tooluse.ErrNotPending), "%v", err)
}

// answerAtOnce is a host that answers some calls while the run goes on.
func (s *simulation) answerAtOnce(ctx context.Context, event tooluse.Event) {
	switch e := event.(type) {
	case tooluse.ChildEvent:
		s.answerAtOnce(ctx, e.Event)
	case tooluse.CallWaiting:
		if s.waits && s.oneIn(2) {
			s.answer(s.conv, e.Call, e.ForApproval)
		}
	}
}

var resultMark = regexp.MustCompile(`\(result \d+\)`)

// checkDeliveredOnce looks at every request that had the whole history.
func (s *simulation) checkDeliveredOnce() {
	for _, req := range s.Requests() {
		marks := resultMark.FindAllString(string(req.Body), -1)
		slices.Sort(marks)
		require.Len(s.t, slices.Compact(slices.Clone(marks)), len(marks), "%s", req.Body)
	}
}

// closeAll gives every call its answer, after which the conversation must finish with none open.
func (s *simulation) closeAll() {
	s.mayTakeOffence, s.calm = false, true
	for range 30 {
		s.answerAll()
		s.redeploy()
		out, err := s.runner.Run(s.t.Context(), s.conv, s.input()...)
		if s.noteOutcome(out); err == nil {
			require.Empty(s.t, append(s.conv.Pending(), s.conv.Waiting()...))
			require.NotRegexp(s.t, `"background":`, strings.Split(marshalled(s.t, s.conv), `"children":`)[0])
			return
		}
	}
	s.t.Error("the conversation does not finish")
}

func (s *simulation) answerAll() {
	for _, call := range s.conv.Pending() {
		s.answer(s.conv, call, true)
	}
	for _, call := range s.conv.Waiting() {
		s.answer(s.conv, call, false)
	}
}

var answerInChild = regexp.MustCompile(`"children":.*"(given|approved|denied)":`)

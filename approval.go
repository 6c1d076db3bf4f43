package tooluse

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/state"
)

// Pending returns the calls that wait for a decision, each with the input
// exactly as its tool would get it.
func (c *Conversation) Pending() []Call {
	s := c.lock()
	defer s.mu.Unlock()
	var pending []Call
	for _, call := range s.Calls {
		if call.Pending() {
			call.Input = call.Progress.Asked
			pending = append(pending, newCall(call.Call, s.ID))
		}
	}
	return pending
}

// Approve allows a pending call, which the next run then makes. The decision
// holds for the id, name and input that [Conversation.Pending] gave: if one of
// them differs by then, the call is pending again.
func (c *Conversation) Approve(callID string) error {
	return c.decide(callID, func(call *state.Call) {
		call.Progress.Approved = state.Digest(call.ID, call.Toolset, call.Name, call.Progress.Asked)
	})
}

// Deny refuses a pending call. The next run tells the model, with the reason.
func (c *Conversation) Deny(callID, reason string) error {
	return c.decide(callID, func(call *state.Call) { call.Progress.Denied = denial(reason) })
}

func (c *Conversation) decide(callID string, decide func(*state.Call)) error {
	s := c.lock()
	defer s.mu.Unlock()
	if s.running {
		return ErrBusy
	}
	for i := range s.Calls {
		if call := &s.Calls[i]; call.ID == callID && call.Pending() {
			decide(call)
			return nil
		}
	}
	return fmt.Errorf("tooluse: no call with the id %q is pending", callID)
}

func denial(reason string) string {
	return strings.TrimSpace("Not executed: the call was denied. " + strings.ToValidUTF8(reason, "\uFFFD"))
}

// approve returns nil if the call may run now.
func (j *job) approve(ctx context.Context, call Call) error {
	// A call that once had to ask still has to, whatever its tool now says.
	needs := j.mayNeedApproval() && (j.prior.Asked != "" || j.tool.def.NeedsApproval(call))
	if needs && j.prior.Approved == state.Digest(j.call.ID, j.call.Toolset, j.call.Name, string(call.Input)) {
		needs = false
	}
	if !needs {
		if j.held {
			j.settleAs(report{job: j})
			return ErrApprovalNeeded
		}
		return nil
	}
	if t, ok := j.tool.tool.(*tool); ok && t.check != nil {
		if err := t.check(call.Input); err != nil {
			return invalidInput(err)
		}
	}
	switch err := j.ask(ctx, call); {
	case err == nil:
		return nil
	case j.ctx.Err() != nil:
		return errNeverStarted
	case errors.Is(err, ErrApprovalNeeded):
		input, _ := rawjson.Canonical(string(call.Input))
		j.settleAs(report{job: j, asked: input})
		return ErrApprovalNeeded
	default:
		return fmt.Errorf("%s %w", denial(""), err)
	}
}

func (j *job) ask(ctx context.Context, call Call) error {
	approve := j.batch.reg.exec.Approve
	if approve == nil || j.held {
		return ErrApprovalNeeded
	}
	j.watchdog.Stop()
	defer j.watchdog.Reset(j.timeout() + grace)
	j.batch.approving.Lock()
	defer j.batch.approving.Unlock()
	if err := j.ctx.Err(); err != nil {
		return err
	}
	call.Input = append([]byte(nil), call.Input...)
	return approve(ctx, call)
}

package durable

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/tooluse/tooluse"
)

// An inbox holds what clients have asked of a run, in order, until it is between
// steps. Were they to write to the conversation, a step in flight would go stale
// and lose its results.
type inbox []command

type command struct {
	Kind  commandKind     `json:"kind"`
	Input []tooluse.Block `json:"input,omitempty"`
	// A decision holds for the call with this id and this input.
	CallID    string `json:"call_id,omitempty"`
	CallInput string `json:"call_input,omitempty"`
	Reason    string `json:"reason,omitempty"`
	// Edited is the input that a person has approved in place of the model's.
	Edited json.RawMessage `json:"edited,omitempty"`
	Result *savedResult    `json:"result,omitempty"`
}

type commandKind string

const (
	addCommand     commandKind = "add"
	approveCommand commandKind = "approve"
	denyCommand    commandKind = "deny"
	cancelCommand  commandKind = "cancel"
	resolveCommand commandKind = "resolve"
	// An edit is a kind of its own, or a worker of the first release would approve the model's input.
	editCommand commandKind = "edit"
)

func (box inbox) has(kind commandKind) bool {
	return slices.ContainsFunc(box, func(c command) bool { return c.Kind == kind })
}

func (box inbox) without(kinds ...commandKind) inbox {
	return slices.DeleteFunc(slices.Clone(box), func(c command) bool { return slices.Contains(kinds, c.Kind) })
}

// cancels reports whether a cancel has the last word. A result from outside does not undo one.
func (box inbox) cancels() bool {
	box = box.without(resolveCommand)
	return len(box) > 0 && box[len(box)-1].Kind == cancelCommand
}

// apply passes over an answer whose call a step has settled meanwhile. Results go
// first, since input gives up the calls that still wait for one.
func (box inbox) apply(conv *tooluse.Conversation) error {
	results := box.without(addCommand, approveCommand, editCommand, denyCommand, cancelCommand)
	for _, c := range append(results, box.without(resolveCommand)...) {
		if err := c.apply(conv); err != nil && !errors.Is(err, tooluse.ErrNotPending) {
			return err
		}
	}
	return nil
}

func (c command) apply(conv *tooluse.Conversation) error {
	if c.Kind == approveCommand || c.Kind == editCommand {
		if call, _ := pendingCall(conv, c.CallID); string(call.Input) != c.CallInput {
			return tooluse.ErrNotPending
		}
	}
	switch c.Kind {
	case addCommand:
		return conv.Add(c.Input...)
	case approveCommand:
		return conv.Approve(c.CallID)
	case editCommand:
		return conv.ApproveWith(c.CallID, c.Edited)
	case denyCommand:
		return conv.Deny(c.CallID, c.Reason)
	case resolveCommand:
		return conv.Resolve(c.CallID, tooluse.Result(*c.Result))
	case cancelCommand:
		return nil
	}
	return fmt.Errorf("%w: the inbox has a command of the kind %q", tooluse.ErrNewerFormat, c.Kind)
}

func pendingCall(conv *tooluse.Conversation, id string) (tooluse.Call, bool) {
	for _, call := range conv.Pending() {
		if call.ID == id {
			return call, true
		}
	}
	return tooluse.Call{}, false
}

func (r *lockedRun) inbox(ctx context.Context) (inbox, error) {
	rows, _ := r.tx.Query(ctx, `SELECT data FROM tooluse.inbox WHERE key = $1 ORDER BY seq`, r.key)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (c command, err error) {
		var data []byte
		if err = row.Scan(&data); err == nil {
			err = json.Unmarshal(data, &c)
		}
		return c, err
	})
}

// post adds to the inbox, and sees to it that a step will follow.
func (r *lockedRun) post(ctx context.Context, c command) error {
	data, err := marshal(c)
	if err != nil {
		return err
	}
	// What could not be read back would block the inbox for good.
	if err := json.Unmarshal(data, new(command)); err != nil {
		return err
	}
	if _, err := r.tx.Exec(ctx, `INSERT INTO tooluse.inbox (key, kind, data) VALUES ($1, $2, $3)`, r.key, string(c.Kind), data); err != nil {
		return err
	}
	if r.state == Running {
		return nil
	}
	return r.queue(ctx)
}

// dropApprovals keeps a cancelled run's calls from being made when it goes on.
func (r *lockedRun) dropApprovals(ctx context.Context) error {
	_, err := r.tx.Exec(ctx, `DELETE FROM tooluse.inbox WHERE key = $1 AND kind IN ($2, $3)`,
		r.key, string(approveCommand), string(editCommand))
	return err
}

func (r *lockedRun) clearInbox(ctx context.Context) error {
	_, err := r.tx.Exec(ctx, `DELETE FROM tooluse.inbox WHERE key = $1`, r.key)
	return err
}

// preview returns the conversation as it will be after box.
func (r *lockedRun) preview(ctx context.Context, box inbox) (*tooluse.Conversation, error) {
	conv, err := tooluse.Load(ctx, records{r.tx}, r.id)
	if err != nil {
		return nil, err
	}
	return conv, box.apply(conv)
}

// deliver applies box to the stored conversation, which it returns, and empties the inbox.
func (r *lockedRun) deliver(ctx context.Context, box inbox) (*tooluse.Conversation, error) {
	conv, err := tooluse.Load(ctx, records{r.tx}, r.id)
	if err != nil {
		return nil, err
	}
	return conv, r.deliverTo(ctx, conv, records{r.tx}, box)
}

func (r *lockedRun) deliverTo(ctx context.Context, conv *tooluse.Conversation, store tooluse.Store, box inbox) error {
	if len(box) == 0 {
		return nil
	}
	if err := box.apply(conv); err != nil {
		return err
	}
	if err := conv.Save(ctx, store); err != nil {
		return err
	}
	return r.clearInbox(ctx)
}

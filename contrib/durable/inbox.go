package durable

import (
	"context"
	"encoding/json"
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
}

type commandKind string

const (
	addCommand     commandKind = "add"
	approveCommand commandKind = "approve"
	denyCommand    commandKind = "deny"
	cancelCommand  commandKind = "cancel"
)

func (box inbox) has(kind commandKind) bool {
	return slices.ContainsFunc(box, func(c command) bool { return c.Kind == kind })
}

// cancels reports whether a cancel has the last word.
func (box inbox) cancels() bool { return len(box) > 0 && box[len(box)-1].Kind == cancelCommand }

// apply passes over a decision whose call a step has settled meanwhile.
func (box inbox) apply(conv *tooluse.Conversation) (err error) {
	for _, c := range box {
		call, pending := pendingCall(conv, c.CallID)
		switch {
		case c.Kind == addCommand:
			err = conv.Add(c.Input...)
		case c.Kind == approveCommand && pending && string(call.Input) == c.CallInput:
			err = conv.Approve(c.CallID)
		case c.Kind == denyCommand && pending:
			err = conv.Deny(c.CallID, c.Reason)
		}
		if err != nil {
			return err
		}
	}
	return nil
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
	data, err := json.Marshal(c)
	if err != nil {
		return err
	}
	// What could not be read back would block the inbox for good.
	if err := json.Unmarshal(data, new(command)); err != nil {
		return err
	}
	if _, err := r.tx.Exec(ctx, `INSERT INTO tooluse.inbox (key, kind, data) VALUES ($1, $2, $3)`, r.key, c.Kind, data); err != nil {
		return err
	}
	if r.state == Running {
		return nil
	}
	return r.queue(ctx)
}

// dropApprovals keeps a cancelled run's calls from being made when it goes on.
func (r *lockedRun) dropApprovals(ctx context.Context) error {
	_, err := r.tx.Exec(ctx, `DELETE FROM tooluse.inbox WHERE key = $1 AND kind = $2`, r.key, approveCommand)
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

// deliver moves the whole inbox into the conversation, and returns that.
func (r *lockedRun) deliver(ctx context.Context, box inbox) (*tooluse.Conversation, error) {
	conv, err := r.preview(ctx, box)
	if err != nil || len(box) == 0 {
		return conv, err
	}
	if err := conv.Save(ctx, records{r.tx}); err != nil {
		return nil, err
	}
	return conv, r.clearInbox(ctx)
}

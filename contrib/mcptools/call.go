package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tooluse/tooluse"
)

// call runs a tool, by the server's name for it. Its errors are for the model.
func (u *upstream) call(ctx context.Context, tool string, input json.RawMessage) (tooluse.Result, error) {
	if len(input) == 0 {
		input = json.RawMessage("{}")
	}
	if !json.Valid(input) {
		return tooluse.Result{}, errors.New("the input is not valid JSON")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(u.life, func() { cancel(errClosed) })()

	raw, err := u.deliver(ctx, tool, input)
	if errors.Is(err, errNotDelivered) && ctx.Err() == nil {
		// The session had ended unnoticed, and the server has not seen the call.
		raw, err = u.deliver(ctx, tool, input)
	}
	if err != nil {
		return tooluse.Result{}, fmt.Errorf("MCP server %q: %w", u.server.Name, err)
	}
	return resultOf(raw, u.secrets)
}

// deliver sends a call once. Its error says whether the tool may have run.
func (u *upstream) deliver(ctx context.Context, tool string, input json.RawMessage) (json.RawMessage, error) {
	s, err := u.connected(ctx)
	if err != nil {
		return nil, fmt.Errorf("the call was not made, as the server is unavailable: %w", err)
	}
	if !u.lastListed().offered[tool] {
		return nil, errors.New("the call was not made, as the server no longer offers this tool")
	}
	number, err := s.traffic.enter(ctx)
	if err != nil {
		return nil, fmt.Errorf("the call was not made: %w", err)
	}
	raw, err := s.callTool(ctx, tool, input, func(text string) { tooluse.Progress(ctx, text) })
	// A server that takes one call at a time may be busy with an older one.
	if oldest := s.traffic.leave(number); oldest && err != nil && ctx.Err() != nil && s.isLocal() {
		u.probe(s)
	}
	switch {
	case err == nil:
		if u.lastError() != nil {
			s.inbox.suspectChange() // a listing that failed may work now
		}
		return raw, nil
	case errors.Is(err, errRefused), errors.Is(err, errNoInput):
		return nil, u.secrets.hide(err)
	case errors.Is(err, errUnsent):
		return nil, u.secrets.hide(fmt.Errorf("the call was not made: %w", err))
	case errors.Is(err, errNotDelivered):
		u.drop(s)
		return nil, s.explain(err)
	}
	if s.isLocal() && ctx.Err() == nil {
		u.drop(s) // a pipe fails only for good, and this waits for the exit status
	}
	return nil, s.explain(fmt.Errorf("outcome unknown: the call got no answer, and may or may not have taken effect: %w", err))
}

package exchange

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

// Count asks the API how many input tokens the conversation takes with more input.
// It changes nothing, and needs no Host.
func (x *Exchange) Count(ctx context.Context, input []rawjson.Value) (int, error) {
	x.begin(ctx)
	req := x.composeCount(input)
	var body string
	err := x.Client.retry(ctx, func() (err error) {
		body, err = x.Client.Endpoint.Count(ctx, transport.Request{Body: req.Body(), Betas: req.Betas})
		return err
	}, func(error, time.Duration) {})
	if err != nil {
		return 0, err
	}
	valid, _ := rawjson.Canonical(body)
	if rawjson.Get(valid, "input_tokens") == "" {
		return 0, fmt.Errorf("%w: no input_tokens in %.200q", reply.ErrMalformed, body)
	}
	return rawjson.Int(valid, "input_tokens"), nil
}

func (x *Exchange) composeCount(input []rawjson.Value) request.Request {
	v := x.State.View()
	var messages []history.Message
	for _, e := range v.Entries {
		messages = append(messages, e.Message())
	}
	if input = slices.Concat(v.Queue, input); len(input) == 0 && (len(messages) == 0 || messages[len(messages)-1].Role != history.User) {
		input = []rawjson.Value{block.Text(".")}
	}
	if len(input) > 0 {
		messages = append(messages, history.Message{Role: history.User, Blocks: input})
	}
	next, messages := prompt.Restart(x.Settings.Prompt, history.Folded(messages), false)
	repaired, faults := history.Repair(messages) // which answers the calls of an open turn
	var log history.Log
	for _, m := range repaired {
		log.Append(history.Encode(m))
	}
	if len(faults) > 0 || v.Prompt.Sent.Tools.HasWait() || !next.Sent.Equal(v.Prompt.Sent) || len(repaired) != len(messages) {
		log.Rewrite(repaired, true)
	}

	req := x.newRequest(x.plan, next.Sent, &log)
	all := req.Fields
	req.Fields, req.Cache = nil, request.Cache{}
	for _, key := range []string{"model", "thinking", "output_config", "context_management", "speed"} {
		req.Fields.Set(key, all.Get(key))
	}
	x.setBetas(x.plan, &req)
	return req
}

package tooluse

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

// CountTokens asks the API how many input tokens conv and input take with this
// Runner's system prompt and tools. It is free, and conv is unchanged.
//
// With a nil conv and no input it counts a message of one character, which shows
// what the tools and the prompt cost. The API cannot count server tools, so they
// are left out.
func (r *Runner) CountTokens(ctx context.Context, conv *Conversation, input ...Block) (int, error) {
	blocks, err := admitInput(input)
	if err != nil {
		return 0, err
	}
	req := r.countRequest(r.newRun(conv).shared, blocks)
	var answer string
	err = r.client.retry(ctx, func() (err error) {
		answer, err = r.client.endpoint.Count(ctx, req)
		return typed(err)
	}, func(Retry) {})
	if err != nil {
		return 0, err
	}
	valid, _ := rawjson.Canonical(answer)
	if rawjson.Get(valid, "input_tokens") == "" {
		return 0, fmt.Errorf("%w: no input_tokens in %.200q", ErrMalformed, answer)
	}
	return rawjson.Int(valid, "input_tokens"), nil
}

func (r *Runner) countRequest(s *shared, input []string) transport.Request {
	s.mu.Lock()
	messages, sent := s.Log.Messages(), s.Prompt.Sent
	input = slices.Concat(s.Queue, input)
	s.mu.Unlock()
	if len(input) == 0 && (len(messages) == 0 || messages[len(messages)-1].Role != history.User) {
		input = []string{block.Text(".")}
	}
	if len(input) > 0 {
		messages = append(messages, history.Message{Role: history.User, Blocks: input})
	}
	next, messages := prompt.Restart(prompt.Prompt{System: r.system, Tools: r.tools.countable()}, messages, false)
	repaired, faults := history.Repair(messages) // which answers the calls of an open turn
	var log history.Log
	for _, m := range repaired {
		log.Append(history.Encode(m))
	}
	if len(faults) > 0 || !next.Sent.Equal(sent) || len(repaired) != len(messages) {
		log.Rewrite(repaired, true)
	}

	req := request.New(nil, next.Sent, &log)
	for _, key := range []string{"model", "thinking", "output_config", "context_management", "speed"} {
		req.Fields.Set(key, r.fields.Get(key))
	}
	return transport.Request{Body: req.Body(), Betas: r.betasFor(&req)}
}

// countable returns the definitions that the API can count.
func (r *Registry) countable() *prompt.Tools {
	var definitions []string
	loaded := false
	for _, e := range r.entries {
		if e.def.Server == nil || strings.HasPrefix(e.def.Type, "advisor_") {
			definitions, loaded = append(definitions, rawjson.Delete(e.json, "allowed_callers")), loaded || !e.def.Deferred
		}
	}
	if !loaded {
		return prompt.NoTools
	}
	return prompt.NewTools(definitions, r.params.Betas)
}

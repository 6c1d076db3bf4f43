package main

import (
	"context"

	"github.com/tooluse/tooluse"
)

func oursAgent(s setup, threads bool) (agent, error) {
	runner, err := oursRunner(s, threads)
	if err != nil {
		return nil, err
	}
	if s.keeping != "" {
		return oursService(runner, s), nil
	}
	if !s.streamed {
		return func(ctx context.Context) (answer, error) {
			conv := new(tooluse.Conversation)
			out, err := runner.Run(ctx, conv, tooluse.Text(question))
			return answer{text: out.Text(), conv: conv}, err
		}, nil
	}
	return func(ctx context.Context) (answer, error) {
		a := answer{conv: new(tooluse.Conversation)}
		for event, err := range runner.Stream(ctx, a.conv, tooluse.Text(question)) {
			if err != nil {
				return a, err
			}
			switch event := event.(type) {
			case tooluse.TextDelta:
				a.deltas++
			case tooluse.Done:
				a.text = event.Outcome.Text()
			}
		}
		return a, nil
	}, nil
}

// oursRunner leaves every default on: validation, mending, caching, result caps
// and panic recovery.
func oursRunner(s setup, threads bool) (*tooluse.Runner, error) {
	handler := func(_ context.Context, in toolInput) (tooluse.Block, error) {
		out, err := s.box.handle(in)
		if out.png != nil {
			return tooluse.Image(out.png), err
		}
		return tooluse.Text(out.text), err
	}
	tools := make([]tooluse.Tool, s.tools)
	for i := range tools {
		tools[i] = tooluse.Func(toolName(i), toolDescription, handler)
		if s.constrained {
			tools[i] = tooluse.Func(toolName(i), toolDescription, func(ctx context.Context, in constrainedInput) (tooluse.Block, error) {
				return handler(ctx, in.toolInput)
			})
		}
	}
	registry, err := tooluse.NewRegistry(tools...)
	if err != nil {
		return nil, err
	}
	client, err := tooluse.NewClient(tooluse.ClientConfig{APIKey: dummyKey, BaseURL: s.baseURL, HTTPClient: s.client, IgnoreEnv: true})
	if err != nil {
		return nil, err
	}
	return tooluse.NewRunner(client, registry, tooluse.Config{
		Model: model, MaxTurns: s.turns + 1, DisableStreaming: !s.streamed, Threads: threads,
	})
}

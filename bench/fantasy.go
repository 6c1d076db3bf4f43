package main

import (
	"context"

	"charm.land/fantasy"
	"charm.land/fantasy/providers/anthropic"
)

func fantasyAgent(ctx context.Context, s setup) (agent, error) {
	provider, err := anthropic.New(anthropic.WithAPIKey(dummyKey), anthropic.WithBaseURL(s.baseURL), anthropic.WithHTTPClient(s.client))
	if err != nil {
		return nil, err
	}
	claude, err := provider.LanguageModel(ctx, model)
	if err != nil {
		return nil, err
	}
	loop := fantasy.NewAgent(claude, fantasy.WithTools(fantasyTools(s)...), fantasy.WithMaxOutputTokens(maxTokens))

	if !s.streamed {
		return func(ctx context.Context) (answer, error) {
			result, err := loop.Generate(ctx, fantasy.AgentCall{Prompt: question})
			return answer{text: fantasyText(result)}, err
		}, nil
	}
	return func(ctx context.Context) (answer, error) {
		deltas := 0
		result, err := loop.Stream(ctx, fantasy.AgentStreamCall{
			Prompt:      question,
			OnTextDelta: func(_, _ string) error { deltas++; return nil },
		})
		return answer{text: fantasyText(result), deltas: deltas}, err
	}, nil
}

func fantasyTools(s setup) []fantasy.AgentTool {
	handler := func(_ context.Context, in toolInput, _ fantasy.ToolCall) (fantasy.ToolResponse, error) {
		out, err := s.box.handle(in)
		if out.png != nil {
			return fantasy.NewImageResponse(out.png, "image/png"), err
		}
		return fantasy.NewTextResponse(out.text), err
	}
	tools := make([]fantasy.AgentTool, s.tools)
	for i := range tools {
		tools[i] = fantasy.NewParallelAgentTool(toolName(i), toolDescription, handler)
	}
	return tools
}

func fantasyText(result *fantasy.AgentResult) string {
	if result == nil {
		return ""
	}
	return result.Response.Content.Text()
}

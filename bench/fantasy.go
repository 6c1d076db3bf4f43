package main

import (
	"context"
	"encoding/json"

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
	tools, err := fantasyTools(s)
	if err != nil {
		return nil, err
	}
	loop := fantasy.NewAgent(claude, fantasy.WithTools(tools...), fantasy.WithMaxOutputTokens(maxTokens))

	if s.keeping != "" {
		return peerService(s, func(ctx context.Context, saved []fantasy.Message) ([]fantasy.Message, string, error) {
			result, err := loop.Generate(ctx, fantasy.AgentCall{Prompt: question, Messages: saved})
			if err != nil {
				return nil, "", err
			}
			saved = append(saved, fantasy.NewUserMessage(question))
			for _, step := range result.Steps {
				saved = append(saved, step.Messages...)
			}
			return saved, fantasyText(result), nil
		}), nil
	}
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

// A constrainedTool has properties that fantasy's tags cannot state.
type constrainedTool struct {
	fantasy.AgentTool
	properties map[string]any
}

func (t constrainedTool) Info() fantasy.ToolInfo {
	info := t.AgentTool.Info()
	info.Parameters = t.properties
	return info
}

func fantasyTools(s setup) ([]fantasy.AgentTool, error) {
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
		if s.constrained {
			var schema struct{ Properties map[string]any }
			if err := json.Unmarshal([]byte(constrainedSchema), &schema); err != nil {
				return nil, err
			}
			tools[i] = constrainedTool{tools[i], schema.Properties}
		}
	}
	return tools, nil
}

func fantasyText(result *fantasy.AgentResult) string {
	if result == nil {
		return ""
	}
	return result.Response.Content.Text()
}

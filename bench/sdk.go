package main

import (
	"context"
	"encoding/base64"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/anthropics/anthropic-sdk-go/v2/toolrunner"
)

func sdkAgent(s setup) (agent, error) {
	tools, err := sdkTools(s)
	if err != nil {
		return nil, err
	}
	client := anthropic.NewClient(option.WithoutEnvironmentDefaults(),
		option.WithAPIKey(dummyKey), option.WithBaseURL(s.baseURL), option.WithHTTPClient(s.client))

	// The SDK's runner is one conversation, so it cannot be built beforehand.
	if s.keeping != "" {
		return peerService(s, func(ctx context.Context, saved []anthropic.BetaMessageParam) ([]anthropic.BetaMessageParam, string, error) {
			params := sdkParams()
			params.Messages = append(saved, params.Messages...)
			runner := client.Beta.Messages.NewToolRunner(tools, params)
			last, err := runner.RunToCompletion(ctx)
			return runner.Params.Messages, sdkText(last), err
		}), nil
	}
	if s.streamed {
		return func(ctx context.Context) (answer, error) {
			return sdkStream(ctx, client.Beta.Messages.NewToolRunnerStreaming(tools, sdkParams()))
		}, nil
	}
	return func(ctx context.Context) (answer, error) {
		last, err := client.Beta.Messages.NewToolRunner(tools, sdkParams()).RunToCompletion(ctx)
		return answer{text: sdkText(last)}, err
	}, nil
}

func sdkParams() anthropic.BetaToolRunnerParams {
	return anthropic.BetaToolRunnerParams{
		DisableThread: true,
		BetaMessageNewParams: anthropic.BetaMessageNewParams{
			Model:     model,
			MaxTokens: maxTokens,
			Messages:  []anthropic.BetaMessageParam{anthropic.NewBetaUserMessage(anthropic.NewBetaTextBlock(question))},
		},
	}
}

func sdkTools(s setup) (tools []anthropic.BetaTool, err error) {
	handler := func(_ context.Context, in toolInput) (anthropic.BetaToolResultBlockParamContentUnion, error) {
		out, err := s.box.handle(in)
		if out.png == nil {
			return anthropic.BetaToolResultBlockParamContentUnion{OfText: &anthropic.BetaTextBlockParam{Text: out.text}}, err
		}
		return anthropic.BetaToolResultBlockParamContentUnion{OfImage: &anthropic.BetaImageBlockParam{
			Source: anthropic.BetaImageBlockParamSourceUnion{OfBase64: &anthropic.BetaBase64ImageSourceParam{
				MediaType: anthropic.BetaBase64ImageSourceMediaTypeImagePNG,
				Data:      base64.StdEncoding.EncodeToString(out.png),
			}},
		}}, err
	}
	schema := toolSchema
	if s.constrained {
		schema = constrainedSchema
	}
	tools = make([]anthropic.BetaTool, s.tools)
	for i := range tools {
		if tools[i], err = toolrunner.NewBetaToolFromBytes(toolName(i), toolDescription, []byte(schema), handler); err != nil {
			return nil, err
		}
	}
	return tools, nil
}

func sdkStream(ctx context.Context, runner *anthropic.BetaToolRunnerStreaming) (answer, error) {
	var a answer
	for events, err := range runner.AllStreaming(ctx) {
		if err != nil {
			return a, err
		}
		for event, err := range events {
			if err != nil {
				return a, err
			}
			// Reading the fields spares the SDK the second decoding that AsAny costs.
			if event.Type == "content_block_delta" && event.Delta.Type == "text_delta" {
				a.deltas++
			}
		}
	}
	a.text = sdkText(runner.LastMessage())
	return a, runner.Err()
}

func sdkText(message *anthropic.BetaMessage) string {
	if message == nil || len(message.Content) != 1 {
		return ""
	}
	return message.Content[0].Text
}

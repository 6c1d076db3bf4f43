package anthropicsdk_test

import (
	"context"
	"fmt"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/foundry"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/anthropics/anthropic-sdk-go/v2/toolrunner"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/anthropicsdk"
	"github.com/tooluse/tooluse/toolusetest"
)

func ExampleNewClient() {
	server := toolusetest.NewServer(toolusetest.Say("Hello from Foundry."))
	defer server.Close()

	sdk, err := foundry.NewClient(foundry.ClientConfig{APIKey: "dummy", BaseURL: server.URL()}, option.WithHTTPClient(clientOf(server.URL())))
	if err != nil {
		panic(err)
	}
	client, err := anthropicsdk.NewClient(tooluse.ClientConfig{MaxAttempts: 5}, sdk.Options...)
	if err != nil {
		panic(err)
	}
	runner, err := tooluse.NewRunner(client, nil, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		panic(err)
	}
	out, err := runner.Run(context.Background(), nil, tooluse.Text("Hello"))
	fmt.Println(out.Text(), err)
	// Output: Hello from Foundry. <nil>
}

func ExampleAddTools() {
	server := toolusetest.NewServer(toolusetest.Turn(toolusetest.Call("weather", `{"city":"Oslo"}`)))
	defer server.Close()
	server.Respond(func(r toolusetest.Request) toolusetest.Reply { return toolusetest.Say("It is " + r.Results()[0].Text) })
	sdk := anthropic.NewClient(option.WithAPIKey("dummy"), option.WithBaseURL(server.URL()), option.WithHTTPClient(clientOf(server.URL())))

	registry, err := tooluse.NewRegistry(tooluse.Func("weather", "Returns the weather in a city.", weather))
	if err != nil {
		panic(err)
	}
	var params anthropic.BetaToolRunnerParams
	params.Model, params.MaxTokens = "claude-opus-5-5", 1024
	params.Messages = append(params.Messages, anthropic.NewBetaUserMessage(anthropic.NewBetaTextBlock("Is it cold in Oslo?")))
	tools, err := anthropicsdk.AddTools(&params, registry)
	if err != nil {
		panic(err)
	}
	reply, err := sdk.Beta.Messages.NewToolRunner(tools, params).RunToCompletion(context.Background())
	if err != nil {
		panic(err)
	}
	fmt.Println(reply.Content[0].Text)
	// Output: It is cold in Oslo
}

func ExampleFromTools() {
	type result = anthropic.BetaToolResultBlockParamContentUnion
	theirs, err := toolrunner.NewBetaToolFromJSONSchema("weather", "Returns the weather in a city.",
		func(_ context.Context, in place) (result, error) {
			return result{OfText: &anthropic.BetaTextBlockParam{Text: "cold in " + in.City}}, nil
		})
	if err != nil {
		panic(err)
	}
	tools, err := anthropicsdk.FromTools(theirs)
	if err != nil {
		panic(err)
	}
	registry, err := tooluse.NewRegistry(tools...)
	if err != nil {
		panic(err)
	}
	answer, err := registry.Execute(context.Background(), tooluse.Call{ID: "toolu_1", Name: "weather", Input: []byte(`{"city":"Oslo"}`)})
	fmt.Println(answer.Text(), err)
	// Output: cold in Oslo <nil>
}

func ExampleFromMessages() {
	history, err := anthropicsdk.FromMessages(
		anthropic.NewUserMessage(anthropic.NewTextBlock("Hello")),
		anthropic.NewAssistantMessage(anthropic.NewTextBlock("Hi there")),
	)
	if err != nil {
		panic(err)
	}
	conv, err := tooluse.NewConversation(history...)
	if err != nil {
		panic(err)
	}
	fmt.Println(conv.Messages()[1].Text())
	// Output: Hi there
}

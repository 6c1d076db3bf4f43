// The one-tool program on fantasy. The benchmark builds it for its size, and never runs it.
package main

import (
	"context"
	"fmt"
	"log"

	"charm.land/fantasy"
	"charm.land/fantasy/providers/anthropic"
)

type input struct {
	City string `json:"city"`
}

func main() {
	weather := fantasy.NewAgentTool("get_weather", "Returns the weather in a city.",
		func(_ context.Context, in input, _ fantasy.ToolCall) (fantasy.ToolResponse, error) {
			return fantasy.NewTextResponse("Sunny in " + in.City), nil
		})
	provider, err := anthropic.New()
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	model, err := provider.LanguageModel(ctx, "claude-opus-5-5")
	if err != nil {
		log.Fatal(err)
	}
	result, err := fantasy.NewAgent(model, fantasy.WithTools(weather)).Generate(ctx, fantasy.AgentCall{Prompt: "Do I need a coat in Oslo?"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Response.Content.Text())
}

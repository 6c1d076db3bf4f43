// The one-tool program on Anthropic's SDK. The benchmark builds it for its size, and never runs it.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/toolrunner"
)

type input struct {
	City string `json:"city" jsonschema:"required"`
}

func main() {
	weather, err := toolrunner.NewBetaToolFromJSONSchema("get_weather", "Returns the weather in a city.",
		func(_ context.Context, in input) (anthropic.BetaToolResultBlockParamContentUnion, error) {
			return anthropic.BetaToolResultBlockParamContentUnion{OfText: &anthropic.BetaTextBlockParam{Text: "Sunny in " + in.City}}, nil
		})
	if err != nil {
		log.Fatal(err)
	}
	client := anthropic.NewClient()
	runner := client.Beta.Messages.NewToolRunner([]anthropic.BetaTool{weather}, anthropic.BetaToolRunnerParams{
		BetaMessageNewParams: anthropic.BetaMessageNewParams{
			Model:     "claude-opus-5-5",
			MaxTokens: 16384,
			Messages:  []anthropic.BetaMessageParam{anthropic.NewBetaUserMessage(anthropic.NewBetaTextBlock("Do I need a coat in Oslo?"))},
		},
	})
	last, err := runner.RunToCompletion(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	for _, block := range last.Content {
		fmt.Println(block.Text)
	}
}

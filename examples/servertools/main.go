// Servertools puts web search, which the API runs, beside a tool that runs here.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/tools/server"
)

type lengthInput struct {
	Metres float64 `json:"metres" jsonschema:"A length in metres"`
}

func toFeet(_ context.Context, in lengthInput) (string, error) {
	return fmt.Sprintf("%.0f feet", in.Metres/0.3048), nil
}

func main() {
	client := demo.Client(script)

	search, err := server.WebSearch(server.WebSearchConfig{MaxUses: 3, Direct: true})
	if err != nil {
		log.Fatal(err)
	}
	tools, err := tooluse.NewRegistry(search, tooluse.Func("to_feet", "Converts a length from metres to feet.", toFeet))
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	var conv tooluse.Conversation
	out, err := runner.Run(context.Background(), &conv, tooluse.Text("Look up the Eiffel Tower's height, and convert it to feet."))
	if err != nil {
		log.Fatal(err)
	}

	// The API's own calls and their results are in the conversation too.
	for _, result := range server.Results(conv.Messages()...) {
		fmt.Printf("%s: %s\n", result.Tool, result.Input.Query)
		if result.Err != nil {
			fmt.Println("  failed:", result.Err)
		}
		for _, hit := range result.Hits {
			fmt.Println("  found:", hit.Title)
		}
	}

	fmt.Println(out.Text())
	citations, err := server.Citations(out.Reply.Message.Content...)
	if err != nil {
		log.Fatal(err)
	}
	for _, citation := range citations {
		fmt.Printf("  source: %q, %s\n", citation.Quote, citation.Source)
	}
}

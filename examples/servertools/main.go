// Servertools puts web search, which the API runs, beside a tool that runs here.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

type lengthInput struct {
	Metres float64 `json:"metres" jsonschema:"A length in metres"`
}

func toFeet(_ context.Context, in lengthInput) (string, error) {
	return fmt.Sprintf("%.0f feet", in.Metres/0.3048), nil
}

func main() {
	client := demo.Client(script)

	tools, err := tooluse.NewRegistry(
		tooluse.ServerTool(json.RawMessage(`{"type":"web_search_20250305","name":"web_search","max_uses":3}`)),
		tooluse.Func("to_feet", "Converts a length from metres to feet.", toFeet),
	)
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
	for _, message := range conv.Messages() {
		for _, block := range message.Content {
			fmt.Printf("%s: %s\n", message.Role, block.Type())
		}
	}
	fmt.Println(out.Text())
}

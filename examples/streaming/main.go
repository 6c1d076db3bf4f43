// Streaming prints text, calls and results as they happen.
package main

import (
	"context"
	"fmt"
	"log"
	"math/big"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

type numberInput struct {
	N int64 `json:"n" jsonschema:"description=A whole number,minimum=0,maximum=1000"`
}

func factorial(_ context.Context, in numberInput) (string, error) {
	return new(big.Int).MulRange(1, in.N).String(), nil
}

func main() {
	client := demo.Client(script)

	tools, err := tooluse.NewRegistry(
		tooluse.Func("factorial", "Returns the exact factorial of a number.", factorial),
	)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	question := tooluse.Text("In how many orders can 20 books stand on a shelf?")
	for event, err := range runner.Stream(context.Background(), nil, question) {
		if err != nil {
			log.Fatal(err)
		}
		switch e := event.(type) {
		case tooluse.TextDelta:
			fmt.Print(e.Text)
		case tooluse.CallStart:
			fmt.Printf("\ncall: %s ", e.Name)
		case tooluse.InputDelta:
			fmt.Print(e.JSON)
		case tooluse.Reply:
			fmt.Println()
		case tooluse.CallResult:
			fmt.Println("result:", e.Result.Text())
		case tooluse.Retry:
			fmt.Println("\nthe reply starts again:", e.Cause)
		case tooluse.Done:
			fmt.Printf("done in %d turns\n", e.Outcome.Turns)
		}
	}
}

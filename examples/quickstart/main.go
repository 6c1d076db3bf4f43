// Quickstart gives the model one tool and asks a question that needs it.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

type dateInput struct {
	Date string `json:"date" jsonschema:"description=The day to look up,format=date"`
}

func weekday(_ context.Context, in dateInput) (string, error) {
	fmt.Println("tool: weekday", in.Date)
	day, err := time.Parse(time.DateOnly, in.Date)
	if err != nil {
		return "", err // The model is told, and can try again.
	}
	return day.Weekday().String(), nil
}

func main() {
	client := demo.Client(script) // In your program: tooluse.NewClient(tooluse.ClientConfig{})

	tools, err := tooluse.NewRegistry(
		tooluse.Func("weekday", "Returns the day of the week on which a date falls.", weekday),
	)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	out, err := runner.Run(context.Background(), nil, tooluse.Text("What day of the week is 29 February 2048?"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(out.Text())
}

// Parallel shows that the calls of one turn run at once, and that one may fail
// without harm to the others.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

var temperatures = map[string]int{"Oslo": -3, "Lima": 22}

type cityInput struct {
	City string `json:"city" jsonschema:"City name, in English"`
}

func temperature(ctx context.Context, in cityInput) (string, error) {
	fmt.Println("start:", in.City)
	defer fmt.Println("end:", in.City)

	select {
	case <-time.After(200 * time.Millisecond): // A slow service.
	case <-ctx.Done():
		return "", ctx.Err()
	}
	degrees, ok := temperatures[in.City]
	if !ok {
		return "", fmt.Errorf("no weather station in %s", in.City)
	}
	return fmt.Sprintf("%d °C in %s", degrees, in.City), nil
}

func main() {
	client := demo.Client(script)

	tools, err := tooluse.NewRegistry(
		tooluse.Func("get_temperature", "Returns the current temperature in one city.", temperature),
	)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{
		Model:  "claude-opus-5-5",
		System: tooluse.PromptParallelCalls,
	})
	if err != nil {
		log.Fatal(err)
	}

	out, err := runner.Run(context.Background(), nil, tooluse.Text("How warm is it in Oslo, Lima and Perth?"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(out.Text())
	fmt.Printf("%d calls, %d failed, %.1f per tool turn\n", out.Calls, out.FailedCalls, out.CallsPerToolTurn())
}

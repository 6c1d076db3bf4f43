// The one-tool program on tooluse. The benchmark builds it for its size, and never runs it.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
)

type input struct {
	City string `json:"city"`
}

func main() {
	tools, err := tooluse.NewRegistry(tooluse.Func("get_weather", "Returns the weather in a city.",
		func(_ context.Context, in input) (string, error) { return "Sunny in " + in.City, nil }))
	if err != nil {
		log.Fatal(err)
	}
	client, err := tooluse.NewClient(tooluse.ClientConfig{})
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}
	out, err := runner.Run(context.Background(), nil, tooluse.Text("Do I need a coat in Oslo?"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(out.Text())
}

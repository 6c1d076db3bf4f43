// Programmatic lets the model call a tool from code, so that the rows go to its
// script and only the total enters its context.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

var salesByRegion = map[string][]int{"north": {120, 80, 45}, "south": {300, 20}}

type salesInput struct {
	Region string `json:"region" jsonschema:"enum=north,enum=south"`
}

func listSales(ctx context.Context, in salesInput) ([]int, error) {
	call, _ := tooluse.CallFrom(ctx)
	fmt.Println("tool: list_sales", in.Region, "called by", call.Caller)
	return salesByRegion[in.Region], nil
}

func main() {
	client := demo.Client(script)

	tools, err := tooluse.NewRegistry(tooluse.Func("list_sales",
		"Returns a region's sales as a JSON array of amounts in euros.", listSales, tooluse.ProgrammaticOnly()))
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	out, err := runner.Run(context.Background(), nil, tooluse.Text("What do all sales add up to?"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(out.Text())
}

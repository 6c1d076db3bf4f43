// Toolsearch hides 120 tools behind one, and the model loads those that it needs.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/tools/toolsearch"
)

type recordInput struct {
	ID int `json:"id" jsonschema:"The record's number"`
}

// backOffice stands for a large set of tools, such as those of several MCP servers.
func backOffice() []tooluse.Tool {
	var tools []tooluse.Tool
	for _, record := range []string{
		"account", "booking", "campaign", "contact", "contract", "coupon", "customer", "employee", "expense", "invoice",
		"lead", "order", "payment", "product", "project", "quote", "shipment", "subscription", "supplier", "ticket",
	} {
		for _, action := range []string{"approve", "archive", "cancel", "copy", "export", "restore"} {
			tools = append(tools, tooluse.Func(action+"_"+record, fmt.Sprintf("Use this to %s one %s.", action, record),
				func(_ context.Context, in recordInput) (string, error) {
					return fmt.Sprintf("%s %s %d: done", action, record, in.ID), nil
				}))
		}
	}
	return tools
}

func main() {
	tools, err := toolsearch.Defer(backOffice(), toolsearch.Config{About: "a shop's back office", Limit: 3})
	if err != nil {
		log.Fatal(err)
	}
	registry, err := tooluse.NewRegistry(tools...)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(demo.Client(script), registry, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Fatal(err)
	}

	for event, err := range runner.Stream(context.Background(), nil, tooluse.Text("Please cancel subscription 314.")) {
		if err != nil {
			log.Fatal(err)
		}
		switch e := event.(type) {
		case tooluse.CallResult:
			fmt.Println(e.Call.Name, string(e.Call.Input))
			for _, block := range e.Result.Content {
				fmt.Println("  ->", block)
			}
		case tooluse.Done:
			fmt.Println(e.Outcome.Text())
		}
	}
}

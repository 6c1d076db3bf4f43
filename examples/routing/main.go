// Routing lets the model pick one of several types for its answer.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

var inbox = []string{
	"Order 1042 arrived broken. I want my money back.",
	"The app crashes whenever I export a PDF.",
	"Are you open on Sundays?",
}

type refundRequest struct {
	Order  int    `json:"order" jsonschema:"The order's number"`
	Reason string `json:"reason" jsonschema:"enum=damaged,enum=late,enum=other"`
}

type bugReport struct {
	Summary string `json:"summary" jsonschema:"What goes wrong, in one line"`
}

type otherMessage struct {
	Topic string `json:"topic" jsonschema:"What it is about, in a few words"`
}

func route(ctx context.Context, runner *tooluse.Runner, message string) error {
	var (
		refund refundRequest
		bug    bugReport
		other  otherMessage
	)
	picked, _, err := tooluse.ExtractOneOf(ctx, runner, nil, []tooluse.Answer{
		tooluse.Into(&refund, "refund", "The customer wants money back for an order."),
		tooluse.Into(&bug, "bug", "The customer reports a fault in the software."),
		tooluse.Into(&other, "other", "The message fits none of the other kinds."),
	}, tooluse.Text(message))
	if err != nil {
		return err
	}
	switch picked {
	case "refund":
		fmt.Printf("to billing: order %d, %s\n", refund.Order, refund.Reason)
	case "bug":
		fmt.Println("to engineering:", bug.Summary)
	case "other":
		fmt.Println("to the front desk:", other.Topic)
	}
	return nil
}

func main() {
	runner, err := tooluse.NewRunner(demo.Client(script), nil, tooluse.Config{
		Model:  "claude-opus-5-5",
		System: "You sort the messages that customers send to a shop.",
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, message := range inbox {
		if err := route(context.Background(), runner, message); err != nil {
			log.Fatal(err)
		}
	}
}

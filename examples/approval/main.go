// Approval pauses before a refund and exits. Run it again with -approve or -deny,
// and it goes on from the stored conversation.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/store"
)

const ticket = "ticket-77" // the conversation's id

var (
	folder  = flag.String("dir", ".approval", "the `folder` that keeps the conversation")
	approve = flag.Bool("approve", false, "allow the pending calls")
	deny    = flag.Bool("deny", false, "refuse the pending calls")
	reason  = flag.String("reason", "A manager declined it.", "what the model is told with -deny")
)

type refundInput struct {
	Order int `json:"order" jsonschema:"The order's number"`
	Euros int `json:"euros" jsonschema:"description=The amount to pay back,minimum=1"`
}

func refund(_ context.Context, in refundInput) (string, error) {
	fmt.Printf("tool: refund %d euros for order %d\n", in.Euros, in.Order)
	return fmt.Sprintf("%d euros are on their way", in.Euros), nil
}

func main() {
	flag.Parse()
	if *approve && *deny {
		log.Fatal("give -approve or -deny, not both")
	}
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	files, err := store.OpenDir(*folder)
	if err != nil {
		return err
	}
	tools, err := tooluse.NewRegistry(
		tooluse.Func("refund", "Pays money back to the customer of an order.", refund, tooluse.NeedsApproval()),
	)
	if err != nil {
		return err
	}
	runner, err := tooluse.NewRunner(demo.Client(script), tools, tooluse.Config{Model: "claude-opus-5-5", Store: files})
	if err != nil {
		return err
	}

	conv, err := tooluse.Load(ctx, files, ticket)
	switch {
	case errors.Is(err, tooluse.ErrNotFound):
		conv, err = begin()
	case err == nil:
		err = decide(conv)
	}
	if err != nil {
		return err
	}

	out, err := runner.Run(ctx, conv)
	if errors.Is(err, tooluse.ErrApprovalNeeded) {
		for _, call := range conv.Pending() {
			fmt.Printf("pending: %s %s\n", call.Name, call.Input)
		}
		fmt.Println("Run again with -approve or -deny.")
		return nil
	}
	if err != nil {
		return err
	}
	fmt.Println(out.Text())
	return files.Delete(ctx, ticket) // so that the example can start again
}

func begin() (*tooluse.Conversation, error) {
	if *approve || *deny {
		return nil, fmt.Errorf("nothing is pending in %s: run without -approve or -deny first", *folder)
	}
	conv := new(tooluse.Conversation)
	if err := conv.SetID(ticket); err != nil {
		return nil, err
	}
	return conv, conv.Add(tooluse.Text("The kettle of order 1042 came broken. Please refund its 49 euros."))
}

func decide(conv *tooluse.Conversation) (err error) {
	for _, call := range conv.Pending() {
		switch {
		case *approve:
			err = errors.Join(err, conv.Approve(call.ID))
		case *deny:
			err = errors.Join(err, conv.Deny(call.ID, *reason))
		}
	}
	return err
}

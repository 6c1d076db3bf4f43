// Deploy runs a slow tool in the background. The model answers a question meanwhile, and
// reports the deploy's result when it comes.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

const question = "While that runs: who is on call?"

type deployInput struct {
	Version string `json:"version" jsonschema:"The version to deploy, such as 1.4.0"`
}

func deploy(ctx context.Context, in deployInput) (string, error) {
	for _, stage := range []string{"building", "migrating", "restarting"} {
		tooluse.Progress(ctx, stage)
		select {
		case <-time.After(time.Second): // The stage's work.
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	return "version " + in.Version + " is live", nil
}

func onCall(context.Context, struct{}) (string, error) {
	return "the platform team", nil
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	tools, err := tooluse.NewRegistry(
		tooluse.Func("deploy", "Deploys a version of the shop to production.", deploy, tooluse.Async()),
		tooluse.Func("get_on_call", "Returns who is on call today.", onCall),
	)
	if err != nil {
		return err
	}
	runner, err := tooluse.NewRunner(demo.Client(script), tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		return err
	}

	var conv tooluse.Conversation
	asked := false
	for event, err := range runner.Stream(ctx, &conv, tooluse.Text("Deploy version 2.1.0.")) {
		if err != nil {
			return err
		}
		switch event := event.(type) {
		case tooluse.CallProgress:
			fmt.Printf("%s: %s\n", event.Call.Name, event.Text)
		case tooluse.Reply:
			for _, block := range event.Message.Content {
				if block.Type() == "text" {
					fmt.Println("model:", block.Text())
				}
			}
			// The user speaks once the model has ended a turn. In a chat, another goroutine calls Add.
			if event.StopReason == "end_turn" && !asked {
				asked = true
				fmt.Println("user:", question)
				if err := conv.Add(tooluse.Text(question)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Research has a lead agent hand three tasks to children, which run at once on a cheaper
// model. One budget holds for them all: try -tokens 3000.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"slices"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

const leadModel, childModel = "claude-opus-5-5", "claude-haiku-4-5"

var tokens = flag.Int("tokens", 50_000, "the budget of the lead and its children together")

var surveys = map[string]string{
	"harbour": "The harbour site costs 9,000 euros a month and floods in spring.",
	"airport": "The airport site costs 14,000 euros a month and is free now.",
	"ring":    "The ring site costs 8,000 euros a month and is free now.",
}

type surveyInput struct {
	Site string `json:"site" jsonschema:"description=The site's name,enum=harbour,enum=airport,enum=ring"`
}

func readSurvey(_ context.Context, in surveyInput) (string, error) {
	return surveys[in.Site], nil
}

func main() {
	flag.Parse()
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func newLead(client *tooluse.Client) (*tooluse.Runner, error) {
	childTools, err := tooluse.NewRegistry(
		tooluse.Func("read_survey", "Returns the survey of one warehouse site.", readSurvey, tooluse.ReadOnly()),
	)
	if err != nil {
		return nil, err
	}
	child, err := tooluse.NewRunner(client, childTools, tooluse.Config{
		Model:  childModel,
		System: "Research the site that you are given. Answer in one sentence.",
	})
	if err != nil {
		return nil, err
	}
	leadTools, err := tooluse.NewRegistry(
		tooluse.Agent("research", "Has a researcher look into one warehouse site.", child),
	)
	if err != nil {
		return nil, err
	}
	return tooluse.NewRunner(client, leadTools, tooluse.Config{
		Model:  leadModel,
		System: tooluse.PromptParallelCalls,
		Budget: tooluse.Budget{Tokens: *tokens},
	})
}

func run(ctx context.Context) error {
	lead, err := newLead(demo.Client(script))
	if err != nil {
		return err
	}
	task := tooluse.Text("Which site should we rent for the warehouse: harbour, airport or ring?")
	for event, err := range lead.Stream(ctx, nil, task) {
		switch event := event.(type) {
		case tooluse.ChildEvent:
			if running, ok := event.Event.(tooluse.CallRunning); ok {
				fmt.Printf("child: %s %s\n", running.Call.Name, running.Call.Input)
			}
		case tooluse.CallResult:
			fmt.Println("report:", event.Result.Text())
		case tooluse.Done:
			printUsage(event.Outcome)
			if errors.Is(err, tooluse.ErrTokenBudget) {
				fmt.Println("The budget ran out before there was an answer.")
				return nil
			}
			if err != nil {
				return err
			}
			fmt.Println(event.Outcome.Text())
		}
	}
	return nil
}

func printUsage(out *tooluse.Outcome) {
	for _, model := range slices.Sorted(maps.Keys(out.UsageByModel)) {
		fmt.Printf("%s: %d tokens\n", model, out.UsageByModel[model].TotalTokens())
	}
	fmt.Printf("in all: %d of %d tokens\n", out.Usage.TotalTokens(), *tokens)
}

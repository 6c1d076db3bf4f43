// Question lets the model ask the user something. The call stays open, the run pauses, and
// the user's answer becomes the call's result.
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

type question struct {
	Text    string   `json:"text" jsonschema:"The question, in one sentence"`
	Options []string `json:"options" jsonschema:"description=The answers to choose from,minItems=2"`
}

func askUser(context.Context, question) (string, error) {
	return "", tooluse.Later("The user has been asked.")
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	tools, err := tooluse.NewRegistry(
		tooluse.Func("ask_user", "Asks the user to choose, when you cannot go on without knowing.", askUser),
	)
	if err != nil {
		return err
	}
	runner, err := tooluse.NewRunner(demo.Client(script), tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		return err
	}

	var conv tooluse.Conversation
	keyboard := bufio.NewScanner(os.Stdin)
	out, err := runner.Run(ctx, &conv, tooluse.Text("Plan my trip from Oslo to Bergen. Ask me how I want to travel."))
	for errors.Is(err, tooluse.ErrResultNeeded) {
		// Nothing is running now. A service would save conv here, and load it when the answer comes.
		for _, call := range conv.Waiting() {
			if err := answer(&conv, call, keyboard); err != nil {
				return err
			}
		}
		out, err = runner.Run(ctx, &conv)
	}
	if err != nil {
		return err
	}
	fmt.Println(out.Text())
	return nil
}

// answer puts a call's question to the user. An empty line, or no input, picks the first option.
func answer(conv *tooluse.Conversation, call tooluse.Call, keyboard *bufio.Scanner) error {
	var q question
	if err := json.Unmarshal(call.Input, &q); err != nil {
		return err
	}
	fmt.Printf("question: %s (%s)\n", q.Text, strings.Join(q.Options, " or "))
	choice := q.Options[0]
	if keyboard.Scan() && strings.TrimSpace(keyboard.Text()) != "" {
		choice = strings.TrimSpace(keyboard.Text())
	}
	if err := keyboard.Err(); err != nil {
		return err
	}
	fmt.Println("answer:", choice)
	return conv.Resolve(call.ID, tooluse.TextResult(choice))
}

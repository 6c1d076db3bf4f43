// Package tooluse runs Claude's tool-use loop.
//
// # Tools
//
// [Func] makes a [Tool] of a Go function, and infers its schema from the input
// type. [NewTool] takes a schema of your own, [ServerTool] declares one that the
// API runs, and [Import] mends a definition from elsewhere. [NewRegistry] checks
// them all, and reports every fault at once:
//
//	weather := tooluse.Func("get_weather", "Returns the current weather in a city.",
//		func(ctx context.Context, in weatherInput) (report, error) { … })
//	tools, err := tooluse.NewRegistry(weather)
//
// Every call takes one path: its input is mended and given its defaults, passes
// through [Middleware], is validated and approved, and only then runs. An error,
// a panic or a timeout becomes a result that tells the model what went wrong.
//
// A [Registry] is useful by itself, in a loop of your own: see [Registry.Params]
// and [Registry.ExecuteAll].
//
// # Running
//
// A [Runner] asks the model, runs its calls in parallel, sends the results, and
// repeats until there is an answer:
//
//	client, err := tooluse.NewClient(tooluse.ClientConfig{})
//	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
//
//	var conv tooluse.Conversation
//	out, err := runner.Run(ctx, &conv, tooluse.Text("Do I need a coat in Oslo?"))
//	fmt.Println(out.Text())
//
// [Runner.Stream] is the same loop with an [Event] for each thing that happens,
// and [Extract] the same loop with a typed answer.
//
// The error is nil only if the run finished. Otherwise [errors.Is] tells a
// refusal ([ErrRefused]) from a cut-off reply ([ErrTruncated]) or a limit
// ([ErrMaxTurns]), and [errors.As] finds an [APIError]. The [Outcome] is there
// either way.
//
// # Conversations
//
// A [Conversation] is an append-only log of messages, each checked and encoded
// once. What the model sent goes back as it came, so the prompt cache hits and
// thinking stays valid. However a run ends, the conversation can be run again:
// with new input, or with none to retry.
//
// It marshals to JSON, so a run can stop in one process and go on in another, as
// it must when a call waits for a person ([NeedsApproval]). With a [Store] it
// also survives a crash. [Budget] limits what a run may spend, and
// [WindowConfig] keeps a long conversation within the model's window.
//
// # Testing
//
// Package toolusetest has a fake API that refuses what the real one refuses, so
// that the loop and your tools can be tested without a key.
package tooluse

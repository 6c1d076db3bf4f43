// Package tooluse runs Claude's tool-use loop: it asks the model, runs the tools that the
// model calls, sends their results back, and repeats until the model has an answer.
//
//	weather := tooluse.Func("get_weather", "Returns the current weather in a city.",
//		func(ctx context.Context, in weatherInput) (report, error) { … })
//	tools, err := tooluse.NewRegistry(weather)
//	client, err := tooluse.NewClient(tooluse.ClientConfig{})
//	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
//
//	var conv tooluse.Conversation
//	out, err := runner.Run(ctx, &conv, tooluse.Text("Do I need a coat in Oslo?"))
//	fmt.Println(out.Text())
//
// The host is your program. A run is one call of [Runner.Run]. A reply is one message from
// the model, and a turn is a reply together with its calls. A call is the model's request to
// run a tool, the handler is the tool's Go function, and the result is what goes back to the
// model. A call is open until it has its final result.
//
// # Define tools
//
// [Func] makes a [Tool] of a Go function, and infers its schema from the input type.
// [NewTool] takes a schema of your own, [ServerTool] declares a tool that the API runs, and
// [Import] adapts a definition that was written for another consumer. A [ToolOption], such as
// [Timeout], [Serial] or [ReadOnly], says how the tool's calls are run. [Lint] finds
// definitions that would mislead the model.
//
// [NewRegistry] checks a set of tools. [Registry.Plus] and [Registry.Only] derive other sets,
// and [Registry.Configure] adds [Middleware] and the other settings of [ExecConfig]. For a loop
// of your own, there are [Registry.Params] and [Registry.ExecuteAll].
//
// Every call takes the same path. First its input is mended, which means that a slip with
// only one reading, such as a number in quotes, is corrected, and defaults are filled in. The
// call then passes through the middleware, is validated, is approved if it has to be, and
// only then runs. An error, a panic or a timeout becomes a [Result] that tells the model what
// went wrong, unless the handler marks it as [Fatal].
//
// # Run the loop
//
// A [Runner] joins a [Client], a [Registry] and a [Config]. [Runner.With] derives one for a
// single tenant or request. [Runner.Stream] is Run with an [Event] for each thing that
// happens, and [Runner.Step] takes one turn. [Extract], [ExtractStream] and [ExtractOneOf]
// return the answer as a Go value. Input is made of blocks, such as [Text], [Image] and [Document].
//
// The error is nil only if the run finished. Otherwise [errors.Is] tells a refusal
// ([ErrRefused]) from a cut-off reply ([ErrTruncated]) or a limit ([ErrMaxTurns]), and
// [errors.As] finds an [APIError]. The [Outcome] is there either way.
//
// # Keep conversations
//
// A [Conversation] is a log of messages. What the model sent goes back as it came, so the
// prompt cache hits and thinking stays valid. However a run ends, the conversation can be run
// again: with new input, or with none to retry.
//
// It marshals to JSON, so a run can stop in one process and go on in another. With a [Store]
// it also survives a crash: see [Load] and [Conversation.Refresh]. [NewConversation], [Check]
// and [Repair] take a history from elsewhere. [Conversation.Transcript] is what a person should
// see, and [Conversation.Rewind] and [Conversation.Fork] go back in it.
//
// # Wait for people and other systems
//
// A call to a tool that [NeedsApproval] pauses the run with [ErrApprovalNeeded].
// [Conversation.Pending] lists such calls, and [Conversation.Approve],
// [Conversation.ApproveWith] and [Conversation.Deny] decide on them.
//
// A handler that returns [Later] pauses the run with [ErrResultNeeded].
// [Conversation.Waiting] lists those calls, and [Conversation.Resolve] gives their results. With
// [Async], the model goes on while the call is open. [Progress] reports on a slow call.
//
// # Delegate
//
// [Agent] and [AgentOf] make a tool of another Runner. Its usage, its events and its calls that
// wait all appear in the run that called it.
//
// # Control cost and survive failures
//
// [Budget] limits what a run may spend, [Cache] sets the prompt cache, and [WindowConfig] keeps
// a long conversation within the model's context window. A [Client] retries its requests and
// paces them within rate limits, and a [Fallback] takes over from a model that is down. If the API
// refuses something in the history, the Runner looks for the smallest change that it accepts,
// and reports that as a [Remedy].
//
// # See what happened
//
// [Conversation.TurnRecords] has the time, the model and the usage of each turn. An [Observer]
// watches runs for tracing and metrics, and [MarshalEvent] sends events to another process.
//
// # Other packages
//
// Package toolusetest has a fake API, for tests that need no key. Package store keeps
// conversations in memory or in files, chat serves them to a web page, view renders them, and
// batch runs them at half the price. The folder tools has a shell, an editor and more.
package tooluse

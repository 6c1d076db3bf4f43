package tooluse_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

type exampleTerms struct {
	A int `json:"a"`
	B int `json:"b"`
}

var exampleAdd = tooluse.Func("add", "Returns the sum of two whole numbers.",
	func(_ context.Context, in exampleTerms) (int, error) { return in.A + in.B, nil })

// exampleServer plays a model that makes one call and then reports its result.
func exampleServer(tool, input string) *toolusetest.Server {
	server := toolusetest.NewServer(toolusetest.Turn(toolusetest.Call(tool, input)))
	server.Respond(func(r toolusetest.Request) toolusetest.Reply {
		return toolusetest.Say("The tool says: " + r.Results()[0].Text)
	})
	return server
}

func exampleRunner(server *toolusetest.Server, tools ...tooluse.Tool) *tooluse.Runner {
	registry, err := tooluse.NewRegistry(tools...)
	if err != nil {
		log.Panic(err)
	}
	runner, err := tooluse.NewRunner(server.Client(), registry, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Panic(err)
	}
	return runner
}

func ExampleFunc() {
	type input struct {
		Name     string `json:"name" jsonschema:"Whom to greet"`
		Greeting string `json:"greeting,omitempty" jsonschema:"enum=Hello,enum=Goodbye,default=Hello"`
	}
	greet := tooluse.Func("greet", "Returns a greeting for one person.",
		func(_ context.Context, in input) (string, error) { return in.Greeting + ", " + in.Name, nil })
	fmt.Println(string(greet.Definition().InputSchema))

	tools, err := tooluse.NewRegistry(greet)
	if err != nil {
		log.Panic(err)
	}
	call := tooluse.Call{ID: "call_1", Name: "greet", Input: json.RawMessage(`{"name":"world"}`)}
	result, err := tools.Execute(context.Background(), call)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(result.Text())
	// Output:
	// {"type":"object","properties":{"name":{"type":"string","description":"Whom to greet"},"greeting":{"type":"string","enum":["Hello","Goodbye"],"default":"Hello"}},"required":["name"],"additionalProperties":false}
	// Hello, world
}

func ExampleRegistry_ExecuteAll() {
	tools, err := tooluse.NewRegistry(exampleAdd)
	if err != nil {
		log.Panic(err)
	}
	// A bad call is no error: it gets a result that tells the model what to correct.
	message, err := tools.ExecuteAll(context.Background(), []tooluse.Call{
		{ID: "call_1", Name: "add", Input: json.RawMessage(`{"a":2,"b":3}`)},
		{ID: "call_2", Name: "add", Input: json.RawMessage(`{"a":2}`)},
	})
	if err != nil {
		log.Panic(err)
	}
	for _, block := range message.Content {
		result, _ := block.Result()
		fmt.Printf("%s (error: %t): %s\n", block.CallID(), result.IsError, result.Text())
	}
	// Output:
	// call_1 (error: false): 5
	// call_2 (error: true): the input is invalid, so the tool did not run: /b: required property is missing; want integer
}

func ExampleRunner_Run() {
	server := exampleServer("add", `{"a":2,"b":3}`) // A fake API.
	defer server.Close()

	tools, err := tooluse.NewRegistry(exampleAdd)
	if err != nil {
		log.Panic(err)
	}
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Panic(err)
	}

	var conv tooluse.Conversation
	out, err := runner.Run(context.Background(), &conv, tooluse.Text("What is 2 + 3?"))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(out.Text())
	fmt.Println("turns:", out.Turns, "calls:", out.Calls, "messages:", len(conv.Messages()))
	// Output:
	// The tool says: 5
	// turns: 2 calls: 1 messages: 4
}

func ExampleRunner_Stream() {
	server := exampleServer("add", `{"a":2,"b":3}`)
	defer server.Close()
	runner := exampleRunner(server, exampleAdd)

	for event, err := range runner.Stream(context.Background(), nil, tooluse.Text("What is 2 + 3?")) {
		if err != nil {
			log.Panic(err)
		}
		switch e := event.(type) {
		case tooluse.CallStart:
			fmt.Println("calling", e.Name)
		case tooluse.CallResult:
			fmt.Println("got", e.Result.Text())
		case tooluse.TextDelta:
			fmt.Print(e.Text)
		case tooluse.Done:
			fmt.Println("\nstopped:", e.Outcome.StopReason)
		}
	}
	// Output:
	// calling add
	// got 5
	// The tool says: 5
	// stopped: end_turn
}

func ExampleMiddleware() {
	trace := func(next tooluse.Handler) tooluse.Handler {
		return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
			result, err := next(ctx, call)
			fmt.Printf("%s %s = %s\n", call.Name, call.Input, result.Text())
			return result, err
		}
	}
	tools, err := tooluse.NewRegistry(exampleAdd)
	if err != nil {
		log.Panic(err)
	}
	tools = tools.Configure(func(c *tooluse.ExecConfig) { c.Middleware = append(c.Middleware, trace) })

	// The number in a string is mended before the middleware sees it.
	call := tooluse.Call{ID: "call_1", Name: "add", Input: json.RawMessage(`{"a":"2","b":3}`)}
	if _, err := tools.Execute(context.Background(), call); err != nil {
		log.Panic(err)
	}
	// Output: add {"a":2,"b":3} = 5
}

func ExampleExtract() {
	server := toolusetest.NewServer(toolusetest.Say(`{"city":"Oslo","nights":3}`))
	defer server.Close()
	runner := exampleRunner(server)

	type stay struct {
		City   string `json:"city"`
		Nights int    `json:"nights" jsonschema:"minimum=1"`
	}
	s, _, err := tooluse.Extract[stay](context.Background(), runner, nil, tooluse.Text("I am in Oslo from Friday to Monday."))
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%+v\n", s)
	// Output: {City:Oslo Nights:3}
}

func ExampleConversation_Approve() {
	server := exampleServer("refund", `{"order":1042}`)
	defer server.Close()

	type input struct {
		Order int `json:"order"`
	}
	refund := tooluse.Func("refund", "Pays the price of an order back.",
		func(_ context.Context, in input) (string, error) {
			return fmt.Sprintf("order %d is refunded", in.Order), nil
		}, tooluse.NeedsApproval())
	runner := exampleRunner(server, refund)

	ctx := context.Background()
	var conv tooluse.Conversation
	out, err := runner.Run(ctx, &conv, tooluse.Text("Refund order 1042."))
	for errors.Is(err, tooluse.ErrApprovalNeeded) {
		for _, call := range conv.Pending() {
			fmt.Printf("approving %s %s\n", call.Name, call.Input)
			if err := conv.Approve(call.ID); err != nil {
				log.Panic(err)
			}
		}
		out, err = runner.Run(ctx, &conv) // With no input, the run goes on.
	}
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(out.Text())
	// Output:
	// approving refund {"order":1042}
	// The tool says: order 1042 is refunded
}

func ExampleConversation_saving() {
	server := toolusetest.NewServer(toolusetest.Say("Noted."))
	defer server.Close()
	server.Respond(func(r toolusetest.Request) toolusetest.Reply {
		return toolusetest.Say("You said: " + r.Messages[0].Text())
	})
	runner := exampleRunner(server)

	ctx := context.Background()
	var conv tooluse.Conversation
	if _, err := runner.Run(ctx, &conv, tooluse.Text("My seat is 14C.")); err != nil {
		log.Panic(err)
	}
	saved, err := json.Marshal(conv)
	if err != nil {
		log.Panic(err)
	}

	// Later, or in another process:
	var loaded tooluse.Conversation
	if err := json.Unmarshal(saved, &loaded); err != nil {
		log.Panic(err)
	}
	out, err := runner.Run(ctx, &loaded, tooluse.Text("What did I say?"))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(out.Text())
	// Output: You said: My seat is 14C.
}

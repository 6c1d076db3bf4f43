package oteltooluse_test

import (
	"context"
	"fmt"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/oteltooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func Example() {
	server := toolusetest.NewServer(toolusetest.Turn(toolusetest.Call("clock", `{}`)), toolusetest.Say("It is noon."))
	defer server.Close()
	spans := tracetest.NewSpanRecorder()
	tracing := oteltooluse.Config{TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)), AgentName: "helpdesk"}

	tools, err := tooluse.NewRegistry(tooluse.Func("clock", "Returns the time.",
		func(context.Context, struct{}) (string, error) { return "12:00", nil }))
	if err != nil {
		panic(err)
	}
	tools = tools.With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{oteltooluse.Middleware(tools, tracing)}})
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{
		Model:     "claude-opus-5-5",
		Observers: []tooluse.Observer{oteltooluse.Observer(tracing)},
	})
	if err != nil {
		panic(err)
	}
	if _, err := runner.Run(context.Background(), nil, tooluse.Text("What time is it?")); err != nil {
		panic(err)
	}
	for _, span := range spans.Started() {
		fmt.Println(span.Name())
	}
	// Output:
	// invoke_agent helpdesk
	// chat claude-opus-5-5
	// execute_tool clock
	// chat claude-opus-5-5
}

// With no TracerProvider, the global one is used.
func ExampleMiddleware() {
	tools, err := tooluse.NewRegistry(tooluse.Func("clock", "Returns the time.",
		func(context.Context, struct{}) (string, error) { return "12:00", nil }))
	if err != nil {
		panic(err)
	}
	traced := oteltooluse.Middleware(tools, oteltooluse.Config{RecordContent: true})
	tools = tools.With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{traced}})

	result, err := tools.Execute(context.Background(), tooluse.Call{ID: "toolu_1", Name: "clock"})
	fmt.Println(result.Text(), err)
	// Output: 12:00 <nil>
}

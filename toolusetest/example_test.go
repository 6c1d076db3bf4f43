package toolusetest_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func ExampleServer_Respond() {
	server := toolusetest.NewServer(
		toolusetest.Turn(toolusetest.Thinking("A tool can add."), toolusetest.Call("add", `{"a":2,"b":3}`)),
	)
	defer server.Close()
	server.Respond(func(r toolusetest.Request) toolusetest.Reply {
		return toolusetest.Say("The sum is " + r.Results()[0].Text + ".")
	})

	type terms struct {
		A int `json:"a"`
		B int `json:"b"`
	}
	add := tooluse.Func("add", "Adds two numbers.", func(_ context.Context, in terms) (int, error) { return in.A + in.B, nil })
	tools, err := tooluse.NewRegistry(add)
	if err != nil {
		log.Panic(err)
	}
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		log.Panic(err)
	}
	out, err := runner.Run(context.Background(), nil, tooluse.Text("What is 2 + 3?"))
	fmt.Println(out.Text(), err)
	// Output: The sum is 5. <nil>
}

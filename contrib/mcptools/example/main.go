// Example gives the model the tools of MCP servers. By default the model is
// scripted and the server is a small one in this program.
//
//	go run ./example
//	go run ./example -live -config .mcp.json "What is in my notes?"
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
)

func main() {
	live := flag.Bool("live", false, "use the real API, with the key in ANTHROPIC_API_KEY")
	config := flag.String("config", "", "an mcpServers `file` to use in place of the built-in server")
	flag.Parse()
	if err := run(os.Stdout, *live, *config, cmp.Or(flag.Arg(0), "How many kettles are in stock?")); err != nil {
		log.Fatal(err)
	}
}

func run(w io.Writer, live bool, config, question string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	client, err := newClient(w, live) // In your program: tooluse.NewClient(tooluse.ClientConfig{})
	if err != nil {
		return err
	}
	servers, err := serversIn(config) // In your program: mcptools.ReadFile(config)
	if err != nil {
		return err
	}

	set, err := mcptools.Connect(ctx, servers...)
	if err != nil {
		return err
	}
	defer set.Close()
	if err := set.Err(); err != nil {
		fmt.Fprintln(w, "going on without:", err)
	}

	tools, err := tooluse.NewRegistry(set.Tools()...)
	if err != nil {
		return err
	}
	for _, def := range tools.Definitions() {
		fmt.Fprintln(w, "offered:", def.Name)
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		return err
	}
	out, err := runner.Run(ctx, nil, tooluse.Text(question))
	if err != nil {
		return err
	}
	fmt.Fprintln(w, out.Text())
	return nil
}

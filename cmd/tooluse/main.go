// Tooluse is the library's command-line tool.
//
//	tooluse view FILE          show a saved conversation in the terminal, or with -o as a page
//	tooluse view FOLDER [ID]   list a store's conversations, or show one of them
//	tooluse check              try the library's assumptions on the endpoint in the environment
//
// Add -h to a command for its flags. The guides are docs/debugging.md and docs/check.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
)

// A command is a subcommand. Its run function gets the arguments after its name.
type command struct {
	name, summary string
	run           func(ctx context.Context, c console, args []string) error
}

var commands = []command{
	{"check", "try the library's assumptions on the endpoint in the environment", runCheck},
	{"view", "show a saved conversation, in the terminal or as a page", runView},
}

// A console is what a command has of its process, so that a test can stand in for that.
type console struct {
	in       io.Reader
	out, err io.Writer
}

// errUsage means that the arguments were wrong, and that the user has been told how.
var errUsage = errors.New("wrong arguments")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // a second interrupt ends the process
	os.Exit(run(ctx, console{os.Stdin, os.Stdout, os.Stderr}, os.Args[1:]))
}

// run returns the exit status: 1 if the command failed, and 2 if it was called wrongly.
func run(ctx context.Context, c console, args []string) int {
	if len(args) == 0 {
		usage(c.err)
		return 2
	}
	if slices.Contains([]string{"help", "-h", "-help", "--help"}, args[0]) {
		usage(c.out)
		return 0
	}
	i := slices.IndexFunc(commands, func(cmd command) bool { return cmd.name == args[0] })
	if i < 0 {
		fmt.Fprintf(c.err, "tooluse: there is no command %q\n\n", args[0])
		usage(c.err)
		return 2
	}
	switch err := commands[i].run(ctx, c, args[1:]); {
	case err == nil, errors.Is(err, flag.ErrHelp):
		return 0
	case errors.Is(err, errUsage):
		return 2
	default:
		fmt.Fprintf(c.err, "tooluse %s: %v\n", args[0], err)
		return 1
	}
}

func usage(w io.Writer) {
	fmt.Fprint(w, "Usage: tooluse <command> [flags]\n\n")
	for _, cmd := range commands {
		fmt.Fprintf(w, "  %-6s %s\n", cmd.name, cmd.summary)
	}
	fmt.Fprint(w, "\nFor a command's flags, run: tooluse <command> -h\n")
}

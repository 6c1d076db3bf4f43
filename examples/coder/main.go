// Coder has the model fix a failing test with a shell and an editor. With -live,
// each command waits for your approval: the shell is no sandbox.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/tools/bash"
	"github.com/tooluse/tooluse/tools/editor"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	dir, err := os.MkdirTemp("", "coder")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := os.CopyFS(dir, project); err != nil {
		return err
	}
	client := demo.Client(script(dir))

	if output, err := test(ctx, dir); !strings.Contains(output, "--- FAIL: TestMedian") {
		return errors.Join(fmt.Errorf("the test should fail at first, but printed %q", output), err)
	}
	fmt.Println("before: the test fails")

	if err := fix(ctx, client, dir); err != nil {
		return err
	}

	// The model's word is no proof. The check runs its code, so that is asked too.
	if err := confirm(ctx, "go test, to check the fix"); err != nil {
		return err
	}
	if output, err := test(ctx, dir); err != nil || !strings.Contains(output, "--- PASS: TestMedian") {
		return errors.Join(fmt.Errorf("the test does not pass:\n%s", output), err)
	}
	fmt.Println("after: the test passes")
	return nil
}

func fix(ctx context.Context, client *tooluse.Client, dir string) error {
	shell, err := bash.New(bash.Config{Dir: dir, Env: goEnv})
	if err != nil {
		return err
	}
	defer shell.Close()
	files, err := editor.New(editor.Config{Root: dir})
	if err != nil {
		return err
	}
	tools, err := tooluse.NewRegistry(tooluse.With(shell, tooluse.NeedsApproval()), files)
	if err != nil {
		return err
	}
	tools = tools.With(tooluse.ExecConfig{Approve: func(ctx context.Context, call tooluse.Call) error {
		return confirm(ctx, string(call.Input))
	}})
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		return err
	}

	out, err := runner.Run(ctx, nil, tooluse.Text("A test fails in the Go module at "+dir+". Fix the code, not the test."))
	if err != nil {
		return err
	}
	fmt.Println(out.Text())
	return nil
}

var keyboard = bufio.NewScanner(os.Stdin)

// confirm shows what is about to run and, with -live, asks whether it may.
func confirm(ctx context.Context, command string) error {
	fmt.Println("run:", command)
	if !demo.Live() {
		return nil
	}
	fmt.Print("Allow? [y/N] ")
	answer := make(chan bool, 1)
	go func() { answer <- keyboard.Scan() && strings.EqualFold(strings.TrimSpace(keyboard.Text()), "y") }()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case allowed := <-answer:
		if !allowed {
			return errors.New("the user did not allow this command")
		}
		return nil
	}
}

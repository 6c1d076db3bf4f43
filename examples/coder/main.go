// Coder has the model fix a failing test with grep, an editor and a shell. The
// shell runs in a sandbox where bubblewrap works. Elsewhere, with -live, each
// command waits for your approval.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/tools/editor"
	"github.com/tooluse/tooluse/tools/filesearch"
)

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	client := demo.Client(script)
	w, err := newWorkshop(ctx, out)
	if err != nil {
		return err
	}
	defer w.close()

	if output, err := w.test(ctx); !strings.Contains(output, "--- FAIL: TestMedian") {
		return errors.Join(fmt.Errorf("the test should fail at first, but printed %q", output), err)
	}
	fmt.Fprintln(out, "before: the test fails")

	answer, err := fix(ctx, client, w)
	if err != nil {
		return err
	}
	fmt.Fprintln(out, answer)

	// The model's word is no proof. The check runs its code, so that is asked too.
	if err := w.allow(ctx, "go test, to check the fix"); err != nil {
		return err
	}
	if output, err := w.test(ctx); err != nil || !strings.Contains(output, "--- PASS: TestMedian") {
		return errors.Join(fmt.Errorf("the test does not pass:\n%s", output), err)
	}
	fmt.Fprintln(out, "after: the test passes")
	return nil
}

func fix(ctx context.Context, client *tooluse.Client, w *workshop) (answer string, err error) {
	files, editorErr := editor.New(editor.Config{Root: w.dir})
	glob, globErr := filesearch.Glob(filesearch.Config{Root: w.dir})
	grep, grepErr := filesearch.Grep(filesearch.Config{Root: w.dir})
	if err := errors.Join(editorErr, globErr, grepErr); err != nil {
		return "", err
	}
	tools, err := tooluse.NewRegistry(tooluse.With(w.shell, tooluse.NeedsApproval()), files, glob, grep)
	if err != nil {
		return "", err
	}
	tools = tools.Configure(func(c *tooluse.ExecConfig) {
		c.Approve = func(ctx context.Context, call tooluse.Call) error { return w.allow(ctx, string(call.Input)) }
	})
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		return "", err
	}
	outcome, err := runner.Run(ctx, nil, tooluse.Text("A test fails in the Go module at "+w.dir+". Fix the code, not the test."))
	if err != nil {
		return "", err
	}
	return outcome.Text(), nil
}

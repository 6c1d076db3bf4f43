package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/tools/bash"
)

// A workshop is a copy of the project, with a shell in it.
type workshop struct {
	temp, dir string
	shell     *bash.Tool
	sandboxed bool
	out       io.Writer
}

func newWorkshop(ctx context.Context, out io.Writer) (_ *workshop, err error) {
	temp, err := os.MkdirTemp("", "coder")
	if err != nil {
		return nil, err
	}
	w := &workshop{temp: temp, dir: filepath.Join(temp, "stats"), out: out}
	if err = os.CopyFS(w.dir, project); err == nil {
		err = w.openShell(ctx)
	}
	if err != nil {
		os.RemoveAll(temp)
		return nil, err
	}
	return w, nil
}

func (w *workshop) openShell(ctx context.Context) error {
	output, err := exec.CommandContext(ctx, "go", "env", "GOROOT", "GOCACHE").Output()
	if err != nil {
		return fmt.Errorf("cannot find Go: %w", err)
	}
	goroot, cache, _ := strings.Cut(strings.TrimSpace(string(output)), "\n")
	if demo.Live() {
		// What a real model wrote to your build cache, your next build would trust.
		cache = filepath.Join(w.temp, "cache")
	}
	if err := os.MkdirAll(cache, 0o700); err != nil {
		return err
	}
	cfg := bash.Config{
		Dir:     w.dir,
		Sandbox: &bash.Sandbox{Writable: []string{w.dir, cache}, Readable: []string{goroot}},
		Env:     []string{"PATH=" + filepath.Join(goroot, "bin") + ":" + os.Getenv("PATH"), "GOCACHE=" + cache, "GOWORK=off"},
	}
	w.shell, err = bash.New(cfg)
	if w.sandboxed = err == nil; w.sandboxed {
		fmt.Fprintln(w.out, "sandbox: on")
	} else if errors.Is(err, errors.ErrUnsupported) {
		fmt.Fprintln(w.out, "sandbox: off, so commands need approval:", err)
		cfg.Sandbox = nil
		w.shell, err = bash.New(cfg)
	}
	return err
}

func (w *workshop) close() {
	w.shell.Close()
	os.RemoveAll(w.temp)
}

// test runs the project's test as it first was, whatever has been done to it. The
// call belongs to no conversation, so its shell is not the model's.
func (w *workshop) test(ctx context.Context) (output string, err error) {
	root, err := os.OpenRoot(w.dir)
	if err != nil {
		return "", err
	}
	defer root.Close()
	if err := root.WriteFile("stats_test.go", project["stats_test.go"].Data, 0o644); err != nil {
		return "", err
	}
	result, err := w.shell.Execute(ctx, tooluse.Call{Input: json.RawMessage(`{"command":"go test -v -count=1"}`)})
	if err == nil && result.IsError {
		err = errors.New("go test failed")
	}
	return result.Text(), err
}

var keyboard = bufio.NewScanner(os.Stdin)

// allow shows what is about to run. It asks first if a real model wrote that and
// there is no sandbox.
func (w *workshop) allow(ctx context.Context, command string) error {
	fmt.Fprintln(w.out, "run:", command)
	if w.sandboxed || !demo.Live() {
		return nil
	}
	fmt.Fprint(w.out, "Allow? [y/N] ")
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

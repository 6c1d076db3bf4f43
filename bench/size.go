package main

import (
	"context"
	"debug/buildinfo"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

const onetool = "github.com/tooluse/tooluse/bench/onetool/"

var programs = map[string]string{ours: onetool + "tooluse", sdk: onetool + "sdk", fantasyName: onetool + "fantasy"}

func reportSize(ctx context.Context, out io.Writer, opts options) error {
	impls := opts.among(ours, sdk, fantasyName)
	if len(impls) == 0 {
		return errors.New("-size builds only ours, sdk and fantasy")
	}
	dir, err := os.MkdirTemp("", "onetool")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	fmt.Fprintf(out, "A one-tool program, by %s for %s/%s with `go build -ldflags='-s -w'`. The library itself counts as a module.\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH)
	writeHeader(out, "Library", "Stripped binary, MB", "Third-party modules linked")
	for _, impl := range impls {
		size, modules, err := build(ctx, programs[impl], filepath.Join(dir, impl))
		if err != nil {
			return fmt.Errorf("building %s, which must be done from within bench: %w", programs[impl], err)
		}
		writeRow(out, impl, figure(float64(size)/1e6), fmt.Sprint(modules))
	}
	return nil
}

func build(ctx context.Context, program, binary string) (size int64, modules int, err error) {
	cmd := exec.CommandContext(ctx, "go", "build", "-ldflags=-s -w", "-o", binary, program)
	cmd.Env = append(os.Environ(), "GOWORK=off")
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return 0, 0, err
	}
	file, err := os.Stat(binary)
	if err != nil {
		return 0, 0, err
	}
	info, err := buildinfo.ReadFile(binary)
	if err != nil {
		return 0, 0, err
	}
	return file.Size(), len(info.Deps), nil
}

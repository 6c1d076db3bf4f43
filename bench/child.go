package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"
)

const (
	// jobVariable holds a child's job, as JSON.
	jobVariable = "TOOLUSE_BENCH_JOB"
	// jobLimit ends a child that is stuck, even if its parent is gone.
	jobLimit = 15 * time.Minute
)

// A job is the work of one fresh process. One field is set.
type job struct {
	Speed  *speedJob
	Load   *loadJob
	Memory *loadJob
	Server *serverJob
}

// command returns this program, set to do j. It inherits the Go runtime's
// settings and nothing else, so no key, endpoint, proxy or cloud profile.
func (j job) command(ctx context.Context) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	encoded, err := json.Marshal(j)
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, self)
	cmd.Stderr = os.Stderr
	cmd.Env = append(runtimeSettings(), jobVariable+"="+string(encoded))
	return cmd, nil
}

func runtimeSettings() []string {
	var settings []string
	for _, name := range []string{"GOGC", "GOMEMLIMIT", "GOMAXPROCS", "GODEBUG"} {
		if value := os.Getenv(name); value != "" {
			settings = append(settings, name+"="+value)
		}
	}
	return settings
}

// inChild does j in a fresh process and returns its result.
func inChild[Result any](ctx context.Context, j job) (Result, error) {
	var result Result
	cmd, err := j.command(ctx)
	if err != nil {
		return result, err
	}
	output, err := cmd.Output()
	if err != nil {
		return result, err
	}
	err = json.Unmarshal(output, &result)
	return result, err
}

// runJob is the child's side of [inChild].
func runJob(encoded string) error {
	var j job
	if err := json.Unmarshal([]byte(encoded), &j); err != nil {
		return fmt.Errorf("%s: %w", jobVariable, err)
	}
	// Not a deadline on the context, which the libraries would see and pay for.
	time.AfterFunc(jobLimit, func() {
		fmt.Fprintln(os.Stderr, "bench: gave up after", jobLimit)
		os.Exit(1)
	})
	ctx := context.Background()
	switch {
	case j.Speed != nil:
		return answerParent(j.Speed.measure(ctx))
	case j.Load != nil:
		return answerParent(j.Load.measureLoad(ctx))
	case j.Memory != nil:
		return answerParent(j.Memory.measureMemory(ctx))
	case j.Server != nil:
		return j.Server.serve()
	}
	return errors.New(jobVariable + " names no job")
}

func answerParent[Result any](result Result, err error) error {
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

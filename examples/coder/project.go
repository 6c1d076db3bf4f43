package main

import (
	"context"
	"os"
	"os/exec"
	"testing/fstest"
)

// project is a module with a bug.
var project = fstest.MapFS{
	"go.mod": {Data: []byte("module stats\n\ngo 1.26\n")},
	"stats.go": {Data: []byte(`package stats

import "slices"

// Median returns the middle of values, which must not be empty.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[len(sorted)/2]
}
`)},
	"stats_test.go": {Data: []byte(`package stats

import "testing"

func TestMedian(t *testing.T) {
	if got := Median([]float64{9, 1, 5}); got != 5 {
		t.Errorf("the median of 9, 1, 5 is 5, not %v", got)
	}
	if got := Median([]float64{4, 1, 3, 2}); got != 2.5 {
		t.Errorf("the median of 4, 1, 3, 2 is 2.5, not %v", got)
	}
}
`)},
}

// goEnv is what the go command needs beyond the shell's few variables.
var goEnv = []string{"GOWORK=off", "GOCACHE=" + os.Getenv("GOCACHE")}

// test runs the project's test as it first was, whatever has been done to it.
func test(ctx context.Context, dir string) (output string, err error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return "", err
	}
	defer root.Close()
	if err := root.WriteFile("stats_test.go", project["stats_test.go"].Data, 0o644); err != nil {
		return "", err
	}
	cmd := exec.CommandContext(ctx, "go", "test", "-v", "-count=1", "-timeout=1m")
	cmd.Dir = dir
	// The model's code gets none of the host's secrets here either.
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + os.Getenv("HOME")}, goEnv...)
	text, err := cmd.CombinedOutput()
	return string(text), err
}

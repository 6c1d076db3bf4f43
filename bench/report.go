package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// absent stands for a figure that was not measured.
const absent = "–"

// interleave runs each implementation's job that many times, one process at a
// time. They take turns, also at going first, so that drift falls on all alike.
func interleave[Result any](ctx context.Context, runs int, impls []string, jobOf func(impl string) job) (map[string][]Result, error) {
	samples := map[string][]Result{}
	for run := range runs {
		for i := range impls {
			impl := impls[(run+i)%len(impls)]
			result, err := inChild[Result](ctx, jobOf(impl))
			if err != nil {
				return nil, fmt.Errorf("%s: %w", impl, err)
			}
			samples[impl] = append(samples[impl], result)
		}
	}
	return samples, nil
}

func median[T any](samples []T, of func(T) float64) float64 {
	values := make([]float64, len(samples))
	for i, sample := range samples {
		values[i] = of(sample)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// figure shows three significant digits, or all those before the point.
func figure(x float64) string {
	switch {
	case math.IsNaN(x):
		return absent
	case x == 0:
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(0, 2-int(math.Floor(math.Log10(math.Abs(x))))), 64)
}

func verdict(target float64, holds bool) string {
	if holds {
		return fmt.Sprintf("%g×: holds", target)
	}
	return fmt.Sprintf("%g×: **missed**", target)
}

func writeHeader(out io.Writer, titles ...string) {
	writeRow(out, titles...)
	fmt.Fprintln(out, "| --- |"+strings.Repeat(" --: |", len(titles)-1))
}

func writeRow(out io.Writer, columns ...string) {
	fmt.Fprintln(out, "|", strings.Join(columns, " | "), "|")
}

// describeMachine is for before the runs, which add to the load themselves.
func describeMachine() string {
	load := "unknown"
	if data, err := os.ReadFile("/proc/loadavg"); err == nil {
		load = strings.Join(strings.Fields(string(data))[:3], " ")
	}
	facts := []string{
		cmp.Or(procField("/proc/cpuinfo", "model name"), "Unknown processor"),
		fmt.Sprint(runtime.NumCPU(), " cores"),
		figure(procBytes("/proc/meminfo", "MemTotal")/1e9) + " GB",
		runtime.Version() + " " + runtime.GOOS + "/" + runtime.GOARCH,
	}
	return strings.Join(append(facts, runtimeSettings()...), ", ") + ". Load average at the start: " + load + "."
}

// procField returns a value from one of Linux's "name: value" files, or "".
func procField(path, name string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		return ""
	}
	for line := range strings.Lines(string(data)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// procBytes is [procField] for a size. It returns NaN if there is none.
func procBytes(path, name string) float64 {
	size, err := strconv.ParseFloat(strings.TrimSuffix(procField(path, name), " kB"), 64)
	if err != nil {
		return math.NaN()
	}
	return size * kb
}

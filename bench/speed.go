package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
)

// threadsUploadTarget is how many times fewer bytes threads should upload.
const threadsUploadTarget = 50

// A row has a workload's median costs, by implementation.
type row struct {
	workload
	costs map[string]cost
}

func reportSpeed(ctx context.Context, out io.Writer, opts options) error {
	machine := describeMachine()
	var rows []row
	for _, w := range workloads {
		if !slices.Contains(opts.workloads, w.name) {
			continue
		}
		r, err := measureRow(ctx, w, opts)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		rows = append(rows, r)
	}
	fmt.Fprintf(out, "%s\n\nFor one conversation, as the median of %d interleaved runs. MB are allocated, but for those sent.\n\n", machine, opts.runs)
	if opts.cpuTime {
		fmt.Fprint(out, "Times are processor time, on all cores.\n\n")
	}
	writeSpeedTable(out, rows)
	return nil
}

func measureRow(ctx context.Context, w workload, opts options) (row, error) {
	impls := opts.among(ours, sdk, fantasyName)
	if w.name == threadsWorkload {
		impls = opts.among(ours, oursThreads, sdk, fantasyName)
	}
	if len(impls) == 0 {
		return row{}, errors.New(oursThreads + " runs only " + threadsWorkload)
	}
	samples, err := interleave[cost](ctx, opts.runs, impls, func(impl string) job {
		return job{Speed: &speedJob{
			Impl: impl, Workload: w.name, Duration: opts.duration, CPUTime: opts.cpuTime,
			CPUProfile: opts.cpuProfile, MemProfile: opts.memProfile,
		}}
	})
	r := row{workload: w, costs: map[string]cost{}}
	for impl, runs := range samples {
		r.costs[impl] = cost{
			Seconds:   median(runs, func(c cost) float64 { return c.Seconds }),
			Allocated: median(runs, func(c cost) float64 { return c.Allocated }),
			Sent:      median(runs, func(c cost) float64 { return c.Sent }),
		}
	}
	return r, err
}

func writeSpeedTable(out io.Writer, rows []row) {
	writeHeader(out, "Workload", "ours, ms", "SDK, ms", "fantasy, ms", "Less time", "Target",
		"ours, MB", "SDK, MB", "fantasy, MB", "Fewer bytes", "Target", "Sent, MB (ours / SDK / fantasy)")
	for _, r := range rows {
		ms := r.figures(func(c cost) float64 { return c.Seconds * 1e3 })
		allocated := r.figures(func(c cost) float64 { return c.Allocated / 1e6 })
		sent := r.figures(func(c cost) float64 { return c.Sent / 1e6 })
		writeRow(out, slices.Concat([]string{r.name}, ms.columns(r.lessTime), allocated.columns(r.fewerBytes),
			[]string{figure(sent.ours) + " / " + figure(sent.sdk) + " / " + figure(sent.fantasy)})...)
	}
	for _, r := range rows {
		r.writeThreads(out)
	}
}

func (r row) writeThreads(out io.Writer) {
	with, measured := r.costs[oursThreads]
	if !measured {
		return
	}
	fmt.Fprintf(out, "\nWith threads on, ours sends %s MB on %s and takes %s ms.", figure(with.Sent/1e6), r.name, figure(with.Seconds*1e3))
	if without, measured := r.costs[ours]; measured {
		fewer, less := without.Sent/with.Sent, without.Seconds/with.Seconds
		fmt.Fprintf(out, " That is %s× fewer bytes (target %s) and %s× less time (target %s) than without.",
			figure(fewer), verdict(threadsUploadTarget, fewer >= threadsUploadTarget), figure(less), verdict(1, less >= 1))
	}
	fmt.Fprintln(out)
}

// A comparison has one figure of each library, or NaN for one that was not run.
type comparison struct{ ours, sdk, fantasy float64 }

func (r row) figures(of func(cost) float64) comparison {
	get := func(impl string) float64 {
		if c, measured := r.costs[impl]; measured {
			return of(c)
		}
		return math.NaN()
	}
	return comparison{ours: get(ours), sdk: get(sdk), fantasy: get(fantasyName)}
}

// columns gives the figures, and the ratio to the better peer if both were run.
func (c comparison) columns(target float64) []string {
	columns := []string{figure(c.ours), figure(c.sdk), figure(c.fantasy)}
	ratio := min(c.sdk, c.fantasy) / c.ours
	if math.IsNaN(ratio) {
		return append(columns, absent, absent)
	}
	return append(columns, figure(ratio)+"×", verdict(target, ratio >= target))
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
)

// heapTarget is the most live heap that ours may hold for a byte of conversation.
const heapTarget = 2

func reportLoad(ctx context.Context, out io.Writer, opts options) error {
	impls := opts.among(ours, sdk)
	if len(impls) == 0 {
		return errors.New("-load runs only ours and sdk")
	}
	machine := describeMachine()
	samples, err := interleave[loadResult](ctx, opts.runs, impls, func(impl string) job {
		return job{Load: &loadJob{Impl: impl, Conversations: opts.conversations, Turns: opts.turns}}
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%s\n\n%d streamed conversations at once over loopback HTTP, each %d turns of W2, as the median of %d interleaved runs. "+
		"What is left is counted after closing the pool's idle connections, and is the most of any run.\n\n",
		machine, opts.conversations, opts.turns, opts.runs)
	writeHeader(out, "Library", "Conversations a second", "Peak resident MB", "Connections dialed",
		"Goroutines at the end", "Connections at the end", "Goroutines left", "Connections left")
	for _, impl := range impls {
		writeLoadRow(out, impl, samples[impl])
	}
	if !slices.Contains(impls, ours) {
		return nil
	}
	return reportMemory(ctx, out, opts)
}

func writeLoadRow(out io.Writer, impl string, runs []loadResult) {
	var left remains
	for _, r := range runs {
		left = remains{Goroutines: max(left.Goroutines, r.Left.Goroutines), Connections: max(left.Connections, r.Left.Connections)}
	}
	peak := absent
	if bytes := median(runs, func(r loadResult) float64 { return r.PeakMemory }); bytes > 0 {
		peak = figure(bytes / 1e6)
	}
	writeRow(out, impl, figure(median(runs, func(r loadResult) float64 { return r.PerSecond })), peak,
		fmt.Sprint(median(runs, func(r loadResult) float64 { return r.Dialed })),
		fmt.Sprint(median(runs, func(r loadResult) float64 { return r.Idle.Goroutines })),
		fmt.Sprint(median(runs, func(r loadResult) float64 { return r.Idle.Connections })),
		fmt.Sprint(left.Goroutines), fmt.Sprint(left.Connections))
}

// reportMemory measures conversations of two lengths, to tell the memory that
// grows with a conversation from the constant.
func reportMemory(ctx context.Context, out io.Writer, opts options) error {
	fmt.Fprint(out, "\nThe live memory of ours, for each conversation, while all wait for their final answer:\n\n")
	writeHeader(out, "Turns", "Encoded, KB", "Live heap, KB", "Stacks, KB")
	var prints []footprint
	for _, turns := range []int{1, opts.turns} {
		f, err := inChild[footprint](ctx, job{Memory: &loadJob{Impl: ours, Conversations: opts.conversations, Turns: turns}})
		if err != nil {
			return err
		}
		writeRow(out, fmt.Sprint(turns), figure(f.Encoded/1e3), figure(f.Heap/1e3), figure(f.Stacks/1e3))
		prints = append(prints, f)
	}
	short, long := prints[0], prints[1]
	growth := (long.Heap - short.Heap) / (long.Encoded - short.Encoded)
	fmt.Fprintf(out, "\nLive heap is %s× the encoded size (target at most %s), plus %s KB each.\n",
		figure(growth), verdict(heapTarget, growth <= heapTarget), figure((short.Heap-growth*short.Encoded)/1e3))
	return nil
}

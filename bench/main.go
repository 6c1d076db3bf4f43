// Bench measures tooluse beside Anthropic's Go SDK and fantasy, on canned
// replies. It needs no key and reaches no network but loopback.
//
// It is a module apart from the workspace, so that the peers' dependencies
// affect no other. In this directory, with GOWORK=off:
//
//	go run .        # time and allocation for each workload
//	go run . -cpu   # the same in processor time, for a busy machine
//	go run . -load  # 1,000 conversations at once over HTTP
//	go run . -size  # the size of a one-tool program
//	go run . -workloads W4 -impls ours -runs 1 -time 5s -cpuprofile cpu.prof
//
// A missed target is shown in the table. Only a failed conversation is an error.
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
	"strings"
	"time"
)

type options struct {
	runs                   int
	duration               time.Duration
	workloads, impls       []string
	cpuProfile, memProfile string
	load, size, cpuTime    bool
	conversations, turns   int
}

func main() {
	var err error
	if encoded, isChild := os.LookupEnv(jobVariable); isChild {
		err = runJob(encoded)
	} else {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
		err = run(ctx, os.Stdout, os.Args[1:])
		stop()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, args []string) error {
	opts, err := parseOptions(args)
	switch {
	case err != nil:
		return err
	case opts.load:
		return reportLoad(ctx, out, opts)
	case opts.size:
		return reportSize(ctx, out, opts)
	}
	return reportSpeed(ctx, out, opts)
}

func parseOptions(args []string) (options, error) {
	opts := options{impls: []string{ours, sdk, fantasyName, oursThreads}}
	for _, w := range workloads {
		opts.workloads = append(opts.workloads, w.name)
	}
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	flags.IntVar(&opts.runs, "runs", 5, "fresh processes for each figure, which is their median")
	flags.DurationVar(&opts.duration, "time", time.Second, "how long a process repeats its conversation, after one to warm up")
	flags.BoolVar(&opts.cpuTime, "cpu", false, "report processor time, which a busy machine disturbs less than the clock's")
	subsetFlag(flags, "workloads", &opts.workloads)
	subsetFlag(flags, "impls", &opts.impls)
	flags.StringVar(&opts.cpuProfile, "cpuprofile", "", "write a CPU profile of the one chosen cell to `file`")
	flags.StringVar(&opts.memProfile, "memprofile", "", "write an allocation profile of the one chosen cell to `file`")
	flags.BoolVar(&opts.load, "load", false, "run many conversations at once over loopback HTTP")
	flags.IntVar(&opts.conversations, "conversations", 1000, "with -load, how many at once")
	flags.IntVar(&opts.turns, "turns", 10, "with -load, the turns of each")
	flags.BoolVar(&opts.size, "size", false, "build a one-tool program on each library")
	if err := flags.Parse(args); err != nil {
		return opts, err
	}

	oneCell := len(opts.workloads) == 1 && len(opts.impls) == 1 && !opts.load && !opts.size
	switch {
	case flags.NArg() > 0:
		return opts, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case opts.cpuTime && cpuTime() == 0:
		return opts, errors.New("-cpu needs a Unix system")
	case opts.load && opts.size:
		return opts, errors.New("choose one of -load and -size")
	case opts.runs < 1 || opts.conversations < 1 || opts.turns < 2:
		return opts, errors.New("-runs and -conversations must be at least 1, and -turns at least 2")
	case opts.cpuProfile+opts.memProfile != "" && !oneCell:
		return opts, errors.New("a profile is of one cell: name one of -workloads and one of -impls, without -load or -size")
	}
	return opts, nil
}

// subsetFlag defines a flag that narrows a list of names.
func subsetFlag(flags *flag.FlagSet, name string, list *[]string) {
	all := *list
	flags.Func(name, "a comma-separated `list` out of "+strings.Join(all, ","), func(value string) error {
		*list = strings.Split(value, ",")
		for _, chosen := range *list {
			if !slices.Contains(all, chosen) {
				return fmt.Errorf("%q is not one of %s", chosen, strings.Join(all, ", "))
			}
		}
		return nil
	})
}

// among returns those of impls that were chosen.
func (o options) among(impls ...string) []string {
	return slices.DeleteFunc(impls, func(impl string) bool { return !slices.Contains(o.impls, impl) })
}

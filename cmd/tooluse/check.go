package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/cmd/tooluse/internal/check"
)

type checkFlags struct {
	model, only, save string
	tokens            int
	yes, list         bool
}

func parseCheckFlags(c console, args []string) (f checkFlags, err error) {
	flags := flag.NewFlagSet("tooluse check", flag.ContinueOnError)
	flags.SetOutput(c.err)
	flags.StringVar(&f.model, "model", "claude-haiku-5-5", "the model's `id`")
	flags.IntVar(&f.tokens, "max-tokens", 150_000, "the cap on all tokens, in and out")
	flags.StringVar(&f.only, "only", "", "run only the scenarios with these `names`, with commas between")
	flags.StringVar(&f.save, "save", "", "write the traffic, without credentials, to this new `file`")
	flags.BoolVar(&f.yes, "yes", false, "do not ask first")
	flags.BoolVar(&f.list, "list", false, "list the scenarios, and send nothing")
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return f, err
	case err != nil:
	case flags.NArg() > 0:
		fmt.Fprintf(c.err, "tooluse check takes flags only, not %q; the endpoint comes from ANTHROPIC_BASE_URL\n", flags.Arg(0))
	case f.tokens <= 0:
		fmt.Fprintln(c.err, "-max-tokens must be above zero")
	default:
		return f, nil
	}
	return f, errUsage
}

func runCheck(ctx context.Context, c console, args []string) (err error) {
	f, err := parseCheckFlags(c, args)
	if err != nil {
		return err
	}
	if f.list {
		for _, s := range check.All() {
			if fmt.Fprintf(c.out, "%-13s %s", s.Name, s.Assumption); s.Slow {
				fmt.Fprint(c.out, " (slow: only with -only)")
			}
			fmt.Fprintln(c.out)
		}
		return nil
	}
	scenarios, err := check.Select(strings.Fields(strings.ReplaceAll(f.only, ",", " "))...)
	if err != nil {
		fmt.Fprintf(c.err, "-only: %v; see -list\n", err)
		return errUsage
	}
	checker, err := check.New(tooluse.ClientConfig{}, f.model, f.tokens)
	if err != nil {
		return err
	}
	fmt.Fprintf(c.err, "This tries %d scenarios on %q at %s, with your key.\n"+
		"They use at most %d tokens, in and out. That costs at most $%.3g for each dollar\n"+
		"that the model charges for a million output tokens.\n", len(scenarios), f.model, endpointName(), f.tokens, float64(f.tokens)/1e6)
	if !f.yes && !confirm(ctx, c) {
		return errors.New("nothing was sent; answer y, or add -yes")
	}
	if f.save != "" {
		// The file is opened first, so that a bad path costs nothing.
		file, openErr := os.OpenFile(f.save, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if openErr != nil {
			return fmt.Errorf("-save: %w", openErr)
		}
		defer func() { err = errors.Join(err, checker.Save(file), file.Close()) }()
	}
	return runScenarios(ctx, c, checker, scenarios)
}

// endpointName leaves out all of the address that can hold a credential.
func endpointName() string {
	u, err := url.Parse(cmp.Or(strings.TrimSpace(os.Getenv("ANTHROPIC_BASE_URL")), "https://api.anthropic.com"))
	if err != nil {
		return "ANTHROPIC_BASE_URL"
	}
	return u.Scheme + "://" + u.Host
}

func confirm(ctx context.Context, c console) bool {
	fmt.Fprint(c.err, "Go on? [y/N] ")
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(c.in).ReadString('\n') // no answer is a no
		answer <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case line := <-answer:
		return slices.Contains([]string{"y", "yes"}, line)
	case <-ctx.Done():
		return false
	}
}

func runScenarios(ctx context.Context, c console, checker *check.Checker, scenarios []check.Scenario) error {
	counts := map[check.Verdict]int{}
	for _, s := range scenarios {
		found, err := checker.Run(ctx, s)
		if err != nil {
			return fmt.Errorf("stopped at %s, after %d tokens: %w", s.Name, checker.Tokens(), err)
		}
		counts[found.Verdict]++
		if fmt.Fprintf(c.out, "%-8s %-13s %s\n", found.Verdict, s.Name, s.Assumption); found.Detail != "" {
			fmt.Fprintf(c.out, "%22s %s\n", "", found.Detail)
		}
	}
	fmt.Fprintf(c.out, "\n%d hold, %d fail, %d unknown, %d skipped, %d capped; %d tokens used\n",
		counts[check.Holds], counts[check.Fails], counts[check.Unknown], counts[check.Skipped], counts[check.Capped], checker.Tokens())
	switch {
	case counts[check.Fails] > 0:
		return errors.New("some assumptions do not hold")
	case counts[check.Capped] > 0:
		return errors.New("some scenarios did not fit under -max-tokens")
	}
	return nil
}

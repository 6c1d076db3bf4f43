package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"

	"github.com/tooluse/tooluse/internal/visible"
	"github.com/tooluse/tooluse/view"
)

const viewUsage = `Usage: tooluse view [flags] FILE
       tooluse view [flags] FOLDER [ID]

FILE is a saved conversation, a JSON array of messages, or - for standard input.
FOLDER is one that store.OpenDir uses. If it has several conversations and no ID is given, they are listed.

`

type viewFlags struct {
	path, id     string
	page, prefix string
	full         bool
}

func parseViewFlags(c console, args []string) (f viewFlags, err error) {
	flags := flag.NewFlagSet("tooluse view", flag.ContinueOnError)
	flags.SetOutput(new(bytes.Buffer)) // its errors would quote an argument as it is
	flags.StringVar(&f.page, "o", "", "write an HTML page to this `file`, or to standard output if it is -")
	flags.BoolVar(&f.full, "full", false, "print long texts whole, and the system prompt and tools")
	flags.StringVar(&f.prefix, "prefix", "", "in a folder, take only the ids that start with this `text`")
	names, err := parseMixed(flags, args)
	if err == nil && (len(names) == 0 || len(names) > 2) {
		err = errors.New("name one file, or a folder and an id")
	}
	if err == nil {
		f.path, f.id = names[0], append(names, "")[1]
		return f, nil
	}
	if !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintf(c.err, "tooluse view: %s\n\n", visible.Line(err.Error()))
		err = errUsage
	}
	fmt.Fprint(c.err, viewUsage)
	flags.SetOutput(c.err)
	flags.PrintDefaults()
	return f, err
}

// parseMixed takes flags both before and after the other arguments, which it returns.
func parseMixed(flags *flag.FlagSet, args []string) (names []string, err error) {
	for {
		if err := flags.Parse(args); err != nil {
			return nil, err
		}
		rest := flags.Args()
		if parsed := len(args) - len(rest); len(rest) == 0 || parsed > 0 && args[parsed-1] == "--" {
			return append(names, rest...), nil
		}
		names, args = append(names, rest[0]), rest[1:]
	}
}

func runView(ctx context.Context, c console, args []string) error {
	f, err := parseViewFlags(c, args)
	if err != nil {
		return err
	}
	if err := show(ctx, c, f); err != nil {
		return errors.New(visible.Line(err.Error())) // it may quote the file
	}
	return nil
}

func show(ctx context.Context, c console, f viewFlags) (err error) {
	var timeline *view.Timeline
	if info, statErr := os.Stat(f.path); f.path != "-" && statErr == nil && info.IsDir() {
		timeline, err = viewFolder(ctx, c, f)
	} else {
		timeline, err = viewFile(ctx, c, f)
	}
	switch {
	case err != nil || timeline == nil:
		return err
	case f.page == "":
		return timeline.WriteText(c.out, view.TextOptions{Full: f.full})
	case f.page == "-":
		return timeline.WriteHTML(c.out)
	}
	return writePage(timeline, f.page)
}

// writePage replaces only an earlier page, so that a slip cannot destroy a conversation.
func writePage(timeline *view.Timeline, path string) error {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		old, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if old = bytes.TrimSpace(old); len(old) > 0 && old[0] != '<' {
			return fmt.Errorf("%s exists and is not an HTML page, so it is left as it is; give -o another name", path)
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(timeline.WriteHTML(file), file.Close())
}

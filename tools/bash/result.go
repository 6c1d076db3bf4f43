package bash

import (
	"fmt"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/bash/internal/shell"
)

// What the model is told after the output.
const (
	stateLost = "The working directory is reset, and variables, functions and background jobs are gone."

	noteRestarted     = "The shell was restarted. " + stateLost
	noteEnded         = "The shell ended, so it is restarted for the next command. " + stateLost
	noteEndedEarlier  = "The shell had ended, so it was restarted before this command. " + stateLost
	noteCancelled     = "The command was cancelled, and its processes were ended."
	noteStillStopping = "The command was cancelled, and its processes are being ended."
)

func noteIdle(d time.Duration) string {
	return fmt.Sprintf("The shell was closed after %v idle, and restarted before this command. %s", d, stateLost)
}

func noteTimeout(d time.Duration) string {
	return fmt.Sprintf("The command timed out after %v, and its processes were ended. "+
		"Run long work in the background, with its output in a file.", d)
}

func notRun(cause error) error { return fmt.Errorf("bash: nothing was run: %w", cause) }

// An outcome is what a call came to, apart from its output.
type outcome struct {
	notes     []string
	failed    bool
	shellLost bool // a note says so
	err       error
}

func (o *outcome) fail(note string) { o.notes, o.failed = append(o.notes, note), true }

func (o outcome) report(output *shell.Output) (tooluse.Result, error) {
	text := output.Take()
	switch {
	case o.err == nil:
		return result(o.failed, text, o.notes...), nil
	case text != "": // such as a wrapper's complaint
		return tooluse.Result{}, fmt.Errorf("%w\n%s", o.err, text)
	default:
		return tooluse.Result{}, o.err
	}
}

// result puts each note on a line of its own, after the output.
func result(failed bool, output string, notes ...string) tooluse.Result {
	var lines []string
	if strings.TrimSpace(output) != "" {
		lines = append(lines, strings.TrimSuffix(output, "\n"))
	}
	for _, note := range notes {
		lines = append(lines, "["+note+"]")
	}
	if len(lines) == 0 {
		lines = []string{"[No output.]"}
	}
	return tooluse.Result{Content: []tooluse.Block{tooluse.Text(strings.Join(lines, "\n"))}, IsError: failed}
}

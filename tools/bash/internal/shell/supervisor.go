package shell

import (
	"bufio"
	"context"
	_ "embed" // for the scripts
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tooluse/tooluse/tools/bash/internal/reaper"
)

var (
	//go:embed supervisor.bash
	supervisorScript string
	//go:embed driver.bash
	driverScript string
)

// An exitError is the status with which a shell, or its wrapper, has ended.
type exitError int

func (e exitError) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// A supervisor is the host's end of a running supervisor.bash.
type supervisor struct {
	id       string // of its shell
	requests *os.File
	reports  chan string
	// alive ends with the shell, and has an exitError as its cause.
	alive context.Context
	end   context.CancelCauseFunc
	kill  context.CancelFunc

	closing sync.Once
	gone    chan struct{} // closed when the process is reaped and its pipes are read
	swept   bool          // may be read once gone is closed
}

// script returns the input that makes a bash the supervisor of shell id. As
// arguments it would show in process listings, and not survive every wrapper.
func (c Config) script(id string) string {
	setup := []string{"set_defaults"}
	for _, entry := range c.Defaults {
		setup = append(setup, quote(entry))
	}
	if c.UTF8 {
		setup = append(setup, "; use_utf8")
	}
	return fmt.Sprintf("%s\n%s; supervise %s %s\n", supervisorScript, strings.Join(setup, " "), id, quote(driverScript))
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

func startSupervisor(cfg Config, id string, output io.Writer) (*supervisor, error) {
	stdin, requests, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer stdin.Close()
	reports, stdout := io.Pipe()

	running, kill := context.WithCancel(context.Background())
	cmd := cfg.command(running)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, output
	s := &supervisor{id: id, requests: requests, reports: make(chan string, 16), kill: kill, gone: make(chan struct{})}
	s.alive, s.end = context.WithCancelCause(context.Background())
	started := make(chan error)
	go func() {
		// A sandbox dies with the thread that started it, so that thread is kept.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		if started <- err; err == nil {
			s.wait(cmd, reports, stdout)
		}
	}()
	if err := <-started; err != nil {
		kill()
		requests.Close()
		return nil, err
	}
	// What a dead shell left running is ended at once, not at the next command.
	context.AfterFunc(s.alive, func() { s.close() })
	return s, nil
}

func (s *supervisor) wait(cmd *exec.Cmd, reports io.Reader, stdout io.Closer) {
	var reading sync.WaitGroup
	reading.Go(func() { s.read(reports) })
	_ = cmd.Wait() // ProcessState says all that matters.
	stdout.Close()
	reading.Wait()
	s.end(exitError(cmd.ProcessState.ExitCode()))
	close(s.gone)
}

// read takes in reports, and skips other lines, such as a wrapper's banner.
func (s *supervisor) read(reports io.Reader) {
	lines := bufio.NewReader(reports)
	for {
		line, _, err := lines.ReadLine()
		if err != nil {
			return
		}
		switch verb, rest, _ := strings.Cut(string(line), " "); verb {
		case "ready", "begun", "done", "stopped":
			select {
			case s.reports <- string(line):
			default:
			}
		case "exit":
			if status, err := strconv.Atoi(rest); err == nil {
				s.end(exitError(status))
			}
		case "swept":
			s.swept = true
		}
	}
}

func (s *supervisor) request(ctx context.Context, verb, argument string) error {
	return s.write(ctx, verb+"\n"+argument+"\x00")
}

// write ends the shell if it is stuck when ctx ends, since half a request cannot
// be undone.
func (s *supervisor) write(ctx context.Context, text string) error {
	written := make(chan error, 1)
	go func() {
		_, err := io.WriteString(s.requests, text)
		written <- err
	}()
	select {
	case err := <-written:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-written:
		return err
	case <-time.After(drainTime):
		s.requests.Close()
		return errors.Join(ctx.Err(), <-written)
	}
}

// await waits for a report with a prefix, and returns the rest of it.
func (s *supervisor) await(ctx context.Context, prefix string) (string, error) {
	report, err := s.next(ctx, prefix)
	return strings.TrimPrefix(report, prefix), err
}

// next returns the next report that has one of the prefixes.
func (s *supervisor) next(ctx context.Context, prefixes ...string) (string, error) {
	for {
		select {
		case report := <-s.reports:
			for _, prefix := range prefixes {
				if strings.HasPrefix(report, prefix) {
					return report, nil
				}
			}
		case <-s.alive.Done():
			return "", context.Cause(s.alive)
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// sweeping counts the supervisors that have been told to end, and have not yet.
var sweeping atomic.Int64

// close ends the shell's processes, and reports whether the supervisor lived to
// see that done. Later calls wait for the first.
func (s *supervisor) close() (swept bool) {
	s.closing.Do(func() {
		defer s.kill()
		if reaper.End(s.id) {
			ctx, cancel := context.WithTimeout(context.Background(), drainTime)
			defer cancel()
			_ = s.request(ctx, "reaped", "") // Unheard, it costs only a scan.
		}
		s.requests.Close()
		sweeping.Add(1)
		defer sweeping.Add(-1)
		// Supervisors that scan for themselves slow each other down.
		if !s.endsWithin(sweepTime) && !s.endsWithin(time.Duration(sweeping.Load()-1)*time.Second) {
			s.kill()
			<-s.gone
		}
	})
	return s.swept
}

func (s *supervisor) endsWithin(limit time.Duration) bool {
	select {
	case <-s.gone:
		return true
	case <-time.After(limit):
		return false
	}
}

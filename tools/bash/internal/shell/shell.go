// Package shell keeps a bash running, and gives it one command at a time.
//
// It uses only the three standard streams, so that it works through a wrapper:
// requests go to stdin, reports come on stdout, and all output comes on stderr.
// On the far side, supervisor.bash starts and ends processes, and driver.bash
// is the loop in the shell itself.
package shell

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	mathrand "math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

// None of these is waited out unless something is stuck, so they allow for a busy machine.
const (
	stopTime  = 2 * time.Second  // to let go of a command whose processes have ended
	replyTime = 10 * time.Second // for any other request
	sweepTime = 10 * time.Second // to end every process
	drainTime = 2 * time.Second  // for a pipe to empty
)

// Overtime bounds how long Start or Run goes on after its context has ended.
const Overtime = 4*replyTime + 2*sweepTime + 5*drainTime

// Config says how to start a shell.
type Config struct {
	// Command starts bash, with any wrapper before it.
	Command []string
	Dir     string
	Env     []string
	// Defaults are variables, as "NAME=value", that are set inside any wrapper
	// unless they have a value there.
	Defaults []string
	// UTF8 replaces a locale that is not UTF-8, or is not installed.
	UTF8 bool
	// Check, if set, can forbid a start.
	Check func() error
}

// ErrClosing is a cause with which to end Run's context. The shell is then closed
// at once, without an attempt to save it from the command.
var ErrClosing = errors.New("the shell is being closed")

// CheckDir says why no process can start in dir. Package exec would blame the program.
func CheckDir(dir string) error {
	_, err := os.Stat(dir + "/.") // This takes a directory, and the right to enter it.
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the directory %s does not exist: %w", dir, errors.Unwrap(err))
	} else if err != nil {
		return fmt.Errorf("the directory %s cannot be entered: %w", dir, errors.Unwrap(err))
	}
	return nil
}

func (c Config) command(ctx context.Context) *exec.Cmd {
	cmd := exec.CommandContext(ctx, c.Command[0], slices.Concat(c.Command[1:], []string{"--noprofile", "--norc"})...)
	cmd.Dir, cmd.Env, cmd.WaitDelay = c.Dir, c.Env, drainTime
	detach(cmd)
	return cmd
}

func (c Config) check() error {
	if err := CheckDir(c.Dir); err != nil || c.Check == nil {
		return err
	}
	return c.Check()
}

// Try runs a bash that does nothing. Its error quotes what was printed.
func (c Config) Try() error {
	ctx, cancel := context.WithTimeout(context.Background(), 3*replyTime)
	defer cancel()
	output, err := c.command(ctx).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, bytes.TrimSpace(output))
	}
	return nil
}

// A Shell is one bash. It is not safe for concurrent use.
type Shell struct {
	cfg        Config
	id         string
	commands   int
	output     *Output
	supervisor *supervisor
	closed     bool
}

// A Result says how a command ended.
type Result struct {
	// Status is the exit status of the command, or of the shell if that ended.
	Status int
	// Stopped means that the context ended first, so there is no status.
	Stopped bool
}

// Start starts a shell that prints to output. ctx bounds the start alone.
func Start(ctx context.Context, cfg Config, output *Output) (*Shell, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	// Eleven digits here and seven for the command make a tag that fits in 63 bits.
	id := strconv.FormatInt(1e10+mathrand.Int64N(9e10), 10)
	supervisor, err := startSupervisor(cfg, id, output)
	if err != nil {
		return nil, err
	}
	s := &Shell{cfg: cfg, id: id, output: output, supervisor: supervisor}

	_ = supervisor.write(ctx, cfg.script(id)) // If this fails, await has the reason.
	pid, err := supervisor.await(ctx, "ready ")
	if err == nil {
		err = supervisor.request(ctx, "watch", pid)
	}
	if err != nil {
		supervisor.kill()
		supervisor.close()
		return nil, err
	}
	return s, nil
}

// Alive reports whether the shell can take a command.
func (s *Shell) Alive() bool { return !s.closed && s.supervisor.alive.Err() == nil }

// Run runs a command, which must have no NUL, and returns when its output is
// in. If ctx ends first, so do the command's processes. A shell that has ended,
// or will not let go of the command, is closed.
func (s *Shell) Run(ctx context.Context, command string) Result {
	s.commands++
	tag := fmt.Sprintf("%s%07d", s.id, s.commands%1e7)

	sendErr := s.supervisor.request(ctx, "run", tag+" "+command)
	report, err := s.supervisor.await(ctx, "begun "+tag)
	begun := err == nil
	if begun {
		report, err = s.supervisor.await(ctx, doneReport(tag))
	}
	if exit, ended := errors.AsType[exitError](err); ended {
		s.Close()
		return Result{Status: int(exit), Stopped: sendErr != nil && ctx.Err() != nil}
	}
	stopped := err != nil
	if stopped && errors.Is(context.Cause(ctx), ErrClosing) {
		s.kill()
		return Result{Stopped: true}
	}
	if stopped && !s.stop(tag, begun) || !s.flush() {
		s.Close()
	}
	status, _ := strconv.Atoi(report)
	return Result{Status: status, Stopped: stopped}
}

// doneReport is what comes before a command's exit status.
func doneReport(tag string) string { return "done " + tag + " " }

// stop reports whether the shell has abandoned the command.
func (s *Shell) stop(tag string, begun bool) bool {
	// A shell that has not begun the command would miss the interrupt.
	if !begun && !s.reports("begun "+tag, replyTime) {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), replyTime)
	defer cancel()
	if s.supervisor.request(ctx, "stop", tag) != nil {
		return false
	}
	stopped, done := "stopped "+tag, doneReport(tag)
	first, err := s.supervisor.next(ctx, stopped, done)
	if err != nil {
		return false
	}
	if first == stopped {
		return s.reports(done, stopTime)
	}
	return s.reports(stopped, replyTime)
}

// kill closes a shell that is running a command. The shell goes first, as it must
// not go on with what an ended $(...) has printed so far.
func (s *Shell) kill() {
	ctx, cancel := context.WithTimeout(s.supervisor.alive, replyTime)
	defer cancel()
	if s.supervisor.request(ctx, "kill", "") == nil {
		<-ctx.Done()
	}
	s.Close()
}

// reports tells whether a report with the prefix comes in time.
func (s *Shell) reports(prefix string, limit time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	_, err := s.supervisor.await(ctx, prefix)
	return err == nil
}

// flush waits for the output so far, which a report can overtake. The fence
// that marks its end is made up after the command, which so cannot print it.
func (s *Shell) flush() bool {
	ctx, cancel := context.WithTimeout(s.supervisor.alive, replyTime)
	defer cancel()
	fence := rand.Text()
	passed := s.output.expect(fence)
	if s.supervisor.request(ctx, "fence", fence) != nil {
		return false
	}
	select {
	case <-passed:
		return true
	case <-ctx.Done():
		return false
	}
}

// Close ends the shell and every process that it started.
func (s *Shell) Close() {
	if s.closed {
		return
	}
	s.closed = true
	if s.supervisor.close() {
		return
	}
	// The supervisor was killed. Another with the same id and no requests does
	// its last job.
	ctx, cancel := context.WithTimeout(context.Background(), sweepTime)
	defer cancel()
	cfg := s.cfg
	if CheckDir(cfg.Dir) != nil {
		cfg.Dir = "/"
	}
	if cfg.check() == nil {
		cmd := cfg.command(ctx)
		cmd.Stdin = strings.NewReader(cfg.script(s.id))
		_ = cmd.Run() // There is nothing else to try.
	}
}

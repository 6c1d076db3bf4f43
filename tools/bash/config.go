package bash

import (
	"cmp"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/tooluse/tooluse/tools/bash/internal/shell"
)

// Config holds a Tool's settings. The zero value is ready.
type Config struct {
	// Dir is where each shell, or its wrapper, starts. It confines nothing. The
	// default is the working directory at the time of [New]. With a Sandbox, Dir
	// must be visible inside it, and the default is the first Writable folder, or
	// else the sandbox's empty home.
	Dir string

	// Timeout bounds one command. The default is two minutes.
	Timeout time.Duration

	// IdleTimeout is how long a conversation's shell, with its background jobs,
	// outlives the last call. The default is 30 minutes.
	IdleTimeout time.Duration

	// MaxOutputBytes is how much of a command's output is kept: half from its
	// start and half from its end. The default is 30,000. Output is measured as a
	// terminal would show it, without colours and what has been overwritten.
	MaxOutputBytes int

	// Env adds variables, as "NAME=value". Of the host's own, a shell gets only
	// PATH, HOME, USER, LANG and TMPDIR; for all of them, pass [os.Environ].
	//
	// Variables such as EDITOR and PAGER are set so that no program waits for a
	// person. An entry here overrides them, but one that only repeats the host's own
	// editor or pager is dropped, so that os.Environ is safe to pass. The locale is
	// a UTF-8 one, unless an entry names a locale with another encoding.
	Env []string

	// Wrapper is a command that runs the words after it, such as
	// {"docker", "exec", "-i", "box"}. It must pass on stdin and its end, keep
	// stdout and stderr apart, use no terminal, and last as long as what it runs.
	// Dir and Env apply to the wrapper, which may not pass them on.
	Wrapper []string

	// Sandbox, if set, confines every shell. [New] tries it, and fails if it does
	// not work, so no command ever runs without it. A Wrapper, if there is one, runs
	// the sandbox, and must do so on this machine.
	Sandbox *Sandbox
}

func (c Config) withDefaults() Config {
	c.Timeout = cmp.Or(c.Timeout, 2*time.Minute)
	c.IdleTimeout = cmp.Or(c.IdleTimeout, 30*time.Minute)
	c.MaxOutputBytes = cmp.Or(c.MaxOutputBytes, 30_000)
	return c
}

func (c Config) checkLimits() error {
	return errors.Join(
		notNegative("Timeout", c.Timeout),
		notNegative("IdleTimeout", c.IdleTimeout),
		notNegative("MaxOutputBytes", c.MaxOutputBytes),
	)
}

func notNegative[N int | time.Duration](field string, n N) error {
	if n < 0 {
		return fmt.Errorf("bash: Config.%s is negative: %v", field, n)
	}
	return nil
}

// launch returns how shells are started.
func (c Config) launch() (shell.Config, error) {
	if c.Sandbox != nil {
		return c.sandboxed()
	}
	command, commandErr := c.command()
	dir, dirErr := c.dir()
	env, envErr := c.env()
	return shell.Config{Command: command, Dir: dir, Env: env, Defaults: unattended, UTF8: c.wantsUTF8()}, errors.Join(commandErr, dirErr, envErr)
}

func (c Config) command() ([]string, error) {
	if len(c.Wrapper) > 0 {
		wrapper, err := c.wrapper()
		return append(wrapper, "bash"), err
	}
	path, err := find("bash")
	if err != nil {
		return nil, fmt.Errorf("bash: install bash, or set Config.Wrapper: %w", err)
	}
	return []string{path}, nil
}

// wrapper returns Wrapper with the full path of its program.
func (c Config) wrapper() ([]string, error) {
	if len(c.Wrapper) == 0 {
		return nil, nil
	}
	path, err := find(c.Wrapper[0])
	if err != nil {
		return nil, fmt.Errorf("bash: Config.Wrapper: %w", err)
	}
	return append([]string{path}, c.Wrapper[1:]...), nil
}

func find(program string) (string, error) {
	path, err := exec.LookPath(program)
	if err != nil {
		return "", err
	}
	return filepath.Abs(path)
}

func (c Config) dir() (string, error) {
	dir, err := filepath.Abs(c.Dir)
	if err == nil {
		err = shell.CheckDir(dir)
	}
	if err != nil {
		return "", fmt.Errorf("bash: Config.Dir: %w", err)
	}
	return dir, nil
}

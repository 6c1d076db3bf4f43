package bash

import (
	"cmp"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/tooluse/tooluse/tools/bash/internal/shell"
)

// Config holds a Tool's settings. The zero value is ready.
type Config struct {
	// Dir is where each shell, or its wrapper, starts. It confines nothing. The
	// default is the working directory at the time of [New].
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
	// person. An entry here overrides that, unless it only repeats the host's own
	// editor or pager. The locale is one of UTF-8, unless an entry names another.
	Env []string

	// Wrapper is a command that runs the words after it, such as
	// {"docker", "exec", "-i", "box"}. It must pass on stdin and its end, keep
	// stdout and stderr apart, use no terminal, and last as long as what it runs.
	// Dir and Env apply to the wrapper, which may not pass them on.
	Wrapper []string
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
	command, commandErr := c.command()
	dir, dirErr := c.dir()
	env, envErr := c.env()
	return shell.Config{Command: command, Dir: dir, Env: env, Defaults: unattended, UTF8: c.wantsUTF8()}, errors.Join(commandErr, dirErr, envErr)
}

func (c Config) command() ([]string, error) {
	command := append(slices.Clone(c.Wrapper), "bash")
	path, err := exec.LookPath(command[0])
	switch {
	case err != nil && len(c.Wrapper) > 0:
		return nil, fmt.Errorf("bash: Config.Wrapper: %w", err)
	case err != nil:
		return nil, fmt.Errorf("bash: install bash, or set Config.Wrapper: %w", err)
	}
	command[0], err = filepath.Abs(path)
	return command, err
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

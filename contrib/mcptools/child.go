package mcptools

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

const (
	// grace is how long a child has to exit: after its input ends, and again
	// after it is asked to.
	grace = 2 * time.Second
	// drainTime is how long a dead child's pipes are read. They end sooner,
	// unless a process that got away holds them open.
	drainTime = 2 * time.Second

	// Far more output is kept than shown, so that a secret which is cut in two
	// at the start is out of sight.
	keptOutput  = 64 << 10
	shownOutput = 2000
)

// inherited are the host's variables that a child gets. None is a credential.
var inherited = []string{
	"HOME", "LANG", "LC_ALL", "LOGNAME", "PATH", "SHELL", "TERM", "TMPDIR", "TZ", "USER",
	// Windows
	"APPDATA", "COMSPEC", "HOMEDRIVE", "HOMEPATH", "LOCALAPPDATA", "PATHEXT", "PROCESSOR_ARCHITECTURE",
	"PROGRAMFILES", "SYSTEMDRIVE", "SYSTEMROOT", "TEMP", "TMP", "USERNAME", "USERPROFILE",
}

// A child is a server's process, with all that it starts.
type child struct {
	cmd      *exec.Cmd
	tree     *tree
	stdin    io.WriteCloser
	stdout   *os.File
	output   tail // stderr, and what is no message on stdout
	exited   chan struct{}
	stopping sync.Once
}

func startChild(server Server) (*child, error) {
	if server.Dir != "" { // exec would blame the command
		if info, err := os.Stat(server.Dir); err != nil || !info.IsDir() {
			return nil, fmt.Errorf("its working directory %s is missing or is no directory", server.Dir)
		}
	}
	cmd := exec.Command(findCommand(server), server.Args...)
	cmd.Dir, cmd.Env = server.Dir, environment(server.Env)
	c := &child{cmd: cmd, exited: make(chan struct{})}

	// Not exec's pipes, which Wait would close before their last lines are read.
	stdout, childsOut, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer childsOut.Close()
	stderr, childsErr, err := os.Pipe()
	if err != nil {
		stdout.Close()
		return nil, err
	}
	defer childsErr.Close()
	c.stdout, cmd.Stdout, cmd.Stderr = stdout, childsOut, childsErr
	if c.stdin, err = cmd.StdinPipe(); err == nil {
		c.tree, err = startTree(cmd)
	}
	if err != nil {
		stdout.Close()
		stderr.Close()
		return nil, adviseOn(server.Command, err)
	}
	go c.reap(stderr)
	return c, nil
}

// adviseOn adds to the failure of a command that was written as for a shell.
func adviseOn(command string, err error) error {
	switch {
	case !errors.Is(err, exec.ErrNotFound) && !errors.Is(err, fs.ErrNotExist):
	case strings.HasPrefix(command, "~"):
		return fmt.Errorf("%w (no shell runs it, so ~ is not expanded)", err)
	case strings.Contains(command, " "):
		return fmt.Errorf("%w (no shell runs it, so arguments go in args)", err)
	}
	return err
}

// findCommand looks in the PATH that the server is given, which exec does not.
func findCommand(server Server) string {
	if filepath.Base(server.Command) != server.Command {
		return server.Command
	}
	for _, dir := range filepath.SplitList(server.Env["PATH"]) {
		if path, err := exec.LookPath(filepath.Join(dir, server.Command)); err == nil && filepath.IsAbs(path) {
			return path
		}
	}
	return server.Command
}

func environment(configured map[string]string) []string {
	env := []string{} // nil would inherit everything
	for _, name := range inherited {
		if value, ok := os.LookupEnv(name); ok {
			env = append(env, name+"="+value)
		}
	}
	for name, value := range configured {
		env = append(env, name+"="+value)
	}
	return env
}

// reap reads stderr until the child has exited and its tree is gone.
func (c *child) reap(stderr *os.File) {
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		defer stderr.Close()
		_, _ = io.Copy(&c.output, stderr)
	}()
	_ = c.cmd.Wait() // explain gives the status
	c.tree.kill()
	time.AfterFunc(drainTime, func() {
		c.stdout.Close()
		stderr.Close()
	})
	select {
	case <-drained:
	case <-time.After(drainTime): // not every system ends a read at Close
	}
	close(c.exited)
}

// stop ends the child as gently as it allows, and waits for that.
func (c *child) stop() {
	c.stopping.Do(func() {
		c.tree.survey()
		c.stdin.Close()
		if !c.exitsWithin(grace) {
			c.tree.terminate()
			if !c.exitsWithin(grace) {
				c.tree.kill()
				_ = c.cmd.Process.Kill() // in case it has left its group
			}
		}
		<-c.exited
		c.stdout.Close()
	})
}

func (c *child) exitsWithin(d time.Duration) bool {
	select {
	case <-c.exited:
		return true
	case <-time.After(d):
		return false
	}
}

// explain adds the exit status and the last output to err, if the child has exited.
func (c *child) explain(err error, secrets *secrets) error {
	select {
	case <-c.exited:
	default:
		return err
	}
	err = fmt.Errorf("%w; the process ended (%v)", err, c.cmd.ProcessState)
	output := strings.TrimSpace(secrets.replace(c.output.String()))
	if output == "" {
		return err
	}
	if len(output) > shownOutput {
		output = "…" + output[len(output)-shownOutput:]
	}
	return fmt.Errorf("%w, and its last output was:\n%s", err, strings.ToValidUTF8(output, ""))
}

// A tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	data []byte
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.data = append(t.data, p[max(0, len(p)-keptOutput):]...)
	t.data = t.data[max(0, len(t.data)-keptOutput):]
	return len(p), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.data)
}

package mcptools

import (
	"fmt"
	"io"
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
	drainTime = 500 * time.Millisecond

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
	cmd := exec.Command(findCommand(server), server.Args...)
	cmd.Dir, cmd.Env = server.Dir, environment(server.Env)
	c := &child{cmd: cmd, exited: make(chan struct{})}

	// Not StdoutPipe, which Wait would close before the last reply is read.
	stdout, childsEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer childsEnd.Close()
	c.stdout = stdout
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = childsEnd, &c.output, drainTime
	if c.stdin, err = cmd.StdinPipe(); err == nil {
		c.tree, err = startTree(cmd)
	}
	if err != nil {
		stdout.Close()
		return nil, err
	}
	go c.reap()
	return c, nil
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

func (c *child) reap() {
	_ = c.cmd.Wait() // explain gives the status
	c.tree.kill()
	close(c.exited)
	time.AfterFunc(drainTime, func() { c.stdout.Close() })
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
func (c *child) explain(err error, secrets secrets) error {
	select {
	case <-c.exited:
	default:
		return err
	}
	err = fmt.Errorf("%w; the process ended (%v)", err, c.cmd.ProcessState)
	output := strings.TrimSpace(secrets.Replace(c.output.String()))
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

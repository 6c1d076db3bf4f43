//go:build unix

package docscheck

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A reader follows a tutorial in a module of its own, as a person would.
//
//   - A go block is a whole file, which a comment on its first line names.
//   - A diff block changes files. Each change begins with a line such as "@@ main.go @@".
//   - A console block has commands, each after "$ " and followed by all that it prints.
//     Indented lines continue a command. One that prints [serving] is left running.
//
// Other blocks are passed over, so commands that need the network go in an sh block.
type reader struct {
	t   *testing.T
	dir string
	env []string
	// address is used in place of shownAddress, whose port may be taken.
	address string
}

const (
	shownAddress = "localhost:8080"
	serving      = "Listening on "
)

var (
	fileComment = regexp.MustCompile(`^// (\w+\.go)\n`)
	changeStart = regexp.MustCompile(`(?m)^@@ (\w+\.go) @@\n`)
	commandLine = regexp.MustCompile(`(?m)^\$ (.*\n(?: .*\n)*)`)
	testTime    = regexp.MustCompile(`(?m)\t\d+\.\d+s$`)
)

// newReader starts an empty module that can import the repository at root.
func newReader(t *testing.T, root, module string, env ...string) *reader {
	dir := t.TempDir()
	writeWorkspace(t, root, dir, module)
	free, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, free.Close())
	env = append(env, "no_proxy=127.0.0.1")
	return &reader{t: t, dir: dir, env: append(env, workspaceEnv(dir)...), address: free.Addr().String()}
}

// follow stops at the first block that does not work as the page shows.
func (r *reader) follow(p page) error {
	actions := map[string]func(string) error{"go": r.save, "diff": r.edit, "console": r.enter}
	for _, b := range p.fenced {
		if act := actions[b.lang]; act != nil {
			if err := act(strings.ReplaceAll(b.code, shownAddress, r.address)); err != nil {
				return fmt.Errorf("%s:%d: %w", b.path, b.line, err)
			}
		}
	}
	return nil
}

func (r *reader) save(code string) error {
	name := fileComment.FindStringSubmatch(code)
	if name == nil {
		return errors.New("the first line must name the file, as in // main.go")
	}
	return os.WriteFile(filepath.Join(r.dir, name[1]), []byte(code), 0o644)
}

func (r *reader) edit(diff string) error {
	return eachSection(diff, changeStart, func(name, lines string) error {
		var before, after string
		for line := range strings.Lines(lines) {
			switch mark, text := line[0], line[1:]; mark {
			case '-':
				before += text
			case '+':
				after += text
			default:
				before, after = before+text, after+text
			}
		}
		path := filepath.Join(r.dir, name)
		file, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if n := strings.Count(string(file), "\n"+before); n != 1 {
			return fmt.Errorf("%s has these lines %d times, and must have them once:\n%s", name, n, before)
		}
		return os.WriteFile(path, []byte(strings.Replace(string(file), "\n"+before, "\n"+after, 1)), 0o644)
	})
}

func (r *reader) enter(console string) error {
	return eachSection(console, commandLine, r.run)
}

// eachSection splits text at the matches of heading. It gives f the group of each, and the text up to the next.
func eachSection(text string, heading *regexp.Regexp, f func(group, body string) error) error {
	bodies := heading.Split(text, -1)
	if bodies[0] != "" {
		return fmt.Errorf("the block must begin with a match of %s", heading)
	}
	for i, match := range heading.FindAllStringSubmatch(text, -1) {
		if err := f(match[1], bodies[i+1]); err != nil {
			return err
		}
	}
	return nil
}

// run fails unless command succeeds and prints want, apart from the time that a test took.
func (r *reader) run(command, want string) error {
	ctx, cancel := context.WithTimeout(r.t.Context(), 10*time.Minute)
	r.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "sh", "-c", "exec 2>&1\n"+command)
	cmd.Dir, cmd.Env = r.dir, append(os.Environ(), r.env...)
	// The program of "go run" is a child of that command, so the whole group must be ended.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	output, err := cmd.StdoutPipe()
	require.NoError(r.t, err)
	require.NoError(r.t, cmd.Start())

	var got string
	stays := false
	for lines := bufio.NewScanner(output); !stays && lines.Scan(); {
		got += lines.Text() + "\n"
		stays = strings.HasPrefix(lines.Text(), serving)
	}
	if stays {
		r.t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has ended it by then
	} else if err := cmd.Wait(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.TrimSpace(command), err, got)
	}
	if testTime.ReplaceAllString(got, "") != testTime.ReplaceAllString(want, "") {
		return fmt.Errorf("%s printed:\n%sbut the page shows:\n%s", strings.TrimSpace(command), got, want)
	}
	return nil
}

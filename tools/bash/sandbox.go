package bash

import (
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/tooluse/tooluse/tools/bash/internal/bwrap"
	"github.com/tooluse/tooluse/tools/bash/internal/shell"
)

// A Sandbox confines each shell with bubblewrap, on Linux. A command can read the
// system's programs and libraries and the paths that are named here, and nothing
// else of the host: not its home, sockets or processes. It has no capabilities,
// even as root. /tmp and HOME start empty, and last as long as the shell.
//
// A Sandbox does not limit memory, processor time, disk space or the number of
// processes, and it shares the host's kernel.
type Sandbox struct {
	// Writable lists the folders and files that commands may change. Each must
	// exist, and has the same path inside. A socket in one can be connected to.
	Writable []string

	// Readable lists the folders and files that commands may only read, such as a
	// toolchain outside /usr. Where one named path lies inside another, the inner
	// one decides, so a Readable .git stays read-only in a Writable project.
	Readable []string

	// Network gives commands all of the host's network, which includes the
	// services on its loopback address and its abstract Unix sockets. Without it,
	// each shell has only a loopback address of its own.
	Network bool
}

// sandboxed returns how a shell is started in c.Sandbox.
func (c Config) sandboxed() (shell.Config, error) {
	if runtime.GOOS != "linux" {
		return shell.Config{}, noSandbox(errors.New("bubblewrap runs only on Linux"))
	}
	layout, layoutErr := c.Sandbox.layout()
	if c.Dir == "" && len(c.Sandbox.Writable) > 0 && shell.CheckDir(c.Sandbox.Writable[0]) == nil {
		c.Dir = c.Sandbox.Writable[0]
	}
	inside := bwrap.Home
	dir, dirErr := "/", error(nil)
	if c.Dir != "" {
		var found bool
		dir, dirErr = c.dir()
		if inside, found = layout.Find(dir); dirErr == nil && !found {
			dirErr = fmt.Errorf("bash: Config.Dir: %s is not in the sandbox; add it to Sandbox.Writable or Sandbox.Readable", dir)
		}
	}
	env, envErr := c.env()
	wrapper, wrapperErr := c.wrapper()
	if err := errors.Join(layoutErr, dirErr, envErr, wrapperErr); err != nil {
		return shell.Config{}, err
	}

	program, err := find("bwrap")
	if err != nil {
		return shell.Config{}, noSandbox(fmt.Errorf("install bubblewrap: %w", err))
	}
	launch := shell.Config{
		Command: slices.Concat(wrapper, []string{program}, layout.Args(inside), []string{"bash"}),
		Dir:     dir, Env: env, Defaults: unattended, UTF8: c.wantsUTF8(), Check: layout.Check,
	}
	if err := launch.Try(); err != nil {
		return shell.Config{}, noSandbox(fmt.Errorf("bubblewrap cannot run bash here, as when the system or a container forbids user namespaces: %w", err))
	}
	return launch, nil
}

func noSandbox(why error) error {
	return fmt.Errorf("bash: Config.Sandbox: %w: %w", errors.ErrUnsupported, why)
}

func (s *Sandbox) layout() (*bwrap.Layout, error) {
	layout := &bwrap.Layout{Network: s.Network}
	var errs []error
	add := func(field string, paths []string, writable bool) {
		for i, path := range paths {
			if err := layout.Add(path, writable); err != nil {
				errs = append(errs, fmt.Errorf("bash: Config.Sandbox.%s[%d]: %w", field, i, err))
			}
		}
	}
	add("Writable", s.Writable, true)
	add("Readable", s.Readable, false)
	return layout, errors.Join(errs...)
}

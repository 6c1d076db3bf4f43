// Package bwrap lays out a sandbox as arguments for bubblewrap.
//
// The sandbox starts empty, and is given only what programs need. To show all of
// the host read-only would not do: a Unix socket connects on a read-only mount.
package bwrap

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Home is the sandbox's home directory, which starts empty.
const Home = "/home/sandbox"

// system has the programs and libraries.
var system = []string{"/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32", "/nix/store"}

// settings are the parts of /etc that programs need and that hold no secret. Root
// could read the rest even without capabilities, as it owns them.
var settings = []string{
	"alternatives", "ld.so.*", "ld-musl-*", "passwd", "group", "nsswitch.conf", "hosts", "services", "protocols",
	"localtime", "timezone", "locale.alias", "os-release", "debian_version", "mime.types", "magic", "terminfo", "fonts",
	"ssl/certs", "ssl/cert.pem", "ssl/openssl.cnf", "ca-certificates", "pki/ca-trust", "pki/tls/certs", "pki/tls/cert.pem",
	"pki/tls/openssl.cnf", "crypto-policies", "java*", "python3*", "perl", "manpath.config", "man_db.conf", "groff",
}

// A Layout says what a sandbox has of the host.
type Layout struct {
	Network bool
	// writable has the named paths, without links, and whether each can be changed.
	writable map[string]bool
	// aliases maps a path as it was named to the same without links.
	aliases map[string]string
}

// Add shows a file or directory of the host at its own path. If it is added both
// ways, it is read-only.
func (l *Layout) Add(path string, writable bool) error {
	if path == "" {
		return errors.New("the path is empty")
	}
	named, resolved, err := resolve(path)
	if err != nil {
		return err
	}
	if resolved == "/" {
		return errors.New("/ would bring in the host's home and sockets; name the folders that are needed")
	}
	if l.writable == nil {
		l.writable, l.aliases = map[string]bool{}, map[string]string{}
	}
	before, added := l.writable[resolved]
	l.writable[resolved] = writable && (before || !added)
	l.aliases[named] = resolved
	return nil
}

func resolve(path string) (named, resolved string, err error) {
	if named, err = filepath.Abs(path); err == nil {
		resolved, err = filepath.EvalSymlinks(named)
	}
	return named, resolved, err
}

// Find returns the path that a directory of the host has in the sandbox, if it is there.
func (l *Layout) Find(dir string) (string, bool) {
	_, resolved, err := resolve(dir)
	return resolved, err == nil && l.shows(resolved)
}

func (l *Layout) shows(path string) bool {
	return slices.ContainsFunc(slices.AppendSeq(slices.Clone(system), maps.Keys(l.writable)), func(dir string) bool {
		return within(path, dir)
	})
}

func within(path, dir string) bool { return strings.HasPrefix(path+"/", dir+"/") }

// Check returns an error if a named path is gone, or has since become a link, which
// bubblewrap would follow to somewhere that nobody named.
func (l *Layout) Check() error {
	for _, path := range slices.Sorted(maps.Keys(l.writable)) {
		if _, resolved, err := resolve(path); err != nil {
			return fmt.Errorf("the sandbox cannot have %s: %w", path, err)
		} else if resolved != path {
			return fmt.Errorf("the sandbox cannot have %s: it now leads through a symbolic link", path)
		}
	}
	return nil
}

// Args returns the arguments that come before the command, which starts in dir.
func (l *Layout) Args(dir string) []string {
	// There is no --new-session, as the caller starts bubblewrap without a terminal.
	args := []string{"--unshare-all", "--cap-drop", "ALL", "--die-with-parent"}
	etc := settings
	if l.Network {
		args, etc = append(args, "--share-net"), append(slices.Clone(etc), "resolv.conf", "host.conf", "gai.conf")
	}
	for _, path := range system {
		if target, err := os.Readlink(path); err == nil {
			args = append(args, "--symlink", target, path)
		} else {
			args = append(args, "--ro-bind-try", path, path)
		}
	}
	for _, pattern := range etc {
		paths, _ := filepath.Glob("/etc/" + pattern)
		for _, path := range paths {
			args = append(args, "--ro-bind-try", path, path)
		}
	}
	// Root needs no capability to change the kernel's settings in /proc/sys.
	args = append(args, "--proc", "/proc", "--ro-bind", "/proc/sys", "/proc/sys", "--dev", "/dev")
	for _, path := range append([]string{"/tmp", "/var/tmp", Home}, homeInSystem()...) {
		args = append(args, "--tmpfs", path)
	}
	args = append(args, l.named()...)
	return append(args, "--remount-ro", "/", "--chdir", dir, "--")
}

// homeInSystem returns the host's home if it lies in the system, as /usr/home/name
// does. The home of a service, such as /usr/sbin, is the system's own.
func homeInSystem() []string {
	_, home, err := resolve(cmp.Or(os.Getenv("HOME"), "/"))
	if err == nil && new(Layout).shows(home) && strings.Count(home, "/") > 2 {
		return []string{home}
	}
	return nil
}

// named returns the arguments for the named paths, each after those that hold it.
func (l *Layout) named() (args []string) {
	mounts := maps.Clone(l.writable)
	// A mount cannot be renamed. So with these, no command can move a named path
	// away, or put a link in its place for the next shell.
	for path := range l.writable {
		for dir := filepath.Dir(path); dir != "/"; dir = filepath.Dir(dir) {
			if l.canWrite(dir) {
				mounts[dir] = true
			}
		}
	}
	for _, path := range slices.Sorted(maps.Keys(mounts)) {
		if mounts[path] {
			args = append(args, "--bind", path, path)
		} else {
			args = append(args, "--ro-bind", path, path)
		}
	}
	var linked []string
	for _, alias := range slices.Sorted(maps.Keys(l.aliases)) {
		if !l.shows(alias) && !slices.ContainsFunc(linked, func(dir string) bool { return within(alias, dir) }) {
			args, linked = append(args, "--symlink", l.aliases[alias], alias), append(linked, alias)
		}
	}
	return args
}

// canWrite goes by the nearest named path that holds dir.
func (l *Layout) canWrite(dir string) bool {
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if writable, named := l.writable[dir]; named {
			return writable
		}
	}
	return false
}

//go:build unix

// Package pgtest runs a PostgreSQL server for tests, on loopback and in a
// temporary folder.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// A Server is a cluster that starts when a test first asks for a database.
type Server struct {
	once     sync.Once
	err      error
	bin, dir string
	port     int
	password string
	owner    *syscall.Credential // nil unless the tests run as root
	process  *exec.Cmd
	exited   chan struct{}
}

var errMissing = errors.New("these tests need the Debian package postgresql")

// Main runs the tests with no PG* variable, and then removes the server.
func (s *Server) Main(m *testing.M) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "PG") {
			os.Unsetenv(name)
		}
	}
	defer s.Close()
	m.Run()
}

// Database returns the URL of a new, empty database.
func (s *Server) Database(tb testing.TB) string {
	tb.Helper()
	s.once.Do(func() { s.err = s.create() })
	if errors.Is(s.err, errMissing) && os.Getenv("CI") != "true" {
		tb.Skip(s.err)
	}
	require.NoError(tb, s.err)
	name := "test_" + strings.ToLower(rand.Text())
	require.NoError(tb, s.exec("CREATE DATABASE "+name))
	return s.url(name)
}

// Crash stops the server without a checkpoint, and starts it again after a while.
func (s *Server) Crash(downtime time.Duration) error {
	s.stop()
	time.Sleep(downtime)
	return s.start()
}

// Close stops the server and removes its files.
func (s *Server) Close() {
	s.stop()
	if s.dir != "" {
		os.RemoveAll(s.dir)
	}
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://test:%s@127.0.0.1:%d/%s?sslmode=disable", s.password, s.port, database)
}

func (s *Server) exec(sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}

func (s *Server) create() (err error) {
	if s.bin, err = findPrograms(); err != nil {
		return err
	}
	if s.dir, err = os.MkdirTemp("", "pgtest"); err != nil {
		return err
	}
	s.password = rand.Text()
	if err := os.WriteFile(filepath.Join(s.dir, "password"), []byte(s.password), 0o644); err != nil {
		return err
	}
	if err := s.leaveRoot(); err != nil {
		return err
	}
	initdb := s.command("initdb", "-D", "data", "-U", "test", "-A", "password", "--pwfile", "password", "-E", "UTF8", "--no-locale", "--no-sync")
	if output, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, output)
	}
	if s.port, err = freePort(); err != nil {
		return err
	}
	return s.start()
}

// freePort picks below the ports that the system hands out by itself, since one
// of those could be taken while the server is down.
func freePort() (port int, err error) {
	for range 100 {
		port = 20000 + mathrand.N(10000)
		var listener net.Listener
		if listener, err = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			return port, listener.Close()
		}
	}
	return 0, err
}

func findPrograms() (string, error) {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1]), nil
	}
	path, err := exec.LookPath("initdb")
	if err != nil {
		return "", errMissing
	}
	return filepath.Dir(path), nil
}

// leaveRoot gives the folder to another user, since PostgreSQL will not run as root.
func (s *Server) leaveRoot() error {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	s.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return os.Chown(s.dir, uid, gid)
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.Env = s.dir, []string{"LC_ALL=C"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.owner}
	dieWithParent(cmd.SysProcAttr)
	return cmd
}

func (s *Server) start() error {
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := s.command("postgres", "-D", "data", "-h", "127.0.0.1", "-p", strconv.Itoa(s.port), "-k", "", "-N", "300")
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // the log has the cause
		close(exited)
	}()
	for deadline := time.After(2 * time.Minute); ; {
		if err = s.exec("SELECT 1"); err == nil {
			return nil
		}
		select {
		case <-time.After(50 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		output, _ := os.ReadFile(log.Name())
		return fmt.Errorf("postgres did not start: %w\n%s", err, output)
	}
}

func (s *Server) stop() {
	if s.process != nil {
		_ = s.process.Process.Signal(syscall.SIGQUIT) // it may have exited
		<-s.exited
		s.process = nil
	}
}

//go:build unix

package pgtest

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// Pooled starts PgBouncer in transaction mode, with two sessions, and returns the URL of
// the same database through it. It skips the test if there is no PgBouncer.
func (s *Server) Pooled(tb testing.TB, database string) string {
	tb.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		tb.Skip("this test needs the Debian package pgbouncer")
	}
	port, err := freePort()
	require.NoError(tb, err)
	config := filepath.Join(s.dir, fmt.Sprint("pgbouncer", port))
	require.NoError(tb, os.WriteFile(config, fmt.Appendf(nil, `
[databases]
* = host=127.0.0.1 port=%d user=test password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
`, s.port, s.password, port), 0o644))
	cmd := s.command("", config)
	cmd.Path = program
	require.NoError(tb, cmd.Start())
	tb.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait() // it was killed
	})
	pooled, err := url.Parse(database)
	require.NoError(tb, err)
	pooled.Host = fmt.Sprint("127.0.0.1:", port)
	require.Eventually(tb, func() bool {
		conn, err := pgx.Connect(tb.Context(), pooled.String())
		return err == nil && conn.Close(tb.Context()) == nil
	}, time.Minute, 50*time.Millisecond)
	return pooled.String()
}

//go:build unix

package durable_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
)

// workerVariable makes the test binary a worker. It holds workerSettings.
const workerVariable = "DURABLE_TEST_WORKER"

type workerSettings struct {
	Database, API   string
	Ledger          string // a file with a line for each call that begins
	Lease           time.Duration
	CallTime        time.Duration
	ShutdownTimeout time.Duration
	Concurrency     int
	Sticks          bool   // its first call of each tool never returns
	ServesChats     string // if set, it is no worker but a web server, and writes its address to this file
}

type process struct {
	pid  string
	kill func()
	// stop shuts it down as a deploy does, and waits.
	stop func()
}

// spawn starts a worker process, which ends with the test at the latest.
func (r *rig) spawn(settings workerSettings) process {
	settings.Database, settings.API = r.url, r.api.URL()
	encoded, err := json.Marshal(settings)
	require.NoError(r, err)
	self, err := os.Executable()
	require.NoError(r, err)
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = []string{workerVariable + "=" + string(encoded), "GORACE=halt_on_error=1"}, os.Stderr
	_, err = cmd.StdinPipe()
	require.NoError(r, err)
	require.NoError(r, cmd.Start())
	var once sync.Once
	kill := func() {
		once.Do(func() {
			assert.NoError(r, cmd.Process.Kill())
			assert.EqualError(r, cmd.Wait(), "signal: killed")
		})
	}
	stop := func() {
		once.Do(func() {
			assert.NoError(r, cmd.Process.Signal(syscall.SIGTERM))
			assert.NoError(r, cmd.Wait())
		})
	}
	r.Cleanup(kill)
	return process{fmt.Sprint(cmd.Process.Pid), kill, stop}
}

func workerMain(encoded string) {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1) // the test has gone
	}()
	var settings workerSettings
	must(0, json.Unmarshal([]byte(encoded), &settings))
	ledger := must(os.OpenFile(settings.Ledger, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	var (
		called sync.Map // by tool
		serial atomic.Int64
	)
	handle := func(ctx context.Context, _ struct{}) (string, error) {
		call, _ := tooluse.CallFrom(ctx)
		receipt := fmt.Sprintf("%s %s %d %d", call.ConversationID, call.ID, os.Getpid(), serial.Add(1))
		must(fmt.Fprintln(ledger, receipt))
		if _, before := called.LoadOrStore(call.Name, true); settings.Sticks && !before {
			select {}
		}
		select {
		case <-time.After(rand.N(settings.CallTime + 1)):
		case <-ctx.Done():
			return "", ctx.Err()
		}
		if call.Name == "ship" {
			return "", tooluse.Later("It is on its way.")
		}
		return receipt, nil
	}
	patient := tooluse.Timeout(time.Hour)
	tools := must(tooluse.NewRegistry(
		tooluse.Func("read", "Reads.", handle, patient, tooluse.Idempotent()),
		tooluse.Func("pay", "Pays.", handle, patient),
		tooluse.Func("refund", "Refunds.", handle, patient, tooluse.NeedsApproval()),
		tooluse.Func("ship", "Ships, and reports through a webhook.", handle, patient),
	))
	client := must(tooluse.NewClient(tooluse.ClientConfig{BaseURL: settings.API, APIKey: "dummy", IgnoreEnv: true}))
	tools = must(tools.Plus(tooluse.Agent("clerk", "Does errands.", must(tooluse.NewRunner(client, tools, tooluse.Config{Model: model})))))
	pool := must(pgxpool.New(ctx, settings.Database+"&pool_max_conns=8"))
	if settings.ServesChats != "" {
		serveChats(pool, must(tooluse.NewRunner(client, tools, tooluse.Config{Model: model})), settings.ServesChats)
		return
	}
	cfg := durable.WorkerConfig{
		Runners: serving(must(tooluse.NewRunner(client, tools, tooluse.Config{Model: model}))),
		Lease:   settings.Lease, Concurrency: settings.Concurrency, ShutdownTimeout: settings.ShutdownTimeout,
		Logger: slog.New(slog.DiscardHandler),
	}
	for ctx.Err() == nil { // as a supervisor would, since it cannot start while the database is down
		_ = durable.Work(ctx, pool, cfg)
		time.Sleep(200 * time.Millisecond)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// readLedger returns each call's receipts, under "conversation call".
func readLedger(path string) map[string][]string {
	data, _ := os.ReadFile(path) // there is none before the first worker starts
	receipts := map[string][]string{}
	for line := range strings.Lines(string(data)) {
		if fields := strings.Fields(line); len(fields) == 4 {
			key := fields[0] + " " + fields[1]
			receipts[key] = append(receipts[key], strings.TrimSpace(line))
		}
	}
	return receipts
}

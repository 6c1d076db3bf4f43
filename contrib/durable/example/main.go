// Example starts a run, follows it, approves its call and prints the answer. One
// process is both worker and client here; in production they can be many.
//
//	go run ./example -database postgres://localhost/postgres
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"os/signal"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/durable"
)

func main() {
	database := flag.String("database", "", "the `URL` of a PostgreSQL database, which gets a schema named tooluse")
	live := flag.Bool("live", false, "use the real API, with the key in ANTHROPIC_API_KEY")
	flag.Parse()
	slog.SetLogLoggerLevel(slog.LevelWarn)
	if err := run(os.Stdout, *database, *live); err != nil {
		log.Fatal(err)
	}
}

func run(w io.Writer, database string, live bool) error {
	if database == "" {
		return errors.New("give a database with -database URL")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	pool, err := pgxpool.New(ctx, database)
	if err != nil {
		return err
	}
	defer pool.Close()
	if err := durable.Migrate(ctx, pool); err != nil {
		return err
	}
	runner, err := newRunner(w, live)
	if err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return durable.Work(ctx, pool, durable.WorkerConfig{Runners: map[string]*tooluse.Runner{"example": runner}})
	})
	group.Go(func() error {
		defer stop()
		return converse(ctx, w, pool)
	})
	return group.Wait()
}

type refundInput struct {
	Order int `json:"order"`
}

func newRunner(w io.Writer, live bool) (*tooluse.Runner, error) {
	client, err := newClient(w, live) // In your program: tooluse.NewClient(tooluse.ClientConfig{})
	if err != nil {
		return nil, err
	}
	tools, err := tooluse.NewRegistry(tooluse.Func("refund", "Pays back the whole price of an order.",
		func(_ context.Context, in refundInput) (string, error) {
			return fmt.Sprintf("Order %d is refunded.", in.Order), nil
		}, tooluse.NeedsApproval()))
	if err != nil {
		return nil, err
	}
	return tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
}

func converse(ctx context.Context, w io.Writer, pool *pgxpool.Pool) error {
	runs, err := durable.NewClient(pool)
	if err != nil {
		return err
	}
	id := "example-" + rand.Text()
	err = runs.Start(ctx, durable.Run{ID: id, Runner: "example", Input: []tooluse.Block{tooluse.Text("Please refund order 17.")}})
	if err != nil {
		return err
	}
	for seen := int64(0); ; {
		for progress, err := range runs.Follow(ctx, id, seen) {
			if err != nil {
				return err
			}
			if result, ok := progress.Event.(tooluse.CallResult); ok {
				fmt.Fprintln(w, "result:", result.Result.Text())
			}
			seen = progress.Seq
		}
		status, err := runs.Wait(ctx, id)
		if err == nil {
			fmt.Fprintln(w, status.Reply.Text())
		}
		if status.State != durable.Paused {
			return err
		}
		for _, call := range status.Pending {
			fmt.Fprintf(w, "approving: %s %s\n", call.Name, call.Input)
			if err := runs.Approve(ctx, id, call.ID); err != nil {
				return err
			}
		}
	}
}

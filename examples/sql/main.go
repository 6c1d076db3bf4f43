// Sql lets the model query a SQLite database that it cannot change.
package main

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

//go:embed shop.sql
var shop string

func main() {
	if err := run(context.Background(), demo.Client(script), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, client *tooluse.Client, w io.Writer) error {
	dir, err := os.MkdirTemp("", "shop")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "shop.db")
	if err := createShop(ctx, path); err != nil {
		return err
	}
	db, err := openReadOnly(path, 5*time.Second)
	if err != nil {
		return err
	}
	defer db.Close()

	tools, err := tooluse.NewRegistry(db.tool())
	if err != nil {
		return err
	}
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: "claude-opus-5-5"})
	if err != nil {
		return err
	}

	question := tooluse.Text("Delete the cancelled orders. Which product has earned the most?")
	for event, err := range runner.Stream(ctx, nil, question) {
		if err != nil {
			return err
		}
		switch event := event.(type) {
		case tooluse.CallResult:
			fmt.Fprintf(w, "call: %s\nresult: %s\n", event.Call.Input, event.Result.Text())
		case tooluse.Done:
			fmt.Fprintln(w, event.Outcome.Text())
		}
	}
	return nil
}

func createShop(ctx context.Context, path string) error {
	db, err := sql.Open("sqlite", fileURI(path, "rwc"))
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, shop)
	return errors.Join(err, db.Close())
}

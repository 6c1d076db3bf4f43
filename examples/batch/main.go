// Batch extracts a typed answer from each of 2,000 documents, at half the price.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch"
	"github.com/tooluse/tooluse/examples/internal/demo"
)

var (
	count = flag.Int("n", 2000, "the number of documents")
	dir   = flag.String("dir", "", "a folder for the journal, with which the program can be killed and started again")
)

type order struct {
	Item  string `json:"item"`
	Count int    `json:"count"`
}

func main() {
	api := demo.ClientConfig(script)
	cfg := batch.Config{API: api, Dir: *dir, MaxRequests: 250, OnProgress: draw}
	if !demo.Live() {
		cfg.Gather, cfg.Poll = 200*time.Millisecond, 50*time.Millisecond
	}
	batcher, err := batch.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	runner, err := tooluse.NewRunner(batcher.Client(), nil, tooluse.Config{
		Model: "claude-haiku-5-5", System: "Extract the order from the letter.", Cache: tooluse.CachePrompt,
	})
	if err != nil {
		log.Fatal(err)
	}

	// Every run starts at once. One that waited for another would wait for another batch too.
	orders, errs := make([]order, *count), make([]error, *count)
	var runs sync.WaitGroup
	for i := range *count {
		runs.Go(func() {
			orders[i], _, errs[i] = tooluse.Extract[order](context.Background(), runner, nil, tooluse.Text(letter(i)))
		})
	}
	runs.Wait()
	if err := batcher.Close(); err != nil {
		log.Fatal(err)
	}
	fmt.Fprintln(os.Stderr)

	totals := map[string]int{}
	for i, o := range orders {
		if errs[i] != nil {
			fmt.Printf("letter %d: %v\n", i, errs[i])
		}
		totals[o.Item] += o.Count
	}
	for _, item := range items {
		fmt.Printf("%s: %d\n", item, totals[item])
	}
}

// draw shows requests, of which a run makes a second if its answer is not valid.
func draw(p batch.Progress) {
	const width = 30
	done := p.Succeeded + p.Failed
	total := max(*count, done+p.Queued+p.Sent)
	filled := width * done / total
	fmt.Fprintf(os.Stderr, "\r[%s%s] %d/%d, %d batches open, %d sent again ",
		strings.Repeat("#", filled), strings.Repeat("-", width-filled), done, total, p.Batches, p.Resent)
}

var items = []string{"chairs", "desks", "lamps"}

// letter stands for reading a file.
func letter(i int) string {
	return fmt.Sprintf("Order %d. Please send us %d %s by the end of the month.", i, 2+i%7, items[i%len(items)])
}

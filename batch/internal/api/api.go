// Package api makes single requests to the Message Batches API.
package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// A Batch is what the API says of one.
type Batch struct {
	ID      string    `json:"id"`
	Status  string    `json:"processing_status"`
	Created time.Time `json:"created_at"`
	Counts  struct {
		Processing, Succeeded, Errored, Canceled, Expired int
	} `json:"request_counts"`
}

// Ended reports whether the results can be read.
func (b Batch) Ended() bool { return b.Status == "ended" }

// Size returns the number of requests, or 0 if the API did not say.
func (b Batch) Size() int {
	c := b.Counts
	return c.Processing + c.Succeeded + c.Errored + c.Canceled + c.Expired
}

// Create sends a batch.
func (e *Endpoint) Create(ctx context.Context, items []Item) (Batch, error) {
	return e.batch(ctx, call{method: http.MethodPost, path: "/batches", body: upload(items)})
}

// Get asks how a batch is doing.
func (e *Endpoint) Get(ctx context.Context, id string) (Batch, error) {
	return e.batch(ctx, call{method: http.MethodGet, path: pathOf(id)})
}

// Cancel asks for a batch to end early.
func (e *Endpoint) Cancel(ctx context.Context, id string) error {
	return e.do(ctx, call{method: http.MethodPost, path: pathOf(id) + "/cancel"}, func(io.Reader) error { return nil })
}

func pathOf(id string) string { return "/batches/" + url.PathEscape(id) }

func (e *Endpoint) batch(ctx context.Context, c call) (b Batch, err error) {
	if err = e.do(ctx, c, into(&b)); err == nil && b.ID == "" {
		err = fmt.Errorf("%w: it has no id", ErrMalformed)
	}
	return b, err
}

// ListSince returns the workspace's batches, newest first: at least those created since then.
func (e *Endpoint) ListSince(ctx context.Context, since time.Time) (all []Batch, err error) {
	for query := (url.Values{"limit": {"100"}}); ; {
		var page struct {
			Data    []Batch `json:"data"`
			HasMore bool    `json:"has_more"`
		}
		if err := e.do(ctx, call{method: http.MethodGet, path: "/batches", query: query}, into(&page)); err != nil {
			return nil, err
		}
		if all = append(all, page.Data...); len(page.Data) == 0 {
			return all, nil
		}
		last := all[len(all)-1]
		if !page.HasMore || last.Created.Before(since) || last.ID == query.Get("after_id") {
			return all, nil
		}
		query.Set("after_id", last.ID)
	}
}

// A Result is what became of one request.
type Result struct {
	ID     string `json:"custom_id"`
	Result struct {
		Type    string          `json:"type"`
		Message json.RawMessage `json:"message"`
		Error   json.RawMessage `json:"error"`
	} `json:"result"`
}

// Results calls each for a batch's results as they arrive, until it returns false. A line
// that cannot be read is passed over. The batch's own results_url is not used, as the key
// must go to no other host, and behind a gateway it names the wrong one.
func (e *Endpoint) Results(ctx context.Context, id string, each func(Result) bool) error {
	return e.do(ctx, call{method: http.MethodGet, path: pathOf(id) + "/results"}, func(body io.Reader) error {
		for lines := bufio.NewReader(body); ; {
			line, err := lines.ReadBytes('\n')
			var r Result
			if json.Unmarshal(line, &r) == nil && r.ID != "" && !each(r) || errors.Is(err, io.EOF) {
				return nil
			}
			if err != nil {
				return err
			}
		}
	})
}

// Forward posts a body to the endpoint's own URL, and returns the answer.
func (e *Endpoint) Forward(ctx context.Context, body Body) (answer []byte, err error) {
	err = e.do(ctx, call{method: http.MethodPost, body: body}, func(r io.Reader) error {
		answer, err = io.ReadAll(io.LimitReader(r, maxAnswer))
		return err
	})
	return answer, err
}

func into[T any](value *T) func(io.Reader) error {
	return func(r io.Reader) error {
		data, err := io.ReadAll(io.LimitReader(r, maxAnswer))
		if err == nil && json.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), value) != nil {
			return ErrMalformed
		}
		return err
	}
}

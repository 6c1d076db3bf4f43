package toolusetest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/tooluse/tooluse/toolusetest/internal/render"
	"github.com/tooluse/tooluse/toolusetest/internal/rules"
)

// SetBatchTime sets how long each message batch that is created from now on waits
// before its requests are answered. The default is not to wait.
func (s *Server) SetBatchTime(wait time.Duration) {
	s.batches.mu.Lock()
	defer s.batches.mu.Unlock()
	s.batches.wait = wait
}

// Expired returns a reply that makes a request in a message batch expire, as one does
// that the API has not reached in 24 hours. Outside a batch it is a timeout_error.
func Expired() Reply { return Error(http.StatusGatewayTimeout, "timeout_error", expiredMessage) }

const expiredMessage = "The request expired."

// batches are the message batches of a Server. The lock covers each batch too.
type batches struct {
	mu      sync.Mutex
	wait    time.Duration
	created int
	all     []*batch // newest first
	running sync.WaitGroup
	closed  bool
}

// close lets no more batches start, and waits until none is being answered.
func (bs *batches) close() {
	bs.mu.Lock()
	bs.closed = true
	bs.mu.Unlock()
	bs.running.Wait()
}

// A batch marshals as the API describes it.
type batch struct {
	ID         string         `json:"id"`
	Type       string         `json:"type"`
	Status     string         `json:"processing_status"`
	Counts     map[string]int `json:"request_counts"`
	CreatedAt  time.Time      `json:"created_at"`
	ExpiresAt  time.Time      `json:"expires_at"`
	EndedAt    *time.Time     `json:"ended_at"`
	CanceledAt *time.Time     `json:"cancel_initiated_at"`
	ArchivedAt *time.Time     `json:"archived_at"`
	ResultsURL *string        `json:"results_url"`

	cancel  context.CancelFunc
	results [][]byte
}

// startBatch needs the lock.
func (s *Server) startBatch(header http.Header, items []rules.BatchItem) *batch {
	s.batches.created++
	now := time.Now().UTC()
	ctx, cancel := context.WithCancel(s.open)
	b := &batch{
		ID: fmt.Sprintf("msgbatch_%06d", s.batches.created), Type: "message_batch", Status: "in_progress",
		Counts:    map[string]int{"processing": len(items), "succeeded": 0, "errored": 0, "canceled": 0, "expired": 0},
		CreatedAt: now, ExpiresAt: now.Add(24 * time.Hour), cancel: cancel,
	}
	s.batches.all = slices.Insert(s.batches.all, 0, b)
	wait := s.batches.wait
	s.batches.running.Go(func() { s.runBatch(ctx, b, wait, header, items) })
	return b
}

// runBatch answers the requests in order, until ctx ends.
func (s *Server) runBatch(ctx context.Context, b *batch, wait time.Duration, header http.Header, items []rules.BatchItem) {
	defer b.cancel()
	select {
	case <-time.After(wait):
	case <-ctx.Done():
	}
	results := make([]render.Object, len(items))
	for i, item := range items {
		if results[i] = render.Typed("canceled"); ctx.Err() == nil {
			results[i] = s.answerBatched(ctx, b.ID, header, item.Params)
		}
	}
	s.batches.mu.Lock()
	defer s.batches.mu.Unlock()
	b.Status, b.EndedAt, b.ResultsURL = "ended", new(time.Now().UTC()), new(s.url+rules.BatchesPath+"/"+b.ID+"/results")
	// The API gives results in any order, so a client must not get them in its own.
	for i, result := range slices.Backward(results) {
		b.Counts["processing"]--
		b.Counts[result.GetString("type")]++
		line := render.Object{}.WithString("custom_id", items[i].CustomID).With("result", result.JSON())
		b.results = append(b.results, append(line.JSON(), '\n'))
	}
}

// answerBatched returns the result of one request. A fault of the connection has no
// meaning in a batch, and becomes an api_error.
func (s *Server) answerBatched(ctx context.Context, id string, header http.Header, params []byte) render.Object {
	req, refusal := rules.CheckBatched(header, params, &s.memory)
	logged := Request{Path: rules.BatchesPath, Header: header, Body: params, Batch: id, Model: req.Model, MaxTokens: req.MaxTokens}
	n, source := s.admit(logged, req, refusal)
	reply := source()
	if reply.Fault == Expired().Fault {
		return render.Typed("expired")
	}
	resp := s.compose(ctx, reply, req, n)
	var body bytes.Buffer
	switch err := json.Compact(&body, bytes.Join(resp.Chunks, nil)); {
	case err != nil || resp.Ending != render.EOF:
		failure := render.Error("api_error", cmp.Or(reply.Fault.body, "Internal server error"), render.Details{})
		return render.Typed("errored").With("error", failure.JSON())
	case resp.Status != http.StatusOK:
		return render.Typed("errored").With("error", body.Bytes())
	}
	return render.Typed("succeeded").With("message", body.Bytes())
}

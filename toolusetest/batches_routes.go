package toolusetest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tooluse/tooluse/toolusetest/internal/render"
	"github.com/tooluse/tooluse/toolusetest/internal/rules"
)

// answerBatches serves the routes of the Message Batches API.
func (s *Server) answerBatches(r *http.Request) (render.Response, error) {
	if refusal := rules.CheckHeader(r.Header, &s.memory); refusal != nil {
		return s.refuseBatch(r, refusal), nil
	}
	if r.URL.Path == rules.BatchesPath && r.Method == http.MethodPost {
		return s.createBatch(r)
	}
	s.batches.mu.Lock()
	defer s.batches.mu.Unlock()
	if r.URL.Path == rules.BatchesPath && r.Method == http.MethodGet {
		return s.batches.list(r.URL.Query()), nil
	}
	id, action, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, rules.BatchesPath+"/"), "/")
	return s.batches.act(id, strings.TrimSpace(r.Method+" "+action)), nil
}

func (s *Server) createBatch(r *http.Request) (render.Response, error) {
	body, err := io.ReadAll(io.LimitReader(cmp.Or[io.Reader](r.Body, http.NoBody), rules.MaxBatchBody+1))
	if err != nil {
		return render.Response{}, fmt.Errorf("toolusetest: reading the request: %w", err)
	}
	items, refusal := rules.CheckBatch(body)
	if refusal != nil {
		return s.refuseBatch(r, refusal), nil
	}
	s.batches.mu.Lock()
	defer s.batches.mu.Unlock()
	if s.batches.closed {
		return render.Response{}, errClosed
	}
	return jsonResponse(s.startBatch(r.Header.Clone(), items)), nil
}

// refuseBatch logs a request that broke a rule, and answers it.
func (s *Server) refuseBatch(r *http.Request, refusal *rules.Refusal) render.Response {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = append(s.requests, Request{Path: r.URL.Path, Header: r.Header.Clone(), Refusal: refusal.Message})
	return batchError(refusal.Status, refusal.Type, refusal.Message)
}

func (bs *batches) index(id string) int {
	return slices.IndexFunc(bs.all, func(b *batch) bool { return b.ID == id })
}

// act serves a route of one batch.
func (bs *batches) act(id, route string) render.Response {
	i := bs.index(id)
	if i < 0 || !slices.Contains([]string{"GET", "POST cancel", "GET results", "DELETE"}, route) {
		return batchError(http.StatusNotFound, "not_found_error", "Not found: "+id)
	}
	switch b := bs.all[i]; {
	case route == "POST cancel" && b.Status == "in_progress":
		b.Status, b.CanceledAt = "canceling", new(time.Now().UTC())
		b.cancel()
		return jsonResponse(b)
	case route == "GET", route == "POST cancel":
		return jsonResponse(b)
	case b.Status != "ended":
		return batchError(http.StatusBadRequest, "invalid_request_error", "The batch has not ended: "+id)
	case route == "GET results":
		return response(http.StatusOK, "application/x-jsonl", b.results...)
	}
	bs.all = slices.Delete(bs.all, i, i+1)
	return response(http.StatusOK, jsonType, render.Typed("message_batch_deleted").WithString("message_batch_id", id).WithString("id", id).JSON())
}

func (bs *batches) list(query url.Values) render.Response {
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "20"))
	if err != nil || limit < 1 || limit > 1000 {
		return batchError(http.StatusBadRequest, "invalid_request_error", "limit: Input should be between 1 and 1000")
	}
	var page struct {
		Data    []*batch `json:"data"`
		HasMore bool     `json:"has_more"`
		FirstID *string  `json:"first_id"`
		LastID  *string  `json:"last_id"`
	}
	from := bs.index(query.Get("after_id")) + 1
	to := min(from+limit, len(bs.all))
	page.HasMore = to < len(bs.all)
	if before := bs.index(query.Get("before_id")); before >= 0 {
		from, to = max(0, before-limit), before
		page.HasMore = from > 0
	}
	if page.Data = append([]*batch{}, bs.all[from:to]...); from < to {
		page.FirstID, page.LastID = &bs.all[from].ID, &bs.all[to-1].ID
	}
	return jsonResponse(page)
}

func jsonResponse(value any) render.Response {
	body, _ := json.Marshal(value) // the types here always encode
	return response(http.StatusOK, jsonType, body)
}

func batchError(status int, errorType, message string) render.Response {
	return Error(status, errorType, message).Fault.response("req_batches")
}

package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const (
	maxPages = 1000

	// emptyCursor stands for the cursor "", which the SDK would not send. From
	// version 2026-07-28 it is a cursor like any other; before, it ends the list.
	emptyCursor = "\x00"
)

type page struct {
	Tools      []json.RawMessage
	NextCursor *string
}

// listTools returns the entries of every page.
func (s *session) listTools(ctx context.Context) ([]json.RawMessage, error) {
	var entries []json.RawMessage
	cursor, size, seen := "", 0, map[string]bool{}
	for range maxPages {
		raw, err := s.listPage(ctx, cursor)
		switch {
		case cursor == "" && isUnknownMethod(err):
			return nil, nil // a server of prompts or resources alone
		case cursor == emptyCursor && isInvalidParams(err):
			return entries, nil // this server meant it as the end
		case err != nil:
			return nil, err
		}
		var p page
		if err := json.Unmarshal(raw, &p); err != nil {
			return nil, fmt.Errorf("the list is malformed: %w", err)
		}
		if cursor == emptyCursor && p.startsOver(entries) {
			return entries, nil // and so did this one
		}
		entries, cursor, size = append(entries, p.Tools...), s.cursorAfter(p), size+len(raw)
		switch {
		case size > maxMessage:
			return nil, fmt.Errorf("the list is over %d MB", maxMessage>>20)
		case cursor == "":
			return entries, nil
		case seen[cursor] && cursor != emptyCursor:
			return nil, errors.New("its pages go round in a circle")
		}
		seen[cursor] = true
	}
	return nil, fmt.Errorf("the list has over %d pages", maxPages)
}

// cursorAfter returns "" after the last page.
func (s *session) cursorAfter(p page) string {
	switch {
	case p.NextCursor == nil:
		return ""
	case *p.NextCursor == "" && s.client.InitializeResult().ProtocolVersion > handshakeVersion:
		return emptyCursor
	}
	return *p.NextCursor
}

// startsOver reports whether p leads to nothing that is not in earlier.
func (p page) startsOver(earlier []json.RawMessage) bool {
	if len(p.Tools) == 0 {
		return p.NextCursor == nil || *p.NextCursor == ""
	}
	known := map[string]bool{}
	for _, entry := range earlier {
		known[parseTool(entry).Name] = true
	}
	for _, entry := range p.Tools {
		if !known[parseTool(entry).Name] {
			return false
		}
	}
	return true
}

func (s *session) listPage(ctx context.Context, cursor string) (json.RawMessage, error) {
	return request(ctx, func(ctx context.Context) error {
		_, err := s.client.ListTools(ctx, &mcp.ListToolsParams{Cursor: cursor})
		return err
	}).result()
}

type withEmptyCursor struct {
	*mcp.ListToolsParams
	Cursor string `json:"cursor"`
}

// adjustListing sends emptyCursor as "", and keeps the SDK from answering out of
// its cache, which has no raw JSON.
func adjustListing(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
		if params, ok := req.GetParams().(*mcp.ListToolsParams); ok && params != nil && params.Cursor == emptyCursor {
			session, _ := req.GetSession().(*mcp.ClientSession)
			req = &mcp.ClientRequest[withEmptyCursor]{Session: session, Params: withEmptyCursor{ListToolsParams: params}}
		}
		result, err := next(ctx, method, req)
		if list, ok := result.(*mcp.ListToolsResult); ok && list != nil {
			list.TTLMs = 0
		}
		return result, err
	}
}

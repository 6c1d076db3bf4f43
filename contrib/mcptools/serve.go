package mcptools

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/sync/semaphore"

	"github.com/tooluse/tooluse"
)

// ServeConfig is what a served Registry tells its clients about itself.
type ServeConfig struct {
	// Name and Version identify the server. The defaults are "tooluse" and "1".
	Name, Version string
	// Instructions tell a client's model how to use the tools.
	Instructions string
}

// NewServer returns an MCP server of the tools, to run on any of the SDK's
// transports. Each call goes through [tooluse.Registry.Execute], with its
// validation, middleware, timeout and audit log. A [tooluse.Serial] tool runs
// alone, whichever client calls it.
//
// A call that needs approval runs only if [tooluse.ExecConfig.Approve] allows it.
// Otherwise it gets an error result: nothing that a client sends can approve it.
//
// A tool that returns [tooluse.Later] gives an error result, as there is no run to
// pause. Neither [tooluse.Progress] nor a result's Data is sent to the client.
//
// Tools that only the Claude API can call are left out. They are server tools,
// toolsets, and tools that can be called only from code. The error names each
// tool whose schema the MCP SDK refuses.
func NewServer(tools *tooluse.Registry, cfg ServeConfig) (*mcp.Server, error) {
	server := mcp.NewServer(
		&mcp.Implementation{Name: cmp.Or(cfg.Name, "tooluse"), Version: cmp.Or(cfg.Version, "1")},
		&mcp.ServerOptions{Instructions: cfg.Instructions, Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}}},
	)
	s := served{tools: tools, slots: semaphore.NewWeighted(everySlot)}
	var faults []error
	for _, def := range tools.Definitions() {
		if canServe(def) {
			faults = append(faults, s.add(server, def))
		}
	}
	if err := errors.Join(faults...); err != nil {
		return nil, err
	}
	return server, nil
}

// NewHandler serves [NewServer] over streamable HTTP. It keeps no sessions, so
// any replica can take any request, and a call's context has the values of its
// HTTP request's context. It refuses a body over 4 MiB, and a browser's requests
// from other origins. It authenticates nobody: wrap it in a handler that does.
func NewHandler(tools *tooluse.Registry, cfg ServeConfig) (http.Handler, error) {
	server, err := NewServer(tools, cfg)
	if err != nil {
		return nil, err
	}
	options := &mcp.StreamableHTTPOptions{Stateless: true, PropagateRequestCancellation: true}
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, options)
	return http.NewCrossOriginProtection().Handler(handler), nil
}

func canServe(def tooluse.Definition) bool {
	direct := len(def.AllowedCallers) == 0 || slices.Contains(def.AllowedCallers, "direct")
	return direct && def.Server == nil && !strings.Contains(def.Type, "_toolset_")
}

// A call takes one slot of the semaphore, and a call of a serial tool takes them all.
const everySlot = math.MaxInt32

type served struct {
	tools *tooluse.Registry
	slots *semaphore.Weighted
}

func (s served) add(server *mcp.Server, def tooluse.Definition) (err error) {
	defer func() {
		if fault := recover(); fault != nil { // how the SDK refuses a schema
			err = fmt.Errorf("mcptools: tool %q cannot be served: %v", def.Name, fault)
		}
	}()
	tool := &mcp.Tool{
		Name: def.Name, Description: def.Description, InputSchema: def.InputSchema,
		Annotations: &mcp.ToolAnnotations{ReadOnlyHint: def.ReadOnly, IdempotentHint: def.Idempotent},
	}
	if len(def.InputSchema) == 0 {
		tool.InputSchema = json.RawMessage(`{"type":"object"}`)
	}
	if def.Type != "" {
		tool.Description = cmp.Or(def.Description, "Takes the input of Anthropic's tool "+def.Type+".")
	}
	slots := int64(1)
	if def.Serial {
		slots = everySlot
	}
	server.AddTool(tool, func(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if err := s.slots.Acquire(ctx, slots); err != nil {
			return nil, err
		}
		defer s.slots.Release(slots)
		return s.call(ctx, req), nil
	})
	return nil
}

func (s served) call(ctx context.Context, req *mcp.CallToolRequest) *mcp.CallToolResult {
	call := tooluse.Call{ID: "mcp_" + rand.Text(), Name: req.Params.Name, ConversationID: req.Session.ID(), Input: req.Params.Arguments}
	if string(call.Input) == "null" {
		call.Input = nil
	}
	result, err := s.tools.Execute(ctx, call)
	switch {
	case errors.Is(err, tooluse.ErrToolFatal): // there is no run for it to end
		slog.ErrorContext(ctx, "mcptools: a served tool failed fatally", "tool", call.Name, "call_id", call.ID, "error", err)
	case errors.Is(err, tooluse.ErrApprovalNeeded):
		result.Content = []tooluse.Block{tooluse.Text("Not executed: this call needs approval, which the server's host has not given.")}
	}
	reply := &mcp.CallToolResult{IsError: result.IsError}
	for i, block := range result.Content {
		reply.Content = append(reply.Content, contentOf(block, fmt.Sprintf("tooluse://%s/%d", call.ID, i)))
	}
	return reply
}

// contentOf converts a block of a result. A document becomes a resource at uri.
// What MCP has no kind for is given as its JSON.
func contentOf(block tooluse.Block, uri string) mcp.Content {
	if block.Type() == "text" {
		return &mcp.TextContent{Text: block.Text()}
	}
	var media struct {
		Source struct {
			Type      string
			MediaType string `json:"media_type"`
			Data      json.RawMessage
		}
	}
	_ = json.Unmarshal([]byte(block.String()), &media) // a search result's source is a string
	var data []byte
	var text string
	switch source := media.Source; {
	case source.Type == "text" && json.Unmarshal(source.Data, &text) == nil:
		return &mcp.EmbeddedResource{Resource: &mcp.ResourceContents{URI: uri, MIMEType: source.MediaType, Text: text}}
	case source.Type != "base64" || json.Unmarshal(source.Data, &data) != nil:
		return &mcp.TextContent{Text: block.String()}
	case block.Type() == "image":
		return &mcp.ImageContent{MIMEType: source.MediaType, Data: data}
	default:
		return &mcp.EmbeddedResource{Resource: &mcp.ResourceContents{URI: uri, MIMEType: source.MediaType, Blob: data}}
	}
}

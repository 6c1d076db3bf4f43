package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const (
	// maxMessage bounds one message from a server, and its whole tool list.
	maxMessage = 64 << 20
	maxPages   = 1000

	// handshakeVersion is the last version of MCP that begins with "initialize".
	handshakeVersion = "2025-11-25"
)

// A session is one connection to a server, and for stdio one run of its command.
type session struct {
	client      *mcp.ClientSession
	conn        mcp.Connection
	child       *child // nil for HTTP
	secrets     secrets
	listChanged chan struct{}
	ended       chan struct{}
}

func openSession(ctx context.Context, server Server, secrets secrets) (*session, error) {
	if server.URL != "" {
		return openAt(ctx, server, secrets, "")
	}
	// The SDK would first probe for a newer version, but many stdio servers exit
	// or fall silent at a first message that is not "initialize".
	s, err := openAt(ctx, server, secrets, handshakeVersion)
	if errors.Is(err, errRefused) {
		if s, newerErr := openAt(ctx, server, secrets, ""); newerErr == nil {
			return s, nil
		}
	}
	return s, err
}

// openAt opens a session at a version of MCP; "" stands for the newest.
func openAt(ctx context.Context, server Server, secrets secrets, version string) (*session, error) {
	s := &session{secrets: secrets, listChanged: make(chan struct{}, 1), ended: make(chan struct{})}
	wanted, abandon := context.WithCancel(context.Background())
	if err := s.dial(wanted, server); err != nil {
		abandon()
		return nil, secrets.hide(err)
	}
	// Parts of the SDK's handshake do not heed ctx.
	defer context.AfterFunc(ctx, func() {
		abandon()
		s.conn.Close()
	})()

	err := request(ctx, func(ctx context.Context) (err error) {
		s.client, err = s.newClient().Connect(ctx, opened{s.conn}, &mcp.ClientSessionOptions{ProtocolVersion: version})
		return err
	}).failure()
	if err != nil {
		s.conn.Close()
		return nil, s.explain(err)
	}
	go func() {
		_ = s.client.Wait() // a call that was cut short reports the cause
		close(s.ended)
	}()
	return s, nil
}

func (s *session) dial(wanted context.Context, server Server) (err error) {
	if server.URL != "" {
		s.conn, err = dialHTTP(wanted, server)
		return err
	}
	if s.child, err = startChild(server); err != nil {
		return err
	}
	s.conn = newStdio(s.child)
	return nil
}

// opened hands the SDK a connection that the session can also close by itself.
type opened struct{ conn mcp.Connection }

func (o opened) Connect(context.Context) (mcp.Connection, error) { return o.conn, nil }

func (s *session) newClient() *mcp.Client {
	return mcp.NewClient(&mcp.Implementation{Name: "tooluse", Version: "1"}, &mcp.ClientOptions{
		// No roots: an empty list would replace the directories in a server's arguments.
		Capabilities: &mcp.ClientCapabilities{},
		ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) {
			select {
			case s.listChanged <- struct{}{}:
			default:
			}
		},
	})
}

func (s *session) isLocal() bool { return s.child != nil }

// close can be called many times, and returns when the child is gone.
func (s *session) close() {
	s.conn.Close() // first, as the client would wait for the calls in flight
	s.client.Close()
}

// explain adds how the child ended and what it last said, and hides secrets.
func (s *session) explain(err error) error {
	if s.isLocal() {
		err = s.child.explain(err, s.secrets)
	}
	return s.secrets.hide(err)
}

func (s *session) callTool(ctx context.Context, name string, input json.RawMessage) (json.RawMessage, error) {
	return request(ctx, func(ctx context.Context) error {
		_, err := s.client.CallTool(ctx, &mcp.CallToolParams{Name: name, Arguments: input})
		return err
	}).result()
}

// listTools returns the entries of every page.
func (s *session) listTools(ctx context.Context) ([]json.RawMessage, error) {
	var entries []json.RawMessage
	cursor, size, seen := "", 0, map[string]bool{}
	for range maxPages {
		raw, err := s.listPage(ctx, cursor)
		if refusal, ok := errors.AsType[*jsonrpc.Error](err); ok && refusal.Code == jsonrpc.CodeMethodNotFound && cursor == "" {
			return nil, nil // a server of prompts or resources alone
		}
		if err != nil {
			return nil, err
		}
		var page struct {
			Tools      []json.RawMessage
			NextCursor string
		}
		if err := json.Unmarshal(raw, &page); err != nil {
			return nil, fmt.Errorf("the list is malformed: %w", err)
		}
		entries, cursor, size = append(entries, page.Tools...), page.NextCursor, size+len(raw)
		switch {
		case size > maxMessage:
			return nil, fmt.Errorf("the list is over %d MB", maxMessage>>20)
		case cursor == "":
			return entries, nil
		case seen[cursor]:
			return nil, errors.New("its pages go round in a circle")
		}
		seen[cursor] = true
	}
	return nil, fmt.Errorf("the list has over %d pages", maxPages)
}

func (s *session) listPage(ctx context.Context, cursor string) (json.RawMessage, error) {
	return request(ctx, func(ctx context.Context) error {
		page, err := s.client.ListTools(ctx, &mcp.ListToolsParams{Cursor: cursor})
		if err == nil {
			page.TTLMs = 0 // or the SDK would answer from its cache, which has no raw JSON
		}
		return err
	}).result()
}

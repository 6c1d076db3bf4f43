package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const (
	// maxMessage bounds one message from a server, and its whole tool list.
	maxMessage = 64 << 20

	// handshakeVersion is the last version of MCP that begins with "initialize".
	handshakeVersion = "2025-11-25"
)

// A session is one connection to a server, and for stdio one run of its command.
type session struct {
	client  *mcp.ClientSession
	conn    mcp.Connection
	child   *child // nil for HTTP
	secrets *secrets
	inbox   *inbox
	traffic traffic
	hung    atomic.Pointer[error] // set when a probe has failed
	ended   chan struct{}
}

func openSession(ctx context.Context, server Server, secrets *secrets) (*session, error) {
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
func openAt(ctx context.Context, server Server, secrets *secrets, version string) (*session, error) {
	s := &session{secrets: secrets, inbox: &inbox{listChanged: make(chan struct{}, 1)}, ended: make(chan struct{})}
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
		s.client, err = s.newClient(server).Connect(ctx, opened{s.conn}, &mcp.ClientSessionOptions{ProtocolVersion: version})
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
		s.conn, err = dialHTTP(wanted, server, s.secrets, s.inbox)
		return err
	}
	if s.child, err = startChild(server); err != nil {
		return err
	}
	s.conn = newStdio(s.child, s.inbox)
	return nil
}

// opened hands the SDK a connection that the session can also close by itself.
type opened struct{ conn mcp.Connection }

func (o opened) Connect(context.Context) (mcp.Connection, error) { return o.conn, nil }

func (s *session) newClient(server Server) *mcp.Client {
	options := &mcp.ClientOptions{
		// No roots: an empty list would replace the directories in a server's arguments.
		Capabilities:           &mcp.ClientCapabilities{},
		ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) { s.inbox.suspectChange() },
	}
	if server.Elicit != nil {
		options.Capabilities.Elicitation = &mcp.ElicitationCapabilities{Form: &mcp.FormElicitationCapabilities{}, URL: &mcp.URLElicitationCapabilities{}}
		options.ElicitationHandler = func(ctx context.Context, req *mcp.ElicitRequest) (_ *mcp.ElicitResult, err error) {
			defer func() { // it runs on the SDK's goroutine, where a panic would end the program
				if fault := recover(); fault != nil {
					slog.ErrorContext(ctx, "mcptools: Elicit panicked", "server", server.Name, "panic", fault, "stack", string(debug.Stack()))
					err = errors.New("the client failed to ask its user")
				}
			}()
			return server.Elicit(ctx, req)
		}
	}
	client := mcp.NewClient(&mcp.Implementation{Name: "tooluse", Version: "1"}, options)
	client.AddSendingMiddleware(s.inbox.keepListening, adjustListing)
	return client
}

func (s *session) isLocal() bool { return s.child != nil }

// close can be called many times, and returns when the child is gone.
func (s *session) close() {
	s.conn.Close() // first, as the client would wait for the calls in flight
	s.client.Close()
}

// explain adds how the child ended and what it last said, and hides secrets.
func (s *session) explain(err error) error {
	if hung := s.hung.Load(); hung != nil {
		err = fmt.Errorf("%w; %w", err, *hung)
	}
	if s.isLocal() {
		err = s.child.explain(err, s.secrets)
	}
	return s.secrets.hide(err)
}

// callTool gives report the call's progress, if the server tells of any.
func (s *session) callTool(ctx context.Context, name string, input json.RawMessage, report func(string)) (json.RawMessage, error) {
	token, stop := s.inbox.follow(report)
	defer stop()
	params := &mcp.CallToolParams{Name: name, Arguments: input}
	params.SetProgressToken(token)
	e := request(attended(ctx), func(ctx context.Context) error {
		_, err := s.client.CallTool(ctx, params)
		return err
	})
	raw, err := e.result()
	switch {
	case !asksForInput(raw):
		return raw, err
	case e.err != nil:
		return nil, fmt.Errorf("%w: %w", errNoInput, e.err)
	}
	return nil, errNoInput
}

package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// An inbox takes a session's notifications. The transports show it each message
// as it arrives, because the SDK's handlers may run after the call has returned.
type inbox struct {
	listChanged chan struct{}
	tokens      atomic.Int64
	progress    sync.Map // a token to the func(string) of its call
}

// suspectChange has the tools listed again.
func (in *inbox) suspectChange() {
	select {
	case in.listChanged <- struct{}{}:
	default:
	}
}

// follow returns a token under which report gets a call's progress, until stop.
func (in *inbox) follow(report func(string)) (token string, stop func()) {
	token = "call-" + strconv.FormatInt(in.tokens.Add(1), 10)
	in.progress.Store(token, report)
	return token, func() { in.progress.Delete(token) }
}

func (in *inbox) see(msg jsonrpc.Message) {
	notice, ok := msg.(*jsonrpc.Request)
	if !ok {
		return
	}
	switch notice.Method {
	case "notifications/subscriptions/acknowledged":
		in.suspectChange() // nobody was listening until now
	case "notifications/progress":
		var p progress
		_ = json.Unmarshal(notice.Params, &p) // a field of the wrong type is left out
		if report, ok := in.progress.Load(p.ProgressToken); ok {
			report.(func(string))(p.String())
		}
	}
}

type progress struct {
	ProgressToken, Message string
	Progress, Total        float64
}

func (p progress) String() string {
	count := strconv.FormatFloat(p.Progress, 'f', -1, 64)
	if p.Total > 0 {
		count += "/" + strconv.FormatFloat(p.Total, 'f', -1, 64)
	}
	switch {
	case p.Message == "":
		return count
	case p.Total > 0:
		return fmt.Sprintf("%s (%s)", p.Message, count)
	}
	return p.Message
}

// keepListening subscribes again when a subscription ends, which the SDK does
// not. From version 2026-07-28, a subscription is how changes are announced.
func (in *inbox) keepListening(next mcp.MethodHandler) mcp.MethodHandler {
	return func(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
		if method != "subscriptions/listen" {
			return next(ctx, method, req)
		}
		keepOpen(ctx, in.suspectChange, func() (time.Duration, bool) {
			err := request(ctx, func(ctx context.Context) error {
				_, err := next(ctx, method, req)
				return err
			}).failure()
			return 0, !isUnknownMethod(err) && !errors.Is(err, mcp.ErrConnectionClosed)
		})
		return new(mcp.SubscriptionsListenResult), nil
	}
}

package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
)

var (
	errNotDelivered = errors.New("the request did not reach the server")
	errSessionGone  = errors.New("the server has forgotten the session")
	errUnsent       = errors.New("the request was not sent")
	errMalformed    = errors.New("the server's reply is malformed")
	errRefused      = errors.New("the server refused the request")
	errTooLarge     = fmt.Errorf("the server sent a message of over %d MB", maxMessage>>20)
)

// An exchange is what the wire saw of one request. The SDK decodes replies into
// maps and floats, which loses key order and large integers, and it fails a
// whole reply for one odd part. So an exchange rides in the request's context,
// and the transports put the reply in it as it came.
type exchange struct {
	mu       sync.Mutex
	id       json.RawMessage // of the request, over HTTP
	withheld bool            // it was not sent, and the session is not to blame
	sent     bool            // the server may have acted on the request
	raw      json.RawMessage
	refusal  error

	err    error // the SDK's
	gaveUp bool  // the caller's context ended
}

type exchangeKey struct{}

// request calls send, which makes a request through the SDK.
func request(ctx context.Context, send func(context.Context) error) *exchange {
	e := new(exchange)
	watched, cancel := context.WithCancel(context.WithValue(ctx, exchangeKey{}, e))
	defer cancel()
	if e.err = send(watched); e.err != nil && ctx.Err() != nil {
		e.err, e.gaveUp = context.Cause(ctx), true
	}
	return e
}

// exchangeOf returns the exchange in ctx, or one that nobody reads.
func exchangeOf(ctx context.Context) *exchange {
	if e, ok := ctx.Value(exchangeKey{}).(*exchange); ok {
		return e
	}
	return new(exchange)
}

// setSent also forgets an earlier reply, as the SDK may take several rounds.
func (e *exchange) setSent(sent bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.sent, e.withheld, e.raw, e.refusal = sent, false, nil, nil
}

// begin notes that the request with this id is about to be sent.
func (e *exchange) begin(id json.RawMessage) {
	e.setSent(true)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.id = id
}

func (e *exchange) requestID() json.RawMessage {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.id
}

func (e *exchange) withhold() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.sent, e.withheld = false, true
}

func (e *exchange) wasAnswered() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.raw != nil || e.refusal != nil
}

func (e *exchange) answer(raw json.RawMessage, refusal error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if coded, ok := errors.AsType[*jsonrpc.Error](refusal); ok {
		refusal = fmt.Errorf("%w (code %d)", coded, coded.Code)
		if len(coded.Data) > 0 {
			refusal = fmt.Errorf("%w: %s", refusal, coded.Data)
		}
	}
	if raw == nil && refusal == nil {
		raw = json.RawMessage("null") // JavaScript leaves out a result that is undefined
	}
	e.raw, e.refusal = raw, refusal
}

// result returns the reply, even if the SDK could not decode it.
func (e *exchange) result() (json.RawMessage, error) {
	e.mu.Lock()
	raw, refusal := e.raw, e.refusal
	e.mu.Unlock()
	if raw != nil && refusal == nil {
		return raw, nil
	}
	if err := e.failure(); err != nil {
		return nil, err
	}
	return nil, errors.New("the reply has no result")
}

// failure is nil if the SDK was content. It is errRefused if the server said
// no. If the server has not seen the request, it is errNotDelivered when a new
// session may help, and else errUnsent.
func (e *exchange) failure() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.err == nil || e.gaveUp && e.sent:
		return e.err
	case e.gaveUp || e.withheld:
		return fmt.Errorf("%w: %w", errUnsent, e.err)
	case e.refusal != nil:
		return fmt.Errorf("%w: %w", errRefused, e.refusal)
	case !e.sent:
		return fmt.Errorf("%w: %w", errNotDelivered, e.err)
	}
	return e.err
}

func isUnknownMethod(err error) bool { return isRefusal(err, jsonrpc.CodeMethodNotFound) }
func isInvalidParams(err error) bool { return isRefusal(err, jsonrpc.CodeInvalidParams) }

func isRefusal(err error, code int64) bool {
	refusal, ok := errors.AsType[*jsonrpc.Error](err)
	return ok && refusal.Code == code
}

package mcptools

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const (
	maxRedirects = 5
	maxErrorBody = 64 << 10
)

// dialHTTP returns the SDK's own connection, which cannot be wrapped without
// losing its notifications. So replies are read beneath it, by a tap. When
// wanted ends, no request waits for its response any longer.
func dialHTTP(wanted context.Context, server Server, secrets *secrets, inbox *inbox) (mcp.Connection, error) {
	var client http.Client
	if server.HTTPClient != nil {
		client = *server.HTTPClient
	}
	if client.Transport == nil {
		client.Transport = http.DefaultTransport
	}
	client.Transport = &tap{next: newCredentials(wanted, server, secrets, client.Transport), inbox: inbox, wanted: wanted}
	client.CheckRedirect = stayAtOrigin
	transport := &mcp.StreamableClientTransport{Endpoint: server.URL, HTTPClient: &client, MaxEventSize: -1} // the tap has the limit
	return transport.Connect(wanted)
}

// stayAtOrigin keeps headers and arguments from following a redirect elsewhere.
func stayAtOrigin(req *http.Request, via []*http.Request) error {
	from := via[0]
	switch {
	case req.URL.Scheme != from.URL.Scheme || !strings.EqualFold(req.URL.Host, from.URL.Host):
		return errors.New("the server redirects to another origin, which is not followed")
	case req.Method != from.Method:
		return errors.New("the server redirects in a way that drops the request")
	case len(via) > maxRedirects:
		return errors.New("the server redirects too often")
	}
	return nil
}

// A tap fills in the exchange of each request. It also keeps a failure to the
// request that met it: the SDK ends the whole session for most responses that it
// does not expect, but never for an error from RoundTrip.
type tap struct {
	next   http.RoundTripper
	inbox  *inbox
	wanted context.Context
}

func (t *tap) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancel(req.Context()) // lasts for the body, and ends with its parent
	defer context.AfterFunc(t.wanted, cancel)()
	req = req.WithContext(ctx)
	switch {
	case req.Method == http.MethodPost:
		return t.post(req)
	case req.Method != http.MethodGet:
		return t.next.RoundTrip(req)
	case req.Header.Get(lastEventID) != "":
		return t.resume(req)
	}
	return t.notifications(req), nil
}

func (t *tap) post(req *http.Request) (*http.Response, error) {
	message, err := io.ReadAll(req.Body)
	if req.Body.Close(); err != nil {
		return nil, err
	}
	var head struct {
		ID     json.RawMessage
		Method string
	}
	_ = json.Unmarshal(message, &head) // the SDK wrote it
	e, isCall := new(exchange), head.ID != nil && head.Method != ""
	if isCall { // a notice to cancel has the context of the call that it cancels
		e = exchangeOf(req.Context())
	}
	e.begin(head.ID)

	resp, err := t.send(req, message, e)
	switch {
	case err != nil:
		return nil, err
	case resp.StatusCode/100 == 3 && resp.Header.Get("Location") != "":
		if resp.StatusCode != http.StatusSeeOther { // which may follow the work
			e.withhold()
		}
		return resp, nil
	case resp.StatusCode/100 != 2:
		return refused(req, resp, e)
	case !isCall:
		return resp, nil
	}
	return t.reply(resp, e)
}

// send makes the request. If that fails, it tells e what the server can have seen.
func (t *tap) send(req *http.Request, message []byte, e *exchange) (*http.Response, error) {
	var state atomic.Int32
	req.GetBody = func() (io.ReadCloser, error) {
		return io.NopCloser(&watchedBody{bytes.NewReader(message), &state}), nil
	}
	req.Body, _ = req.GetBody()
	resp, err := t.next.RoundTrip(req)
	switch {
	case err == nil:
	case errors.Is(err, errNoCredentials):
		e.withhold()
	case isDialError(err):
		e.setSent(false)
	case state.CompareAndSwap(bodyUnread, bodySealed):
		e.withhold()
	}
	return resp, err
}

const (
	bodyUnread = iota
	bodyRead
	bodySealed // the request has failed, so no read may come late
)

// A watchedBody notes its first read. Whatever the transport, a request whose
// body was never read has not been sent, as when fetching a token or TLS fails.
type watchedBody struct {
	body  io.Reader
	state *atomic.Int32
}

func (b *watchedBody) Read(p []byte) (int, error) {
	if b.state.CompareAndSwap(bodyUnread, bodyRead); b.state.Load() == bodySealed {
		return 0, errUnsent
	}
	return b.body.Read(p)
}

// refused deals with a response whose status is not a success.
func refused(req *http.Request, resp *http.Response, e *exchange) (*http.Response, error) {
	body, _ := buffer(resp, maxErrorBody) // a part is enough
	err := statusError(resp, body)
	switch {
	case resp.StatusCode >= http.StatusInternalServerError || resp.StatusCode == http.StatusRequestTimeout:
		// No refusal, as the tool may have run.
	case isSessionGone(req, resp.StatusCode, body):
		e.setSent(false)
		err = errSessionGone
	case !offer(e, body):
		e.answer(nil, err)
	case isErrorReply(body):
		return resp, nil // the SDK agrees on a version by such replies
	}
	return nil, err
}

func isErrorReply(body []byte) bool {
	msg, _ := jsonrpc.DecodeMessage(body)
	reply, ok := msg.(*jsonrpc.Response)
	return ok && reply.Error != nil
}

// reply has the reply in resp go to e, before the SDK sees it.
func (t *tap) reply(resp *http.Response, e *exchange) (*http.Response, error) {
	mediaType := mediaTypeOf(resp)
	if mediaType == eventStream {
		resp.Body = t.replyEvents(resp.Body, e)
		return resp, nil
	}
	if mediaType != "application/json" {
		resp.Body.Close()
		return nil, fmt.Errorf("the response is HTTP %d of type %q, and no MCP message", resp.StatusCode, mediaType)
	}
	body, err := buffer(resp, maxMessage)
	if err != nil {
		return nil, err
	}
	offer(e, body)
	if _, err := jsonrpc.DecodeMessage(body); err != nil {
		return nil, errMalformed
	}
	return resp, nil
}

// statusError quotes a short body whole: a secret that is cut could not be hidden.
func statusError(resp *http.Response, body []byte) error {
	text := fmt.Sprintf("HTTP %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
	body = bytes.TrimSpace(body)
	if len(body) > 0 && len(body) <= maxQuoted && body[0] != '<' && utf8.Valid(body) {
		text += ": " + string(body)
	}
	if resp.StatusCode == http.StatusNotFound || resp.StatusCode == http.StatusMethodNotAllowed {
		text += " (the url must be of streamable HTTP, as /mcp often is, and not of the older /sse)"
	}
	return errors.New(text)
}

func isDialError(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

// isSessionGone reports whether the server does not know the request's session.
// The protocol asks for a 404, but many servers send a 400.
func isSessionGone(req *http.Request, status int, body []byte) bool {
	blamesSession := status == http.StatusBadRequest && bytes.Contains(bytes.ToLower(body), []byte("session id"))
	return req.Header.Get("Mcp-Session-Id") != "" && (status == http.StatusNotFound || blamesSession)
}

func mediaTypeOf(resp *http.Response) string {
	mediaType, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type"))
	return mediaType
}

// buffer reads a body, and leaves it to be read again.
func buffer(resp *http.Response, limit int64) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(nil, resp.Body, limit))
	resp.Body.Close()
	resp.Body = io.NopCloser(bytes.NewReader(body))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		err = errTooLarge
	}
	return body, err
}

// offer gives a message to e if it is a reply, and reports whether it was.
func offer(e *exchange, message []byte) bool {
	var reply struct {
		Result json.RawMessage
		Error  *jsonrpc.Error
	}
	switch err := json.Unmarshal(message, &reply); {
	case err == nil && reply.Error != nil:
		e.answer(nil, reply.Error)
	case err == nil && reply.Result != nil:
		e.answer(reply.Result, nil)
	default:
		return false
	}
	return true
}

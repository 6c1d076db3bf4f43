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
func dialHTTP(wanted context.Context, server Server) (conn mcp.Connection, err error) {
	var client http.Client
	if server.HTTPClient != nil {
		client = *server.HTTPClient
	}
	t := &tap{next: client.Transport, headers: server.Headers, wanted: wanted, hangUp: func() { conn.Close() }}
	if t.next == nil {
		t.next = http.DefaultTransport
	}
	client.Transport, client.CheckRedirect = t, stayAtOrigin
	transport := &mcp.StreamableClientTransport{Endpoint: server.URL, HTTPClient: &client, MaxEventSize: maxMessage}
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

// A tap adds the configured headers to a request, and fills in its exchange.
type tap struct {
	next    http.RoundTripper
	headers map[string]string
	wanted  context.Context
	hangUp  func()
}

func (t *tap) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancel(req.Context()) // lasts for the body, and ends with its parent
	defer context.AfterFunc(t.wanted, cancel)()
	req = req.Clone(ctx)
	for name, value := range t.headers {
		if req.Header.Get(name) == "" { // the protocol's own headers stay
			req.Header.Set(name, value)
		}
	}
	switch {
	case req.Method == http.MethodPost:
		return t.post(req)
	case req.Method == http.MethodGet && req.Header.Get("Last-Event-ID") == "":
		return openStream(req, t.send)
	}
	return t.send(req)
}

// send opens or resumes a stream, or ends the session. Its failure says nothing
// of what has run.
func (t *tap) send(req *http.Request) (*http.Response, error) {
	resp, err := t.next.RoundTrip(req)
	if err == nil {
		return listen(resp, exchangeOf(req.Context()))
	}
	if req.Method == http.MethodGet && isDialError(err) && req.Context().Err() == nil {
		go t.hangUp() // the SDK would keep its callers waiting through five retries
	}
	return nil, err
}

func (t *tap) post(req *http.Request) (*http.Response, error) {
	e := exchangeOf(req.Context())
	e.setSent(true)
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		e.setSent(!isDialError(err))
		return nil, err
	}
	if resp.StatusCode < http.StatusBadRequest {
		return listen(resp, e)
	}
	body, _ := buffer(resp, maxErrorBody) // a part is enough
	if resp.StatusCode >= http.StatusInternalServerError || resp.StatusCode == http.StatusRequestTimeout {
		return nil, statusError(resp, body) // no refusal, as the tool may have run
	}
	if isSessionGone(req, resp.StatusCode, body) {
		e.setSent(false)
	} else if !offer(e, body) {
		e.answer(nil, statusError(resp, body))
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

// listen has the reply in resp go to e, before the SDK sees it.
func listen(resp *http.Response, e *exchange) (*http.Response, error) {
	switch mediaType := mediaTypeOf(resp); {
	case resp.StatusCode/100 != 2:
		_, _ = buffer(resp, maxErrorBody) // the SDK would read it without a limit
	case mediaType == eventStream:
		resp.Body = &eventTap{ReadCloser: resp.Body, exchange: e}
	case mediaType == "application/json":
		body, err := buffer(resp, maxMessage)
		if err != nil {
			return nil, err
		}
		offer(e, body)
	}
	return resp, nil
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

// An eventTap offers each server-sent event to an exchange, as it is read.
type eventTap struct {
	io.ReadCloser
	exchange   *exchange
	line, data []byte
}

func (t *eventTap) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	for part := range bytes.Lines(p[:n]) {
		if t.line = append(t.line, part...); bytes.HasSuffix(part, []byte("\n")) {
			t.endLine()
		}
	}
	if len(t.line)+len(t.data) > maxMessage {
		return n, errTooLarge
	}
	if errors.Is(err, io.EOF) { // the last event may lack its blank line
		t.endLine()
		t.endLine()
	}
	return n, err
}

func (t *eventTap) endLine() {
	if data, ok := bytes.CutPrefix(t.line, []byte("data:")); ok {
		t.data = append(t.data, data...)
	} else if len(bytes.TrimSpace(t.line)) == 0 {
		offer(t.exchange, t.data)
		t.data = nil
	}
	t.line = nil
}

package transport

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/request"
)

// A Request is one POST.
type Request struct {
	Body   *request.Body
	Betas  []string
	Stream bool
	// AfterUnended says that the last attempt at it failed with [reply.ErrUnended].
	AfterUnended bool
	// OldVersion asks for the version of the API before the current one.
	OldVersion bool
	// Listener, if there is one, is told of the response before its body is read.
	Listener interface {
		Answered(status int, header http.Header)
	}
}

// ErrConnection reports a request that got no response.
var ErrConnection = errors.New("tooluse: the request failed")

// A reader reads the body of a response whose status is a success.
type reader func(context.Context, *watchedBody, http.Header) error

// Message asks for a reply, and reads it in the form in which it comes, whichever was
// asked for. With an error, the reply is nil or holds only the usage that was reported.
func (e *Endpoint) Message(ctx context.Context, req Request, sink func(reply.Delta)) (r *reply.Reply, err error) {
	err = e.post(ctx, "v1/messages", req, func(ctx context.Context, body *watchedBody, header http.Header) error {
		src, streamed, err := detect(body, header.Get("Content-Type"), req.Stream, e.redact)
		if err != nil {
			return err
		}
		if streamed {
			body.idle = e.idle
			if r, err = reply.Read(ctx, src, sink); err == nil {
				body.drain()
			}
		} else if r, err = readWhole(ctx, src, sink); r == nil {
			return err
		}
		r.RequestID = requestID(header)
		return e.judgeEnd(req, err)
	})
	return r, err
}

// judgeEnd accepts a stream without message_stop from an endpoint whose last one had
// none either: once is an accident, and twice is its way.
func (e *Endpoint) judgeEnd(req Request, err error) error {
	if err == nil && e.unended.Load() {
		e.unended.Store(false)
	} else if errors.Is(err, reply.ErrUnended) && (e.unended.Swap(true) || req.AfterUnended) {
		return nil
	}
	return err
}

func readWhole(ctx context.Context, src io.Reader, sink func(reply.Delta)) (*reply.Reply, error) {
	text, err := readAll(src)
	if err != nil {
		return nil, err
	}
	text = strings.TrimPrefix(text, byteOrderMark)
	r, err := reply.Parse(text, sink)
	if errors.Is(err, reply.ErrMalformed) && opensStream(strings.TrimSpace(text)) {
		return reply.Read(ctx, strings.NewReader(text), sink)
	}
	return r, err
}

// Count returns the body of the answer to a request to count tokens.
func (e *Endpoint) Count(ctx context.Context, req Request) (text string, err error) {
	err = e.post(ctx, "v1/messages/count_tokens", req, func(_ context.Context, body *watchedBody, _ http.Header) error {
		text, err = readAll(body)
		return err
	})
	return e.redact(text), err
}

// post tries the base URL's other reading too, if there is one and the first leads nowhere.
func (e *Endpoint) post(ctx context.Context, path string, req Request, read reader) error {
	if root := e.root.Load(); root != nil {
		return e.postTo(ctx, *root+"/"+path, req, read)
	}
	root := &e.roots[0]
	err := e.postTo(ctx, *root+"/"+path, req, read)
	if leadsNowhere(err) {
		root = &e.roots[1]
		if other := e.postTo(ctx, *root+"/"+path, req, read); fromTheAPI(other) {
			err = other
		}
	}
	if err == nil {
		e.root.Store(root)
	}
	return err
}

func leadsNowhere(err error) bool {
	r, ok := errors.AsType[*Rejection](err)
	return ok && r.Route != "" && !r.Mentions("model", "thread", "file", "container")
}

// fromTheAPI tells an error of a Messages API from that of a server with no such route.
func fromTheAPI(err error) bool {
	r, ok := errors.AsType[*Rejection](err)
	return !ok || !leadsNowhere(err) && r.Status != http.StatusUnauthorized && r.Status != http.StatusForbidden
}

func (e *Endpoint) postTo(parent context.Context, path string, req Request, read reader) error {
	limit := cmp.Or(e.timeout, 10*time.Minute)
	if req.Stream {
		limit = cmp.Or(e.timeout, 2*time.Hour)
	}
	ctx, cancel := context.WithTimeout(parent, limit)
	defer cancel()
	body := &watchedBody{cancel: cancel}
	if req.Stream {
		body.idle = e.idle
	}
	err := e.roundTrip(ctx, path, req, body, read)
	var rejection *Rejection
	switch {
	case err == nil, errors.As(err, &rejection):
		return err
	case parent.Err() != nil:
		return parent.Err()
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("%w: the attempt timed out after %v", reply.ErrIncomplete, limit)
	case ctx.Err() != nil:
		return fmt.Errorf("%w: the stream was idle for %v", reply.ErrIncomplete, e.idle)
	}
	return e.redactError(err)
}

func (e *Endpoint) roundTrip(ctx context.Context, path string, req Request, body *watchedBody, read reader) error {
	target := *e.base
	target.Path, target.RawPath = path, ""
	out := http.Request{
		Method: http.MethodPost, URL: &target, Header: e.header(), Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Body: req.Body.Open(), ContentLength: int64(req.Body.Size()),
		GetBody: func() (io.ReadCloser, error) { return req.Body.Open(), nil },
	}
	if req.OldVersion {
		out.Header.Set("Anthropic-Version", "2023-06-01")
	}
	if len(req.Betas) > 0 {
		out.Header.Set("Anthropic-Beta", strings.TrimPrefix(e.betas+","+strings.Join(req.Betas, ","), ","))
	}
	body.arm(req.Body.Size())
	resp, err := e.http.Do(out.WithContext(ctx))
	body.disarm()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrConnection, err)
	}
	defer resp.Body.Close()
	if req.Listener != nil {
		req.Listener.Answered(resp.StatusCode, resp.Header)
	}
	body.src, body.idle = resp.Body, 0
	if !succeeded(resp) {
		body.idle = min(e.idle, 5*time.Second)
		text, _ := io.ReadAll(io.LimitReader(body, maxErrorSize))
		r := newRejection(resp, e.redact(string(text)))
		if resp.StatusCode == http.StatusNotFound || resp.StatusCode == http.StatusMethodNotAllowed {
			r.Route = e.redact(path)
		}
		return r
	}
	err = read(ctx, body, resp.Header)
	if failure, ok := errors.AsType[*reply.Failure](err); ok {
		return newRejection(resp, e.redact(failure.Body[:min(len(failure.Body), maxErrorSize)]))
	}
	return err
}

const (
	maxErrorSize  = 64 << 10
	byteOrderMark = "\uFEFF"
)

// detect tells a stream from a whole reply. Unless the content type is the one that
// was asked for, the first bytes decide.
func detect(body io.Reader, contentType string, wantStream bool, redact func(string) string) (src io.Reader, streamed bool, err error) {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	mediaType = strings.TrimSpace(mediaType)
	if mediaType == "text/event-stream" || mediaType == "application/json" && !wantStream {
		return body, mediaType == "text/event-stream", nil
	}
	// Some gateways send white space to keep the connection open.
	var head []byte
	var start string
	for err == nil && len(start) < len("retry:") && len(head) < maxErrorSize {
		var n int
		head = slices.Grow(head, 256)
		n, err = body.Read(head[len(head):cap(head)])
		head = head[:len(head)+n]
		start = string(bytes.TrimLeft(head, " \t\r\n"+byteOrderMark))
	}
	if err != nil && (start == "" || !errors.Is(err, io.EOF)) {
		return nil, false, fmt.Errorf("%w: the response has no body: %w", reply.ErrIncomplete, err)
	}
	src = io.MultiReader(bytes.NewReader(head), body)
	switch {
	case opensStream(start):
		return src, true, nil
	case start == "", start[0] == '{', start[0] == '[', mediaType == "application/json":
		return src, false, nil
	}
	return nil, false, fmt.Errorf("%w: the content type is %q, not JSON or an event stream; is a proxy answering? %.200q",
		reply.ErrMalformed, contentType, redact(start))
}

// opensStream recognises an event stream, or its events as lines of JSON.
func opensStream(text string) bool {
	for _, prefix := range []string{"event:", "data:", ":", "id:", "retry:", `{"type":"message_start"`, `{"type": "message_start"`} {
		if strings.HasPrefix(text, prefix) {
			return true
		}
	}
	return false
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func readAll(src io.Reader) (string, error) {
	buf := buffers.Get().(*bytes.Buffer)
	defer func() {
		buf.Reset()
		if buf.Cap() <= 1<<20 {
			buffers.Put(buf)
		}
	}()
	switch n, err := buf.ReadFrom(io.LimitReader(src, reply.MaxSize+1)); {
	case err != nil:
		return "", fmt.Errorf("%w: %w", reply.ErrIncomplete, err)
	case n > reply.MaxSize:
		return "", reply.ErrTooLarge
	}
	return buf.String(), nil
}

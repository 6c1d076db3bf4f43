package transport

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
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
}

// ErrConnection reports a request that got no response.
var ErrConnection = errors.New("tooluse: the request failed")

// Message asks for a reply, and reads it by its content type, whichever was
// asked for.
func (e *Endpoint) Message(ctx context.Context, req Request, sink func(reply.Delta)) (r *reply.Reply, err error) {
	err = e.post(ctx, "v1/messages", req, func(ctx context.Context, body *watchedBody, contentType string) error {
		src, streamed, err := detect(body, contentType, e.redact)
		switch {
		case err != nil:
			return err
		case streamed:
			body.idle = e.idle
			if r, err = reply.Read(ctx, src, sink); err == nil {
				body.drain()
			}
			return err
		}
		text, err := readAll(src)
		if err == nil {
			r, err = reply.Parse(text, sink)
		}
		return err
	})
	return r, err
}

// Count returns the body of the answer to a request to count tokens.
func (e *Endpoint) Count(ctx context.Context, req Request) (text string, err error) {
	err = e.post(ctx, "v1/messages/count_tokens", req, func(_ context.Context, body *watchedBody, _ string) error {
		text, err = readAll(body)
		return err
	})
	return e.redact(text), err
}

func (e *Endpoint) post(parent context.Context, path string, req Request, read func(context.Context, *watchedBody, string) error) error {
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

func (e *Endpoint) roundTrip(ctx context.Context, path string, req Request, body *watchedBody, read func(context.Context, *watchedBody, string) error) error {
	target := *e.base
	target.Path, target.RawPath = strings.TrimRight(target.Path, "/")+"/"+path, ""
	out := http.Request{
		Method: http.MethodPost, URL: &target, Header: e.header(), Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Body: req.Body.Open(), ContentLength: int64(req.Body.Size()),
		GetBody: func() (io.ReadCloser, error) { return req.Body.Open(), nil },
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
	body.src, body.idle = resp.Body, 0
	if resp.StatusCode != http.StatusOK {
		body.idle = min(e.idle, 5*time.Second)
		text, _ := io.ReadAll(io.LimitReader(body, 64<<10))
		return newRejection(resp, e.redact(string(text)))
	}
	err = read(ctx, body, resp.Header.Get("Content-Type"))
	if failure, ok := errors.AsType[*reply.Failure](err); ok {
		return newRejection(resp, e.redact(failure.Body))
	}
	return err
}

// detect tells a stream from a whole reply. If the content type does not say,
// the first bytes do.
func detect(body io.Reader, contentType string, redact func(string) string) (src io.Reader, streamed bool, err error) {
	switch mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";"); strings.TrimSpace(mediaType) {
	case "text/event-stream":
		return body, true, nil
	case "application/json":
		return body, false, nil
	}
	buffered := bufio.NewReader(body)
	if _, err := buffered.Peek(1); err != nil {
		return nil, false, fmt.Errorf("%w: the response has no body: %w", reply.ErrIncomplete, err)
	}
	head, _ := buffered.Peek(buffered.Buffered())
	head = bytes.TrimSpace(head)
	switch {
	case bytes.HasPrefix(head, []byte("{")):
		return buffered, false, nil
	case bytes.HasPrefix(head, []byte("event:")), bytes.HasPrefix(head, []byte("data:")):
		return buffered, true, nil
	}
	return nil, false, fmt.Errorf("%w: the content type is %q, not JSON or an event stream; is a proxy answering? %.200q",
		reply.ErrMalformed, contentType, redact(string(head)))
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
